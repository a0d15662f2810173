import numpy as np
import pytest
import xarray as xr
from references.closed_forms import Rod, airy, fresnel
from references.structures import BACKENDS, DRUDE, DRUDE_OF_K, eps
from scipy.integrate import quad
from scipy.special import jv

import qmem
from qmem import PEC, Circle, Layer, Material, Problem, Rectangle, Simulation, Stack, Tensor


def stack(media, thicknesses):
    layers = [Layer(thickness=t, material=eps(m)) for t, m in zip(thicknesses, media[1:-1], strict=True)]
    return Stack(superstrate=eps(media[0]), layers=layers, substrate=eps(media[-1]))


def by_transfer(polarization, media, thicknesses, wavelength, angle):
    """Return what each layer takes, and then the last half space, from the flux through each face."""
    k = 2 * np.pi / wavelength
    alpha = k * np.sqrt(media[0]) * np.sin(np.radians(angle))
    _, u, first, last = airy(polarization, media, thicknesses, k, alpha)
    flux, passed = last * u, [abs(u) ** 2 * last.real]
    for medium, thickness in zip(media[-2:0:-1], thicknesses[::-1], strict=True):
        beta = np.sqrt(k**2 * medium - alpha**2 + 0j)
        y, cos, sin = beta / (1 if polarization == "TE" else medium), np.cos(beta * thickness), np.sin(beta * thickness)
        u, flux = u * cos - 1j * flux / y * sin, flux * cos - 1j * y * u * sin
        passed.append((np.conj(u) * flux).real)
    return np.diff([0, *passed])[::-1] / first.real


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(
    ("media", "thicknesses"),
    [
        ([1, 4 + 0.1j, -20 + 1j, 1.2, 2.25], [0.3, 0.02, 0.4]),
        ([1, -100 + 5j, 2.25], [30]),
        ([1, 2.25], []),
        ([2, 2], []),
    ],
    ids=["mixed", "opaque", "interface", "uniform"],
)
def test_bare_stack_needs_no_period_and_no_mesh(media, thicknesses, polarization):
    sim = Simulation(Problem(stack=stack(media, thicknesses), polarization=polarization), (1, 1.1))
    k, top = 2 * np.pi * np.sqrt(media[0]), sum(thicknesses)
    for response in (sim.direct, sim.expansion()):
        for angle in (0, 35, 88):
            alpha, beta = k * np.sin(np.radians(angle)), k * np.cos(np.radians(angle))
            r, t, *_ = airy(polarization, media, thicknesses, 2 * np.pi, alpha)
            found, delay = response.efficiencies(1, angle).sel(order=0), np.exp(-1j * beta * top)
            np.testing.assert_allclose([found.r, found.t], [r * delay**2, t * delay], atol=1e-10)
            assert found.R + found["T"] + found.A == pytest.approx(1, abs=1e-10)
            exact = np.exp(50j * alpha) * delay * np.array([t, np.exp(-9j * beta) + r * np.exp(9j * beta)])
            np.testing.assert_allclose(response.field(50, [0, top + 9], 1, angle), exact, atol=1e-10)
        for angle in (10, np.degrees(np.arcsin(1 / 1.5)), 70):
            found = response.efficiencies(1, 180 - angle).sel(order=0)
            exact = fresnel(polarization, media[::-1], thicknesses[::-1], 1, angle)
            np.testing.assert_allclose([found.R, found["T"]], exact, atol=1e-6)
    assert not sim.direct.field(0, 0.1, 1, part="scattered").any()
    assert sim._engine.known_mesh is None


@pytest.mark.parametrize("substrate", [PEC, eps(DRUDE), eps(2.25)], ids=["conductor", "metal", "glass"])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_bare_stack_of_tensors_equals_the_same_with_a_period(polarization, substrate):
    tilted = Material(
        eps=Tensor(xx=4 + 0.1j, yy=6 + 0.2j, zz=3 + 0.3j, xy=1 + 0.8j, yx=1 - 0.8j),
        mu=Tensor(xx=1.5 + 0.1j, yy=1 + 0.1j, zz=1.2, xy=0.2 - 0.3j, yx=0.2 + 0.3j),
    )
    layers = [Layer(thickness=0.2, material=tilted), Layer(thickness=0.01, material=eps(DRUDE))]
    problem = Problem(stack=Stack(layers=layers, substrate=substrate), polarization=polarization)
    bare, periodic = (Simulation(p, (1, 1.1)).direct for p in (problem, problem.replace(period=0.2)))
    for method in ("efficiencies", "absorption"):
        xr.testing.assert_allclose(*(getattr(r, method)([1, 1.1], [-40, 40]) for r in (bare, periodic)), atol=1e-6)


