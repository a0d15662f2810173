from types import SimpleNamespace

import numpy as np
import pytest
from references.closed_forms import Rod
from references.structures import (
    BACKENDS,
    SIX_RODS,
    SIX_RODS_K,
    TRIANGLE,
    TRIANGLE_ABSORPTION,
    TRIANGLE_K,
    eps,
    in_band,
    nearest_error,
    rod,
    tiny,
)

import qmem
from qmem import PML, Backend, Ellipse, Problem, QmemWarning, Resolution, Simulation
from qmem._formulations.plane.completeness import warn_of_pml

RING = ((1, 1), (2, 3.4**2))
SETTINGS = [
    pytest.param(None, 1e-4, 1e-2, id="default"),
    pytest.param(Resolution.fine(), 1e-6, 1e-4, id="fine", marks=pytest.mark.slow),
]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("resolution", "in_k", "in_q"), SETTINGS)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(("layers", "band"), [(((1, 12),), (4, 10)), (RING, (4.6, 9))], ids=["disc", "ring"])
def test_leaky_modes_are_the_mie_poles(layers, band, polarization, resolution, in_k, in_q, backend):
    poles = Rod(polarization, *layers).poles(band, most=12)
    modes = in_band(Simulation(rod(polarization, *layers), band, backend, resolution).modes())
    assert len(modes) == len(poles) >= 5
    np.testing.assert_allclose(modes.k, poles, rtol=in_k)
    np.testing.assert_allclose(modes.q, poles.real / (-2 * poles.imag), rtol=in_q)
    assert modes.residual.max() < 1e-10


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("resolution", "in_k", "in_q"), SETTINGS)
@pytest.mark.parametrize(
    ("problem", "band", "k"), [(TRIANGLE, (9, 11), TRIANGLE_K), (SIX_RODS, (2.2, 2.5), SIX_RODS_K)]
)
def test_modes_meet_the_reference_values(problem, band, k, resolution, in_k, in_q, backend):
    modes = Simulation(problem, band, backend, resolution).modes().leaky
    assert nearest_error(modes, k).max() < in_k
    for one in np.atleast_1d(k):
        assert modes.nearest(2 * np.pi / one).q == pytest.approx(one.real / (-2 * one.imag), rel=in_q)


@pytest.mark.parametrize(
    "pml",
    [
        PML(shape="cartesian"),
        PML(boundary="neumann"),
        PML(stretch=1 + 2j, thickness=9, gap=0.6, center=(0.2, -0.1)),
        PML(shape="cartesian", stretch=0.5 + 1j, growth=2, gap=(0.5, 1), boundary="neumann"),
    ],
    ids=["cartesian", "neumann", "off centre", "growing"],
)
def test_leaky_list_does_not_depend_on_the_pml(pml):
    poles = Rod("TM", (1, 12)).poles((3.5, 7), most=8)
    modes = in_band(Simulation(rod("TM", (1, 12), pml=pml), (3.5, 7)).modes())
    assert min(poles.real / (-2 * poles.imag)) < 10
    np.testing.assert_allclose(modes.k, poles, rtol=1e-4)


@pytest.mark.parametrize(("polarization", "q_min", "band"), [("TM", 1, (1.8, 6)), ("TE", 0.4, (7, 20))])
def test_modes_of_low_q_are_uncovered(polarization, q_min, band):
    poles = Rod(polarization, (1, 2.5)).poles(band, q_min, most=9)
    modes = in_band(Simulation(rod(polarization, (1, 2.5)), band).modes(q_min=q_min), q_min)
    assert min(poles.real / (-2 * poles.imag)) < 1.6 * q_min
    np.testing.assert_allclose(modes.k, poles, rtol=1e-4)


def test_a_pml_that_hides_modes_warns():
    with pytest.warns(QmemWarning, match="does not uncover"):
        Simulation(rod("TE", (1, 12), pml=PML(stretch=1 + 0.3j, thickness=8)), (5, 7)).modes()


def test_a_pml_that_falls_short_by_a_few_percent_is_silent():
    scene = Simulation(rod("TE", (1, 12)), (5, 7))._engine.scene

    def report(q):
        """A mode of the PML has this Q, where all down to 1 were asked for."""
        inside = SimpleNamespace(k=np.array([1 - 0.5j / q]), kind=np.array(["pml"]), pml_error=np.ones(1))
        warn_of_pml(scene, {}, inside, q_min=1)

    report(1.03)  # a QmemWarning would be an error
    with pytest.warns(QmemWarning, match=r"only those with Q above 1\.1\."):
        report(1.1)


@pytest.mark.parametrize("pml", [PML(), PML(shape="cartesian"), PML(boundary="neumann")])
def test_empty_space_has_no_leaky_mode(pml):
    simulation = Simulation(Problem(polarization="TE", pml=pml), (1, 2))
    assert len(simulation.modes().leaky) == 0
    assert set(simulation.modes(n=12).kind) == {"pml"}
    assert simulation.expansion().ldos(0, 0, 1.5) == pytest.approx(1, abs=1e-3)


