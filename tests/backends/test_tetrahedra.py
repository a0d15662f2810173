"""The checks of the two protocols for tetrahedra catch broken backends, and a meshing process may fail safely."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
from references.structures import eps

import qmem
from qmem._backends.toolkit import Toolkit
from qmem._errors import ArgumentError, BackendError
from qmem._tetrahedron import barycentric, lattice
from qmem.testing import _solid_assembler as assembler_checks
from qmem.testing import _solid_mesher as mesher_checks
from qmem.testing import check_assembler, check_mesher
from qmem_backends import _occ_process
from qmem_backends.netgen_mesher import NetgenMesher
from qmem_backends.skfem_assembler import SkfemAssembler

CUBE = qmem.Problem3D(solids=[qmem.Box(size=(1, 1, 1), material=eps(12))], mirrors=("x", "y", "z"))


class FlatAssembler:
    max_order = 1

    def space(self, mesh, order):
        return SkfemAssembler().space(mesh, order)


class SpoiltAssembler(FlatAssembler):
    """Whitney's elements, with some members replaced."""

    max_solid_order = 1

    def __init__(self, spoil):
        self.spoil = spoil

    def solid_space(self, points, tetrahedra, order):
        space = SkfemAssembler().solid_space(points, tetrahedra, order)
        return SimpleNamespace(**{"dofs": space.dofs, "values": space.values, "curls": space.curls} | self.spoil(space))


def flipped_edge(space, edge=0):
    signs = np.where(np.arange(6) == edge, -1.0, 1.0)[:, None]
    return {"values": lambda local: signs * space.values(local), "curls": lambda local: signs * space.curls(local)}


def wrong_curl(space):
    return {"curls": lambda local: space.curls(local) * (1, -1, 1)}


def missing_function(space):
    return {"dofs": space.dofs[:, 1:]}


def constant_function(space):
    return {"values": lambda local: np.where(np.arange(6)[:, None] == 0, 1.0, space.values(local))}


@pytest.mark.parametrize(
    ("spoil", "check", "fault"),
    [
        *((partial(flipped_edge, edge=i), "continuous_across_faces", "edge is flipped") for i in range(6)),
        (wrong_curl, "has_curls_that_belong_to_its_functions_on_tetrahedra", "wrong curl"),
        (missing_function, "counts_its_functions_on_tetrahedra", "must number 6"),
    ],
)
def test_broken_elements_are_caught_by_a_check_and_by_the_toolkit(spoil, check, fault):
    with pytest.raises(AssertionError, match=f"{check}: ConformanceError: At order 1 on tetrahedra: .*{fault}"):
        check_assembler(SpoiltAssembler(spoil))
    with pytest.raises(BackendError, match=f"'SpoiltAssembler' .*{fault}"):
        Toolkit(qmem.Backend(assembler=SpoiltAssembler(spoil))).solid_basis(*assembler_checks.unit_cube(), 1)


@pytest.mark.parametrize("spoil", [flipped_edge, wrong_curl, constant_function])
def test_broken_elements_miss_the_mode_of_a_cube(spoil):
    with pytest.raises(AssertionError, match="The unit cube"):
        assembler_checks.finds_the_first_maxwell_mode_of_a_cube(SpoiltAssembler(spoil))


class FlatMesher:
    def mesh(self, layout):
        return NetgenMesher().mesh(layout)


@cache
def meshed(pickled):
    return NetgenMesher().mesh_solids(pickle.loads(pickled))


class SpoiltMesher(FlatMesher):
    """Netgen, with a change to the layout before it or to the mesh after it."""

    def __init__(self, before=lambda layout: layout, after=lambda mesh: mesh):
        self.before, self.after = before, after

    def mesh_solids(self, layout):
        return self.after(meshed(pickle.dumps(self.before(layout))))


def straight(mesh):
    return replace(mesh, nodes=barycentric(lattice(3)) @ mesh.points[mesh.tetrahedra])


def swapped_labels(mesh):
    return replace(mesh, bodies=np.array([1, 0, 2, -1])[mesh.bodies])


