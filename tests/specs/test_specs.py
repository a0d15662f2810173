"""The specs' validation, as a user meets it."""

import warnings

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

import qmem

GLASS = qmem.Material(eps=2.25)
DISC = qmem.Circle(radius=1, material=GLASS)
SQUARE = [(0, 0), (2, 0), (2, 2), (0, 2)]
DRUDE = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1e16, gamma=1e14)])
TABLE = qmem.Tabulated(wavelength=[1, 2], n=[1.5, 1.4], k=[0, 0.1], unit="um")
GRADED = qmem.Profile(function=lambda x, y: 2 + x * y)

SIZES = {
    "radius": lambda v: qmem.Circle(radius=v, material=GLASS),
    "semi_axes": lambda v: qmem.Ellipse(semi_axes=(1, v), material=GLASS),
    "size": lambda v: qmem.Rectangle(size=(v, 1), material=GLASS),
    "thickness": lambda v: qmem.Layer(thickness=v, material=GLASS),
    "period": lambda v: qmem.Problem(polarization="TE", period=v),
    "gap": lambda v: qmem.PML(gap=v),
    "omega_p": lambda v: qmem.Pole(omega_p=v, gamma=0),
    "order": lambda v: qmem.Resolution(order=v),
    "elements_per_wavelength": lambda v: qmem.Resolution(elements_per_wavelength=v),
}
REALS = SIZES | {
    "center": lambda v: DISC.replace(center=(0, v)),
    "angle": lambda v: qmem.Ellipse(semi_axes=(1, 2), angle=v, material=GLASS),
    "vertices": lambda v: polygon([(0, 0), (1, 0), (0, v)]),
    "corner_radius": lambda v: qmem.Rectangle(size=(9, 9), corner_radius=v, material=GLASS),
    "growth": lambda v: qmem.PML(growth=v),
    "gamma": lambda v: qmem.Pole(omega_p=1, gamma=v),
    "eps_inf": lambda v: qmem.DrudeLorentz(eps_inf=v),
}
NUMBERS = REALS | {
    "eps": lambda v: qmem.Material(eps=v),
    "mu": lambda v: qmem.Material(mu=v),
    "xy": lambda v: qmem.Tensor(xx=1, yy=1, zz=1, xy=v),
    "n": qmem.Material.from_index,
}


def polygon(vertices, **fields):
    return qmem.Polygon(vertices=vertices, material=GLASS, **fields)


def grating():
    crystal = qmem.Material(eps=qmem.Tensor(xx=DRUDE, yy=2 + 0.1j, zz=TABLE, xy=0.1j, yx=-0.1j), mu=1.5)
    return qmem.Problem(
        shapes=[
            qmem.Circle(radius=0.1, center=(0, 1 / 3), material=qmem.PEC, name="wire"),
            qmem.Ellipse(semi_axes=(0.2, 0.1), angle=30, material=qmem.Material(eps=TABLE)),
            qmem.Rectangle(size=(0.2, 0.3), corner_radius=0.05, material=qmem.Material(eps=2 - 1j / 3, gain=True)),
            qmem.Polygon(vertices=SQUARE, material=qmem.Material(eps=DRUDE, mu=DRUDE)),
        ],
        polarization="Hz",
        stack=qmem.Stack(superstrate=GLASS, layers=[qmem.Layer(thickness=0.1, material=crystal)], substrate=qmem.PMC),
        period=3,
        pml=qmem.PML(stretch=1 + 2j, thickness=(1, 2), gap=0.5, boundary="neumann"),
        unit="nm",
    )


def assert_refused(field, value):
    with pytest.raises(ValidationError) as caught:
        NUMBERS[field](value)
    assert caught.value.errors()[0]["loc"][0] == field


@pytest.mark.parametrize("field", NUMBERS)
def test_number_is_finite_and_single(field):
    for value in (
        np.nan,
        np.inf,
        -np.inf,
        complex(1, np.nan),
        10**400,
        True,
        np.True_,
        np.ma.masked,
        "big",
        np.ones(3),
    ):
        assert_refused(field, value)


@pytest.mark.parametrize("field", REALS)
def test_imaginary_part_is_never_dropped(field):
    for value in (2 + 1j, np.complex128(2 + 1j), np.complex64(2 + 1j), np.array(2 + 1j)):
        assert_refused(field, value)


@pytest.mark.parametrize("field", SIZES)
def test_size_is_positive(field):
    for value in (0, -0.0, -1):
        assert_refused(field, value)


