"""Geometry as people draw it: each structure meshes, with the right area in each region."""

import numpy as np
import pytest
from pydantic import ValidationError
from references.drawing import check_mesh

import qmem
from qmem import PEC, PMC, Circle, Ellipse, Layer, Material, Polygon, Problem, Rectangle, Simulation, Stack
from qmem_backends.netgen_mesher import NetgenMesher

GLASS, HIGH, LOSSY, AIR = Material(eps=2.25), Material(eps=6), Material(eps=4 + 0.3j), Material()
ON_GLASS, MIRROR = Stack(substrate=GLASS), Stack(substrate=PEC)
FILM = Stack(layers=[Layer(thickness=0.1, material=HIGH), Layer(thickness=0.2, material=LOSSY)], substrate=GLASS)
BAND = (1.0, 1.2)
ELL = [(0, 0), (0.4, 0), (0.4, 0.2), (0.2, 0.2), (0.2, 0.4), (0, 0.4)]


def disc(radius, x=0.0, y=0.0, material=HIGH):
    return Circle(radius=radius, center=(x, y), material=material)


def box(x0, x1, y0, y1, material=HIGH, **more):
    return Rectangle(size=(x1 - x0, y1 - y0), center=((x0 + x1) / 2, (y0 + y1) / 2), material=material, **more)


def polygon(vertices, material=HIGH, **more):
    return Polygon(vertices=vertices, material=material, **more)


def ring(count, radius=0.3):
    return [(radius * np.cos(phi), radius * np.sin(phi)) for phi in 2 * np.pi * np.arange(count) / count]


def simulate(shapes, polarization="TM", backend=None, window=None, **more):
    return Simulation(Problem(shapes=shapes, polarization=polarization, **more), BAND, backend, window=window)


def case(most, *shapes, **more):
    """Return the most unknowns that a structure may take, and its arguments."""
    return most, {"shapes": shapes, **more}


