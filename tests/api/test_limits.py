"""Bad input is refused by name, large jobs before they start, and a run can be repeated, moved or interrupted."""

import gc
import tracemalloc

import numpy as np
import psutil
import pytest

import qmem
from qmem import Circle, Layer, Material, Polygon, Problem, Rectangle, Resolution, Simulation, Stack
from qmem._geometry.plane.mesh.estimate import estimate_triangles
from qmem_backends.netgen_mesher import NetgenMesher
from qmem_backends.ngsolve_assembler import NGSolveAssembler
from qmem_backends.superlu_solver import SuperLUSolver

HIGH = Material(eps=9 + 0.1j)
ROD = Problem(shapes=[Circle(radius=0.2, material=HIGH)], polarization="TE")
BAND = (1.0, 1.2)
NOT_REAL = [np.nan, np.inf, 1.1 + 0.1j, np.complex128(1.1 + 0.1j), "1.1", True]


@pytest.fixture(scope="module")
def rod():
    return Simulation(ROD, BAND)


@pytest.fixture(scope="module")
def grating():
    return Simulation(ROD.replace(period=0.6), BAND)


class Forbidden:
    def mesh(self, layout):
        pytest.fail("the mesher was called")


BAD_SETUP = {
    "problem": [None, ROD.shapes[0], ROD.model_dump()],
    "band": [0.0, True, (1.2, 1.0), (0, 1), (-1, 1), (1, 2, 3), "12", None, *((0.5, v) for v in NOT_REAL)],
    "backend": ["ngsolv", 3],
    "resolution": [4, "fine", {"order": 4}],
    "window": [(0, 1), 1, ((1, 0), (0, 1)), ((0, 1),), *(((0, v), (0, 1)) for v in NOT_REAL)],
    "max_memory": [0, -1, "4GB", np.nan, 1j, True],
}


@pytest.mark.parametrize("name", BAD_SETUP)
def test_simulation_refuses_a_bad_argument_by_name(name):
    for value in BAD_SETUP[name]:
        with pytest.raises(qmem.QmemError, match="ngsolv" if value == "ngsolv" else name):
            Simulation(**{"problem": ROD, "band": BAND, name: value})


def test_numpy_values_serve_as_numbers(rod):
    sim = Simulation(ROD, np.array(BAND), resolution=Resolution(order=np.int64(4)), max_memory=np.float32(1e9))
    found = sim.direct.field(np.float32(0.125), np.array(0), np.complex128(1.1), np.arange(2, dtype=np.uint8))
    assert found.values == pytest.approx(rod.direct.field(0.125, 0, 1.1, [0, 1]).values, rel=1e-9)


BAD_ARRAY = [*NOT_REAL, [1.1, np.nan], np.ones((2, 2)), [1.1, [1.1]], {1.1}]
BAD_REQUEST = {
    "x": [*BAD_ARRAY, None],
    "y": [*BAD_ARRAY, None],
    "direction": [*BAD_ARRAY, None],
    "wavelength": [*BAD_ARRAY, None, 0, -1.1],
    "angle": BAD_ARRAY,
    "alpha": BAD_ARRAY,
    "part": ["incident", None, 0],
    "side": ["top", 1],
    "dipole": ["Z", None, (0, 0, 1)],
    "source": [0.3, (0.3,), None, *((0.3, v) for v in NOT_REAL)],
}
POINT = {"x": 0.25, "y": 0.0, "wavelength": 1.1}
REQUESTS = [
    ("rod", "field", POINT | {"angle": 0, "part": "total"}),
    ("rod", "cross_sections", {"wavelength": 1.1, "angle": 0}),
    ("rod", "far_field", {"direction": 0, "wavelength": 1.1, "angle": 0}),
    ("rod", "green", POINT | {"source": (0.0, 0.25)}),
    ("rod", "ldos", POINT | {"dipole": "z"}),
    ("grating", "efficiencies", {"wavelength": 1.1, "angle": 0}),
    ("grating", "efficiencies", {"wavelength": 1.1, "alpha": 0, "side": "above"}),
    ("grating", "ldos", POINT | {"alpha": 0}),
    ("grating", "absorption", {"wavelength": 1.1, "alpha": 0, "side": "above"}),
    ("rod", "emission", POINT | {"direction": 0, "dipole": "z"}),
]


@pytest.mark.parametrize("expanded", [False, True], ids=["direct", "expansion"])
@pytest.mark.parametrize(("structure", "method", "good"), REQUESTS)
def test_response_refuses_a_bad_argument_by_name(request, structure, method, good, expanded):
    sim = request.getfixturevalue(structure)
    call = getattr(sim.expansion(sim.modes(n=2)) if expanded else sim.direct, method)
    for name in good:
        for value in BAD_REQUEST[name]:
            with pytest.raises(qmem.QmemError, match=rf"\b{name}\b"):
                call(**good | {name: value})


