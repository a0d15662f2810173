"""From ε and μ to the coefficients of div(ξ∇u) + k²χu = 0."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._core.terms import MASS, ONE, Factor
from qmem._errors import ArgumentError, warn
from qmem._specs.materials import (
    ENTRIES,
    GAIN,
    Material,
    Profile,
    Tensor,
    amplifies,
    entries,
    has_gain,
    is_dispersive,
    profile_entries,
    value_at,
)
from qmem._specs.units import light_speed

_IN_PLANE = ("xx", "xy", "yx", "yy")


def _xi(tensor: dict[str, Any]) -> Array:
    """Return the transpose of the in-plane block over its determinant, (..., 2, 2)."""
    xx, xy, yx, yy = np.broadcast_arrays(*(np.asarray(tensor[key], dtype=complex) for key in _IN_PLANE))
    determinant = xx * yy - xy * yx
    if np.any(determinant == 0):
        raise ArgumentError("A material's in-plane ε or μ is zero or singular here, and the equation divides by it.")
    return (np.stack([xx, yx, xy, yy], axis=-1) / determinant[..., None]).reshape(*xx.shape, 2, 2)


def hermitian(xi: Array) -> Array:
    """Return whether each of a stack of tensors is Hermitian, and so free of loss."""
    return np.abs(xi - np.swapaxes(xi, -1, -2).conj()).max(axis=(-1, -2)) <= 1e-14 * np.abs(xi).max(axis=(-1, -2))


class Medium:
    """A material as one polarisation sees it."""

    def __init__(self, material: Material, te: bool, unit: str) -> None:
        self.material = material
        self._speed = light_speed(unit)
        self._plane, self._axis = (material.mu, material.eps) if te else (material.eps, material.mu)
        plane, axis = entries(self._plane), entries(self._axis)
        self.plane_entries = [plane[key] for key in _IN_PLANE]
        self.axis_entry = axis["zz"]
        used = [*self.plane_entries, self.axis_entry]
        self.graded = any(isinstance(entry, Profile) for entry in used)
        self.dispersive = any(map(is_dispersive, used))
        self.isotropic = not isinstance(self._plane, Profile | Tensor) or (
            plane["xy"] == plane["yx"] == 0 and plane["xx"] == plane["yy"] and not isinstance(plane["xx"], Profile)
        )
        self._constant_xi = _xi(plane) if all(isinstance(entry, complex) for entry in self.plane_entries) else None
        self.has_gain = has_gain(material)
        self.has_dispersive_xi = any(map(is_dispersive, self.plane_entries))
        self._xi_factors = self._dispersive_xi(plane) if self.has_dispersive_xi else []
        self._chi_factor = MASS.times(self.chi) if is_dispersive(self.axis_entry) else None

    def xi(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return ξ, (..., 2, 2), at wavenumbers k and points pos = x + iy, broadcast together."""
        if self._constant_xi is not None:
            return np.broadcast_to(self._constant_xi, (*np.broadcast_shapes(np.shape(k), np.shape(pos)), 2, 2))
        return _xi(self._sample(self._plane, _IN_PLANE, k, pos))

    def chi(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        return self._sample(self._axis, ("zz",), k, pos)["zz"]

    def index(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return the refractive index with Im n ≥ 0, along the axis where it is largest."""
        xi = self.xi(k, pos)
        if self.isotropic:
            return np.sqrt(self.chi(k, pos) + 0j) * np.sqrt(1 / xi[..., 0, 0] + 0j)
        mean = (xi[..., 0, 0] + xi[..., 1, 1]) / 2
        spread = np.sqrt((xi[..., 0, 0] - xi[..., 1, 1]) ** 2 + (xi[..., 0, 1] + xi[..., 1, 0]) ** 2) / 2
        least = np.where(np.abs(mean - spread) < np.abs(mean + spread), mean - spread, mean + spread)
        return np.sqrt(self.chi(k, pos) + 0j) * np.sqrt(1 / least + 0j)

    def lossless(self, k: ArrayLike) -> Array:
        """Return whether a homogeneous medium neither absorbs nor amplifies, at each real k."""
        return hermitian(self.xi(k)) & (self.chi(k).imag == 0)

    def transparent(self, k: ArrayLike) -> Array:
        """Return whether plane waves cross it without decay."""
        return self.lossless(k) & (self.index(k).real > 0)

    def xi_terms(self, pos: Array) -> list[tuple[Factor, Array]]:
        """Return ξ at the points as a sum of factors times fixed tensors."""
        if not self._xi_factors:
            return [(ONE, self.xi(1.0, pos))]
        return [(factor, np.broadcast_to(unit, (*pos.shape, 2, 2))) for factor, unit in self._xi_factors]

    def chi_terms(self, pos: Array) -> list[tuple[Factor, Array]]:
        """Return −k²χ at the points, likewise."""
        return [(self._chi_factor, np.ones(pos.shape, complex))] if self._chi_factor else [(MASS, self.chi(1.0, pos))]

    def check_profile(self, k: float, pos: Array) -> None:
        """Warn if a graded medium has gain at these points that the user did not declare."""
        if not self.has_gain and any(amplifies(self._sample(v, ENTRIES, k, pos)) for v in (self._plane, self._axis)):
            self.has_gain = True
            warn(GAIN.format(what="A material with a Profile"))

    def _dispersive_xi(self, plane: dict[str, Any]) -> list[tuple[Factor, Array]]:
        if self.isotropic:
            return [(ONE.times(partial(self._xi_entry, 0, 0)), np.eye(2, dtype=complex))]
        units = np.eye(4, dtype=complex).reshape(2, 2, 2, 2)
        present = [(i, j) for i in (0, 1) for j in (0, 1) if plane["xy"[j] + "xy"[i]] != 0]
        if (0, 1) in present and plane["xy"] == plane["yx"]:
            units[0, 1] += units[1, 0]
            present.remove((1, 0))
        return [(ONE.times(partial(self._xi_entry, i, j)), units[i, j]) for i, j in present]

    def _xi_entry(self, i: int, j: int, k: Array) -> Array:
        return self.xi(k)[..., i, j]

    def _sample(self, value: Any, keys: tuple[str, ...], k: ArrayLike, pos: ArrayLike) -> dict[str, Array]:
        k, pos = np.asarray(k), np.asarray(pos, dtype=complex)
        shape = np.broadcast_shapes(k.shape, pos.shape)
        if isinstance(value, Profile):
            return {
                key: np.broadcast_to(entry, shape) for key, entry in profile_entries(value, pos.real, pos.imag).items()
            }
        tensor, known = entries(value), {}
        for key in keys:
            entry = tensor[key]
            if isinstance(entry, Profile):
                known[id(entry), key] = profile_entries(entry, pos.real, pos.imag)["zz"]
            elif is_dispersive(entry):
                twin = next((other for (owner, _), other in known.items() if owner == id(entry)), None)
                known[id(entry), key] = (
                    value_at(entry, self._speed * (k if k.imag.any() else k.real)) if twin is None else twin
                )
            else:
                known[id(entry), key] = np.asarray(entry)
        return {key: np.broadcast_to(entry, shape) for (_, key), entry in known.items()}
