"""Telling the structure's modes from the PML's and the mesh's."""

from functools import cached_property

import numpy as np
from scipy import sparse

from qmem._arrays import Array, Sparse
from qmem._core.terms import MASS, ONE, Terms, apply, collect
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.domain import Domain, congruence, scaled

PML_SCORE = 0.02  # above this a mode is the PML's
_STEP = 1e-6
_MODES_AT_ONCE = 8


class Diagnosis:
    """Measures of how far modes, given as whole vectors, move with the PML and with the mesh."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    def __call__(self, k: Array, v: Array, y: Array) -> Array:
        """Return four rows: the two measures of `_pml`, then those of `_mesh` and `_at_tips`."""
        found = np.zeros((4, len(k)))
        for start in range(0, len(k), _MODES_AT_ONCE):
            part = slice(start, start + _MODES_AT_ONCE)
            right = np.ascontiguousarray(v[:, part])
            left = right if y is v else np.ascontiguousarray(y[:, part])
            found[:, part] = *self._pml(k[part], right, left), self._mesh(k[part], right, left), self._at_tips(right)
        return found

    def _pml(self, k: Array, v: Array, y: Array) -> tuple[Array, Array]:
        """Return abs(d ln k / d ln s), and the same relative to what a mode of the continuum has at this k.

        The second is near 1 for a mode of the PML and near 0 for a resonance. The first alone would not do beside a
        Rayleigh anomaly or a cut-off, where the continuum's modes have k² = k₀² + β²/s² with a small β.
        """
        moved, score = np.zeros(len(k)), np.zeros(len(k))
        square = np.abs(k**2).clip(1e-300)
        for change, normal, mass in self._stretchings:
            shift = np.abs(np.einsum("ij,ij->j", y, apply(change, k, v))) / 2
            scale = square
            if normal is not None:
                slope, size = (np.einsum("ij,ij->j", v.conj(), matrix @ v).real for matrix in (normal, mass))
                scale = np.minimum(square, slope / size.clip(1e-300))
            moved, score = moved + shift / square, np.maximum(score, shift / np.maximum(scale, 1e-12 * square))
        return moved, score

    def _mesh(self, k: Array, v: Array, y: Array) -> Array:
        """Return a rough relative error in k, from the jumps of the normal flux between elements outside the PML."""
        jumps, sizes = self._jumps
        weight = 1 / np.sum([np.outer(size, np.abs(factor(k))) for factor, size in sizes.items()], axis=0)
        right = (np.abs(apply(jumps, k, v)) ** 2 * weight).sum(axis=0)
        left = right if y is v else (np.abs(apply(self._adjoint_jumps, k, y)) ** 2 * weight).sum(axis=0)
        return np.sqrt(right * left) / (2 * np.abs(k**2).clip(1e-300))

    def _at_tips(self, v: Array) -> Array:
        """Return the share of ∫abs(∇v)² in the innermost elements of deeply graded corners.

        A mode that a metal corner breeds is spread over all the rings, however many there are.
        """
        if not self._tips:
            return np.zeros(v.shape[1])
        tips, whole = (np.einsum("ij,ij->j", v.conj(), matrix @ v).real for matrix in self._tips)
        return tips / whole.clip(1e-300)

    @cached_property
    def _tips(self) -> list[Sparse]:
        domain = self.domain
        elements = np.flatnonzero(~domain.in_pml)
        sizes = domain.mesh.diameters(elements)
        if sizes.min() > 1e-5 * sizes.max() or not any(medium.has_dispersive_xi for medium in domain.scene.media):
            return []
        unit = np.broadcast_to(np.eye(2, dtype=complex), (len(elements), len(domain.space.quadrature[1]), 2, 2))
        return [domain.space.stiffness(elements[some], unit[some]) for some in (sizes < 12 * sizes.min(), sizes > 0)]

    @cached_property
    def _stretchings(self) -> list[tuple[Terms, Sparse | None, Sparse | None]]:
        """For each direction of stretch: dT/d ln s, and the forms whose ratio is a field's mean β²/n² there."""
        domain, frame, found = self.domain, self.domain.frame, []
        for axis, sides in ((None, ("radial",)), (0, ("left", "right")), (1, ("above", "below"))):
            if sides[0] not in frame.absorbers:
                continue
            depth = [frame.depth_in(side, domain.mesh.centres) for side in sides if side in frame.absorbers]
            elements = np.flatnonzero(np.max(depth, axis=0) > 0)
            more, less = (domain.coefficients(elements, frame.scaled(sides, np.exp(s))) for s in (_STEP, -_STEP))
            change = domain.assemble(elements, {f: (more[f] - less[f]) / (2 * _STEP) for f in more})
            if axis is None or (axis == 1 and not len(domain.scene.levels) and domain.scene.period is None):
                found.append((change, None, None))
                continue
            _, inverse, determinant = domain.metric(elements)
            index = np.array([np.abs(m.index(domain.scene.k)).max() for m in domain.scene.strata])[
                domain.strata[elements]
            ]
            along = np.diag(np.eye(2)[axis])
            normal = np.abs(determinant)[..., None, None] * congruence(np.abs(inverse), along)
            forms = domain.assemble(elements, {ONE: normal + 0j, MASS: np.abs(determinant) * index[:, None] ** 2 + 0j})
            found.append((change, forms[ONE], forms[MASS]))
        return found

    @cached_property
    def _jumps(self) -> tuple[Terms, Terms]:
        return self._flux_jumps(transpose=False)

    @cached_property
    def _adjoint_jumps(self) -> Terms:
        isotropic = all(medium.isotropic for medium in self.domain.scene.media)
        return (self._jumps if isotropic else self._flux_jumps(transpose=True))[0]

    def _flux_jumps(self, transpose: bool) -> tuple[Terms, Terms]:
        """Return the matrices that give the weighted jumps at points of the edges, and the size of ξ there."""
        domain, mesh = self.domain, self.domain.mesh
        slots = mesh.edge_slots[(mesh.edge_slots[:, 1] >= 0) & ~domain.in_pml[mesh.edge_slots // 3].any(axis=1)]
        nodes, weights = np.polynomial.legendre.leggauss(domain.order)
        normals = mesh.normals(slots[:, 0], (1 + nodes) / 2)
        area = np.abs(cross(*mesh.legs(slots // 3)[1:])).min(axis=1)
        normals *= np.sqrt(area[:, None] * weights / 2) / (np.abs(normals) * domain.order)
        jumps, sizes = [], []
        for sign, side in ((1, slots[:, 0]), (-1, slots[:, 1])):
            where = mesh.along(side, (1 + nodes) / 2)
            pos, gradients = mesh.position(*where), domain.gradients(*where)
            tensors: Terms = {}
            for region, medium, rows in domain.by_region(side // 3):
                for factor, xi in medium.xi_terms(pos[rows] - region.shift):
                    tensors.setdefault(factor, np.zeros((*pos.shape, 2, 2), dtype=complex))[rows] = xi
            for factor, xi in tensors.items():
                xi = np.swapaxes(xi, -1, -2) if transpose else xi
                flux = sign * (normals.real[..., None] * xi[..., 0, :] + normals.imag[..., None] * xi[..., 1, :])
                jumps += [(factor, sparse.csr_array(scaled(flux[..., j], gradients[j]))) for j in (0, 1)]
                sizes.append((factor, np.abs(xi).max(axis=(-1, -2)).ravel()))
        return collect(jumps), collect(sizes)
