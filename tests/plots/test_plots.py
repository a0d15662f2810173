"""What the pictures and the printed tables show."""

from itertools import pairwise

import matplotlib
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot
from matplotlib.collections import LineCollection

import qmem
from qmem import Circle, Layer, Material, Problem, Rectangle, Simulation, Stack
from qmem._errors import ArgumentError
from qmem._plots.canvas import view_of_field

matplotlib.use("Agg")
NAME = r"<b>$\nonsense$ & co</b>"
DISC = Problem(shapes=[Circle(radius=1, material=Material(eps=12), name=NAME)], polarization="TE")
GRATING = Problem(
    shapes=[Rectangle(size=(200, 300), center=(250, 100), material=Material(eps=2 + 0.5j))],
    stack=Stack(layers=[Layer(thickness=100, material=Material(eps=4))], substrate=qmem.PEC),
    period=600,
    polarization="TM",
    unit="nm",
)


@pytest.fixture(autouse=True)
def _no_windows(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("A picture called show."))
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def modes():
    return Simulation(DISC, (5, 7)).modes(n=12, near=2 * np.pi / (0.6 - 0.3j))


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-1 - row, column, :3].astype(int)


def test_each_picture_draws_into_the_axes_given_with_units(modes):
    for draw in (DISC.plot, modes.simulation.plot_mesh, modes[0].plot, modes.plot):
        ax = pyplot.subplots()[1]
        assert draw(ax) is ax
        assert "µm" in ax.get_xlabel() and "µm" in ax.get_ylabel()
        assert draw == modes.plot or ax.get_aspect() == 1
        with pytest.raises(ArgumentError, match="ax must be"):
            draw(ax.figure)


def test_name_is_not_read_as_mathematics_or_markup():
    ax = DISC.plot()
    ax.figure.canvas.draw()
    assert [text.get_text().replace(r"\$", "$") for text in ax.texts] == [NAME]
    assert NAME in str(DISC)
    assert "<b>" not in DISC._repr_html_() and "&lt;b&gt;" in DISC._repr_html_()


def test_gratings_shapes_repeat_and_cover_the_layers():
    ax = GRATING.plot()
    ridge, film, ground = (colour_at(ax, *point).tolist() for point in [(250, 50), (0, 50), (0, -30)])
    assert colour_at(ax, -350, 180).tolist() == colour_at(ax, 850, -20).tolist() == ridge
    assert len({tuple(colour) for colour in (ridge, film, ground, [255] * 3)}) == 4
    (outlines,) = (artist for artist in ax.collections if isinstance(artist, LineCollection))
    x, y = np.concatenate([(line[1:] + line[:-1]) / 2 for line in outlines.get_segments()]).T
    assert not np.any((np.abs(x - 250) < 99) & (np.abs(y - 100) < 149))
    assert ax.get_xlabel() == "x (nm)"


@pytest.mark.parametrize("period", [None, 2])
def test_empty_problem_is_blank(period):
    assert colour_at(Problem(polarization="TE", period=period).plot(), 0.05, 0.05).tolist() == [255] * 3


def test_mesh_has_curved_edges_and_may_leave_out_the_pml(modes):
    inner, whole = (modes.simulation.plot_mesh(pml=pml).collections[0].get_paths() for pml in (False, True))
    radii = [np.hypot(*path.vertices.T) for path in inner]
    corners_on_rim, points_on_rim = (sum(np.sum(abs(r[:-1:step] - 1) < 1e-6) for r in radii) for step in (8, 1))
    assert points_on_rim > 2 * corners_on_rim > 0
    assert len(whole) > len(inner)


def test_mode_is_drawn_on_a_scale_centred_on_zero(modes):
    mode = modes.nearest(9.5)
    ax = mode.plot()
    image = ax.collections[0]
    assert image.norm(0) == 0.5
    for point in [(0.5, 0.2), (-0.3, -0.5), (1.3, 0.4)]:
        assert colour_at(ax, *point) == pytest.approx(
            image.to_rgba(float(mode.field(*point).real), bytes=True)[:3], abs=8
        )
    assert mode.plot(part="abs").collections[0].norm.vmin == 0
    assert mode.plot(part="imag", pml=True).get_xlim()[1] > 2 * ax.get_xlim()[1]
    with pytest.raises(ArgumentError, match="part must be"):
        mode.plot(part="phase")


def test_spectrum_tells_the_kinds_apart(modes):
    lines = {line.get_label(): line.get_xydata() @ (1, 1j) for line in modes.plot().lines}
    assert lines["leaky modes"] == pytest.approx(modes.leaky.k)
    assert lines["PML modes"] == pytest.approx(modes.k[modes.kind == "pml"])
    assert np.angle(lines["continuum"][5]) == pytest.approx(np.angle(modes.simulation.continuum().values[0, 5]))
    assert "leaky modes" not in [line.get_label() for line in modes[[]].plot().lines]


