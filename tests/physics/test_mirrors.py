import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError
from references.closed_forms import Rod
from references.crystals import HEXAGONAL_HOLES, SQUARE_BANDS, SQUARE_RODS
from references.structures import (
    BACKENDS,
    DRUDE,
    DRUDE_OF_K,
    ROD_CAVITY,
    ROD_CAVITY_K,
    SLIT_MODES,
    SLIT_R0,
    SLITS,
    eps,
    in_band,
    rod,
    wavenumber,
)

import qmem
from qmem import Circle, Material, Problem, Rectangle, Simulation

BOTH = ("x", "y")
DISC = rod("TE", (1, 12), mirrors=BOTH)


def labels(modes):
    return sorted(zip(*modes.parity.values(), strict=True))


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_rod_cavity_has_its_mode_on_a_quarter(backend):
    simulation = Simulation(ROD_CAVITY.replace(mirrors=BOTH), (2.4, 2.9), backend)
    (mode,) = in_band(simulation.modes(parity={"x": "even", "y": "even"}))
    assert simulation.n_dofs < 7000 and mode.parity == {"x": "even", "y": "even"}
    error = abs(mode.k / ROD_CAVITY_K - 1)
    assert error < mode.error() < 1e-5
    assert_allclose(mode.k.imag, ROD_CAVITY_K.imag, rtol=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_discs_pairs_fall_into_their_classes(backend):
    """cos mφ is even in y, and has the parity of m in x. sin mφ is the opposite in both."""
    simulation, series = Simulation(DISC, (4, 6.5), backend), Rod("TE", (1, 12))
    modes = in_band(simulation.modes(q_min=15), 15)
    assert_allclose(modes.k, np.repeat([series.pole(2, 1.06 - 0.02j), series.pole(3, 1.44 - 0.007j)], 2), rtol=1e-5)
    assert labels(modes[:2]) == [("even", "even"), ("odd", "odd")]
    assert labels(modes[2:]) == [("even", "odd"), ("odd", "even")]
    signs = {name: np.where(words == "even", 1, -1) for name, words in modes.parity.items()}
    assert_allclose(modes.field(-0.4, 0.7), signs["x"] * modes.field(0.4, 0.7), rtol=1e-10)
    assert_allclose(modes.field(0.4, -0.7), signs["y"] * modes.field(0.4, 0.7), rtol=1e-10)
    assert_array_equal(in_band(simulation.modes(q_min=15, parity={"y": "odd"}), 15).k, modes.k[signs["y"] < 0])


def test_the_nearest_modes_of_all_classes_are_those_of_the_whole():
    whole, split = (Simulation(DISC.replace(mirrors=m), (4, 6.5)) for m in ((), BOTH))
    for count, near in ((1, 5.9), (7, 5.0)):
        assert_allclose(split.modes(count, near).k, whole.modes(count, near).k, rtol=1e-5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_any_source_is_split_among_the_classes(backend):
    simulation = Simulation(rod("TM", (0.05, DRUDE), mirrors=BOTH), (0.4, 0.6), backend)
    whole = Simulation(simulation.problem.replace(mirrors=()), (0.4, 0.6), backend).direct
    x = np.linspace(-0.09, 0.09, 200)  # enough for the selected inversion
    for response in simulation.direct, simulation.expansion():
        widths = response.cross_sections(0.45, angle=25).to_array()
        assert_allclose(widths, Rod("TM", (0.05, DRUDE_OF_K)).widths(0.45), rtol=1e-4)
        assert_allclose(response.ldos(x, -0.07, 0.45), whole.ldos(x, -0.07, 0.45), rtol=1e-3)


def test_a_mode_has_the_normalisation_and_the_sign_of_the_whole_domains():
    bar = Problem(shapes=[Rectangle(size=(2, 1.3), material=eps(12))], polarization="TM")
    whole, split = (in_band(Simulation(bar.replace(mirrors=m), (3, 5)).modes(q_min=5), 5) for m in ((), BOTH))
    assert len(whole) > 1
    assert_allclose(split.k, whole.k, rtol=1e-5)
    assert_allclose(split.field([-0.6, 0.3], [-0.2, 0.5]), whole.field([-0.6, 0.3], [-0.2, 0.5]), atol=1e-3)


def test_a_gratings_mirror_holds_at_the_zones_centre_and_edge_alone():
    simulation, whole = Simulation(SLITS.replace(mirrors="x"), (7.5, 11.5)), Simulation(SLITS, (7.5, 11.5))
    dark = simulation.modes(parity={"x": "odd"}, q_min=3).leaky.in_band
    assert_allclose(dark.wavelength, np.take(SLIT_MODES[0][0], [1, 3]), rtol=1e-5)
    edge = in_band(simulation.modes(alpha=np.pi / 3, q_min=3), 3)
    assert_allclose(edge.k, in_band(whole.modes(alpha=np.pi / 3, q_min=3), 3).k, rtol=1e-5)
    assert len(edge) > 1
    assert_allclose(edge.field(-0.4, 1), np.where(edge.parity["x"] == "even", 1, -1) * edge.field(0.4, 1), rtol=1e-9)
    oblique = in_band(simulation.modes(alpha=0.1, q_min=3), 3)
    assert_allclose(oblique.k, wavenumber(*SLIT_MODES[0.1]), rtol=1e-5)
    assert_allclose(simulation.direct.efficiencies(9, 60).R.sel(order=0), SLIT_R0[60], atol=1e-4)
    for call in (lambda: oblique.parity["x"], lambda: simulation.modes(alpha=0.1, parity={"x": "odd"})):
        with pytest.raises(qmem.QmemError, match="centre and the edge"):
            call()


def test_a_membrane_keeps_its_mirror_at_any_angle():
    bars = Problem(shapes=[Rectangle(size=(0.5, 0.3), material=eps(9))], period=1, polarization="TE")
    whole, split = (Simulation(bars.replace(mirrors=m), (1.4, 2)) for m in ((), BOTH))
    assert_allclose(split.direct.efficiencies(1.6, 20).r, whole.direct.efficiencies(1.6, 20).r, atol=1e-4)
    modes = in_band(split.modes(angle=10, q_min=3), 3)
    assert list(modes.parity) == ["y"] and len(modes)
    assert_allclose(modes.k, in_band(whole.modes(angle=10, q_min=3), 3).k, rtol=1e-5)


def test_a_crystals_degenerate_pair_is_a_pair_of_classes():
    simulation = Simulation(SQUARE_RODS.replace(mirrors=BOTH), (1.7, 10))
    path = SQUARE_RODS.period.path(["X", "M"], 2)
    assert_allclose(simulation.bands(path).frequency[:, :3], list(SQUARE_BANDS.values()), rtol=1e-5)
    assert labels(simulation.modes(alpha=path[1])[:3]) == [("even", "even"), ("even", "odd"), ("odd", "even")]


@pytest.mark.parametrize("mirrors", ["x", "y"])
def test_conductors_that_touch_on_a_mirror_stay_closed(mirrors):
    pair = Problem(
        shapes=[Circle(radius=0.3, center=(x, 0), material=qmem.PEC) for x in (-0.3, 0.3)], polarization="TM"
    )
    whole, split = (Simulation(pair.replace(mirrors=m), 2).direct.cross_sections(2, 30) for m in ((), mirrors))
    assert_allclose(split.scattering, whole.scattering, rtol=1e-3)


def test_shapes_that_overlap_unevenly_keep_their_own_sensitivities():
    shapes = [Circle(radius=0.7, center=(x, 0), material=eps(12)) for x in (-0.4, 0.4)]
    whole, split = (
        Simulation(Problem(shapes=shapes, polarization="TE", mirrors=m), (4, 6)).modes(1, 5)[0] for m in ((), BOTH)
    )
    assert abs(whole.sensitivity(0) / whole.sensitivity(1) - 1) > 0.01  # the second covers a part of the first
    assert_allclose([split.sensitivity(0), split.sensitivity(1)], [whole.sensitivity(0), whole.sensitivity(1)], 1e-4)


def test_a_change_that_mixes_two_classes_is_seen_from_one(tmp_path):
    spots = [Circle(radius=0.15, center=(x, y), material=eps(12)) for x in (-0.5, 0.5) for y in (-0.3, 0.3)]
    simulation = Simulation(DISC.replace(shapes=[*DISC.shapes, *spots]), (5.5, 6.5))
    both = simulation.modes(1, 5.9).sensitivity(1)
    simulation.modes(1, 5.9, parity={"x": "even"}).save(tmp_path / "even.h5")
    (mode,) = qmem.load(tmp_path / "even.h5")
    assert mode.parity == {"x": "even", "y": "even"}
    with pytest.warns(qmem.QmemWarning, match="one of 2 degenerate"):
        assert np.abs(mode.sensitivity(1) / both - 1).min() < 1e-6


def test_refinement_and_the_other_backend_keep_the_class():
    (mode,) = Simulation(DISC, (5.5, 6.5)).modes(1, 5.9, parity={"x": "odd"}, tol=1e-9)
    assert abs(mode.k / Rod("TE", (1, 12)).pole(2, mode.k) - 1) < 1e-9
    assert qmem.cross_validate(DISC, (5.5, 6.5), q_min=10).differences["field"] < 1e-6


TWIN = Circle(radius=0.3, center=(-0.5, 0), material=eps(4))
SHEARED = Material(eps=qmem.Tensor(xx=4, yy=4, zz=4, xy=1, yx=1))
SLOPED = Material(eps=qmem.Profile(function=lambda x, y: 4 + x))


@pytest.mark.parametrize(
    "culprit",
    [
        TWIN.replace(center=(0.5001, 0)),
        TWIN.replace(center=(0.5, 0), material=eps(4.01)),
        TWIN.replace(center=(0.5, 0), material=qmem.PEC),
        Circle(radius=0.9, material=SHEARED),
        Circle(radius=0.9, material=SLOPED),
    ],
)
def test_a_structure_without_the_symmetry_is_refused_with_the_shapes_name(culprit):
    problem = Problem(shapes=[TWIN, culprit.replace(name="culprit")], polarization="TM", mirrors="x")
    with pytest.raises(qmem.QmemError, match=r"not symmetric under x → −x.*(culprit|shape 0)"):
        Simulation(problem, 3).modes()


def test_mirror_images_of_tensors_and_profiles_are_symmetric():
    opposite = Material(eps=qmem.Tensor(xx=4, yy=4, zz=4, xy=-1, yx=-1))
    bowl = Circle(radius=0.15, material=Material(eps=qmem.Profile(function=lambda x, y: 4 + 9 * x**2 + y)))
    shapes = [TWIN.replace(material=SHEARED), TWIN.replace(center=(0.5, 0), material=opposite), bowl]
    whole, split = (
        Simulation(Problem(shapes=shapes, polarization="TM", mirrors=m), 2).direct.cross_sections(2, 40)
        for m in ((), "x")
    )
    assert_allclose(split.scattering, whole.scattering, rtol=1e-4)


def test_what_no_mirror_can_serve_is_refused():
    with pytest.raises(ValidationError, match="stack is not symmetric"):
        SLITS.replace(mirrors="y")
    with pytest.raises(ValidationError, match="rectangular"):
        HEXAGONAL_HOLES.replace(mirrors="x")
    for parity, message in (({"z": "odd"}, "not among"), ({"x": 1}, "even"), ("even", "maps mirrors")):
        with pytest.raises(qmem.QmemError, match=message):
            Simulation(DISC, 5).modes(parity=parity)


@pytest.mark.parametrize("count", [23, 24])
def test_a_spline_through_symmetric_points_takes_a_mirror(count):
    phi = 2 * np.pi * (np.arange(count) + 0.5) / count
    points = (1 + 0.3 * np.cos(phi))[:, None] * np.c_[np.cos(phi), np.sin(phi)]
    limacon = Problem(shapes=[qmem.Spline(points=points, material=eps(9))], polarization="TM")
    whole, split = (Simulation(limacon.replace(mirrors=m), (3, 3.5)).modes(2, 3.2) for m in ((), "y"))
    assert_allclose(split.k, whole.k, rtol=1e-5)