DRAWINGS = {
    "overlapping": case(9e3, disc(0.2), box(0.1, 0.4, -0.1, 0.1, GLASS), disc(0.1, 0.3, 0.1, LOSSY)),
    "nested": case(6e3, disc(0.3), box(-0.15, 0.15, -0.15, 0.15, GLASS), disc(0.05, material=LOSSY)),
    "shared edge": case(7e3, box(0, 0.2, 0, 0.2), box(0.2, 0.4, 0, 0.2, GLASS)),
    "part of an edge shared": case(8e3, box(0, 0.2, 0, 0.2), box(0.2, 0.4, 0.1, 0.3, GLASS)),
    "shared corner": case(8e3, box(0, 0.2, 0, 0.2), box(0.2, 0.4, 0.2, 0.4)),
    "hidden": case(3e3, box(-0.1, 0.1, -0.1, 0.1, PEC), disc(0.2, material=GLASS), disc(0.2)),
    "tangent discs": case(1e4, disc(0.2, -0.2), disc(0.1, 0.1, material=GLASS)),
    "discs tangent aslant": case(1e4, disc(0.2), disc(0.3, 0.3, 0.4, GLASS)),
    "discs tangent within": case(1e4, disc(0.3), disc(0.2, 0.06, 0.08, GLASS)),
    "disc on an interface": case(15e3, disc(0.2, y=0.2), stack=ON_GLASS),
    "hole at the cell's side": case(1e4, box(-0.165, 0.165, 0, 0.7), disc(0.1, 0.065, 0.35, AIR), period=0.33),
    "disc across the side": case(65e2, disc(0.1, 0.15), period=0.33),
    "disc wider than the period": case(7e3, disc(0.25), period=0.33),
    "slant bar over three periods": case(8e3, box(-0.5, 0.5, 0, 0.05, angle=30), period=0.33),
    "discs that touch their images": case(9e3, disc(0.165), period=0.33),
    "disc cells away": case(65e2, disc(0.1, 33.1), period=0.33),
    "thin layer": case(2e4, disc(0.2, y=0.3), stack=Stack(layers=[Layer(thickness=1e-3, material=HIGH)])),
    "across layers": case(25e3, Ellipse(semi_axes=(0.4, 0.1), angle=60, center=(0, 0.1), material=AIR), stack=FILM),
    "flush with layers": case(25e3, box(-0.1, 0.1, 0, 0.1 + 0.2, AIR), stack=FILM),
    "rounded rectangle": case(6e3, box(-0.3, 0.3, -0.1, 0.1, corner_radius=0.03, angle=20)),
    "stadium": case(4e3, box(-0.3, 0.3, -0.1, 0.1, corner_radius=0.1)),
    "barely rounded": case(2e4, box(-0.2, 0.2, -0.1, 0.1, corner_radius=1e-5)),
    "rounded L": case(7e3, polygon(ELL, corner_radius=0.05)),
    "rounded ridge on an interface": case(15e3, box(-0.1, 0.1, 0, 0.2, corner_radius=0.02), stack=ON_GLASS, period=0.5),
    "thin ellipse": case(15e3, Ellipse(semi_axes=(0.3, 3e-3), angle=10, material=HIGH)),
    "needle of an ellipse": case(25e3, Ellipse(semi_axes=(0.3, 1e-4), material=HIGH)),
    "thin shell": case(4e3, disc(0.3), disc(0.3 - 1e-4, material=GLASS)),
    "thin eccentric shell": case(8e3, disc(0.3), disc(0.3 - 1e-4, 3e-5, 4e-5, GLASS)),
    "thin elliptic shell": case(6e3, *(Ellipse(semi_axes=(0.3 - d, 0.2 - d), material=LOSSY) for d in (0, 1e-4))),
    "thin strip": case(15e3, box(-0.3, 0.3, 0, 1e-4, angle=25)),
    "thin conducting strip": case(15e3, box(-0.3, 0.3, 0, 1e-4, PEC)),
    "thin slit": case(15e3, box(-0.25, 0.25, 0, 0.2, PEC), box(-5e-5, 5e-5, 0, 0.2, AIR), period=0.5),
    "acute corner": case(9e3, polygon([(0, 0), (0.5, 0), (0.5, 0.005)])),
    "acute notch": case(12e3, polygon([(0, 0), (0.4, 0), (0.4, 0.2), (0.1, 0.2), (0.4, 0.202), (0, 0.4)], PEC)),
    "tiny in a big window": case(35e3, disc(1e-4), box(1, 1.0001, 0, 1e-4), window=((-2, 2), (-2, 2))),
    "2,000 vertices": case(13e4, polygon(ring(2000))),
    "conductors that touch": case(1e4, disc(0.2, -0.2, material=PEC), disc(0.1, 0.1, material=PEC)),
    "both conductors": case(1e4, box(0, 0.2, 0, 0.2, PEC), box(0.2, 0.4, 0, 0.2, PMC), disc(0.1, 0.1, 0.3, PMC)),
    "conductor on the ground": case(12e3, disc(0.2, y=0.2, material=PEC), stack=MIRROR),
    "PMC on a PEC ground": case(12e3, disc(0.2, y=0.2, material=PMC), box(0.3, 0.5, -0.1, 0, PMC), stack=MIRROR),
    "groove": case(1e4, box(-0.1, 0.1, -0.3, 0, AIR), stack=MIRROR),
    "groove across the side": case(5e3, disc(0.1, 0.25, 0, GLASS), stack=MIRROR, period=0.5),
    "buried cavity": case(1e4, disc(0.1, y=-0.3), stack=MIRROR),
    "conductor at the side": case(75e2, box(0.05, 0.25, 0, 0.2, PEC), period=0.5),
    "conductor tangent to the side": case(7e3, disc(0.1, 0.15, material=PEC), period=0.5),
    "both conductors at the side": case(85e2, box(0.1, 0.25, 0, 0.2, PEC), box(-0.25, 0, 0.1, 0.3, PMC), period=0.5),
    "conductor that spans the cell": case(55e2, box(-0.25, 0.25, 0, 0.1, PEC), period=0.5),
}


@pytest.mark.parametrize("name", DRAWINGS)
@pytest.mark.parametrize(
    ("backend", "polarization"),
    [
        ("ngsolve", "TM"),
        pytest.param("skfem", "TE", marks=pytest.mark.slow),
        pytest.param("skfem", "TM", marks=pytest.mark.slow),
    ],
)
def test_drawing_meshes_with_its_areas(name, backend, polarization):
    most, arguments = DRAWINGS[name]
    sim = simulate(polarization=polarization, backend=backend, **arguments)
    check_mesh(sim)
    assert sim.n_dofs < most


@pytest.mark.slow
def test_hundred_rods_mesh():
    sim = simulate([disc(0.1, 0.3 * i, 0.3 * j) for i in range(10) for j in range(10)])
    check_mesh(sim)
    assert sim.n_dofs < 1e5


