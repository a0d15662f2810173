"""The modes with m = 0 and an azimuthal E of a disc in vacuum, by spectral elements. It shares no code with qmem.

∫ (∇E·∇E′ + E·E′/r² − k²εE·E′)·r dr dz = 0 on a grid in r and z > 0, whose last cells have complex lengths.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import eigs


def pole(guess, radius, height, eps, order=10):
    """Return k of the nearest mode that is even in z."""
    outside = 2 * np.pi / guess.real * np.cumsum([0.1, 0.3, *3 * [0.3 + 0.6j]])
    radii, heights = (np.r_[0, size / 2, size, size + outside] for size in (radius, height / 2))
    r_stiffness, r_mass, r_inside = (each[1:-1, 1:-1] for each in _line(radii, order, radial=True))
    z_stiffness, z_mass, z_inside = (each[:-1, :-1] for each in _line(heights, order, radial=False))
    stiffness = sparse.kron(r_stiffness, z_mass) + sparse.kron(r_mass, z_stiffness)
    mass = sparse.kron(r_mass, z_mass) + (eps - 1) * sparse.kron(r_inside, z_inside)
    operator = sparse.csc_array(sparse.diags_array(1 / mass.diagonal()) @ stiffness)
    return complex(np.sqrt(eigs(operator, 1, sigma=guess**2, v0=np.ones(mass.shape[0]))[0][0]))


def _line(ends, order, radial):
    """Return the stiffness, the mass, and the mass of the first two cells, by the Gauss–Lobatto rule."""
    last = legendre.Legendre.basis(order)
    nodes = np.r_[-1, last.deriv().roots(), 1]
    weights, gaps = 2 / (order * (order + 1) * last(nodes) ** 2), nodes[:, None] - nodes
    slopes = last(nodes)[:, None] / last(nodes) / np.where(gaps, gaps, np.inf)
    slopes -= np.diag(slopes.sum(axis=1))
    matrices = np.zeros((3, *2 * [order * (len(ends) - 1) + 1]), dtype=complex)
    for cell, half in enumerate(np.diff(ends) / 2):
        r = ends[cell] + half * (1 + nodes) if radial else np.ones(order + 1)
        mass, own = np.diag(weights * half * r), slice(order * cell, order * (cell + 1) + 1)
        stiffness = slopes.T @ mass @ slopes / half**2 + radial * mass / np.where(r, r, 1) ** 2
        matrices[:, own, own] += [stiffness, mass, mass * (cell < 2)]
    return [sparse.csr_array(matrix) for matrix in matrices]
