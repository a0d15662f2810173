"""T(k)⁻¹ over an interval of k: its nearby poles exactly, and the smooth rest by interpolation."""

from collections.abc import Iterator
from hashlib import blake2b

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._modes.spectrum import Spectrum
from qmem._operator.operator import Resolvent
from qmem._operator.sources import Sources
from qmem._physics.plane_waves import BareField
from qmem._solve.modal import ModalSum, reduced_solutions, resonance
from qmem._solve.skeleton import Skeleton, extend
from qmem._solve.solution import Basis, Solution

_REMEMBERED = 6  # sets of points whose values at the nodes are kept


class Interval:
    """Grows node by node. The interpolation is polynomial in log k, which puts the branch point k = 0 at infinity."""

    def __init__(self, sources: Sources, modes: Spectrum, band: tuple[float, float], tol: float) -> None:
        self.sources, self.band, self._cut = sources, band, max(1e-2 * tol, 1e-14)
        self.poles = modes.take(self._useful(modes))
        self._modal = ModalSum(sources, self.poles)
        self._skeleton = Skeleton(sources, modes.bloch, band, max(5e-3 * tol, 3e-14))
        self._loads = {factor: matrix @ self._skeleton.basis for factor, matrix in sources.loads.items()}
        rank = self._skeleton.basis.shape[1]
        self._couplings = np.zeros((len(self.poles), rank), dtype=complex)
        for factor, loads in self._loads.items():
            self._couplings += factor(self.poles.k)[:, None] * (self.poles.y.T @ loads)
        self.nodes = np.zeros(0)
        self._resolvents: list[Resolvent | None] = []
        # Orthonormal, because modes that are nearly parallel have huge shares, whose squares would not cancel.
        self._fields, self._in_fields = np.linalg.qr(self.poles.v)
        self._smooth = np.zeros((0, 0, rank), dtype=complex)  # by node, the rest's coordinates in `_fields`
        self._scale = np.inf
        self._basis = Basis(self._fields, self._skeleton.basis)
        self._remembered: dict[bytes, Array] = {}

    def next_node(self) -> float:
        """Return the Leja point: where the present interpolant is least sure. It keeps clear of sharp poles."""
        t = np.cos(np.linspace(0, np.pi, 801))
        k = np.exp(np.log(self.band) @ np.array([1 - t, 1 + t]) / 2)
        clearance = np.abs(k[:, None] - self.poles.k).min(axis=1, initial=np.inf) / (self.band[1] - self.band[0])
        spread = np.abs(t[:, None] - self._scaled(self.nodes)).prod(axis=1) if len(self.nodes) else 1 - np.abs(t - 0.1)
        return float(k[(spread * np.minimum(clearance / 2e-3, 1)).argmax()])

    def resolvent(self, k: float) -> Resolvent:
        operator = self.sources.operator
        return Resolvent(operator, k, complex(self.poles.bloch.phase(operator.scene, k)))

    def add(self, resolvent: Resolvent, keep: bool) -> None:
        """Add a node. If its factorisation is kept, point sources need none later."""
        k, rank = resolvent.k.real, self._skeleton.basis.shape[1]
        rest = np.zeros((len(self._fields), rank), dtype=complex)
        if self._loads and rank:
            rest = resolvent(sum((factor(k) * loads for factor, loads in self._loads.items()), rest))
            self._scale = min(self._scale, float(np.linalg.norm(rest, axis=0).max()))
            rest -= self.poles.v @ (resonance(self.poles.k, k)[:, None] * self._couplings)
            self._fields = extend(self._fields, rest, max(self._cut * self._scale, 1e-15 * np.linalg.norm(rest)))
        grown = self._fields.shape[1] - self._smooth.shape[1]
        self._smooth = np.concatenate(
            [np.pad(self._smooth, ((0, 0), (0, grown), (0, 0))), [self._fields.conj().T @ rest]]
        )
        self._basis = Basis(self._fields, self._skeleton.basis)
        self.nodes = np.r_[self.nodes, k]
        self._resolvents.append(resolvent if keep else None)

    def scatter(self, waves: BareField, batch: int) -> Iterator[tuple[Array, Solution]]:
        k = np.unique(waves.waves.k)
        weights, poles = self.weights(k), resonance(self.poles.k, k)

        def transfer(value: float) -> Array:
            at = np.searchsorted(k, value)
            total = (weights[:, at] @ self._smooth.reshape(len(self.nodes), -1)).reshape(self._smooth.shape[1:])
            total[: len(self._in_fields)] += self._in_fields @ (poles[:, at, None] * self._couplings)
            return total

        return reduced_solutions(waves, batch, self._skeleton, self._basis, transfer)

    def columns(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        return self._from_nodes(k, left, right, whole=True)

    def diagonal(self, k: Array, alpha: Array, left: Sparse, right: Sparse) -> Array:
        return self._from_nodes(k, left, right, whole=False)

    def interpolate(self, k: Array, residues: Array, exact: Array) -> Array:
        """Return (rows, len(k)) of a quantity with these (rows, poles) residues and (rows, nodes) values."""
        rest = exact - residues @ resonance(self.poles.k, self.nodes)
        return residues @ resonance(self.poles.k, k) + rest @ self.weights(k)

    def weights(self, k: Array) -> Array:
        """Return the (nodes, len(k)) Lagrange polynomials."""
        nodes, t = self._scaled(self.nodes), self._scaled(k)
        others = ~np.eye(len(nodes), dtype=bool)
        return np.array(
            [
                ((t[:, None] - nodes[rest]) / (node - nodes[rest])).prod(axis=1)
                for node, rest in zip(nodes, others, strict=True)
            ]
        )

    def _from_nodes(self, k: Array, left: Sparse, right: Sparse, whole: bool) -> Array:
        digest = blake2b(bytes([whole]))
        for array in (left.indptr, left.indices, left.data, right.indices, right.data):
            digest.update(array.tobytes())
        if (key := digest.digest()) not in self._remembered:
            exact = []
            for node, kept in zip(self.nodes, self._resolvents, strict=True):
                solve = kept or self.resolvent(node)
                exact.append((left @ solve(right.T.toarray()))[:, 0] if whole else solve.diagonal(left, right))
            self._remembered = dict(list(self._remembered.items())[1 - _REMEMBERED :]) | {key: np.transpose(exact)}
        return self.interpolate(k, self._modal.residues(left, right), self._remembered[key])

    def _scaled(self, k: Array) -> Array:
        low, high = np.log(self.band)
        return (2 * np.log(k) - low - high) / (high - low)

    def _useful(self, modes: Spectrum) -> Array:
        """Return the modes near enough to slow the interpolation. The PML's have large residues that cancel."""
        t = self._scaled(np.where(modes.k == 0, 1e-9 * self.band[0], modes.k) + 0j)
        ellipse = np.abs(t + np.sqrt(t - 1) * np.sqrt(t + 1))
        return np.flatnonzero((ellipse < np.where(modes.kind == "pml", 5, 30)) & (modes.residual < 1e-7))
