import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qmem

DATA = Path(__file__).parent / "data"
COARSE = qmem.Resolution(order=3, elements_per_wavelength=3)
DISC = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12))], polarization="TE")
X = np.linspace(-0.9, 0.9, 7)
ASSEMBLERS = ["ngsolve", "skfem"]


class Idle:
    """A mesher and an eigensolver that must not be needed."""

    def mesh(self, layout):
        raise RuntimeError("meshed again")

    def eigenpairs(self, operator, count, floor=0.0):
        raise RuntimeError("solved again")


def idle(assembler):
    return qmem.Backend(assembler=assembler, mesher=Idle(), eigensolver=Idle())


def graded_grating(function=lambda x, y: 9 + 4 * x + y):
    rod = qmem.Circle(radius=0.3, center=(0.4, 0.35), material=qmem.Material(eps=qmem.Profile(function=function)))
    return qmem.Problem(shapes=[rod], stack=qmem.Stack(substrate=qmem.Material(eps=2.25)), polarization="TE", period=1)


def assert_same(loaded, modes):
    for name in ("k", "omega", "q", "residual", "kind"):
        assert_array_equal(getattr(loaded, name), getattr(modes, name))
    assert repr(loaded) == repr(modes)
    for name in ("field", "adjoint_field"):
        assert_allclose(*(getattr(m, name)(X, 3 * X, pml=True) for m in (loaded, modes)), atol=1e-11)
    for name in ("problem", "band", "resolution", "n_dofs"):
        assert getattr(loaded.simulation, name) == getattr(modes.simulation, name)


@pytest.fixture(scope="module")
def modes():
    return qmem.Simulation(DISC, (5.6, 6.0), resolution=COARSE).modes(q_min=10)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "modes.h5"


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_disc_of_version_1_still_means_the_same(assembler):
    modes = qmem.load(DATA / "disc_modes_v1.h5", backend=idle(assembler))
    assert (modes.simulation.problem, modes.simulation.band, modes.simulation.n_dofs) == (DISC, (5.8, 6.0), 586)
    assert_allclose(modes.k, [1.062185453540 - 0.023826810630j, 1.062237745454 - 0.023816663143j], rtol=1e-11)
    assert_allclose(
        modes.field(0.5, 0.25), [0.094000077615 + 0.000276112598j, 0.178979864138 - 0.013916741548j], rtol=1e-9
    )
    widths = modes.simulation.expansion(modes).cross_sections(5.9, 30)
    assert_allclose(widths.scattering, 12.226244, rtol=1e-5)


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_graded_grating_of_version_1_still_means_the_same(assembler):
    modes = qmem.load(DATA / "grating_modes_v1.h5", problem=graded_grating(), backend=idle(assembler))
    assert_allclose(modes.k, [3.581579165159 - 0.012380619241j], rtol=1e-11)
    assert_allclose(modes.field(0.3, 0.25), [-0.137524954733 - 0.008728666588j], rtol=1e-9)
    assert_allclose(modes.adjoint_field(0.3, 0.25), [-0.108574608195 + 0.129944442089j], rtol=1e-9)
    assert_allclose(modes.simulation.expansion(modes).efficiencies(1.8).R, 0.330507, atol=1e-5)


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_loaded_modes_expand_with_no_mesher_and_no_eigensolver(modes, path, assembler):
    modes[:1].save(path)
    loaded, sim = qmem.load(path, backend=idle(assembler)), modes.simulation
    assert_same(loaded, modes[:1])
    model = sim.expansion(loaded)
    assert_allclose(model.field(X, 0.2, [5.7, 5.9], 20), sim.direct.field(X, 0.2, [5.7, 5.9], 20), atol=1e-5)
    assert_allclose(model.ldos(X, 0.2, 5.9), sim.direct.ldos(X, 0.2, 5.9), rtol=1e-5)
    bare = sim.expansion(modes[:1], background=False)
    assert_allclose(model.coefficients(5.9, 20), bare.coefficients(5.9, 20), rtol=1e-7)


GYROTROPIC = qmem.Material(eps=qmem.Tensor(xx=9, yy=8, zz=7, xy=1j, yx=-1j))
DRUDE = qmem.Material(eps=qmem.DrudeLorentz(eps_inf=14, poles=[qmem.Pole(omega_p=4e14, gamma=1e13)]))
CASES = {
    "gyrotropic": (qmem.Problem(shapes=[qmem.Circle(radius=1, material=GYROTROPIC)], polarization="TM"), {}),
    "grounded": (
        qmem.Problem(
            shapes=[qmem.Rectangle(size=(2, 1), center=(0, 0.5), material=DRUDE)],
            stack=qmem.Stack(substrate=qmem.PEC),
            polarization="TE",
        ),
        {},
    ),
    "grating": (DISC.replace(period=3), {"alpha": 0.2}),
}


@pytest.mark.parametrize("case", CASES)
def test_modes_survive_two_saves_across_assemblers(path, case):
    problem, direction = CASES[case]
    sim = qmem.Simulation(problem, (5.8, 6.0), "skfem", COARSE, window=((-1, 1), (-1, 1.5)), max_memory=1e9)
    modes = sim.modes(n=2, near=5.9, **direction)
    modes.save(path)
    qmem.load(path, backend=idle("ngsolve")).save(path)
    loaded = qmem.load(path, backend=idle("skfem"))
    assert_same(loaded, modes)
    assert loaded.simulation._engine.setup == sim._engine.setup