def test_wave_along_an_empty_space_has_no_efficiencies():
    direct = Simulation(Problem(polarization="TE"), 1).direct
    for method in (direct.efficiencies, direct.absorption):
        with pytest.raises(qmem.QmemError, match="brings it no power"):
            method(1, 90)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_layers_of_one_medium_and_of_the_substrates_each_get_their_own(polarization, backend):
    """The first layer is drawn as a shape that crosses the cell's side. The last reaches through the PML."""
    film, bulk, thicknesses = 6 + 0.8j, 12 + 0.2j, [0.1, 0.07, 0.13, 0.05, 0.03, 3]
    media = [1, 3 + 0.5j, film, film, 2, bulk, bulk, bulk]
    exact = by_transfer(polarization, media, thicknesses, 1, 35)
    bare = Simulation(Problem(stack=stack(media, thicknesses), polarization=polarization), 1).direct.absorption(1, 35)
    np.testing.assert_allclose(bare.layers, exact, atol=1e-12)
    assert list(bare.layer) == list(range(7)) and list(bare.kind) == ["layer"] * 6 + ["substrate"]
    sheet = Rectangle(size=(0.3, 0.1), center=(0.1, sum(thicknesses) - 0.05), material=eps(media[1]))
    problem = Problem(
        shapes=[sheet], stack=stack([1, *media[2:]], thicknesses[1:]), period=0.3, polarization=polarization
    )
    sim = Simulation(problem, (1, 1.1), backend)
    for response in (sim.direct, sim.expansion()):
        found = response.absorption(1, 35)
        np.testing.assert_allclose([*found.shapes, *found.layers], exact, atol=2e-5)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_unmeshed_faces_divide_a_gratings_loss_as_meshed_ones_do(polarization):
    """A part in 1e9 between the layers' ε makes the mesh follow their faces. One cuts the wire, and one the PML."""

    def direct(step):
        media = [1, *((9 + 0.4j) * (1 + step * layer) for layer in range(4))]
        wire = Circle(radius=0.1, center=(0.25, 0.62), material=eps(DRUDE))
        problem = Problem(shapes=[wire], stack=stack(media, [0.1, 0.15, 0.45]), period=0.6, polarization=polarization)
        return Simulation(problem, 1).direct

    merged, apart = direct(0), direct(1e-9)
    found = merged.absorption(1, [0, 25])
    xr.testing.assert_allclose(found, apart.absorption(1, [0, 25]), rtol=1e-3)
    total = found.shapes.sum("shape") + found.layers.sum("layer")
    np.testing.assert_allclose(total, merged.efficiencies(1, [0, 25]).A, rtol=1e-6)


def test_lossy_superstrate_is_the_last_entry_under_light_from_below():
    metal = DRUDE_OF_K(2 * np.pi)
    problem = Problem(stack=stack([DRUDE, DRUDE, 4 + 1j, 2.25], [0.01, 0.1]), polarization="TM")
    *layers, superstrate = by_transfer("TM", [2.25, 4 + 1j, metal, metal], [0.1, 0.01], 1, 50)
    for period in (None, 0.2):
        found = Simulation(problem.replace(period=period), 1).direct.absorption(1, 130).layers
        np.testing.assert_allclose(found.sel(layer=[1, 0, -1]), [*layers, superstrate], atol=1e-5)
        assert found.kind[-1] == "superstrate"


@pytest.mark.parametrize("backend", BACKENDS)
def test_core_and_shell_each_absorb_what_the_series_gives(backend, tmp_path):
    core, shell, k = 9 + 1j, 3 + 0.5j, 2 * np.pi
    shapes = [
        Circle(radius=0.05, material=eps(5 + 5j), name="covered"),
        Circle(radius=0.25, material=eps(shell)),
        Circle(radius=0.15, material=eps(core), name="core"),
    ]
    series = Rod("TE", (0.15, core), (0.25, shell))
    in_core = sum(
        quad(lambda r, m=m: abs(jv(m, k * np.sqrt(core) * r) / series.outside(m, k)[0]) ** 2 * r, 0, 0.15)[0]
        for m in range(-8, 9)
    ) * (2 * np.pi * k * core.imag)
    sim = Simulation(Problem(shapes=shapes, polarization="TE"), (1, 1.1), backend)
    for response in (sim.direct, sim.expansion()):
        found = response.absorption(1, 20)
        np.testing.assert_allclose(found.shapes, [0, series.widths(1)[1] - in_core, in_core], rtol=1e-4)
    assert list(found["shape"]) == ["covered", "1", "core"] and found.shapes.units == "um"
    found.to_netcdf(tmp_path / "absorption.nc", engine="h5netcdf")


def test_shapes_of_one_metal_are_told_apart_and_an_endless_lossy_layer_has_no_width():
    halves = [Rectangle(size=(0.1, 0.05), center=(x, 0.15), material=eps(DRUDE)) for x in (-0.05, 0.05)]
    problem = Problem(shapes=halves, stack=stack([1, 2, 4 + 0.1j, 2.25], [0.05, 0.1]), polarization="TE")
    direct = Simulation(problem, 1).direct
    found = direct.absorption(1, [-50, 50])
    np.testing.assert_allclose(found.shapes, found.shapes[::-1, ::-1], rtol=1e-3)
    assert abs(found.shapes[0, 0] / found.shapes[0, 1] - 1) > 0.01
    np.testing.assert_allclose(found.shapes.sum("shape"), direct.cross_sections(1, [-50, 50]).absorption, rtol=1e-12)
    np.testing.assert_array_equal(found.layers, [[0, np.nan]] * 2)