def test_q_on_a_log_axis_tells_sharp_modes_apart_and_marks_the_doubtful():
    coarse = qmem.Resolution(order=3, elements_per_wavelength=4)
    modes = Simulation(DISC.replace(mirrors=("x", "y")), (2, 3), resolution=coarse).modes(q_min=10).leaky
    ax = modes.plot(q=True)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    starred = np.array([row[2].endswith("*") for row in modes._table().rows])
    assert lines["leaky modes"] == pytest.approx(np.c_[modes.wavelength, modes.q][~starred])
    assert lines["leaky, Q not resolved"] == pytest.approx(np.c_[modes.wavelength, modes.q][starred])
    assert ax.get_yscale() == "log" and ax.get_ylim()[1] > modes.q.max() > 1e4
    assert not modes[[]].plot(q=True).lines


def test_modes_that_never_decay_are_on_the_log_axis_too():
    modes = Simulation(DISC.replace(period=qmem.Lattice.square(3)), (8, 30)).modes(n=2, near=30)
    ax = modes.plot(q=True)
    (line,) = ax.lines
    assert "∞" in line.get_label()
    assert modes.k[0] == 0
    assert line.get_xdata() == pytest.approx(modes.wavelength[1:])
    assert ax.get_ylim()[0] < line.get_ydata()[0] < ax.get_ylim()[1]


@pytest.fixture(scope="module")
def bragg_mode():
    pair = [Layer(thickness=0.25 / n, material=Material(eps=n**2)) for n in (3.5, 2.9)]
    stack = Stack(layers=[*pair * 20, pair[0].replace(thickness=1 / 3.5), *pair[::-1] * 20])
    coarse = qmem.Resolution(order=3, elements_per_wavelength=3)
    return Simulation(Problem(stack=stack, period=0.1, polarization="TE"), 1, resolution=coarse).modes(1, 1)[0]


def test_tall_stack_is_no_sliver_and_says_how_it_is_stretched(bragg_mode):
    for draw in (bragg_mode.simulation.problem.plot, bragg_mode.simulation.plot_mesh, bragg_mode.plot):
        ax = draw()
        ax.figure.canvas.draw()
        assert ax.bbox.width > ax.bbox.height / 3
        width, height = np.diff(ax.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
        assert ax.get_xlabel() == f"x (µm), stretched {width / height:.0f}×"
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_thin_film_is_more_than_a_line():
    ax = DISC.replace(shapes=[Rectangle(size=(20, 0.05), material=Material(eps=12))]).plot()
    assert colour_at(ax, 3, 0.015).tolist() == colour_at(DISC.plot(), 0.3, 0.3).tolist()
    assert "stretched" in ax.get_ylabel()


def test_outlines_of_many_layers_leave_the_field_to_be_seen(bragg_mode, modes):
    ax = bragg_mode.plot()
    ax.figure.canvas.draw()
    with_outlines = np.array(ax.figure.canvas.buffer_rgba(), dtype=int)
    ax.collections[-1].set_visible(False)
    ax.figure.set_layout_engine("none")
    ax.figure.canvas.draw()
    assert 0 < np.abs(with_outlines - np.asarray(ax.figure.canvas.buffer_rgba())).max() < 70
    assert modes[0].plot().collections[-1].get_alpha() == 1


def test_mode_of_a_long_thin_guide_fills_the_picture():
    guide = Problem(
        shapes=[Rectangle(size=(10, 0.2), material=Material(eps=12))], polarization="TE", mirrors=("x", "y")
    )
    coarse = qmem.Resolution(order=3, elements_per_wavelength=3)
    modes = Simulation(guide, 1.55, resolution=coarse).modes(n=2, near=1.55).leaky
    ax = modes[modes.q.argmax()].plot()
    ax.figure.canvas.draw()
    assert np.ptp(ax.transData.transform([(0, -0.1), (0, 0.1)])[:, 1]) > 20
    assert "stretched" in ax.get_ylabel() and ax.get_xlim()[1] > 5 and ax.get_ylim()[1] > 0.3


def test_a_view_is_cut_only_to_a_sliver_that_holds_the_field_and_the_shapes():
    bounds, pos = (-10, 10, -2, 2), np.array([(-8, -0.1), (8, 0.1), (0, 1.9)])
    assert view_of_field(bounds, pos, np.array([1, 1, 0]), np.array([(0, 0.5)])) == pytest.approx((-10, 10, -0.3, 0.5))
    assert view_of_field(bounds, pos, np.ones(3), np.zeros((0, 2))) == bounds
    assert view_of_field(bounds, pos, np.zeros(3), np.zeros((0, 2))) == bounds


def library(book, page):
    return Material(eps=qmem.Tabulated.from_library(book, page))


def nanoshell(core=0.06):
    shell = qmem.Sphere(radius=0.075, material=library("Au", "Johnson"), name="shell")
    return qmem.Problem3D(solids=[shell, qmem.Sphere(radius=core, material=library("SiO2", "Malitson"), name="core")])


@pytest.mark.parametrize("width", [4, 6.4, 7.5])
def test_long_tick_labels_do_not_touch(width):
    ax = nanoshell().plot(pyplot.subplots(figsize=(width, width))[1])
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 3 and all(left.x1 + 5 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.parametrize(("core", "fits"), [(0.055, True), (0.073, False)])
def test_a_name_lies_on_its_own_shape_or_points_to_it(core, fits):
    shell, inner = nanoshell(core).plot().texts
    assert np.hypot(*inner.xy) < core < np.hypot(*shell.xy) < 0.075
    assert (shell.arrow_patch is None) == fits == (np.hypot(*shell.xyann) < 0.075)


def test_a_covered_shape_has_no_name():
    assert [text.get_text() for text in nanoshell(0.08).plot().texts] == ["core"]


def test_metals_are_warm_or_grey_and_dielectrics_are_not():
    def colour(material):
        return colour_at(DISC.replace(shapes=[Circle(radius=1, material=material)]).plot(), 0, 0)

    drude = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)])
    for metal in (library("Au", "Johnson"), Material(eps=drude), Material(eps=-10 + 1j)):
        assert colour(metal) @ (1, 0, -1) > 100
    assert np.ptp(colour(library("Ag", "Johnson"))) < 15
    assert colour(library("Si", "Green-2008")) @ (1, 0, -1) < -50  # which has Re ε < 0 in the ultraviolet