@pytest.mark.parametrize(
    ("method", "name", "values"),
    [
        ("modes", "n", [0, -1, 2.5, "3", True, np.nan]),
        ("modes", "near", [0, -1.1, np.nan, "1.1", [1.0, 1.1]]),
        ("modes", "q_min", [0, -1, *NOT_REAL]),
        ("modes", "alpha", NOT_REAL),
        ("modes", "angle", [90, *NOT_REAL]),
        ("expansion", "tol", [0, -1, *NOT_REAL]),
        ("expansion", "background", ["no", None]),
        ("expansion", "modes", [3, "all"]),
    ],
)
def test_search_refuses_a_bad_argument_by_name(grating, method, name, values):
    for value in values:
        with pytest.raises(qmem.QmemError, match=rf"\b{name}\b"):
            getattr(grating, method)(**{name: value})


GLASS = Stack(substrate=Material(eps=2.25))
SLIPS = {
    "radius": {"shapes": [Circle(radius=500, material=HIGH)]},
    "metres": {"shapes": [Circle(radius=5e8, material=HIGH)]},
    "conductor": {"shapes": [Circle(radius=5e4, material=qmem.PEC)]},
    "centre": {"shapes": [*ROD.shapes, Circle(radius=0.2, center=(900, 0), material=HIGH)]},
    "period": {"shapes": [Rectangle(size=(300, 200), material=HIGH)], "period": 600, "stack": GLASS},
    "layer": {"shapes": ROD.shapes, "stack": Stack(layers=[Layer(thickness=2e5, material=HIGH)])},
}


@pytest.mark.parametrize("slip", SLIPS)
def test_unit_slip_is_refused_before_any_meshing(slip):
    sim = Simulation(Problem(polarization="TE", **SLIPS[slip]), (0.5, 0.6), qmem.Backend(mesher=Forbidden()))
    with pytest.raises(qmem.QmemError, match=r"about \S+ unknowns.* GB.*unit.*max_memory"):
        sim.modes()
    assert "graph" not in vars(sim._engine)


def test_max_memory_sets_the_limit():
    with pytest.raises(qmem.QmemError, match=r"limit is 0\.001 GB"):
        _ = Simulation(ROD, BAND, max_memory=1e6).n_dofs
    assert Simulation(ROD, BAND, max_memory=1e8).n_dofs > 0


SQUARES = [Rectangle(size=(0.1, 0.1), center=(0.3 * i, 0.3 * j), material=HIGH) for i in range(4) for j in range(4)]


@pytest.mark.parametrize(
    "arguments",
    [
        {"shapes": [Circle(radius=2, material=HIGH)]},
        {"shapes": [Circle(radius=4, material=qmem.PEC)]},
        {"shapes": [Circle(radius=1, material=Material(eps=-100 + 10j))]},
        {"shapes": [Circle(radius=1, material=Material(eps=100)), Circle(radius=0.99, material=Material())]},
        {"shapes": [Rectangle(size=(5, 0.3), material=HIGH)], "period": 12, "stack": GLASS},
        {"shapes": SQUARES},
        {"shapes": [Circle(radius=0.003, center=square.center, material=HIGH) for square in SQUARES]},
    ],
    ids=["large", "conductor", "metal", "tube", "grating", "squares", "wires"],
)
def test_estimate_of_the_mesh_is_within_a_factor_of_two(arguments):
    engine = Simulation(Problem(polarization="TM", **arguments), BAND)._engine
    assert 0.5 < estimate_triangles(engine.region_map, engine.frame, Resolution()).total / len(engine.meshed.mesh) < 2


MANY, BAND_FULL = np.linspace(-0.1, 0.1, 100_000), np.linspace(*BAND, 100_000)


@pytest.mark.parametrize(
    ("structure", "method", "arguments"),
    [
        ("rod", "field", (MANY, MANY, 1.1)),
        ("rod", "field", (MANY, 0, BAND_FULL)),
        ("rod", "cross_sections", (BAND_FULL, MANY)),
        ("rod", "far_field", (MANY, BAND_FULL)),
        ("rod", "green", (MANY, MANY, 1.1, (0, 0))),
        ("rod", "ldos", (MANY, 0, BAND_FULL)),
        ("grating", "efficiencies", (BAND_FULL, MANY)),
        ("grating", "absorption", (BAND_FULL, MANY)),
        ("rod", "emission", (MANY, MANY, 0, 1.1)),
    ],
)
def test_result_too_large_is_refused_before_it_is_allocated(structure, method, arguments):
    sim = Simulation(ROD.replace(period=0.6 if structure == "grating" else None), BAND, max_memory=1e10)
    tracemalloc.start()
    try:
        with pytest.raises(qmem.QmemError, match=r"result would need .* GB.*max_memory"):
            getattr(sim.direct, method)(*arguments)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


