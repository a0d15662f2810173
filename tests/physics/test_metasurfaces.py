"""Lattices of solids, against T-matrix and Fourier modal values, 2-D gratings and Fresnel."""

import numpy as np
import pytest
from references.conical_modal import ConicalLamellar
from references.solids import CHECKERBOARD, CHECKERBOARD_T, DISCS, DISCS_R, SPHERES, SPHERES_K, SPHERES_R
from references.structures import eps, in_band, nearest_error

import qmem
from qmem import Box, Lattice, Layer, Problem3D, Simulation3D, Stack

BRIGHT = {"x": "odd", "y": "even"}  # the class of a wave at normal incidence with E along x


def balance(found):
    return (found.R.sum() + found["T"].sum() + found.A).item()


def test_array_of_spheres_has_its_bright_poles():
    modes = Simulation3D(SPHERES, (1.45, 2.2)).modes(parity=BRIGHT, q_min=5)
    assert len(in_band(modes, q_min=5)) == 3 and nearest_error(modes.leaky, SPHERES_K).max() < 1e-3
    assert in_band(modes, q_min=5).q == pytest.approx(-SPHERES_K.real / SPHERES_K.imag / 2, rel=2e-2)


@pytest.mark.parametrize(
    "wave", [wave if not wave[1] else pytest.param(wave, marks=pytest.mark.slow) for wave in SPHERES_R]
)
def test_array_of_spheres_reflects(wave):
    wavelength, angle, azimuth, polarization = wave
    found = Simulation3D(SPHERES, (1.8, 2.2)).direct.efficiencies(
        wavelength, angle, azimuth=azimuth, polarization=polarization
    )
    assert found.R.sum().item() == pytest.approx(SPHERES_R[wave], abs=2e-3)
    assert balance(found) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_tolerance_holds_on_the_array():
    modes = Simulation3D(SPHERES, (1.45, 2.2)).modes(parity=BRIGHT, q_min=5, tol=1e-4)
    assert nearest_error(modes.leaky, SPHERES_K).max() < 1e-4


@pytest.mark.slow
def test_protected_mode_has_no_finite_q_with_or_without_its_mirrors():
    with_mirrors = in_band(Simulation3D(SPHERES, (1.9, 2.4)).modes(parity={"x": "odd", "y": "odd"}, q_min=100), 100)
    without = Simulation3D(SPHERES.replace(mirrors="z"), (1.9, 2.4)).modes(near=with_mirrors[0].wavelength)
    assert without[0].k == pytest.approx(with_mirrors[0].k, rel=1e-3)
    for mode in with_mirrors[0], without[0]:
        assert mode.q == np.inf or (mode.q > 1e4 and "not resolved" in repr(mode))


@pytest.mark.slow
def test_guided_resonances_whose_tails_reach_far_into_the_substrate():
    """The substrate's first orders decay over a third of the period. In a complex layer their error acts as gain."""
    hole = qmem.Cylinder(radius=0.08, height=0.18, center=(0, 0, 0.09), material=eps(1))
    stack = Stack(layers=[Layer(thickness=0.18, material=eps(4.2))], substrate=eps(2.13))
    sim = Simulation3D(
        Problem3D(solids=[hole], stack=stack, period=Lattice.square(0.336), mirrors=("x", "y")), (0.51, 0.62)
    )
    bright = in_band(sim.modes(parity=BRIGHT, q_min=30), q_min=30)
    assert len(bright) == 2 and not any("not resolved" in repr(mode) for mode in bright)
    assert [balance(sim.direct.efficiencies(each)) for each in bright.wavelength] == pytest.approx([1, 1], abs=1e-4)
    protected = in_band(sim.modes(parity={"x": "even", "y": "even"}, q_min=30), q_min=30)
    assert len(protected) == 2 and protected.q.min() > 1e5


@pytest.mark.slow
def test_silicon_discs_reflect_as_by_the_fourier_modal_method():
    found = Simulation3D(DISCS, (1.1, 1.6)).direct.efficiencies(list(DISCS_R)).R.sum(["order_a", "order_b"])
    assert found.values == pytest.approx(list(DISCS_R.values()), abs=2e-3)


@pytest.mark.slow
def test_modes_at_a_fixed_angle_are_the_poles_of_its_spectrum():
    sim = Simulation3D(SPHERES, (1.9, 2.4))
    modes = in_band(sim.modes(angle=10, azimuth=90, parity={"x": "odd", "z": "even"}, q_min=30), q_min=30)
    mode = modes[modes.q.argmax()]
    assert set(mode.parity) == {"x", "z"}
    across = mode.wavelength * (1 + np.linspace(-2, 2, 41) / mode.q)
    model = sim.expansion(modes)
    r = model.efficiencies(across, polarization="s").r.sel(order_a=0, order_b=0, outgoing="s").values
    x = 2 * np.pi / across - mode.k.real
    pole = np.linalg.lstsq(np.c_[r, np.vander(x, 4)], r * x)[0][0]  # of r = cubic/(x − pole)
    assert pole == pytest.approx(1j * mode.k.imag, abs=0.01 * abs(mode.k.imag))
    own = model.efficiencies(across, polarization="s", by_mode=True).r.sel(order_a=0, order_b=0, outgoing="s")
    rest = r - own.sel(mode=modes.q.argmax()).values
    assert np.abs(np.diff(rest, 2)).max() < 0.01 * np.abs(np.diff(r, 2)).max()
    field = model.field(0.2, 1.1, 0.05, mode.wavelength, polarization="s", by_mode=True)
    assert np.linalg.norm(field.isel(mode=-1)) < 0.3 * np.linalg.norm(field.sum("mode"))
    here, there = (mode.field(0.1, y, 0.2).values for y in (0.1, 1.1))
    assert there == pytest.approx(here * np.exp(1j * mode.k * np.sin(np.radians(10))))


