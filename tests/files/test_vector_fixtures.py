"""Files of version 2 with a wrapped Profile and with both signs of m. They are never written again."""

import pickle
import shutil

import h5py
import pytest
from numpy.testing import assert_allclose
from references.structures import eps
from test_modes_file import ASSEMBLERS, DATA, idle

import qmem

CRYSTAL, PAIR = DATA / "graded_crystal_modes_v2.h5", DATA / "dipole_pair_modes_v2.h5"
POLES = [qmem.Pole(omega_p=3e15, gamma=2e14, omega_0=2e15), qmem.Pole(omega_p=5e14j, gamma=1e14, omega_0=2e15)]
BALL = qmem.Problem3D(
    solids=[qmem.Sphere(radius=1, material=eps(qmem.DrudeLorentz(eps_inf=10, poles=POLES)))], mirrors="z"
)
FIELDS_OF_PAIR = [
    [-0.089492299103 + 0.007954101088j, 0.007900563867 + 0.089469679182j, 0.062763790678 - 0.050334406617j],
    [-0.089492032621 + 0.007900452833j, -0.007954212122 - 0.089469945664j, 0.070602448676 + 0.038576419619j],
]


def crystal():
    """Return one whose rod covers a corner of the cell, and so is wrapped along both x and y."""
    rod = qmem.Circle(radius=0.3, center=(0.4, 0.35), material=eps(qmem.Profile(function=lambda x, y: 9 + 2 * x + y)))
    return qmem.Problem(shapes=[rod], period=qmem.Lattice.square(1), polarization="full")


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_the_graded_crystals_mode_still_means_the_same(assembler):
    modes = qmem.load(CRYSTAL, problem=crystal(), backend=idle(assembler))
    assert "alpha = (1, 0.5) and beta = 0.7" in repr(modes)
    assert_allclose(modes.k, [2.602134639509], rtol=1e-11)
    electric = [-0.04757390549 + 0.036946591353j, 0.012396755622 - 0.019171640561j, -0.37273633832 + 0.532354715411j]
    magnetic = [-0.428044435505 - 0.535012714885j, -0.822504443965 + 0.203500812871j, -0.099502138211 + 0.069166164755j]
    assert_allclose(modes[0].field(-0.45, -0.47), electric, rtol=1e-9)
    assert_allclose(modes[0].adjoint_field(-0.45, -0.47), electric, rtol=1e-9)
    assert_allclose(modes[0].field(-0.45, -0.47, quantity="H"), magnetic, rtol=1e-9)


def test_the_wrapped_profile_is_assembled_again_where_it_was():
    modes = qmem.load(CRYSTAL, problem=crystal())
    assert_allclose(modes.simulation.modes(n=1, near=modes.wavelength[0], alpha=(1, 0.5), beta=0.7).k, modes.k, 1e-9)


def test_a_profile_that_differs_only_along_z_is_told_apart(tmp_path):
    def uniaxial(factor):
        plain = crystal().shapes[0]
        other = qmem.Profile(function=lambda x, y: factor * (9 + 2 * x + y))
        tensor = qmem.Tensor(xx=plain.material.eps, yy=plain.material.eps, zz=other)
        return crystal().replace(shapes=[plain.replace(material=eps(tensor))])

    resolution = qmem.Resolution(order=2, elements_per_wavelength=6)
    qmem.Simulation(uniaxial(1), 2.4, resolution=resolution).modes(n=1, beta=0.7).save(tmp_path / "modes.h5")
    assert len(qmem.load(tmp_path / "modes.h5", problem=uniaxial(1)))
    with pytest.raises(qmem.QmemError, match="Profile of shape 0"):
        qmem.load(tmp_path / "modes.h5", problem=uniaxial(1.001))


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_both_orders_of_a_spheres_dipole_still_mean_the_same(assembler):
    modes = qmem.load(PAIR, backend=idle(assembler))
    assert (type(modes.simulation), modes.simulation.problem) == (qmem.Simulation3D, BALL)
    assert (modes.m.tolist(), modes.parity["z"].tolist()) == ([-1, 1], ["odd", "odd"])
    assert_allclose(modes.k, 2 * [0.855480452303 - 0.038161187511j], rtol=1e-11)
    assert_allclose(modes.field(0.3, 0.2, 0.4), FIELDS_OF_PAIR, rtol=1e-9)


@pytest.mark.parametrize(
    ("source", "name"),
    [(PAIR, "modes/m"), (PAIR, "modes/field_in_plane"), (CRYSTAL, "setup/beta"), (CRYSTAL, "modes/adjoint_field")],
)
def test_a_vector_file_that_lacks_a_part_is_refused(tmp_path, source, name):
    with h5py.File(path := shutil.copyfile(source, tmp_path / "modes.h5"), "r+") as file:
        del file[name]
    with pytest.raises(qmem.QmemError, match=f"{name} is missing"):
        qmem.load(path, problem=crystal() if source == CRYSTAL else None)


def test_modes_of_a_body_of_revolution_survive_pickling():
    modes = pickle.loads(pickle.dumps(qmem.load(PAIR)))
    assert (type(modes.simulation), modes.m.tolist()) == (qmem.Simulation3D, [-1, 1])
    assert_allclose(modes.field(0.3, 0.2, 0.4), FIELDS_OF_PAIR, rtol=1e-9)


@pytest.mark.slow
def test_a_sweeps_workers_solve_a_simulation3d_and_keep_their_points(tmp_path):
    sim = qmem.load(PAIR).simulation

    def dipole(m):
        return sim.modes(n=1, near=7.3, m=m, parity={"z": "odd"}).k[0]

    assert_allclose(qmem.sweep(dipole, {"m": [-1, 1]}, cache=tmp_path), 0.855480452303 - 0.038161187511j, rtol=1e-9)
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) >= 2
