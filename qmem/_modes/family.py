"""The eigenproblem T(k)v = 0 for one way in which α follows k."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qmem._arrays import Array
from qmem._operator.operator import Bloch, Operator
from qmem._physics.factors import MASS, ONE, Terms, apply, collect
from qmem._physics.media import Medium


class Family:
    """T(k) on the free unknowns, with the Bloch factor folded into its terms.

    An adjoint mode w is held as y = conj(w), which solves Tᵀy = 0.
    """

    def __init__(self, operator: Operator, bloch: Bloch) -> None:
        self.operator, self.bloch, self.scene = operator, bloch, operator.scene
        parts = operator.parts.items()
        if bloch.angle is None:
            phase = complex(self.phase(0.0))
            self.terms: Terms = collect((factor, matrix * phase**power) for (factor, power), matrix in parts)
            self.symmetric = operator.is_symmetric(phase)
        else:
            laws = {power: partial(self.phase, power=power) for power in (1, -1)}
            self.terms = {factor.times(laws[power]) if power else factor: matrix for (factor, power), matrix in parts}
            self.symmetric = False
        self.linear = set(self.terms) == {ONE, MASS}

    def phase(self, k: Array | complex, power: int = 1) -> Array:
        return self.bloch.phase(self.scene, k) ** power

    @cached_property
    def transposed(self) -> Terms:
        return self.terms if self.symmetric else {f: sparse.csr_array(matrix.T) for f, matrix in self.terms.items()}

    @cached_property
    def anomalies(self) -> Array:
        """The k round the band at which an order grazes a half space. The PML's modes crowd towards each."""
        from scipy.optimize import newton

        scene, found = self.scene, []
        k = np.geomspace(scene.k_min / 1.5, scene.k_max * 1.5, 400)
        for medium in scene.half_spaces.values() if scene.period else ():
            for sign in (1, -1):

                def order(k: Array, medium: Medium = medium, sign: int = sign) -> Array:
                    return (
                        (sign * medium.index(k) * k - self.bloch.alpha_at(scene, k)) * (scene.period or 0) / (2 * np.pi)
                    )

                n, orders = medium.index(k), np.floor(order(k).real)
                for i in np.flatnonzero((np.abs(np.diff(orders)) == 1) & (n.imag < 0.3 * n.real)[1:]):
                    m = orders[i : i + 2].max()
                    found.append(
                        newton(
                            lambda k, m=m, f=order: f(k) - m,
                            k[i] + 0j,
                            x1=k[i + 1] + 0j,
                            rtol=1e-12,
                            tol=1e-300,
                            disp=False,
                        )
                    )
        roots = np.sort_complex(np.array(found, dtype=complex))
        return roots[np.abs(np.diff(roots, prepend=0)) > 1e-9 * np.abs(roots)]

    def residual(self, k: Array, v: Array, y: Array) -> Array:
        """Return ‖Tv‖ over what it would be with no cancellation, or the adjoint's if that is larger."""
        found = []
        for terms, vectors in [(self.terms, v), (self.transposed, y)][: 1 if self.symmetric else 2]:
            size = sum(np.abs(factor(k)) * (abs(matrix) @ np.abs(vectors)) for factor, matrix in terms.items())
            found.append(np.linalg.norm(apply(terms, k, vectors), axis=0) / np.linalg.norm(size, axis=0).clip(1e-300))
        return np.max(found, axis=0)

    def norms(self, k: Array, v: Array, y: Array) -> Array:
        """Return −yᵀ(dT/dk²)v for each mode."""
        return -np.sum(
            [f.slope(k, k) * np.einsum("ij,ij->j", y, m @ v) for f, m in self.terms.items() if f != ONE], axis=0
        )

    def gram(self, k: Array, v: Array, y: Array) -> Array:
        """Return the same between all pairs, with divided differences. It is diagonal for distinct eigenvalues."""
        return -np.sum([f.slope(k[:, None], k) * (y.T @ (m @ v)) for f, m in self.terms.items() if f != ONE], axis=0)
