import numpy as np
import pytest
from references.closed_forms import Rod, airy, fresnel, sommerfeld_ldos
from references.structures import BACKENDS, eps, nearest_error
from scipy.special import jv

import qmem
from qmem import PEC, PMC, Circle, Layer, Material, Problem, Rectangle, Simulation, Stack, Tensor


def stack(media, thicknesses):
    materials = [Material(eps=m[0], mu=m[1]) if isinstance(m, tuple) else eps(m) for m in media]
    layers = [Layer(thickness=t, material=m) for t, m in zip(thicknesses, materials[1:-1], strict=True)]
    return Stack(superstrate=materials[0], layers=layers, substrate=materials[-1])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(
    ("media", "thicknesses"),
    [
        ([1, (4 + 0.1j, 1.5), -20 + 1j, 1.0001, (2.25, 1.2)], [0.3, 0.02, 0.4]),
        ([1, -100 + 5j, 1, 2.25], [30, 20]),
        ([1, 2.25], []),
    ],
    ids=["mixed", "thick", "interface"],
)
def test_bare_stack_gives_airys_amplitudes_from_both_sides(media, thicknesses, polarization):
    problem = Problem(stack=stack(media, thicknesses), period=0.3, polarization=polarization)
    direct, k, top = Simulation(problem, (1, 1.1)).direct, 2 * np.pi, sum(thicknesses)
    for angle in (0, 35, 88):
        r, t, *_ = airy(polarization, media, thicknesses, k, k * np.sin(np.radians(angle)))
        found, delay = direct.efficiencies(1, angle).sel(order=0), np.exp(-1j * k * np.cos(np.radians(angle)) * top)
        np.testing.assert_allclose([found.r, found.t], [r * delay**2, t * delay], atol=1e-9)
        assert found.R + found["T"] + found.A == pytest.approx(1, abs=1e-4)
    for angle in (10, np.degrees(np.arcsin(1 / np.sqrt(np.prod(media[-1])))) + 1e-12, 70):
        found = direct.efficiencies(1, 180 - angle).sel(order=0)
        np.testing.assert_allclose(
            [found.R, found["T"]], fresnel(polarization, media[::-1], thicknesses[::-1], 1, angle), atol=1e-6
        )


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(
    ("film", "thickness", "substrate"),
    [(12 + 0.5j, 0.4, 2.25), ((0.4941 + 10.3528j) ** 2, 0.02, (0.4941 + 10.3528j) ** 2)],
    ids=["dielectric", "metal"],
)
def test_film_as_a_layer_or_as_a_shape_gives_fresnel(film, thickness, substrate, polarization):
    shape = Rectangle(size=(0.5, thickness), center=(0, thickness / 2), material=eps(film))
    angles = np.array([0, 40, 85])
    reflected, passed = fresnel(polarization, [1, film, substrate], [thickness], 1.5, angles)
    for parts in (
        {"stack": stack([1, film, substrate], [thickness])},
        {"stack": stack([1, substrate], []), "shapes": [shape]},
    ):
        found = Simulation(Problem(**parts, period=0.5, polarization=polarization), (1.4, 1.6)).direct.efficiencies(
            1.5, angles
        )
        np.testing.assert_allclose(found.R.sel(order=0), reflected, atol=1e-4)
        np.testing.assert_allclose(found["T"].sel(order=0), passed * (np.imag(substrate) == 0), atol=1e-4)
        np.testing.assert_allclose((found.R + found["T"]).sum("order") + found.A, 1, atol=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_tilted_gyrotropic_layer_equals_the_same_shape(polarization):
    material = Material(
        eps=Tensor(xx=4 + 0.1j, yy=6 + 0.2j, zz=3, xy=1 + 0.8j, yx=1 - 0.8j),
        mu=Tensor(xx=1.5, yy=1, zz=1.2, xy=0.2 - 0.3j, yx=0.2 + 0.3j),
    )
    layered = Stack(layers=[Layer(thickness=0.4, material=material)], substrate=eps(2))
    slab = Rectangle(size=(0.3, 0.4), center=(0, 0.2), material=material)
    a, b = (
        Simulation(Problem(**parts, period=0.3, polarization=polarization), (1, 1.1)).direct.efficiencies(
            1, [-50, 50, 160]
        )
        for parts in ({"stack": layered}, {"stack": Stack(substrate=eps(2)), "shapes": [slab]})
    )
    assert abs(a - b).to_array().max() < 1e-4
    assert abs(a.r.sel(angle=50) - a.r.sel(angle=-50)).max() > 1e-2


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_ldos_over_a_guiding_film_is_sommerfelds(polarization, backend):
    simulation = Simulation(Problem(stack=stack([1, 12, 2.1], [0.22]), polarization=polarization), (1.5, 1.6), backend)
    exact = sommerfeld_ldos(polarization, [1, 12, 2.1], [0.22], 1.55, 0.1)
    assert simulation.direct.ldos(0, 0.32, 1.55) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_ldos_over_a_metal_is_sommerfelds(polarization):
    simulation = Simulation(Problem(stack=stack([1, -20 + 1j], []), polarization=polarization), (0.75, 0.85))
    assert simulation.direct.ldos(0, 0.08, 0.8) == pytest.approx(
        sommerfeld_ldos(polarization, [1, -20 + 1j], [], 0.8, 0.08), rel=1e-3
    )


@pytest.mark.parametrize("ground", [PEC, PMC])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.filterwarnings(r"ignore:The in-plane dipole at \(0, 0.03\)")
def test_dipoles_over_a_mirror_see_their_images(polarization, ground):
    sign, height = -1 if (ground == PEC) == (polarization == "TE") else 1, np.array([0.03, 0.2, 0.55])
    simulation = Simulation(
        Problem(stack=Stack(substrate=ground), polarization=polarization), (1, 1.2), window=((0, 0), (0, 0.6))
    )
    j0, j2 = jv(0, 4 * np.pi * height), jv(2, 4 * np.pi * height)
    for dipole, image in {"z": j0, "x": j2 - j0, "y": j0 + j2}.items():
        np.testing.assert_allclose(simulation.direct.ldos(0, height, 1, dipole), 1 + sign * image, atol=1e-3)


@pytest.mark.parametrize("ground", [PEC, PMC])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_rod_over_a_mirror_is_half_of_a_pair(polarization, ground):
    sign, rods = (
        -1 if (ground == PEC) == (polarization == "TE") else 1,
        [Circle(radius=0.3, center=(0, y), material=eps(9 + 0.3j)) for y in (0.5, -0.5)],
    )
    half = Simulation(Problem(shapes=rods[:1], stack=Stack(substrate=ground), polarization=polarization), (1.6, 2.2))
    pair = Simulation(Problem(shapes=rods, polarization=polarization), (1.6, 2.2))
    x, y = [-0.4, 0.1], [0.1, 0.6]
    images = pair.direct.field(x, y, 2, 25) + sign * pair.direct.field(x, y, 2, 155)
    np.testing.assert_allclose(half.direct.field(x, y, 2, 25), images, atol=1e-3 * abs(images).max())
    found = half.modes(q_min=2).leaky
    assert len(found) >= 1
    assert nearest_error(pair.modes().leaky, found.k).max() < 1e-4


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_half_a_conducting_rod_on_a_mirror_scatters_by_images(polarization):
    problem = Problem(shapes=[Circle(radius=0.4, material=PEC)], stack=Stack(substrate=PEC), polarization=polarization)
    series, sign = Rod(polarization, (0.4, "PEC")), -1 if polarization == "TE" else 1
    exact = series.field(0.3, 0.5, 1, 30) + sign * series.field(0.3, 0.5, 1, 150)
    assert Simulation(problem, (1, 1.1)).direct.field(0.3, 0.5, 1, 30) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(("substrate", "y", "angle"), [(eps(2.25), 0.1, 20), (eps(2.25), -0.1, 125), (PEC, -0.1, 20)])
def test_mean_far_field_is_the_scattering_width(substrate, y, angle, polarization):
    shape = Rectangle(size=(0.4, 0.4), center=(0, y), material=eps(4 + 0.5j))
    direct = Simulation(
        Problem(shapes=[shape], stack=Stack(substrate=substrate), polarization=polarization), (1, 1.1)
    ).direct
    widths = direct.cross_sections(1, angle)
    assert direct.far_field(np.arange(0.125, 360, 0.25), 1, angle).mean() == pytest.approx(
        widths.scattering.item(), rel=1e-3
    )
    assert widths.extinction == pytest.approx((widths.scattering + widths.absorption).item(), rel=1e-9)


def test_guided_power_counts_as_scattered():
    problem = Problem(
        shapes=[Circle(radius=0.1, center=(0, 0.25), material=eps(12))],
        stack=stack([1, 12, 2.1], [0.22]),
        polarization="TE",
    )
    direct = Simulation(problem, (1.5, 1.6)).direct
    widths, radiated = direct.cross_sections(1.55, 10), direct.far_field(np.arange(0.25, 360, 0.5), 1.55, 10).mean()
    assert widths.absorption == 0
    assert widths.scattering == pytest.approx(widths.extinction.item(), rel=1e-9)
    assert 0.05 < radiated / widths.scattering < 0.95


def test_rod_in_a_thick_lossy_layer_balances():
    problem = Problem(
        shapes=[Circle(radius=0.2, center=(0, 0.5), material=eps(6 + 1j))],
        stack=stack([1, 2 + 0.3j, 2], [0.6]),
        polarization="TM",
    )
    widths = Simulation(problem, (1, 1.1)).direct.cross_sections(1, [0, 140])
    np.testing.assert_allclose(widths.extinction, widths.scattering + widths.absorption, rtol=1e-9)
    assert (widths.absorption > 0).all()


def test_modes_in_a_stack_do_not_depend_on_the_pml():
    problem = Problem(
        shapes=[Circle(radius=0.5, center=(0, 0.7), material=eps(12))],
        stack=stack([1, 4, 2.1], [0.15]),
        polarization="TE",
    )
    a, b = (
        Simulation(problem.replace(pml=pml), (2.6, 3.2)).modes().leaky
        for pml in (qmem.PML(), qmem.PML(gap=1, boundary="neumann"))
    )
    assert len(a) == len(b) >= 3
    np.testing.assert_allclose(a.k, b.k, rtol=1e-4)


def test_a_stack_that_guides_backward_waves_warns():
    simulation = Simulation(Problem(stack=stack([1, -0.7 + 0.01j, 1], [0.05]), polarization="TM"), (1, 1.1))
    with pytest.warns(qmem.QmemWarning, match="backward waves"):
        simulation.direct.green(0.1, 0.1, 1, (0, 0.1))