def test_neumann_ends_have_a_static_pml_mode():
    with pytest.warns(QmemWarning, match="outside the band"):
        modes = Simulation(rod("TE", (1, 12), pml=PML(boundary="neumann")), (5, 7)).modes(n=1, near=1e4)
    assert (modes[0].k, modes[0].kind, modes[0].wavelength) == (0, "pml", np.inf)


def test_modes_are_normalised_over_all_space():
    """∫χv² of a disc's mode has a closed form in its value at the rim."""
    mode = Simulation(rod("TE", (1, 12)), (5, 6)).modes().nearest(5.51)
    assert (12 - 1) * np.pi * mode.field(1, 0).item() ** 2 == pytest.approx(1, rel=1e-3)
    assert mode.adjoint_field(0.3, 0.2).item() == pytest.approx(np.conj(mode.field(0.3, 0.2).item()))


def test_degenerate_pairs_are_orthonormal():
    """At the rim, the same closed form holds for each product of two modes of one k."""
    pair = Simulation(rod("TE", (1, 12)), (5, 7)).modes(n=1, near=5.92 + 0.13j)
    phi = np.arange(64) * 2 * np.pi / 64
    rim = np.array([pair.field(np.cos(a), np.sin(a)).values for a in phi])
    np.testing.assert_allclose((12 - 1) * np.pi * rim.T @ rim / 64, np.eye(2), atol=1e-3)