def without(**fields):
    return SpoiltMesher(before=lambda layout: replace(layout, **fields))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesher", "check", "fault"),
    [
        (SpoiltMesher(after=straight), mesher_checks.curves_its_tetrahedra_onto_a_sphere, "curved surfaces"),
        (SpoiltMesher(after=swapped_labels), mesher_checks.labels_each_tetrahedron_with_its_body, "labelled 0"),
        (without(periods=np.zeros((0, 3))), mesher_checks.matches_the_triangles_of_periodic_sides, "do not match"),
        (without(spots=np.zeros((0, 4))), mesher_checks.follows_the_sizes_of_bodies_levels_and_spots, "at a spot"),
        (without(sizes=(0.6, 0.6)), mesher_checks.follows_the_sizes_of_bodies_levels_and_spots, "below a level"),
    ],
)
def test_broken_tetrahedra_are_caught(mesher, check, fault):
    assert check.__name__ in map(repr, check_mesher)
    with pytest.raises(AssertionError, match=fault):
        check(mesher)


def test_backends_without_tetrahedra_conform_but_are_refused_by_name():
    check_assembler(FlatAssembler())
    for check in mesher_checks.SOLID_CHECKS:
        check(FlatMesher())
    with pytest.raises(ArgumentError, match=r"'FlatAssembler' has none: .*`solid_space`.*SolidAssembler.*ngsolve"):
        qmem.Simulation3D(CUBE, 4, qmem.Backend(assembler=FlatAssembler()))
    with pytest.raises(ArgumentError, match=r"'FlatMesher' has none: .*`mesh_solids`.*SolidMesher.*netgen"):
        qmem.Simulation3D(CUBE, 4, qmem.Backend(mesher=FlatMesher())).modes()


@pytest.fixture
def worker(monkeypatch):
    """Runs some code in place of the meshing process's own."""
    run = subprocess.run

    def use(code):
        def with_code(command, **options):
            return run([sys.executable, "-S", "-c", code], **options)

        stand_in = SimpleNamespace(run=with_code, TimeoutExpired=subprocess.TimeoutExpired)
        monkeypatch.setattr(_occ_process, "subprocess", stand_in)

    return use


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import os; os.kill(os.getpid(), 9)", "Netgen ended with the code"),
        ("raise RuntimeError('the front did not close')", "the front did not close"),
    ],
)
def test_meshing_process_that_crashes_gives_an_error(worker, code, message):
    worker(code)
    with pytest.raises(BackendError, match=f"mesher 'netgen' failed to mesh the solids: .*{message}"):
        qmem.Simulation3D(CUBE, 4).modes()


@pytest.mark.skipif(os.name != "posix", reason="asks for the process by the signal 0")
def test_meshing_process_that_stalls_is_ended_and_the_simulation_stays_usable(worker, monkeypatch, tmp_path):
    worker(f"import os, time; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(600)")
    monkeypatch.setattr(_occ_process, "_SECONDS", 1.0)
    monkeypatch.setattr(_occ_process, "_SECONDS_PER_BODY", 0.0)
    sim = qmem.Simulation3D(CUBE, 4, resolution=qmem.Resolution(order=3, corner_levels=0))
    with pytest.raises(BackendError, match="Netgen was stopped after 1 s"):
        sim.modes()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
    monkeypatch.undo()
    assert sim.n_dofs > 0


ARRAY = CUBE.replace(period=qmem.Lattice.square(1.6))
COARSE = qmem.Resolution(elements_per_wavelength=5, corner_levels=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "direction", "result"),
    [
        (CUBE, {}, "cross_sections"),
        (ARRAY, {"alpha": (0, 0.3)}, "efficiencies"),
        (ARRAY, {"angle": 10, "azimuth": 90}, "efficiencies"),
    ],
)
def test_assemblers_agree_to_rounding_on_tetrahedra(problem, direction, result):
    band = (3.0, 4.0) if problem.period else (3.7, 4.8)
    report = qmem.cross_validate(problem, band, resolution=COARSE, q_min=4, **direction)
    assert report and report.paired > 1 and set(report.differences) == {"k", "field", "ldos", result}
    assert max(report.differences.values()) < 1e-8 and set(report.tolerances.values()) == {1e-6}


@pytest.mark.slow
def test_mesher_that_misplaces_its_nodes_disagrees_in_every_quantity():
    def bent(mesh):
        is_vertex = barycentric(lattice(2)).max(axis=1, keepdims=True) == 1
        return replace(mesh, nodes=mesh.nodes * np.where(is_vertex, 1, 1.002))

    backends = ["skfem", qmem.Backend(assembler="skfem", mesher=SpoiltMesher(after=bent))]
    report = qmem.cross_validate(CUBE, (3.7, 4.8), backends, resolution=COARSE, q_min=4, tol=1e-6)
    assert not report and min(report.differences.values()) > 1e-5
