"""The eigenproblem T(k)v = 0 for one way in which α follows k."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array
from qmem._core.eigenproblem import Eigenproblem
from qmem._core.terms import collect
from qmem._operator.operator import Bloch, Inverter, Operator
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem.protocols import Factorization

_SOURCES = 4


class Family(Eigenproblem):
    """T(k) on the free unknowns, with the Bloch factor folded into its terms."""

    def __init__(self, operator: Operator, bloch: Bloch) -> None:
        self.operator, self.bloch = operator, bloch
        self.scene: Scene = operator.scene
        self._inverter = Inverter(operator)
        parts = operator.parts.items()
        if bloch.angle is None:
            phase = complex(self.phase(0.0))
            terms = collect((factor, m * phase**power if power else m) for (factor, power), m in parts)
            super().__init__(terms, operator.is_symmetric(operator.coefficients(self.scene.k_max, phase)))
        else:
            laws = {power: partial(self.phase, power=power) for power in (1, -1)}
            super().__init__({f.times(laws[power]) if power else f: m for (f, power), m in parts}, symmetric=False)

    def factorize(self, k: complex) -> Factorization:
        return self._inverter(self.operator.coefficients(k, self.phase(k)))

    def eigenpairs(self, operator: LinearOperator, count: int, floor: float) -> tuple[Array, Array]:
        return self.operator.toolkit.eigenpairs(operator, count, floor)

    def release(self) -> None:
        self._inverter.release()

    def phase(self, k: Array | complex, power: int = 1) -> Array:
        return self.bloch.phase(self.scene, k) ** power

    def outside_sources(self) -> Array:
        """Return a few loads of white noise in the window's isotropic media, which are outside any hyperbolic body."""
        domain = self.operator.domain
        window = np.flatnonzero(~domain.in_pml)
        outside = np.concatenate([window[rows] for _, medium, rows in domain.by_region(window) if medium.isotropic])
        weights = np.sqrt(np.abs(domain.gram(outside).diagonal()))[self.operator.boundaries.free]
        return weights[:, None] * np.random.default_rng(0).standard_normal((self.size, _SOURCES)) + 0j

    @cached_property
    def density(self) -> float:
        """Weyl's law for the shapes and a grating's layers: there are ∫Re n²/4π resonances in a unit of k²."""
        domain, scene = self.operator.domain, self.scene
        in_layer = (domain.strata > 0) & (domain.strata < len(scene.strata) - (scene.ground is None))
        elements = np.flatnonzero(domain.in_shape | (in_layer & (scene.period is not None)))
        areas, total = domain.quadrature(elements)[1].sum(axis=1), 0.0
        for region, medium, rows in domain.by_region(elements):
            pos = domain.mesh.centres[elements[rows[0]]] - region.shift
            ratio = 2 * medium.chi(scene.k, pos) / np.trace(medium.xi(scene.k, pos), axis1=-2, axis2=-1)
            total += areas[rows].sum() * max(float(np.median(ratio.real)), 0.0)
        return total / (4 * np.pi)

    @property
    def delay(self) -> float:
        """The L in the Bloch factor exp(ikL), if α follows k."""
        scene, follows = self.scene, self.bloch.angle is not None
        return float(np.abs(self.bloch.alpha_at(scene, scene.k) / scene.k).max() * (scene.period or 0) * follows)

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
