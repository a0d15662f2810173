"""ε and ν = μ⁻¹ as 3 × 3 tensors, for curl(ν·curl E) = k²εE."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._core.terms import MASS, ONE, Factor
from qmem._physics.media import Medium, hermitian
from qmem._specs.materials import (
    ENTRIES,
    TILTED,
    Material,
    Profile,
    Tensor,
    entries,
    is_dispersive,
    is_graded,
    is_tilted,
)

_PLACES = {key: ("xyz".index(key[0]), "xyz".index(key[1])) for key in ENTRIES + TILTED}


class VectorMedium(Medium):
    """A material as all six components see it.

    As a `Medium` it is the TM one, since ε sets the corners and the plasmons that a mesh must follow. Its index, its
    loss and its dispersion are those of both polarisations.

    Attributes:
        scalar: Whether ε and μ are the same in all directions, and at all points.
    """

    def __init__(self, material: Material, unit: str) -> None:
        super().__init__(material, te=False, unit=unit)
        self.te = Medium(material, te=True, unit=unit)
        self.entries = [*entries(material.eps).values(), *entries(material.mu).values()]
        self.graded, self.dispersive = is_graded(material), any(map(is_dispersive, self.entries))
        self.scalar = not any(isinstance(value, Tensor | Profile) for value in (material.eps, material.mu))
        self._eps_factors = [
            (MASS.times(partial(self._entry, material.eps, keys[0])), _indicator(keys))
            for keys in _dispersive_groups(material.eps)
        ]
        self._nu_factors = self._dispersive_nu() if _dispersive_groups(material.mu) else []

    def index(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return that of the polarisation whose index has the larger modulus."""
        tm = super().index(k, pos)
        if self.scalar:
            return tm
        te = self.te.index(k, pos)
        return np.where(np.abs(te) > np.abs(tm), te, tm)

    def lossless(self, k: ArrayLike) -> Array:
        if is_tilted(self.material):
            return hermitian(self.eps(k)) & hermitian(self.nu(k))
        return super().lossless(k) & self.te.lossless(k)

    def eps(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return ε, (..., 3, 3), at wavenumbers and points, broadcast together."""
        return self._tensor(self.material.eps, tuple(_PLACES), k, pos)

    def nu(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return μ⁻¹, likewise."""
        if isinstance(self.material.mu, complex):
            shape = np.broadcast_shapes(np.shape(k), np.shape(pos))
            return np.broadcast_to(np.eye(3) / self.material.mu, (*shape, 3, 3))
        return np.linalg.inv(self._tensor(self.material.mu, tuple(_PLACES), k, pos))

    def terms(self, pos: Array) -> list[tuple[Factor, Array]]:
        """Return ν and −k²ε at the points, as factors times fixed tensors. The factors of ε are the `mass` ones."""
        fixed = tuple(key for key, entry in entries(self.material.eps).items() if not is_dispersive(entry))
        found = [*(self._nu_factors or [(ONE, self.nu(1.0, pos))]), *self._eps_factors]
        if (constant := self._tensor(self.material.eps, fixed, 1.0, pos)).any():
            found.append((MASS, constant))
        return [(factor, np.broadcast_to(tensor, (*pos.shape, 3, 3))) for factor, tensor in found]

    def _dispersive_nu(self) -> list[tuple[Factor, Array]]:
        if not isinstance(self.material.mu, Tensor):
            return [(ONE.times(partial(self._nu_entry, "zz")), np.eye(3, dtype=complex))]
        present = [key for key, entry in entries(self.material.mu).items() if entry != 0 or is_tilted(self.material)]
        return [(ONE.times(partial(self._nu_entry, key)), _indicator([key])) for key in present]

    def _nu_entry(self, key: str, k: Array) -> Array:
        return self.nu(k)[..., *_PLACES[key]]

    def _entry(self, value: Any, key: str, k: Array) -> Array:
        return self._sample(value, (key,), k, 0j)[key]

    def _tensor(self, value: Any, keys: tuple[str, ...], k: ArrayLike, pos: ArrayLike) -> Array:
        """Return the tensor with only the named entries."""
        tensor = np.zeros((*np.broadcast_shapes(np.shape(k), np.shape(pos)), 3, 3), dtype=complex)
        for key, entry in self._sample(value, keys, k, pos).items():
            tensor[..., *_PLACES[key]] = entry
        return tensor


def _dispersive_groups(value: Any) -> list[list[str]]:
    """Return the names of the entries that each model or table fills."""
    groups: dict[Any, list[str]] = {}
    for key, entry in entries(value).items():
        if is_dispersive(entry):
            groups.setdefault(entry, []).append(key)
    return list(groups.values())


def _indicator(keys: list[str]) -> Array:
    tensor = np.zeros((3, 3), dtype=complex)
    for key in keys:
        tensor[_PLACES[key]] = 1
    return tensor
