"""Quadrature over the parts of elements between two heights, where the mesh has no edge along them."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.domain import Domain
from qmem._triangle import VERTICES, lattice

_DIVISIONS = 12  # of each side of a curved element. The cut is straight within a piece, and errs as its size squared.


class CutRule(NamedTuple):
    """Points and signed weights, and the matrix that gives a field there from its values at the elements' own."""

    pos: Array
    weights: Array
    interpolation: Sparse


def rule_between(domain: Domain, elements: Array, bottom: float, top: float) -> CutRule:
    """Return the rule for bottom < y < top. An element that lies wholly within keeps its own points."""
    heights = domain.mesh.position(elements[:, None], lattice(_DIVISIONS)).imag
    lowest, highest = heights.min(axis=1), heights.max(axis=1)
    whole = (lowest >= bottom) & (highest <= top)
    local, weights = domain.space.quadrature
    own = sparse.eye_array(len(elements) * len(local), format="csr")
    pos, areas = domain.quadrature(elements[whole])
    rules = [CutRule(pos.ravel(), areas.ravel(), own[np.flatnonzero(np.repeat(whole, len(local)))])]

    # The rule is exact to twice the order plus 2, so its points fix a polynomial of one degree above the elements'.
    degree, root = domain.order + 1, np.sqrt(np.abs(weights))
    fit = np.linalg.pinv(root[:, None] * _polynomials(local, degree)) * root
    for row in np.flatnonzero(~whole & (lowest < top) & (highest > bottom)):
        at, shares = _local_rule(domain, elements[row], bottom, top)
        pos, da, db = domain.mesh.chart(elements[[row]], at)
        interpolation = (
            sparse.csr_array(_polynomials(at, degree) @ fit) @ own[row * len(local) : (row + 1) * len(local)]
        )
        rules.append(CutRule(pos, shares * np.abs(cross(da, db)), interpolation))
    all_pos, all_weights, matrices = zip(*rules, strict=True)
    return CutRule(np.concatenate(all_pos), np.concatenate(all_weights), sparse.vstack(matrices, format="csr"))


def _local_rule(domain: Domain, element: int, bottom: float, top: float) -> tuple[Array, Array]:
    """Return the local coordinates and the weights for one element, as what is below `top` less what is below `bottom`.

    A level cuts a corner off a triangle. Below it lies the lowest corner, or the whole less the highest corner.
    """
    pieces = _pieces(_DIVISIONS if domain.mesh.is_curved[element] else 1)
    y = domain.mesh.position(np.array([element]), pieces).imag
    rising = np.argsort(y, axis=1)
    pieces, y = np.take_along_axis(pieces, rising[..., None], axis=1), np.take_along_axis(y, rising, axis=1)
    triangles, signs = [pieces], [(y[:, 1] <= top).astype(int) - (y[:, 1] <= bottom)]
    for level, sign in ((top, 1), (bottom, -1)):
        lowest_cut, highest_cut = (y[:, 0] < level) & (level < y[:, 1]), (y[:, 1] <= level) & (level < y[:, 2])
        for cut, order, side in ((lowest_cut, [0, 1, 2], 1), (highest_cut, [2, 1, 0], -1)):
            corners, heights = pieces[cut][:, order], y[cut][:, order]
            reach = (level - heights[:, :1]) / (heights[:, 1:] - heights[:, :1])
            corners[:, 1:] = corners[:, :1] + reach[..., None] * (corners[:, 1:] - corners[:, :1])
            triangles.append(corners)
            signs.append(np.full(len(corners), sign * side))
    count = np.concatenate(signs)
    corners = np.concatenate(triangles)[count != 0]
    legs, (local, weights) = corners[:, 1:] - corners[:, :1], domain.space.quadrature
    shares = np.outer(count[count != 0] * np.abs(np.linalg.det(legs)), weights)
    return (corners[:, :1] + local @ legs).reshape(-1, 2), shares.ravel()


def _pieces(divisions: int) -> Array:
    """Return the (divisions², 3, 2) corners of the equal triangles that fill the reference triangle."""
    steps = np.array([(a, b) for a in range(divisions) for b in range(divisions - a)])
    inverted = steps[steps.sum(axis=1) < divisions - 1]
    return np.concatenate([steps[:, None] + VERTICES, inverted[:, None] + 1 - VERTICES]) / divisions


def _polynomials(local: Array, degree: int) -> Array:
    """Return a basis of the polynomials up to a degree, as (points, polynomials)."""
    along_a, along_b = (legvander(2 * coordinate - 1, degree) for coordinate in local.T)
    return np.stack([along_a[:, i] * along_b[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)], axis=1)