class Keyboard:
    """Counts the calls to the backends that it wraps, and to what they return, and interrupts one of them."""

    def __init__(self):
        self.calls, self.interrupt_at = 0, None

    def wrap(self, target):
        keyboard = self

        def method(name):
            def call(_, *args, **kwargs):
                result = getattr(target, name)(*args, **kwargs)
                keyboard.calls += 1
                if keyboard.calls == keyboard.interrupt_at:
                    raise KeyboardInterrupt
                return keyboard.wrap(result) if name in ("space", "factorize") else result

            return call

        names = [name for name in dir(target) if not name.startswith("_")]
        members = {name: method(name) if callable(getattr(target, name)) else getattr(target, name) for name in names}
        return type("Wrapped", (), members)()

    def simulation(self):
        parts = {"mesher": NetgenMesher(), "assembler": NGSolveAssembler(), "linear_solver": SuperLUSolver()}
        backend = qmem.Backend(**{name: self.wrap(part) for name, part in parts.items()})
        return Simulation(ROD, BAND, backend, Resolution(order=3, elements_per_wavelength=4))


def exercise(sim, kept):
    """Return a user's results, with the expansion kept from any earlier attempt."""
    direct = sim.direct.cross_sections([1.05, 1.15]).extinction.values
    modes = sim.modes(n=3)
    if not kept:
        kept.append(sim.expansion(modes))
    return np.r_[direct, modes.k, kept[0].cross_sections(1.1).extinction, kept[0].ldos(0.25, 0, 1.1)]


@pytest.mark.parametrize("places", [8, pytest.param(50, marks=pytest.mark.slow)])
def test_interrupt_leaves_the_objects_usable(places):
    whole = Keyboard()
    expected = exercise(whole.simulation(), [])
    spread = np.r_[np.geomspace(1, whole.calls, places // 2), np.linspace(1, whole.calls, places // 2 + 2)]
    for call in np.unique(spread.astype(int)):
        keyboard, kept = Keyboard(), []
        sim, keyboard.interrupt_at = keyboard.simulation(), call
        with pytest.raises(KeyboardInterrupt):
            exercise(sim, kept)
        assert exercise(sim, kept) == pytest.approx(expected, rel=1e-6), call


@pytest.mark.slow
def test_two_hundred_simulations_do_not_grow_the_process():
    def run(count):
        for radius in np.linspace(0.2, 0.21, count):
            sim = Simulation(ROD.replace(shapes=[Circle(radius=radius, material=HIGH)]), BAND)
            sim.direct.cross_sections(1.1)
            sim.modes(n=1)
        gc.collect()
        return psutil.Process().memory_info().rss

    settled = run(20)
    assert run(200) - settled < 4e7


def test_same_input_gives_the_same_modes_and_signs():
    first, second = (Simulation(ROD, BAND).modes() for _ in range(2))
    assert second.k == pytest.approx(first.k, rel=1e-9)
    assert list(second.kind) == list(first.kind)
    fields = [modes.leaky.field([0.05, 0.17], [-0.1, 0.03]).values for modes in (first, second)]
    assert fields[1] == pytest.approx(fields[0], rel=1e-6, abs=1e-6)


def drawn_at(scale=1.0, unit="um", origin=0.0, period=None):
    """Return k, a mode's field and the response of one structure, in µm and about its own origin."""
    vertices = scale * (np.array([(-0.1, 0.3), (-0.1, -0.2), (0.3, -0.1)]) + origin)
    rod = Circle(radius=0.08 * scale, center=(scale * (origin + 0.1), scale * origin), material=Material(eps=4))
    shapes = [Polygon(vertices=vertices, material=Material(eps=13 + 0.2j)), rod]
    problem = Problem(shapes=shapes, polarization="TM", unit=unit, period=period and period * scale)
    sim = Simulation(problem, np.multiply(BAND, scale))
    mode = sim.modes(n=1, near=1.0 * scale)[0]
    x, y = scale * (origin + np.array([-0.05, 0.1])), scale * (origin - 0.1)
    field = abs(sim.direct.field(x, y, 1.1 * scale, 20).values)
    return mode.k * scale, mode.field(x, y).values.ravel() * scale, field, mode.omega


@pytest.mark.parametrize("period", [None, pytest.param(0.625, marks=pytest.mark.slow)])
def test_unit_and_place_do_not_matter(period):
    expected = drawn_at(period=period)
    for change, tolerance in ((1e3, "nm"), 1e-6), ((1e-6, "m"), 1e-6), ((1.0, "um", 1200.0), 1e-4):
        for found, wanted in zip(drawn_at(*change, period=period), expected, strict=True):
            assert found == pytest.approx(wanted, rel=tolerance), change
