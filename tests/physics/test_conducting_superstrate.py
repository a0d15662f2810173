import numpy as np
import pytest
from references.structures import BACKENDS, eps

import qmem
from qmem import PEC, PMC, Circle, Layer, Problem, Rectangle, Simulation, Stack

FILMS = [Layer(thickness=0.2, material=eps(4)), Layer(thickness=0.15, material=eps(2 + 0.1j))]


def on_and_under(conductor, polarization, films=FILMS, **more):
    """Return a rod and a groove on a conductor, and the same upside down."""
    height = sum(film.thickness for film in films)

    def shapes(at):
        return [
            Circle(radius=0.15, center=(0.05, at(height + 0.2)), material=eps(9)),
            Rectangle(size=(0.2, 0.1), center=(0.1, at(-0.05)), material=eps(3)),
        ]

    upright = Stack(layers=films, substrate=conductor)
    hanging = Stack(superstrate=conductor, layers=films[::-1])
    return (
        Problem(shapes=shapes(lambda y: y), stack=upright, polarization=polarization, **more),
        Problem(shapes=shapes(lambda y: height - y), stack=hanging, polarization=polarization, **more),
    )


@pytest.mark.parametrize(
    ("conductor", "polarization", "backend", "films"),
    [(PEC, "TE", "ngsolve", FILMS), (PEC, "TM", "skfem", FILMS), (PMC, "TE", "ngsolve", [])],
)
def test_structure_under_a_conductor_is_that_on_one_upside_down(conductor, polarization, backend, films):
    on, under = (Simulation(p, (1.2, 1.4), backend).direct for p in on_and_under(conductor, polarization, films))
    height, y = sum(film.thickness for film in films), np.array([-0.3, -0.05, 0.1, 0.5])
    for name, expected in on.cross_sections(1.3, 25).items():
        np.testing.assert_allclose(under.cross_sections(1.3, 155)[name], expected, rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(
        under.far_field([20, 170], 1.3, 155), on.far_field([160, 10], 1.3, 25), rtol=2e-3, atol=1e-9
    )
    for part in ("total", "scattered"):
        found, expected = under.field(0.1, height - y, 1.3, 155, part), on.field(0.1, y, 1.3, 25, part)
        np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=3e-3)


def test_grating_under_a_conductor_has_the_orders_and_modes_of_one_upside_down():
    on, under = (Simulation(p, (0.8, 1.0)) for p in on_and_under(PEC, "TM", period=0.7))
    expected, found = on.direct.efficiencies(0.9, 40), under.expansion().efficiencies(0.9, 140)
    np.testing.assert_allclose(found.R, expected.R, atol=3e-4)
    assert (found["T"] == 0).all()
    assert found.R.sum() + found.A == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(*(sim.modes(q_min=5).leaky.in_band.k for sim in (under, on)), rtol=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_ldos_between_two_plates_is_the_sum_over_their_guided_modes(polarization):
    stack = Stack(superstrate=PEC, layers=[Layer(thickness=0.8, material=eps(1))], substrate=PEC)
    simulation = Simulation(Problem(stack=stack, polarization=polarization), (0.9, 1.1), window=((0, 0), (0.3, 0.3)))
    k, across = 2 * np.pi, np.pi / 0.8 * np.arange(2)
    squares = (np.sin(across * 0.3) if polarization == "TE" else np.cos(across * 0.3)) ** 2 * np.array([1, 2]) / 0.8
    assert simulation.direct.ldos(0, 0.3, 1) == pytest.approx((2 * squares / np.sqrt(k**2 - across**2)).sum(), rel=1e-3)
    with pytest.raises(qmem.QmemError, match="between two conductors"):
        simulation.direct.field(0, 0.3, 1)


@pytest.mark.parametrize("backend", BACKENDS)
def test_periodic_guide_between_plates_needs_no_pml(backend, tmp_path):
    stack = Stack(superstrate=PMC, layers=[Layer(thickness=0.5, material=eps(1))], substrate=PEC)
    modes = Simulation(Problem(stack=stack, period=1, polarization="TE"), (0.9, 2.2), backend).modes(alpha=1)
    np.testing.assert_allclose(modes.in_band.k, np.hypot(np.pi, [1, 2 * np.pi - 1]), rtol=1e-4)
    assert (modes.kind == "leaky").all()
    modes.save(tmp_path / "modes.h5")
    np.testing.assert_array_equal(qmem.load(tmp_path / "modes.h5").k, modes.k)


def test_no_wave_comes_from_a_conductor_and_two_need_a_layer():
    with pytest.raises(qmem.QmemError, match="superstrate, which is PEC"):
        Simulation(on_and_under(PEC, "TE")[1], 1.3).direct.cross_sections(1.3)
    with pytest.raises(ValueError, match="layer between"):
        Stack(superstrate=PEC, substrate=PMC)


def test_uniform_stack_is_open_space():
    assert Stack.uniform(eps(2.25)) == Stack(superstrate=eps(2.25), substrate=eps(2.25))
    with pytest.raises(ValueError, match="layer between"):
        Stack.uniform(PEC)
