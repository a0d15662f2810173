"""Programs and plugins that were written against a release keep working."""

import json
from pathlib import Path

import plugin_75c7498 as plugin
import pytest
from surface import surface

import qmem

RELEASES = sorted(Path(__file__).parent.glob("surface_*.json"))
PARTS = {
    "mesher": (plugin.ClockwiseMesher, qmem.protocols.Mesher),
    "assembler": (plugin.LinearElements, qmem.protocols.Assembler),
    "eigensolver": (plugin.AllAtOnce, qmem.protocols.Eigensolver),
    "linear_solver": (plugin.PlainLU, qmem.protocols.LinearSolver),
}


def accepts_every_old_call(old, new):
    """Positional arguments keep their places, all keep their names and defaults, and new ones are optional."""
    by_name = {name: (kind, default) for name, kind, default in new}
    positional = [[name for name, kind, _ in each if kind != "KEYWORD_ONLY"] for each in (old, new)]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(name in by_name and default in (None, by_name[name][1]) for name, _, default in old)
        and all(by_name[name][1] is not None for name in by_name.keys() - {name for name, _, _ in old})
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ([["a", "P", None], ["b", "P", "1"], ["c", "P", "0"]], True),
        ([["a", "P", "0"], ["b", "P", "1"]], True),
        ([["a", "P", None], ["c", "P", "0"], ["b", "P", "1"]], False),
        ([["a", "P", None], ["b", "KEYWORD_ONLY", "1"]], False),
        ([["a", "P", None], ["b", "P", "2"]], False),
        ([["a", "P", None], ["b", "P", "1"], ["c", "KEYWORD_ONLY", None]], False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, accepted):
    assert accepts_every_old_call([["a", "P", None], ["b", "P", "1"]], new) is accepted


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_takes_its_released_arguments(release):
    then, now = json.loads(release.read_text("utf-8")), surface()
    assert len(then) > 100
    assert [name for name in then if name not in now] == []
    assert [name for name, old in then.items() if old is not None and not accepts_every_old_call(old, now[name])] == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_released_protocol_asks_nothing_new_of_a_plugin(release):
    then, now = json.loads(release.read_text("utf-8")), surface()
    for name in ("Assembler", "Eigensolver", "Factorization", "LinearSolver", "Mesher", "Space"):
        old, new = ({k: v for k, v in each.items() if k.startswith(f"qmem.protocols.{name}.")} for each in (then, now))
        assert old and new == old


@pytest.mark.parametrize("part", PARTS)
def test_the_old_plugin_passes_todays_checks(part):
    make, protocol = PARTS[part]
    assert isinstance(make(), protocol)
    getattr(qmem.testing, f"check_{part}")(make())


def test_the_old_plugin_solves_a_rod_as_the_built_in_backends_do():
    rod = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12))], polarization="TE")
    coarse = qmem.Resolution(order=1, elements_per_wavelength=6)
    results = []
    for backend in (qmem.Backend(**{part: make() for part, (make, _) in PARTS.items()}), "skfem"):
        simulation = qmem.Simulation(rod, (5.8, 6.0), backend, coarse)
        with pytest.warns(qmem.QmemWarning, match="too coarse"):
            modes = simulation.modes(n=2, near=5.9)
        results.append([*modes.k[:2], simulation.expansion(modes).cross_sections(5.9).scattering.item()])
    assert results[0] == pytest.approx(results[1], rel=1e-3)