def test_sign_does_not_hang_on_the_mesh_or_the_backend():
    fields = [
        in_band(Simulation(TRIANGLE.replace(pml=pml), (9, 11), backend, Resolution(order=order)).modes()).field(
            0.5, 0.2
        )
        for backend, order, pml in [("ngsolve", 5, PML()), ("skfem", 3, PML(shape="cartesian"))]
    ]
    np.testing.assert_allclose(*fields, rtol=5e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_error_in_k_falls_at_twice_the_order(order):
    pole, errors = Rod("TE", (1, 12)).pole(0, 1.14 - 0.09j), []
    for density in np.array([1, 2]) * {1: 20, 2: 10, 3: 5}[order]:
        resolution = Resolution(order=order, elements_per_wavelength=density)
        errors.append(
            nearest_error(Simulation(rod("TE", (1, 12)), (5, 6), None, resolution).modes(1, 2 * np.pi / pole), pole)[0]
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * order, abs=0.5)


@pytest.mark.parametrize("eigensolver", ["krylov", "arpack"])
def test_each_eigensolver_equals_the_dense_one(eigensolver):
    given, dense = (tiny(TRIANGLE, (9, 11), Backend(eigensolver=name)).modes(n=12) for name in (eigensolver, "dense"))
    np.testing.assert_allclose(given.k, dense.k, rtol=1e-9)
    np.testing.assert_allclose(given.field(0.5, 0.2), dense.field(0.5, 0.2), atol=1e-7)


@pytest.mark.parametrize(("near", "count"), [(None, 25), (10.6, 4), (9 + 4j, 7)])
def test_n_modes_are_the_nearest_in_complex_k(near, count):
    simulation = tiny(TRIANGLE, (9, 11))
    k = simulation.modes(n=simulation.n_dofs).k
    target = np.clip(k.real, 2 * np.pi / 11, 2 * np.pi / 9) if near is None else 2 * np.pi / near
    expected, modes = k[np.argsort(abs(k - target))], simulation.modes(n=count, near=near)
    assert count <= len(modes) <= count + 2
    assert nearest_error(modes, expected[:count]).max() < 1e-9


@pytest.mark.parametrize("shape", ["cylindrical", "cartesian"])
def test_modes_found_in_slices_are_those_of_the_full_matrix(shape, monkeypatch):
    monkeypatch.setattr("qmem._core.modes.search._SLICE", 30)
    problem = TRIANGLE.replace(pml=PML(shape=shape, stretch=1 + 1j, thickness=8))
    simulation = Simulation(problem, (9, 11), resolution=Resolution(order=2, elements_per_wavelength=5))
    stiffness, mass = (matrix.toarray() for matrix in simulation._engine.model.operator.parts.values())
    k = np.sqrt(np.linalg.eigvals(np.linalg.solve(mass, stiffness)))
    modes = simulation.modes(n=100, near=10)
    assert len(k) > 500 and 100 <= len(modes) <= 106
    assert nearest_error(modes, k[np.argsort(abs(k - 2 * np.pi / 10))[:100]]).max() < 1e-8
    assert abs(modes.k[:, None] - modes.k + np.eye(len(modes))).min() > 1e-7


def test_saving_memory_changes_no_result(monkeypatch):
    usual = Simulation(TRIANGLE, (9, 11))
    k, widths = usual.modes(n=50).k, usual.direct.cross_sections(10).scattering
    monkeypatch.setattr("qmem._formulations.plane.formulation._HUGE", 0)
    monkeypatch.setattr("qmem._core.modes.search._VECTOR_BYTES", 0)
    frugal = Simulation(TRIANGLE, (9, 11))
    np.testing.assert_allclose(frugal.modes(n=50).k, k, rtol=1e-7)
    assert frugal.direct.cross_sections(10).scattering == pytest.approx(widths.item(), rel=1e-12)


def test_more_modes_than_unknowns_gives_them_all():
    simulation = tiny(TRIANGLE, (9, 11))
    with pytest.warns(QmemWarning, match="only .* unknowns"):
        assert len(simulation.modes(n=10_000)) == simulation.n_dofs


def test_a_shift_on_an_eigenvalue_finds_it():
    simulation = Simulation(TRIANGLE, (9, 11))
    modes = simulation.modes(n=4, near=10.6)
    again = simulation.modes(n=4, near=2 * np.pi / modes.nearest(10.6).k)
    assert nearest_error(again, modes.nearest(10.6).k) < 1e-12
    assert again.residual.max() < 1e-10


@pytest.mark.parametrize("excess", [1e-6, 1e-4, 1e-2])
def test_close_pairs_of_an_ellipse_keep_their_own_k(excess):
    """To first order the m = 1 pair of a TE disc splits by k·excess/2, about a mean that falls by as much."""
    pole = Rod("TE", (1, 12)).pole(1, 0.66 - 0.06j)
    problem = Problem(shapes=[Ellipse(semi_axes=(1 + excess, 1), material=eps(12))], polarization="TE")
    pair = Simulation(problem, (9, 10), resolution=Resolution(order=6)).modes(n=2, near=2 * np.pi / pole)
    np.testing.assert_allclose((1 - pair.k / pole) / excess, [0.75, 0.25], atol=0.03)
    assert pair.residual.max() < 1e-11


def test_whispering_gallery_mode_keeps_its_q():
    pole = Rod("TE", (1, 12)).pole(11, 4.2)
    q = pole.real / (-2 * pole.imag)
    modes = Simulation(rod("TE", (1, 12)), (1.45, 1.55), resolution=Resolution(order=6)).modes(
        n=2, near=2 * np.pi / pole
    )
    assert 3e7 < q < 1e9
    np.testing.assert_allclose(modes.q, q, rtol=1e-2)


@pytest.mark.parametrize(
    "resolution", [Resolution(order=2, elements_per_wavelength=6), None], ids=["coarse", "default"]
)
@pytest.mark.parametrize(
    ("problem", "band", "exact"),
    [
        (rod("TM", (1, 12)), (4, 7), lambda: Rod("TM", (1, 12)).poles((4, 7), most=6)),
        (rod("TE", *RING), (5.5, 7), lambda: Rod("TE", *RING).poles((5.5, 7), most=8)),
        (
            rod("TE", (1, 12), pml=PML(stretch=1 + 1j, thickness=2.5)),
            (5, 6),
            lambda: Rod("TE", (1, 12)).poles((5, 6), most=5),
        ),
        (SIX_RODS, (2.2, 2.5), lambda: np.array([SIX_RODS_K])),
    ],
    ids=["disc", "ring", "thin pml", "six rods"],
)
def test_error_estimate_brackets_the_true_error(problem, band, exact, resolution):
    poles = exact()
    modes = Simulation(problem, band, resolution=resolution).modes(n=len(poles) + 2)
    true = np.abs(modes.k[:, None] / poles - 1).min(axis=1)
    ratio = modes[true < 1e-2].error() / true[true < 1e-2]
    assert len(ratio) >= len(poles)
    assert ratio.min() > 1 / 3
    assert ratio.max() < 30


@pytest.mark.slow
@pytest.mark.parametrize("count", [300, 500])
def test_the_papers_own_set_up_runs(count):
    pml = PML(shape="cylindrical", center=(0, 0), gap=0.01 * np.hypot(1, 3), thickness=15, stretch=1 + 1j)
    simulation = Simulation(TRIANGLE.replace(pml=pml), (9, 11), resolution=Resolution(order=2))
    modes = simulation.modes(n=count)
    assert count <= len(modes) <= count + 2
    assert modes.residual.max() < 1e-10
    assert nearest_error(modes.leaky, TRIANGLE_K).max() < 1e-3
    assert np.median(np.angle(modes.k[modes.kind == "pml"])) == pytest.approx(-np.pi / 4, abs=0.25)
    bare = simulation.expansion(modes, background=False)
    assert bare.cross_sections(10.2, 143).absorption == pytest.approx(TRIANGLE_ABSORPTION[10.2], rel=3e-2)
    assert isinstance(bare.strongest(5, 10.2, 143), qmem.Modes)
