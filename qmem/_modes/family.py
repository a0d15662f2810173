"""The eigenproblem T(k)v = 0 for one way in which α follows k."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qmem._arrays import Array
from qmem._operator.operator import Bloch, Operator
from qmem._core.terms import MASS, ONE, Terms, collect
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
            self.terms: Terms = collect((factor, m * phase**power if power else m) for (factor, power), m in parts)
            self.symmetric = operator.is_symmetric(operator.coefficients(self.scene.k_max, phase))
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
    def moduli(self) -> Terms:
        """The terms with the modulus of each entry."""
        return {
            factor: sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
            for factor, matrix in self.terms.items()
        }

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
