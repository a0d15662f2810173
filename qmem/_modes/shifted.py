"""The eigenvalues within a disc, from one factorisation at its centre."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from qmem._arrays import Array, Sparse
from qmem._modes.family import Family
from qmem._operator.operator import Inverter, Resolvent
from qmem._core.terms import MASS, ONE, Factor
from qmem._progress import progress

_SAMPLES = 64


class Realisation(NamedTuple):
    """f(σ + radius/θ) = f(σ) + c·(θ − a)⁻¹·b."""

    a: Array
    b: Array
    c: Array


def realise(factor: Factor, centre: complex, radius: float) -> Realisation:
    """Return the smallest realisation that matches the factor to rounding on the disc.

    It is exact for a rational law, and a near-best approximation of the Bloch factor. It comes from the Loewner
    matrices of samples on the disc's rim.
    """
    rings = np.outer([1.0, 0.96, 0.92], np.exp(2j * np.pi * (np.arange(_SAMPLES) + 0.3) / _SAMPLES))
    values = factor(centre + radius / rings)
    best = np.abs(values).max(axis=1).argmin()  # keep clear of a pole
    theta, g = rings[best], values[best] - factor(centre)
    apart = theta[::2, None] - theta[1::2]
    loewner, shifted = ((h[::2, None] - h[1::2]) / apart for h in (g, theta * g))
    u, s, vh = np.linalg.svd(loewner)
    keep = s > 1e-12 * np.abs(values[best]).max()
    left, right = (u[:, keep] / np.sqrt(s[keep])).conj().T, vh[keep].conj().T / np.sqrt(s[keep])
    b = left @ g[::2]
    size = np.linalg.norm(b) or 1.0
    return Realisation(left @ shifted @ right, b / size, -size * g[1::2] @ right)


class Shifted:
    """The linear operator whose eigenvalues are radius/(z − centre): z is k² for a linear family, and else k.

    A nonlinear family is made linear by giving each term the states of its realisation, on its own unknowns alone.
    """

    def __init__(self, family: Family, centre: complex, radius: float, previous: "Shifted | None" = None) -> None:
        self.family, self.centre, self.radius = family, centre, radius
        k = complex(np.sqrt(centre)) if family.linear else centre
        phase = complex(family.phase(k))
        self.inverter = previous.inverter if previous else Inverter(family.operator)
        self.resolvent = Resolvent(self.inverter, k, phase)
        self._models = {} if family.linear else {f: realise(f, k, radius) for f in family.terms if f != ONE}

    def eigenpairs(self, count: int, reach: float = 1.0, transpose: bool = False) -> tuple[Array, Array]:
        """Return z and eigenvectors of T, nearest first: `count` of them, or all within `reach` radii."""
        size, step, unknowns = self._linear(transpose) if self.family.linear else self._companion(transpose)
        with progress(None, "solves for modes") as bar:

            def counted(x: Array) -> Array:
                bar.update(x.size // size)
                return step(x.reshape(size, -1))

            operator = LinearOperator((size, size), counted, matmat=counted, dtype=complex)
            theta, states = self.family.operator.toolkit.eigenpairs(operator, count, 1 / reach)
        finite = theta != 0
        return self.centre + self.radius / theta[finite], unknowns(states[:, finite])

    def _solve(self, loads: Array, transpose: bool) -> Array:
        return self.resolvent.factors.solve(loads, transpose=transpose) if loads.shape[1] else loads

    def _linear(self, transpose: bool) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        mass = (self.family.transposed if transpose else self.family.terms)[MASS]

        def step(x: Array) -> Array:
            return self._solve(mass @ (self.radius * x), transpose)

        return mass.shape[0], step, lambda x: x

    def _companion(self, transpose: bool) -> tuple[int, Callable[[Array], Array], Callable[[Array], Array]]:
        terms = self.family.transposed if transpose else self.family.terms
        pushes: list[Sparse] = []
        blocks: list[tuple[Realisation, Array, slice]] = []
        size = 0
        for factor, model in self._models.items():
            if len(model.b):
                support = np.unique(terms[factor].indices)
                pushes.append(-terms[factor][:, support])
                blocks.append((model, support, slice(size, size := size + len(model.b) * len(support))))
        push = sparse.hstack(pushes, format="csr")

        def unknowns(x: Array) -> Array:
            mixed = [(m.c @ x[rows].reshape(len(m.c), -1)).reshape(len(own), x.shape[1]) for m, own, rows in blocks]
            return self._solve(push @ np.concatenate(mixed), transpose)

        def step(x: Array) -> Array:
            x = np.ascontiguousarray(x)
            v, out = unknowns(x), np.empty(x.shape, dtype=complex)
            for model, support, rows in blocks:
                states = model.a @ x[rows].reshape(len(model.b), -1) + np.outer(model.b, v[support])
                out[rows] = states.reshape(-1, x.shape[1])
            return out

        return size, step, unknowns
