import json
import os
from pathlib import Path

import numpy as np
import pytest

import qmem

FIXTURE = Path(__file__).parent / "data" / "problem_v1.json"
TEXT = """{"format": "qmem.problem", "version": 1,
"problem": {"polarization": "TE",
"shapes": [{"type": "Circle", "radius": 0.5, "name": "a // b, ]", "material": {"eps": "13+0.2j"}}]}}"""
ROD = qmem.Problem(
    shapes=[qmem.Circle(radius=0.5, name="a // b, ]", material=qmem.Material(eps=13 + 0.2j))], polarization="TE"
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "p.json").write_bytes(content.encode() if isinstance(content, str) else content)
        return qmem.load(tmp_path / "p.json")

    return load


def test_the_file_of_version_1_still_means_the_same():
    problem = qmem.load(FIXTURE)
    disc, ellipse, rectangle, polygon = problem.shapes
    assert (problem.polarization, problem.period, problem.unit) == ("TM", 900, "nm")
    assert disc == qmem.Circle(radius=100, center=(-200, 400), material=qmem.Material(eps=13 + 0.2j), name="rod α")
    assert (ellipse.semi_axes, ellipse.angle, ellipse.material.eps.eps_inf) == ((80, 40), 30, 1.5)
    assert ellipse.material.eps.poles[1] == qmem.Pole(omega_p=4e15, gamma=6e14, omega_0=4.1e15)
    assert (rectangle.size, rectangle.corner_radius, rectangle.material) == ((100, 60), 5, qmem.PEC)
    assert polygon.vertices[2] == (0, 700.5)
    assert polygon.material == qmem.Material(eps=4 - 0.01j, mu=1.1, gain=True)
    upper, lower = problem.stack.layers
    assert upper.material.eps == qmem.Tensor(xx=2, yy=3, zz=4, xy=0.1j, yx=-0.1j)
    assert (lower.thickness, lower.material.eps.n, lower.material.eps.unit) == (30, (2.1, 2.05, 2), "um")
    assert (problem.stack.superstrate.eps, problem.stack.substrate) == (1.77, qmem.PMC)
    assert problem.pml == qmem.PML(
        shape="cartesian", stretch=1 + 1j, growth=2, thickness=(500, 400), gap=150, boundary="neumann"
    )


def test_every_kind_of_spec_returns_equal_from_strict_json(tmp_path):
    problem = qmem.load(FIXTURE)
    problem.save(tmp_path / "copy")
    assert qmem.load(str(tmp_path / "copy")) == problem
    assert json.loads((tmp_path / "copy").read_text("ascii"))["format"] == "qmem.problem"


@pytest.mark.parametrize("name", ["13 + 0.2i", 'a "b" \\ /* c */', "“None”,}", "\ufeffa\xa0b\n", ""])
def test_names_and_numbers_return_to_the_last_bit(tmp_path, name):
    vertices = np.random.default_rng(0).normal(size=(3, 2)) * 1e-7
    material = qmem.Material(eps=complex(-1e22 / 3, 1e-30 / 7))
    problem = ROD.replace(shapes=[qmem.Polygon(vertices=vertices, material=material, name=name)], unit="m")
    problem.save(tmp_path / "p.json")
    assert qmem.load(tmp_path / "p.json") == problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_editors_encoding_is_read(load, encoding):
    assert load(TEXT.replace("\n", "\r\n").encode(encoding)) == ROD


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(('"13+0.2j"', eps) for eps in ('"13+0.2i"', '"13 + 0.2j"', '"13 +.2 i"', "13+0.2i", "13 + 2e-1j")),
        ("0.5", ".5"),
        ("0.5", '"0.5"'),
        ("}]}}", "},],},}"),
        ('"TE",', '“TE”, // or "TM"'),
        ('"TE",', '"TE", /* two\nlines */ "period": None,'),
    ],
)
def test_edits_with_one_meaning_are_read(load, old, new):
    assert load(TEXT.replace(old, new)) == ROD


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (TEXT[:-20], "cut short"),
        (TEXT.replace("0.5", "0,5"), "line 3"),
        (TEXT.replace("0.5", "1 000"), "line 3"),
        (TEXT.replace("0.5", '0.5, "radius": 2'), "'radius' is given twice"),
        (TEXT.replace("0.5", "-1"), "shapes.0.Circle.radius: must be above 0"),
        (TEXT.replace("0.5", "NaN"), "radius: must be finite"),
        (TEXT.replace('"TE"', '"te"'), "polarization: .* not 'te'"),
        (TEXT.replace('"name"', '"nmae"'), "nmae"),
        (TEXT.replace('"version": 1', '"version": 3'), "version 3.*upgrade"),
        (TEXT.replace('"version": 1', '"version": true'), "version must be"),
        (TEXT.replace('"version": 1', '"version": 1, "unit": "nm"'), "outer keys"),
        (ROD.model_dump_json(), "no header"),
        ('{"cells": []}', "declares no format"),
        ("[1, 2]", "neither"),
        (b"\x80\x04\x95{\0\0\0", "neither"),
        ('{"a":' * 100_000, "nested"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(load, content, message):
    with pytest.raises(qmem.QmemError, match=rf"(?s)p\.json: .*{message}"):
        load(content)


def test_a_profile_cannot_be_saved(tmp_path):
    graded = qmem.Material(eps=qmem.Tensor(xx=2, yy=2, zz=qmem.Profile(function=np.hypot)))
    with pytest.raises(qmem.QmemError, match=r"shapes\.0\.material\.eps\.zz is a Profile"):
        ROD.replace(shapes=[qmem.Circle(radius=1, material=graded)]).save(tmp_path / "p.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(28, "No space left"), qmem.QmemError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    ROD.save(tmp_path / "p.json")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        ROD.replace(unit="nm").save(tmp_path / "p.json")
    assert [qmem.load(path) for path in tmp_path.iterdir()] == [ROD]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_over_a_file_keeps_its_links_and_its_mode(tmp_path):
    target, link = tmp_path / "p.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    ROD.save(link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777, qmem.load(target)) == (True, 0o600, ROD)


def test_bad_paths_and_arguments_are_named(tmp_path):
    for call, message in [
        (lambda: qmem.load(tmp_path / "absent.json"), "absent.json"),
        (lambda: qmem.load(tmp_path), "not a file"),
        (lambda: qmem.load(3), "path must be"),
        (lambda: qmem.load(FIXTURE, backend="skfem"), "for a file of modes"),
        (lambda: qmem.load(FIXTURE, problem="rod"), "must be a qmem.Problem"),
        (lambda: ROD.save(tmp_path), "not a file"),
        (lambda: ROD.save(tmp_path / "absent" / "p.json"), "folder .* does not exist"),
    ]:
        with pytest.raises(qmem.QmemError, match=message):
            call()
    with pytest.raises(FileNotFoundError):
        qmem.load(tmp_path / "absent.json")