def test_no_outline_parts_equal_materials():
    metal = Material(eps=-10 + 1j)
    ridge = Rectangle(size=(0.4, 0.1 + 0.2), center=(0, 0.15), material=metal)
    groove = Rectangle(size=(0.2, 0.1), center=(0.5, -0.05), material=Material())
    ax = Problem(shapes=[ridge, groove], stack=Stack(substrate=metal), period=2, polarization="TM").plot()
    drawn = shapely.clip_by_rect(shapely.MultiLineString(ax.collections[0].get_segments()), -1, -0.2, 1, 0.4)
    assert drawn.length == pytest.approx(2 + 2 * 0.3 + 2 * 0.1, rel=1e-4)


def test_tables_are_named_by_their_page_or_their_index(tmp_path):
    own = qmem.Tabulated(wavelength=[400, 600, 800], n=[2.1, 2, 1.9], k=[0, 0.01, 0], unit="nm")
    marked = own.replace(n=[3] * 3, credit=library("Au", "Johnson").eps.credit.replace("book Au", f"book {NAME}"))
    layers = [Layer(thickness=1, material=Material(eps=table)) for table in (own, marked)]
    DISC.replace(shapes=[], stack=Stack(layers=layers, substrate=library("H2O", "Daimon-20.0C"))).save(
        path := tmp_path / "problem.json"
    )
    problem = qmem.load(path)
    ax = problem.plot()
    ax.figure.canvas.draw()
    legend = [text.get_text().replace(r"\$", "$") for text in ax.get_legend().texts]
    for name in ("H2O (Daimon-20.0C)", "Tabulated(n = 2+0.01j at 600 nm)", f"{NAME} (Johnson)"):
        assert f"eps = {name}" in legend and name in str(problem)
    assert "<b>" not in problem._repr_html_()


def test_bands_are_coloured_by_q_and_skip_gaps():
    dims, alpha = ("alpha", "band"), xr.Variable("alpha", [0, 0.1], {"units": "rad/um"})
    wavelength = xr.Variable(dims, [[10, 8], [11, np.nan]], {"units": "um"})
    bands = xr.Dataset({"wavelength": wavelength, "q": (dims, [[np.inf, 10], [1000, np.nan]])}, {"alpha": alpha})
    ax = qmem.plot_bands(bands)
    dots = ax.collections[0]
    assert dots.get_offsets().tolist() == [[0, 10], [0, 8], [0.1, 11]]
    assert dots.norm(dots.get_array()).tolist() == pytest.approx([1, 0, 1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("alpha (rad/µm)", "wavelength (µm)")
    assert len(qmem.plot_bands(bands.isel(band=0)).collections[0].get_offsets()) == 2
    assert len(qmem.plot_bands(bands.isel(band=[])).collections[0].get_offsets()) == 0
    for bad in (bands.q, bands.isel(alpha=0)):
        with pytest.raises(ArgumentError, match="bands must"):
            qmem.plot_bands(bad)


def test_problem_prints_its_shapes_and_its_stack():
    text = str(GRATING)
    for part in ("TM (Hz)", "period 600 nm", "200 by 300", "eps = 2+0.5j", "100 thick", "PEC"):
        assert part in text


def test_printing_a_simulation_does_not_mesh_it(modes):
    sim = Simulation(GRATING, (700, 900), window=((0, 1), (0, 500)))
    assert "700 to 900 nm" in repr(sim) and "not made yet" in sim._repr_html_()
    assert sim._engine.known_mesh is None
    assert f"{modes.simulation.n_dofs} unknowns" in repr(modes.simulation)