@pytest.mark.slow
def test_mirrors_change_no_field_and_no_ldos():
    sims = [Simulation3D(SPHERES.replace(mirrors=mirrors), 2.2) for mirrors in (("x", "y", "z"), ())]
    found, exact = (
        sim.direct.field(-0.42, 1.3, -0.1, 2.2, 20, azimuth=90, polarization=(1, 1j)).values for sim in sims
    )
    assert found == pytest.approx(exact, abs=1e-2 * np.abs(exact).max())
    found, exact = (sim.direct.ldos(0.48, -0.45, -0.1, 2.2, "y", alpha=(0, 0.7)).item() for sim in sims)
    assert found == pytest.approx(exact, rel=1e-2)


@pytest.mark.slow
def test_checkerboard():
    found = Simulation3D(CHECKERBOARD, 1).direct.efficiencies(1, azimuth=45)
    first = found["T"].sel(order_a=[-1, 0, 1], order_b=[-1, 0, 1])
    assert first.values == pytest.approx(np.array(CHECKERBOARD_T), abs=2e-3)
    assert balance(found) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("media", [(4 + 0.2j, 3 + 0.05j), (4, "PEC")], ids=str)
def test_bars_that_span_the_cell_are_a_conical_grating(media):
    """The grating's z is −y here, so its azimuths and its ŝ are the opposite."""
    bar = Box(size=(0.5, 0.5, 0.3), center=(0.1, 0, 0.15), material=eps(media[0]))
    problem = Problem3D(solids=[bar], stack=Stack(substrate=eps(media[1])), period=Lattice(a=(1, 0), b=(0, 0.5)))
    direct, series = Simulation3D(problem, 1.3).direct, ConicalLamellar(1, [(0.3, 1, (0.1, 0.5, media[0]))], media[1])
    found = direct.efficiencies(1.3, 60, azimuth=45, polarization=(1, 2j))
    exact = series.diffraction(1.3, 60, -45, np.array([-1, 2j]) / np.sqrt(5))
    own, rows = found.sel(order_b=0), np.searchsorted(exact.order, found.order_a)
    assert own.R.values == pytest.approx(exact.R[rows], abs=2e-3)
    assert own["T"].values == pytest.approx(exact.T[rows], abs=2e-3)
    assert own.r.values[exact.R[rows] > 0] == pytest.approx((exact.r[rows] * [-1, 1])[exact.R[rows] > 0], abs=2e-3)
    assert balance(found) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_slab_that_fills_a_hexagonal_cell_reflects_as_a_layer():
    layer, spacer = Layer(thickness=0.2, material=eps(6 + 0.3j)), Layer(thickness=0.05, material=eps(2 + 0.5j))
    stack, wave = Stack(layers=[spacer], substrate=eps(2.25)), {"angle": 140, "azimuth": 20, "polarization": (1, 1)}
    slab = qmem.Extruded(
        shape=qmem.Polygon(
            vertices=[(0, 0), (0.4, 0), (0.6, 0.2 * 3**0.5), (0.2, 0.2 * 3**0.5)], material=layer.material
        ),
        z=(0.05, 0.25),
    )
    problem = Problem3D(solids=[slab], stack=stack, period=Lattice.hexagonal(0.4))
    found = Simulation3D(problem, 1.5).direct.efficiencies(1.5, **wave).sel(order_a=0, order_b=0)
    exact = Simulation3D(Problem3D(stack=stack.replace(layers=[layer, spacer])), 1.5).direct.efficiencies(1.5, **wave)
    for name in "r", "t", "A":
        assert found[name].values == pytest.approx(exact.sel(order=0)[name].values, abs=1e-3)


@pytest.mark.slow
def test_holes_in_a_conductor_balance_and_are_reciprocal():
    hole = qmem.Cylinder(radius=0.15, height=0.2, center=(0.2, 0, -0.1), material=eps(4 + 0.5j))
    bump = qmem.Sphere(radius=0.12, center=(0, 0.2, 0), material=qmem.PEC)
    problem = Problem3D(solids=[hole, bump], stack=Stack(substrate=qmem.PEC), period=Lattice.square(0.6))
    direct, matrices = (
        Simulation3D(problem, 1.2, resolution=qmem.Resolution(order=3, elements_per_wavelength=3)).direct,
        [],
    )
    for angle in 30, -30:
        found = [direct.efficiencies(1.2, angle, azimuth=20, polarization=each) for each in "sp"]
        assert [balance(each) for each in found] == pytest.approx([1, 1], abs=1e-3)
        matrices.append(np.array([each.r.sel(order_a=0, order_b=0) for each in found]))
    assert matrices[0] == pytest.approx(matrices[1].T * [[1, -1], [-1, 1]], abs=1e-3)
    assert abs(matrices[0][0, 1]) > 0.01


