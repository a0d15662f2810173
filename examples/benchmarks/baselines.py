"""What a careful user would write without qmem's solvers. The matrices are qmem's own, read from its engine."""

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import newton
from scipy.sparse.linalg import LinearOperator, eigs, splu
from scipy.special import h1vp, hankel1, jv, jvp

from qmem._core.terms import MASS, ONE, apply
from qmem._physics.plane_waves import BareField, at_angles

NO_PHASE = np.zeros(0)  # an isolated structure has no Bloch factor


def tuned_lu(matrix):
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)


def _factors(operator, k):
    return tuned_lu(operator.combine(operator.coefficients(k, NO_PHASE)))


def arpack_modes(simulation, count, wavelength):
    """Return the k nearest to a wavelength, in k², by SciPy's shift-inverted Arnoldi iteration."""
    parts, shift = simulation._engine.model.operator.parts, (2 * np.pi / wavelength) ** 2
    stiffness, mass = parts[ONE, ()], parts[MASS, ()]
    factors = tuned_lu(stiffness - shift * mass)
    inverse = LinearOperator(mass.shape, lambda x: factors.solve(mass @ x), dtype=complex)
    theta, _ = eigs(inverse, count, tol=1e-10, v0=np.ones(mass.shape[0], dtype=complex))
    return np.sqrt(shift + 1 / theta)


def absorption(simulation, wavelengths, angles):
    """Return absorption widths with one factorisation a wavelength, and all angles as one block."""
    engine = simulation._engine
    operator, source_term = engine.model.operator, engine.formulation.source_term
    form = engine.observables.powers.absorption
    widths = []
    for k in 2 * np.pi / wavelengths:
        bare = BareField(engine.scene, at_angles(engine.scene, np.full(len(angles), k), angles))
        samples = source_term.incident(bare).sample(slice(None), np.arange(len(angles)))
        loads = operator.constraints.restrict(apply(source_term.sources.loads, k, samples), NO_PHASE)
        states = np.concatenate([operator.constraints.prolong(_factors(operator, k).solve(loads), NO_PHASE), samples])
        widths.append(-np.einsum("ij,ij->j", states.conj(), apply(form, k, states)).imag / k)
    return np.array(widths)


def ldos(simulation, x, y, wavelengths):
    """Return (x, y, wavelength) maps with one factorisation a wavelength, and all points as one block."""
    engine = simulation._engine
    rows = engine.emitters((x[:, None] + 1j * y).ravel()).values @ engine.model.operator.constraints.within_cell
    loads = rows.T.toarray().astype(complex)
    maps = [
        4 * rows.multiply(_factors(engine.model.operator, k).solve(loads).T).sum(axis=1).imag
        for k in 2 * np.pi / wavelengths
    ]
    return np.transpose(maps).reshape(len(x), len(y), -1)


def rod_poles(rod, band):
    """Return the k with Q ≥ 1 of a Drude–Lorentz rod in vacuum, in TE and µm, from the Bessel series."""
    model, found = rod.material.eps, []

    def determinant(k, m):
        omega = k * 299_792_458e6
        terms = [pole.omega_p**2 / (pole.omega_0**2 - omega**2 - 1j * pole.gamma * omega) for pole in model.poles]
        n, x = np.sqrt(model.eps_inf + sum(terms)), k * rod.radius
        return (n * jvp(m, n * x) * hankel1(m, x) - jv(m, n * x) * h1vp(m, x)) / n**m

    starts = np.outer(2 * np.pi / np.geomspace(*band, 60), [1 - 0.01j, 1 - 0.1j, 1 - 0.4j]).ravel()
    for m in range(12):
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            k, converged, _ = newton(determinant, starts, args=(m,), tol=1e-11, maxiter=80, full_output=True)
            wanted = (2 * np.pi / k.real > band[0]) & (2 * np.pi / k.real < band[1]) & (k.real > -2 * k.imag)
            k = k[converged & wanted & (np.abs(determinant(k, m)) < 1e-9)]
        found.extend(k[np.unique(k.round(5), return_index=True)[1]])
    return np.array(found)


def discs_by_nannos(harmonics):
    """Return the function that gives the silicon discs' R at some wavelengths."""
    import nannos

    lattice = nannos.Lattice([[0.7, 0], [0, 0.7]], discretization=512)
    permittivity = lattice.ones()
    permittivity[lattice.circle((0.35, 0.35), 0.22)] = 12.25

    def reflection(wavelength):
        layers = [
            lattice.Layer("above", epsilon=1),
            lattice.Layer("discs", thickness=0.22, epsilon=permittivity),
            lattice.Layer("below", epsilon=2.1),
        ]
        wave = nannos.PlaneWave(wavelength, angles=(0, 0, 0))
        return float(nannos.Simulation(layers, wave, harmonics, formulation="tangent").diffraction_efficiencies()[0])

    return lambda wavelengths: np.array([reflection(each) for each in wavelengths])


def discs_by_fmmax(harmonics):
    """Return the same from fmmax. It is compiled on its first call, and all wavelengths share its vector field."""
    import fmmax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    cell, x = fmmax.LatticeVectors(u=0.7 * fmmax.X, v=0.7 * fmmax.Y), 0.7 * ((np.arange(512) + 0.5) / 512 - 0.5)
    grids = np.ones((1, 1)), np.where(np.hypot(x[:, None], x) < 0.22, 12.25, 1), np.full((1, 1), 2.1)
    orders = fmmax.generate_expansion(cell, harmonics, fmmax.Truncation.CIRCULAR)

    field = fmmax.vector.VECTOR_FIELD_SCHEMES["jones_direct_fourier"](jnp.asarray(grids[1] + 0j), orders, cell)

    @jax.jit
    def reflection(wavelength, grids, field):
        layers = [
            fmmax.eigensolve_isotropic_media(wavelength, jnp.zeros(2), cell, grid + 0j, orders, lambda *_: field)
            for grid in grids
        ]
        scattering = fmmax.stack_s_matrix(layers, [jnp.array(thickness) for thickness in (0.0, 0.22, 0.0)])
        incident = jnp.zeros((2 * orders.num_terms, 1), complex).at[0].set(1)
        given, returned = fmmax.amplitude_poynting_flux(incident, scattering.s21 @ incident, layers[0])
        return -returned.sum() / given.sum()

    return lambda wavelengths: np.array([float(reflection(jnp.array(each), grids, field)) for each in wavelengths])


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
