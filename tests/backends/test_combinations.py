"""Every built-in assembler, eigensolver and linear solver, together, on every kind of problem."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmem

TINY = qmem.Resolution(order=2, elements_per_wavelength=2.6, corner_levels=0)
CURVED = qmem.Resolution(order=3, elements_per_wavelength=3)
BAND, NEAR = (5.8, 6.0), 5.9 + 0.2j
MATERIALS = {
    "isotropic": qmem.Material(eps=12 + 0.1j),
    "anisotropic": qmem.Material(
        eps=qmem.Tensor(xx=12, yy=10, zz=11, xy=0.5 + 1j, yx=0.5 - 1j),
        mu=qmem.Tensor(xx=1.1, yy=1, zz=1, xy=0.1j, yx=-0.1j),
    ),
    "dispersive": qmem.Material(
        eps=qmem.DrudeLorentz(eps_inf=8, poles=[qmem.Pole(omega_p=2e15, gamma=1e13, omega_0=1e15)])
    ),
}
SETTINGS = {
    "isolated": {},
    "layered": {"stack": qmem.Stack(layers=[qmem.Layer(thickness=0.4, material=qmem.Material(eps=2))])},
    "periodic": {"period": 3},
}
CASES = list(itertools.product(SETTINGS, ["TE", "TM"], MATERIALS))
PARTS = list(itertools.product(["ngsolve", "skfem"], ["krylov", "arpack", "dense"], ["pardiso", "superlu"]))
X = np.linspace(-0.7, 0.8, 4)


@functools.cache
def solve(case, parts, curved=False):
    """Return k of the modes nearest to NEAR, their residues, and a field."""
    (setting, polarization, material), (assembler, eigensolver, linear_solver) = case, parts
    if not qmem.available_backends()["linear_solver"][linear_solver]:
        pytest.skip(f"{linear_solver} is not installed")
    shared = {"center": (0, 1.2), "material": MATERIALS[material]}
    shape = qmem.Ellipse(semi_axes=(1, 0.7), **shared) if curved else qmem.Rectangle(size=(2, 1.6), **shared)
    constant = qmem.PML(shape="cartesian", stretch=1 + 2j, thickness=2, gap=1)
    pml = qmem.PML() if curved else constant
    problem = qmem.Problem(shapes=[shape], polarization=polarization, pml=pml, **SETTINGS[setting])
    backend = qmem.Backend(assembler=assembler, eigensolver=eigensolver, linear_solver=linear_solver)
    sim = qmem.Simulation(problem, BAND, backend, CURVED if curved else TINY)
    modes = sim.modes(n=2, near=NEAR, alpha=0.2 if setting == "periodic" else None)
    residues = modes.field(X, 1) * modes.adjoint_field(0.3, 1.5).conj()
    return modes.k, residues.sum("mode").values, sim.direct.field(X, 1, 5.9, 20).values


def assert_agree(found, expected, tol):
    assert_allclose(found[0], expected[0], rtol=tol)
    for a, b in zip(found[1:], expected[1:], strict=True):
        assert_allclose(a, b, atol=100 * tol * np.abs(b).max())


def combinations():
    """Yield them all. A few run by default, in which each setting, material and part takes a turn."""
    quick = {(0, 1), (10, 6), (17, 2), (13, 9), (4, 11)}
    for (i, case), (j, parts) in itertools.product(enumerate(CASES), enumerate(PARTS)):
        yield pytest.param(case, parts, id="-".join(case + parts), marks=() if (i, j) in quick else pytest.mark.slow)


pytestmark = pytest.mark.filterwarnings("ignore:.*(too coarse|PML)")


@pytest.mark.parametrize(("case", "parts"), list(combinations()))
def test_with_straight_edges_and_a_constant_pml_all_backends_give_one_answer(case, parts):
    other = "skfem" if parts[0] == "ngsolve" else "ngsolve"
    assert_agree(solve(case, parts), solve(case, (other, "krylov", "superlu")), 1e-9)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case == CASES[3] else pytest.mark.slow) for case in CASES], ids="-".join
)
def test_with_curves_and_the_automatic_pml_the_assemblers_agree(case):
    assert_agree(*(solve(case, (name, "krylov", "superlu"), curved=True) for name in ("ngsolve", "skfem")), 1e-6)