def test_what_an_array_lacks_is_refused():
    sim = Simulation3D(SPHERES, 2)
    for call, words in [
        (lambda: sim.direct.cross_sections(2), "Use efficiencies"),
        (lambda: sim.direct.ldos(0, 0, 0.4, 2), "alpha="),
        (lambda: sim.modes(alpha=1), "αx, αy"),
        (lambda: sim.modes(alpha=(1, 0), parity={"x": "even"}), "neither even nor odd"),
        (lambda: Simulation3D(SPHERES.replace(period=Lattice.hexagonal(1)), 2), "along x and y"),
    ]:
        with pytest.raises(qmem.QmemError, match=words):
            call()


COARSE = qmem.Resolution(order=2, elements_per_wavelength=6)


@pytest.mark.slow
def test_each_solid_absorbs_its_own_share_whatever_the_mirrors():
    pair = [Box(size=(0.15, 0.2, 0.1), center=(x, 0, 0), material=eps(4 + 1j)) for x in (-0.15, 0.15)]
    problem = Problem3D(solids=pair, period=Lattice.square(0.6), mirrors=("x", "y", "z"))
    direct = Simulation3D(problem, 1.5, resolution=COARSE).direct
    assert direct.absorption(1.5).shapes.values == pytest.approx([direct.efficiencies(1.5).A.item() / 2] * 2, rel=3e-2)


@pytest.mark.slow
def test_skin_of_a_metal_is_resolved_in_a_groove_and_below_a_window():
    metal, lattice = Stack(substrate=eps(-1000 + 200j)), Lattice(a=(3, 0), b=(0, 1.5))
    groove = Box(size=(1, 1.5, 0.8), center=(0, 0, -0.4), material=eps(1))
    problem = Problem3D(solids=[groove], stack=metal, period=lattice, mirrors=("x", "y"))
    exact = ConicalLamellar(3, [(0.8, -1000 + 200j, (0, 1, 1))], -1000 + 200j, harmonics=100).diffraction(5, 0, 0, "p")
    assert Simulation3D(problem, 5).direct.efficiencies(5).R.sum().item() == pytest.approx(exact.R.sum(), abs=2e-3)
    slab = Box(size=(3, 1.5, 0.36), center=(0, 0, 0.18), material=eps(4))
    found = Simulation3D(problem.replace(solids=[slab]), 5, window=((0, 0), (0, 0), (-1, 0))).direct.efficiencies(5)
    layered = Simulation3D(Problem3D(stack=metal.replace(layers=[Layer(thickness=0.36, material=eps(4))])), 5)
    assert found.r.values.ravel() == pytest.approx(layered.direct.efficiencies(5).r.values.ravel(), abs=1e-3)


def test_mirror_sees_a_profile_where_its_solid_was_drawn():
    def bar(law):
        graded = eps(qmem.Profile(function=lambda x, y: law(x)))
        solid = qmem.Extruded(shape=qmem.Rectangle(size=(0.3, 0.2), center=(0.25, 0), material=graded), z=(-0.1, 0.1))
        return Problem3D(solids=[solid], period=Lattice.square(0.5), mirrors="x")

    assert Simulation3D(bar(lambda x: 2 + 60 * (x - 0.25) ** 2), 1.5).problem.mirrors == ("x",)
    with pytest.raises(qmem.QmemError, match="breaks the mirror"):
        Simulation3D(bar(lambda x: 2 + 60 * x**2), 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 180])
def test_substrate_absorbs_nothing_where_its_table_is_clear(angle):
    table = qmem.Tabulated(wavelength=[1.1, 1.2, 1.3, 1.4, 1.5, 1.8], n=[1.5] * 6, k=[0.03] * 2 + [0] * 4, unit="um")
    problem = Problem3D(
        solids=[Box(size=(0.2, 0.2, 0.1), center=(0, 0, 0.05), material=eps(4))],
        stack=Stack(substrate=eps(table)),
        period=Lattice.square(0.5),
        mirrors=("x", "y"),
    )
    found = Simulation3D(problem, (1.2, 1.7), resolution=qmem.Resolution(order=3)).direct.efficiencies(1.7, angle)
    assert found.A.item() == pytest.approx(0, abs=1e-3)


def test_lattice_with_no_solids_absorbs_as_its_stack():
    stack = Stack(layers=[Layer(thickness=0.2, material=eps(4 + 1j))], substrate=eps(2.25))
    found = Simulation3D(Problem3D(stack=stack, period=Lattice.square(0.5)), 1.5).direct.efficiencies(1.5)
    assert balance(found) == pytest.approx(1) and found.A > 0.2
