"""What a careful user would write without qmem's solvers. The matrices are qmem's own, read from its engine."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from qmem._core.terms import MASS, ONE, apply
from qmem._physics.plane_waves import BareField, at_angles


def tuned_lu(matrix):
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)


def arpack_modes(simulation, count, wavelength):
    """Return the k nearest to a wavelength, in k², by SciPy's shift-inverted Arnoldi iteration."""
    parts, shift = simulation._engine.operator.parts, (2 * np.pi / wavelength) ** 2
    stiffness, mass = parts[ONE, 0], parts[MASS, 0]
    factors = tuned_lu(stiffness - shift * mass)
    inverse = LinearOperator(mass.shape, lambda x: factors.solve(mass @ x), dtype=complex)
    theta, _ = eigs(inverse, count, tol=1e-10, v0=np.ones(mass.shape[0], dtype=complex))
    return np.sqrt(shift + 1 / theta)


def absorption(simulation, wavelengths, angles):
    """Return absorption widths with one factorisation a wavelength, and all angles as one block."""
    engine = simulation._engine
    operator, sources, form = engine.operator, engine.observables.sources, engine.observables.powers.absorption
    widths = []
    for k in 2 * np.pi / wavelengths:
        samples = sources.sample(BareField(engine.scene, at_angles(engine.scene, np.full(len(angles), k), angles)))
        loads = operator.boundaries.restrict(apply(sources.loads, k, samples), 1)
        states = np.concatenate([operator.boundaries.prolong(tuned_lu(operator.matrix(k, 1)).solve(loads), 1), samples])
        widths.append(-np.einsum("ij,ij->j", states.conj(), apply(form, k, states)).imag / k)
    return np.array(widths)


def ldos(simulation, x, y, wavelengths):
    """Return (x, y, wavelength) maps with one factorisation a wavelength, and all points as one block."""
    engine = simulation._engine
    rows = engine.emitters((x[:, None] + 1j * y).ravel()).values @ engine.operator.boundaries.direct
    loads = rows.T.toarray().astype(complex)
    maps = [
        4 * rows.multiply(tuned_lu(engine.operator.matrix(k, 1)).solve(loads).T).sum(axis=1).imag
        for k in 2 * np.pi / wavelengths
    ]
    return np.transpose(maps).reshape(len(x), len(y), -1)


def fourier_modal_reflection(wavelength, harmonics):
    """Return the slit grating's R₀ from nannos, with its fast-converging formulation."""
    import nannos

    lattice = nannos.Lattice(3.0, discretization=7680)
    permittivity = lattice.ones() * 16
    permittivity[:, :] = np.where(np.arange(7680) < 256, 1, 16)[:, None]
    layers = [
        lattice.Layer("above", epsilon=1),
        lattice.Layer("grating", thickness=3, epsilon=permittivity),
        lattice.Layer("below", epsilon=4.84),
    ]
    solver = nannos.Simulation(layers, nannos.PlaneWave(wavelength, angles=(0, 0, 0)), harmonics, formulation="tangent")
    return float(solver.get_order(solver.diffraction_efficiencies(orders=True)[0], 0))
