import numpy as np
import pytest

import qmem
from qmem._api import cross_validation
from qmem._core.modes.finder import Finder
from qmem_backends.netgen_mesher import NetgenMesher
from qmem_backends.skfem_assembler import SkfemAssembler

COARSE = qmem.Resolution(order=3, elements_per_wavelength=3)
DISC = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12 + 0.1j))], polarization="TE")
BAND = (5.4, 6.1)  # holds one simple mode and a degenerate pair


def compare(*backends, problem=DISC, band=BAND, **options):
    return qmem.cross_validate(problem, band, backends or ("ngsolve", "skfem"), resolution=COARSE, q_min=5, **options)


class Drifting:
    """An assembler whose mass matrices are slightly off, except round the triangle that the engine checks."""

    max_order = 4

    def __init__(self, error):
        self.error = error

    def space(self, mesh, order):
        space = SkfemAssembler().space(mesh, order)
        exact = space.mass

        def mass(elements, chi):
            checked = mesh.triangles[elements[np.abs(chi.imag).max(axis=1).argmax()]]
            unseen = ~np.isin(mesh.triangles[elements], checked).any(axis=1) & chi.imag.any()
            return exact(elements, chi * (1 + self.error * unseen)[:, None])

        space.mass = mass
        return space


class Jiggling:
    """A sound mesher that makes a different mesh."""

    def mesh(self, layout):
        mesh = NetgenMesher().mesh(layout)
        inner = mesh.points[len(layout.points) :]
        inner += 0.01 * np.random.default_rng(0).normal(size=inner.shape)
        return mesh


def test_the_assemblers_agree_on_a_disc():
    result = compare()
    assert result
    assert (result.backends, result.paired, result.unpaired) == (("ngsolve", "skfem"), 3, ())
    assert set(result.differences) == {"k", "field", "ldos", "cross_sections"}
    assert 0 < max(result.differences.values()) < 1e-7
    assert str(result).startswith("The backends agree: ngsolve, skfem")
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize("direction", [{"alpha": 0.1}, {"angle": 170}])
def test_they_agree_on_a_grating(direction):
    result = compare(problem=DISC.replace(period=3), band=(5.9, 6.1), **direction)
    assert result
    assert result.paired
    assert 0 < result.differences["efficiencies"] < 1e-7


ROD = DISC.replace(polarization="full")
BALL = qmem.Problem3D(solids=[qmem.Sphere(radius=1, material=DISC.shapes[0].material)])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("problem", "band", "search"),
    [
        (ROD, BAND, {"beta": 0.4}),
        slow(ROD, BAND, {"angle": 50, "azimuth": 30}),
        slow(ROD.replace(period=3), (5.9, 6.1), {"angle": 20, "azimuth": 40}),
        slow(ROD.replace(period=qmem.Lattice.square(3)), (5, 7), {"alpha": (0.1, 0.2), "beta": 0.3}),
        slow(BALL, (7, 7.6), {}),
    ],
)
def test_the_assemblers_edge_elements_agree_to_1e_8_at_order_3(problem, band, search):
    result = compare(problem=problem, band=band, tol=1e-8, **search)
    assert result
    assert result.paired
    assert len(result.differences) == 3 + (not isinstance(problem.period, qmem.Lattice))
    assert min(result.differences.values()) > 0


@pytest.mark.slow
def test_another_mesh_of_a_lossy_ball_shows_in_every_quantity_and_still_agrees():
    """At the default resolution, which the two assemblers share only at order 3."""
    backends = "ngsolve", qmem.Backend(assembler="skfem", mesher=Jiggling())
    result = qmem.cross_validate(BALL, (7, 7.6), backends, q_min=5, m=1)
    assert result
    assert min(result.differences.values()) > 1e-10


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [(BALL, {"beta": 1}, "take m"), (ROD, {"m": 1}, "needs a Problem3D"), (DISC, {"beta": 1}, "full")],
)
def test_each_kind_of_problem_refuses_the_others_arguments(problem, options, message):
    with pytest.raises(qmem.QmemError, match=message):
        qmem.cross_validate(problem, BAND, **options)


def test_a_wave_that_cannot_exist_is_left_out():
    result = compare(problem=DISC.replace(period=2.2), band=(5.9, 6.1), alpha=1.3)
    assert result
    assert set(result.differences) == {"k", "field", "ldos"}


def test_an_error_too_small_for_the_engines_own_checks_is_seen():
    slightly = qmem.Backend(assembler=Drifting(5e-7))
    assert compare("skfem", qmem.Backend(assembler=Drifting(0)), tol=1e-9)
    result = compare("skfem", slightly, tol=1e-9)
    assert not result
    assert 1e-9 < result.differences["k"] < 1e-6


def test_one_subtly_broken_backend_of_three_fails_by_default():
    result = compare("ngsolve", "skfem", qmem.Backend(assembler=Drifting(1e-4)))
    assert not result
    assert not result.unpaired
    assert all(result.differences[name] > result.tolerances[name] for name in ("k", "field", "cross_sections"))
    assert "DISAGREE" in str(result)


@pytest.mark.parametrize("backends", [("ngsolve", "skfem"), ("skfem", "ngsolve")])
def test_a_missing_half_of_a_degenerate_pair_fails(monkeypatch, backends):
    search = Finder.in_sector

    def forgetful(finder, *arguments, **options):
        listing = search(finder, *arguments, **options)
        found = listing.modes
        forgets = finder.problem.operator.toolkit.name("assembler") == "skfem"
        kept = np.delete(np.arange(len(found)), [np.abs(found.k - 1.06).argmin()] if forgets else [])
        return listing._replace(modes=found.take(kept))

    monkeypatch.setattr(Finder, "in_sector", forgetful)
    result = compare(*backends)
    assert not result
    # This only names the pair m = 2, which closed_forms.Rod puts at 1.0607 − 0.0278i.
    assert result.unpaired == (("skfem", pytest.approx(1.062 - 0.028j, abs=2e-3)),)
    assert "skfem lacks the mode" in str(result)


def test_another_mesh_turns_a_degenerate_pair_and_still_agrees():
    jiggled = qmem.Backend(mesher=Jiggling())
    result = compare("ngsolve", jiggled)
    assert result
    assert result.backends == ("netgen", "Jiggling")
    assert 1e-6 < result.differences["field"] < 1e-2
    assert not compare("ngsolve", jiggled, tol=1e-7)


def test_a_missing_mode_does_not_shift_its_neighbours_partners():
    k = 1 + 1e-3 * np.arange(6)
    i, j = cross_validation._pair(k, k[1:])
    assert (i.tolist(), j.tolist()) == ([1, 2, 3, 4, 5], [0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backends": "skfem"}, "two or more"),
        ({"backends": ["skfem"]}, "two or more"),
        ({"backends": ["skfem", "fenics"]}, "fenics"),
        ({"tol": 0}, "tol must be above 0"),
        ({"alpha": 0.1}, "no period"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(qmem.QmemError, match=message):
        qmem.cross_validate(DISC, BAND, **options)