PAIRS = {
    "boxes": lambda gap: {"shapes": [box(0, 0.2, 0, 0.2), box(0.2 + gap, 0.4, 0.05, 0.3, GLASS)]},
    "corners": lambda gap: {"shapes": [box(0, 0.2, 0, 0.2), box(0.2 + gap, 0.4, 0.2 + gap, 0.4, GLASS)]},
    "discs": lambda gap: {"shapes": [disc(0.2), disc(0.3 - gap, 0.3, 0.4, GLASS)]},
    "shell": lambda gap: {"shapes": [disc(0.2), disc(0.2 - gap, material=GLASS)]},
    "shifted twin": lambda gap: {"shapes": [disc(0.2), disc(0.2, 0.6 * gap, 0.8 * gap, GLASS)]},
    "turned twin": lambda gap: {"shapes": [box(0, 0.4, 0, 0.2), box(0, 0.4, 0, 0.2, GLASS, angle=300 * gap)]},
    "tip and disc": lambda gap: {"shapes": [disc(0.2), polygon([(0.2 + gap, 0), (0.4, -0.1), (0.4, 0.1)], GLASS)]},
    "ellipse and box": lambda gap: {
        "shapes": [Ellipse(semi_axes=(0.3, 0.1), material=HIGH), box(-0.1, 0.2, 0.1 + gap, 0.2, GLASS)]
    },
    "disc and interface": lambda gap: {"shapes": [disc(0.1, y=0.1 + gap)], "stack": ON_GLASS, "period": 0.4},
    "box and ground": lambda gap: {"shapes": [box(0, 0.2, gap, 0.2, PMC)], "stack": MIRROR, "period": 0.5},
    "disc and side": lambda gap: {"shapes": [disc(0.1, 0.1 - gap)], "period": 0.4},
    "box and its image": lambda gap: {"shapes": [box(-0.2, 0.2 - gap, 0, 0.1, PEC)], "period": 0.4},
    "unlike conductors": lambda gap: {"shapes": [disc(0.2, material=PEC), disc(0.1, 0.3 + gap, material=PMC)]},
}


@pytest.mark.parametrize("gap", [1e-12, 2e-8, -1e-6, 1e-4])
@pytest.mark.parametrize("pair", PAIRS)
def test_near_miss_meshes(pair, gap):
    sim = simulate(**PAIRS[pair](gap))
    check_mesh(sim)
    assert sim.n_dofs < 4e4


@pytest.mark.slow
@pytest.mark.parametrize("pair", PAIRS)
def test_every_gap_and_overlap_meshes(pair):
    for gap in (1e-10, 3e-9, 1e-8, 4e-8, 1e-7, 4e-7, 1e-5, 1e-3):
        for sign in (1, -1):
            sim = simulate(**PAIRS[pair](sign * gap))
            check_mesh(sim)
            assert sim.n_dofs < 4e4, sign * gap


@pytest.mark.parametrize("edge", [0.1 + 0.2, 0.3 + 1e-12, 0.3 - 1e-12])
def test_edges_that_miss_by_rounding_are_joined(edge):
    exact, rounded = (simulate([box(0, 0.3, 0, 0.2), box(x, 0.5, 0, 0.2, GLASS)]) for x in (0.3, edge))
    assert rounded.n_dofs == exact.n_dofs


@pytest.mark.parametrize(
    "vertices",
    [ELL[::-1], [*ELL, ELL[0]], [ELL[0], (0.1, 0), (0.1 + 0.2, 0), *ELL[1:]], [ELL[0], *ELL]],
    ids=["clockwise", "closed", "collinear", "repeated"],
)
def test_polygon_is_the_same_however_it_is_listed(vertices):
    plain, other = simulate([polygon(ELL)]), simulate([polygon(vertices)])
    assert other.n_dofs == pytest.approx(plain.n_dofs, rel=0.05)
    widths = [sim.direct.cross_sections(1.1, 20).scattering.item() for sim in (plain, other)]
    assert widths[1] == pytest.approx(widths[0], rel=1e-4)


@pytest.mark.parametrize(
    ("vertices", "place"),
    [([(0, 0), (2, 2), (2, 0), (0, 2)], r"crosses.*\(1, 1\)"), ([(1, 2), (2, 3), (4, 5)], r"one line.*\(1.0, 2.0\)")],
)
def test_crossed_or_flat_polygon_is_refused_with_the_place(vertices, place):
    with pytest.raises(ValidationError, match=place):
        polygon(vertices)


def test_conductor_that_rounding_would_lose_is_refused():
    with pytest.raises(qmem.QmemError, match=r"shape 'foil' is .* thin"):
        _ = simulate([box(0, 0.5, 0, 1e-13, PEC, name="foil")]).n_dofs


class Failing:
    """A mesher that gives up a number of times."""

    def __init__(self, failures):
        self.failures, self.points = failures, []

    def mesh(self, layout):
        self.points.append(len(layout.points))
        if len(self.points) <= self.failures:
            raise RuntimeError("meshing failed")
        return NetgenMesher().mesh(layout)


def test_mesher_that_fails_is_given_a_finer_layout():
    mesher = Failing(2)
    check_mesh(simulate([disc(0.3)], backend=qmem.Backend(mesher=mesher)))
    assert mesher.points[0] < mesher.points[1] < mesher.points[2]


def test_mesher_that_always_fails_is_named():
    with pytest.raises(qmem.QmemError, match=r"Failing.*meshing failed"):
        _ = simulate([disc(0.3)], backend=qmem.Backend(mesher=Failing(100))).n_dofs