@pytest.mark.parametrize("field", NUMBERS)
def test_numpy_scalars_are_plain_numbers(field):
    for value in (np.float64(2), np.float32(2), np.int64(2), np.array(2.0), xr.DataArray(2.0)):
        assert NUMBERS[field](value).model_dump_json() == NUMBERS[field](2).model_dump_json()


@pytest.mark.parametrize("value", [np.complex128(2 + 1j), np.array(2 + 1j), "2+1j", "2 + 1i"])
def test_permittivity_keeps_its_loss(value):
    assert qmem.Material(eps=value).eps == 2 + 1j


@pytest.mark.parametrize("convert", [np.array, xr.DataArray])
def test_arrays_are_taken_as_sequences(convert):
    assert hash(polygon(convert(SQUARE))) == hash(polygon(SQUARE))
    assert DISC.replace(center=convert([1, 2])).center == (1, 2)
    assert qmem.PML(gap=convert([1, 2])).gap == (1, 2)


@pytest.mark.parametrize("center", [(1,), (1, 2, 3), 1, {1, 2}])
def test_point_is_an_ordered_pair(center):
    with pytest.raises(ValidationError, match="center"):
        DISC.replace(center=center)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qmem.Circle(radius=1, centre=(0, 0), material=GLASS), "centre"),
        (lambda: qmem.Material(epsilon=2), "epsilon"),
        (lambda: qmem.Problem(polarization="TE", periode=1), "periode"),
        (lambda: qmem.Problem(), "polarization"),
        (lambda: qmem.Problem(polarization="s"), "'TE', 'TM', 'Ez', 'Hz' or 'full'"),
        (lambda: qmem.Problem(polarization="TE", unit="cm"), "'nm', 'um'"),
        (lambda: qmem.Problem(polarization="TE", shapes=[DISC.replace(name="a")] * 2), "2 are named 'a'"),
        (lambda: qmem.Problem(polarization="TE", period=1, pml=qmem.PML(shape="cylindrical")), "shape='cartesian'"),
        (lambda: qmem.Circle(radius=1, material=2.25), r"Material\(eps=2.25\)"),
        (lambda: qmem.Material(eps=0), "zero or singular"),
        (lambda: qmem.Material(mu=qmem.Tensor(xx=1, yy=1, zz=1, xy=1, yx=1)), "zero or singular"),
        (lambda: qmem.Material(eps=qmem.DrudeLorentz(eps_inf=0)), "zero or singular"),
        (lambda: qmem.Material(eps=lambda x, y: x), "Profile"),
        (lambda: qmem.Material(gain="yes"), "gain"),
        (lambda: qmem.Material.from_index(-1.5), "negative real part"),
        (lambda: qmem.Tensor(xx=GRADED, yy=DRUDE, zz=1), "not both"),
        (lambda: qmem.Layer(thickness=1, material=qmem.Material(eps=GRADED)), "homogeneous"),
        (lambda: qmem.Stack(superstrate=qmem.PEC, substrate=qmem.PEC), "a layer between"),
        (lambda: qmem.Stack(substrate=qmem.Material(eps=qmem.Tensor(xx=1, yy=2, zz=3))), "isotropic"),
        (lambda: qmem.PML(stretch=1 - 1j), r"exp\(-iωt\)"),
        (lambda: qmem.PML(shape="cylindrical", gap=(1, 2)), "one gap"),
        (lambda: qmem.Resolution(order=2.5), "whole number"),
        (lambda: qmem.Rectangle(size=(1, 2), corner_radius=0.6, material=GLASS), "at most, 0.5"),
        (lambda: polygon(SQUARE, corner_radius=1.5), "largest that fits is 1"),
    ],
)
def test_mistake_is_named(make, message):
    with pytest.raises(ValidationError, match=message):
        make()


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([(0, 0), (2, 2), (2, 0), (0, 2)], r"crosses or touches itself.*\(1, 1\)"),
        ([(0, 0), (4, 0), (4, 2), (2, 0), (0, 2)], r"crosses or touches itself.*\(2, 0\)"),
        ([(0, 0), (2, 0), (2, 3), (2, 2), (0, 2)], r"crosses or touches itself.*\(2, [23]\)"),
        ([(1, 1), (2, 2), (3, 3)], r"one line through \(1.0, 1.0\)"),
        ([(0, 0), (1, 1e-14), (2, 0)], "one line"),
        ([(1, 1), (1, 1), (1, 1)], "one line"),
        ([(0, 0), (1, 0), (0, 0)], "one line"),
        ([(0, 0), (1, 0)], "at least 3"),
    ],
)
def test_polygon_must_enclose_a_simple_area(vertices, message):
    with pytest.raises(ValidationError, match=message):
        polygon(vertices)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