@pytest.mark.parametrize("chosen", [[], [2, 0, 0]])
def test_any_selection_is_kept_in_its_order(modes, path, chosen):
    modes[chosen].save(path)
    assert_same(qmem.load(path), modes[chosen])


def test_the_file_holds_each_mode_once_as_values_at_points(modes, path):
    modes.save(path)
    with h5py.File(path) as file:
        assert len(set(file["modes/k"][:])) == len(file["modes/k"])
        assert "modes/adjoint_field" not in file
        points, values = file["nodes/points"][:], file["modes/field"][0]
    for node in np.flatnonzero(np.hypot(*points.T) < 1.3)[::20]:
        assert_allclose(values[node], modes[0].field(*points[node]), atol=1e-9)


def test_one_of_a_degenerate_pair_keeps_its_partner(modes, path):
    modes[:1].save(path)
    assert_array_equal(qmem.load(path)._set.found.k, modes.k[:2])


def test_order_6_returns_and_is_refused_by_an_assembler_without_it(path):
    resolution = qmem.Resolution(order=6, elements_per_wavelength=2)
    modes = qmem.Simulation(DISC, (5.8, 6.0), resolution=resolution).modes(n=1, near=5.9)
    modes.save(path)
    assert_same(qmem.load(path), modes)
    with pytest.raises(qmem.QmemError, match="up to order 4"):
        qmem.load(path, backend="skfem")


def test_a_tabulated_problem_is_saved_as_fitted_and_known_again(path):
    table = qmem.Tabulated(wavelength=np.linspace(5, 7, 9), n=np.linspace(3.47, 3.45, 9), k=[0] * 9, unit="um")
    problem, credited = (
        DISC.replace(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=each))])
        for each in (table, table.replace(credit="Å. Author"))
    )
    modes = qmem.Simulation(credited, (5.8, 6.0), resolution=COARSE).modes(n=1, near=5.9)
    modes.save(path)
    with h5py.File(path) as file:
        assert json.loads(file["setup/tables"][0])[0]["table"]["credit"] == "Å. Author"
    assert_same(qmem.load(path), modes)
    assert_same(qmem.load(path, problem=problem), modes)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (None, r"shapes\.0\.material\.eps is a Profile.*problem=problem"),
        (graded_grating().replace(period=1.001), r"period is 1\.0 in the file and 1\.001"),
        (DISC, "another problem"),
        (graded_grating(lambda x, y: 9 + 4 * x + y + 1e-7 * (x > 0.6)), r"Profile of shape 0 .* at \(0\.6"),
    ],
)
def test_modes_of_a_profile_need_that_very_problem(problem, message):
    with pytest.raises(qmem.QmemError, match=message):
        qmem.load(DATA / "grating_modes_v1.h5", problem=problem)


def test_a_file_cut_anywhere_is_refused(path):
    data = (DATA / "disc_modes_v1.h5").read_bytes()
    for size in (3, 8, 50, 3000, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(qmem.QmemError, match=r"modes\.h5: it is truncated"):
            qmem.load(path)


@pytest.mark.parametrize("flips", [15, pytest.param(500, marks=pytest.mark.slow)])
def test_a_flipped_bit_is_refused_or_harmless(path, flips):
    whole, data = qmem.load(DATA / "disc_modes_v1.h5"), (DATA / "disc_modes_v1.h5").read_bytes()
    refused = 0
    for place in np.linspace(0, len(data) - 1, flips).astype(int):
        path.write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        try:
            assert_same(qmem.load(path), whole)
        except qmem.QmemError:
            refused += 1
    assert refused > flips / 2


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("version", lambda _: 3, "version 3.*upgrade"),
        ("format", lambda _: "other", "declares the format 'other'"),
        ("format", None, "declares no format"),
        ("modes/field", None, "modes/field is missing"),
        ("modes/field", lambda a: a[:, 1:], "has the shape"),
        ("modes/field", lambda a: a.real, "not complex"),
        ("modes/k", lambda a: a * np.nan, "not finite"),
        ("mesh/triangles", lambda a: a + 1, "indices outside"),
        ("mesh/points", lambda a: 1.01 * a, "does not match the mesh"),
    ],
)
def test_a_newer_foreign_or_edited_file_is_refused(path, name, change, message):
    shutil.copyfile(DATA / "disc_modes_v1.h5", path)
    with h5py.File(path, "r+") as file:
        holder = file if "/" in name else file.attrs
        old = np.array(holder[name])
        del holder[name]
        if change:
            holder[name] = change(old)
    with pytest.raises(qmem.QmemError, match=message):
        qmem.load(path)


def test_an_interrupted_save_leaves_the_old_file(modes, path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    modes.save(path)
    monkeypatch.setattr("qmem._files.modes_file.write_spectra", interrupt)
    with pytest.raises(KeyboardInterrupt):
        modes[:1].save(path)
    assert [len(qmem.load(each)) for each in path.parent.iterdir()] == [len(modes)]