@pytest.mark.parametrize(
    "vertices",
    [SQUARE, SQUARE[::-1], [*SQUARE, (0, 0)], [(0, 0), (1, 0), (2, 0), (2, 0), (2, 2), (0, 2)]],
    ids=["anticlockwise", "clockwise", "closed", "redundant"],
)
def test_outline_does_not_depend_on_how_it_is_listed(vertices, scale):
    corners = polygon(scale * np.array(vertices))._corners() / scale
    assert np.roll(corners, -np.abs(corners).argmin()) == pytest.approx([0, 2, 2 + 2j, 2j])


def test_spec_cannot_be_changed_in_place():
    with pytest.raises(ValidationError, match="frozen"):
        DISC.radius = 2


def test_replace_changes_only_what_it_is_given():
    assert DISC.replace(center=(1, 2)).replace(radius=3) == qmem.Circle(radius=3, center=(1, 2), material=GLASS)
    assert DISC.radius == 1


@pytest.mark.parametrize("changes", [{"size": (1, -1)}, {"size": (0.5, 2)}, {"sise": (1, 1)}, {"material": None}])
def test_replace_validates(changes):
    with pytest.raises(ValidationError):
        qmem.Rectangle(size=(1, 2), corner_radius=0.4, material=GLASS).replace(**changes)


def test_pydantics_own_copy_validates_too():
    assert GLASS.model_copy(update={"eps": "4 + 1i"}).eps == 4 + 1j
    assert GLASS.model_copy(deep=True) == GLASS
    with pytest.raises(ValidationError, match="epsilon"):
        GLASS.model_copy(update={"epsilon": 4})


def test_equal_specs_are_one_key():
    assert len({grating(), grating(), grating().replace(period=4)}) == 2
    assert len({GLASS, qmem.Material.from_index(1.5), qmem.Material(eps=2.25 + 0j, mu=1.0)}) == 1


def test_problem_comes_back_from_json_exactly():
    problem = grating()
    assert qmem.Problem.model_validate_json(problem.model_dump_json()) == problem
    assert qmem.Problem.model_validate(problem.model_dump()) == problem


def test_json_is_validated_too():
    with pytest.raises(ValidationError, match="above 0"):
        qmem.Circle.model_validate_json(DISC.model_dump_json().replace('"radius":1.0', '"radius":-1.0'))


@pytest.mark.parametrize(
    "fields",
    [
        {"eps": 2 - 0.1j},
        {"mu": 1 - 0.1j},
        {"eps": qmem.Tensor(xx=2, yy=2, zz=2 - 0.1j)},
        {"eps": qmem.Tensor(xx=2, yy=2, zz=2, xy=0.1j, yx=0.1j)},
        {"eps": qmem.Tensor(xx=2, yy=2, zz=DRUDE, xy=0.1j, yx=0.1j)},
        {"eps": qmem.Tensor(xx=2 - 0.1j, yy=DRUDE, zz=2)},
        {"eps": qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1e16, gamma=-1e14)])},
        {"eps": TABLE.replace(k=[0, -0.1])},
    ],
)
def test_gain_warns_of_the_time_convention_unless_it_is_meant(fields):
    with pytest.warns(qmem.QmemWarning, match=r"exp\(-iωt\).*gain=True") as caught:
        qmem.Material(**fields)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert qmem.Material(**fields, gain=True).gain


def test_index_with_gain_warns_too():
    with pytest.warns(qmem.QmemWarning, match="gain"):
        qmem.Material.from_index(1.5 - 0.1j)
    assert qmem.Material.from_index(2 - 1j, gain=True).eps == 3 - 4j


@pytest.mark.parametrize("eps", [-5, 2 + 0.1j, DRUDE, TABLE, qmem.Tensor(xx=2, yy=2, zz=2, xy=0.5j, yx=-0.5j)])
def test_passive_material_does_not_warn(eps):
    with warnings.catch_warnings(record=True, action="always") as caught:
        qmem.Material(eps=eps)
    assert not caught
