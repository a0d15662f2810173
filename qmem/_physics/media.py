"""From ε and μ to the coefficients of div(ξ∇u) + k²χu = 0: Vial et al., Eqs. (1) to (3).

In TE, ξ comes from the in-plane block of μ, and χ = ε_zz. In TM, ξ comes from that of ε, and χ = μ_zz.
"""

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
_HERMITIAN = 1e-14  # the departure from ξ = ξᴴ, relative to the largest entry, that is put down to rounding


def _xi(tensor: dict[str, Any]) -> Array:
    """Return ξ = Mᵀ/det M as (..., 2, 2), for the tensor's in-plane block M: Vial et al., Eqs. (2) and (3)."""
    xx, xy, yx, yy = np.broadcast_arrays(*(np.asarray(tensor[key], dtype=complex) for key in _IN_PLANE))
    determinant = xx * yy - xy * yx
    if np.any(determinant == 0):
        raise ArgumentError("A material's in-plane ε or μ is zero or singular here, and the equation divides by it.")
    return (np.stack([xx, yx, xy, yy], axis=-1) / determinant[..., None]).reshape(*xx.shape, 2, 2)


def hermitian(xi: Array) -> Array:
    """Return whether each of a stack of tensors is Hermitian, and so free of loss."""
    departure = np.abs(xi - np.swapaxes(xi, -1, -2).conj()).max(axis=(-1, -2))
    return departure <= _HERMITIAN * np.abs(xi).max(axis=(-1, -2))


def _is_isotropic_in_plane(value: Any) -> bool:
    """Return whether the in-plane block of an ε or a μ is known to be a multiple of the identity."""
    if not isinstance(value, Profile | Tensor):
        return True
    tensor = entries(value)
    is_diagonal = tensor["xy"] == tensor["yx"] == 0
    return is_diagonal and tensor["xx"] == tensor["yy"] and not isinstance(tensor["xx"], Profile)


class Medium:
    """A material as one polarisation sees it.

    Attributes:
        plane_entries: The entries xx, xy, yx and yy of the tensor that gives ξ.
        axis_entry: The entry zz of the other tensor, which is χ.
        entries: All of these.
        graded, dispersive: Whether any of them depends on the position, and on the frequency.
        isotropic: Whether ξ is known to be a multiple of the identity. A Profile may give any tensor.
    """

    def __init__(self, material: Material, te: bool, unit: str) -> None:
        self.material = material
        self._light_speed = light_speed(unit)
        self._plane, self._axis = (material.mu, material.eps) if te else (material.eps, material.mu)
        plane = entries(self._plane)
        self.plane_entries = [plane[key] for key in _IN_PLANE]
        self.axis_entry = entries(self._axis)["zz"]

        self.entries = [*self.plane_entries, self.axis_entry]
        self.graded = any(isinstance(entry, Profile) for entry in self.entries)
        self.dispersive = any(map(is_dispersive, self.entries))
        self.has_dispersive_xi = any(map(is_dispersive, self.plane_entries))
        self.isotropic = _is_isotropic_in_plane(self._plane)
        self.has_gain = has_gain(material)

        self._constant_xi = _xi(plane) if all(isinstance(entry, complex) for entry in self.plane_entries) else None
        self._xi_factors = self._dispersive_xi(plane) if self.has_dispersive_xi else []
        self._chi_factor = MASS.times(self.chi) if is_dispersive(self.axis_entry) else None

    def xi(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return ξ, (..., 2, 2), at wavenumbers k and points x + iy, broadcast together."""
        if self._constant_xi is not None:
            return np.broadcast_to(self._constant_xi, (*np.broadcast_shapes(np.shape(k), np.shape(pos)), 2, 2))
        return _xi(self._sample(self._plane, _IN_PLANE, k, pos))

    def chi(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return χ at wavenumbers and points, broadcast together."""
        return self._sample(self._axis, ("zz",), k, pos)["zz"]

    def index(self, k: ArrayLike, pos: ArrayLike = 0j) -> Array:
        """Return the refractive index n = √χ·√(1/ξ). With a root of each factor, a passive medium has Im n ≥ 0.

        In an anisotropic medium ξ is the smaller eigenvalue of the tensor's symmetric part, which gives the larger n.
        """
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
        return [(factor, np.broadcast_to(tensor, (*pos.shape, 2, 2))) for factor, tensor in self._xi_factors]

    def chi_terms(self, pos: Array) -> list[tuple[Factor, Array]]:
        """Return −k²χ at the points as a sum of factors times fixed values."""
        if self._chi_factor:
            return [(self._chi_factor, np.ones(pos.shape, complex))]
        return [(MASS, self.chi(1.0, pos))]

    def check_profile(self, k: float, pos: Array) -> None:
        """Warn if a graded medium has gain at these points that the user did not declare."""
        if self.has_gain:
            return
        if any(amplifies(self._sample(value, ENTRIES, k, pos)) for value in (self._plane, self._axis)):
            self.has_gain = True
            warn(GAIN.format(what="A material with a Profile"))

    def _dispersive_xi(self, plane: dict[str, Any]) -> list[tuple[Factor, Array]]:
        """Return ξ(k) = Σ ξᵢⱼ(k)·Eᵢⱼ as factors and fixed tensors. Equal off-diagonal entries share one term."""
        if self.isotropic:
            return [(ONE.times(partial(self._xi_entry, 0, 0)), np.eye(2, dtype=complex))]
        basis = np.eye(4, dtype=complex).reshape(2, 2, 2, 2)
        sources = {(0, 0): "xx", (0, 1): "yx", (1, 0): "xy", (1, 1): "yy"}  # ξ is the transpose
        present = [place for place, key in sources.items() if plane[key] != 0]
        if (0, 1) in present and plane["xy"] == plane["yx"]:
            basis[0, 1] += basis[1, 0]
            present.remove((1, 0))
        return [(ONE.times(partial(self._xi_entry, i, j)), basis[i, j]) for i, j in present]

    def _xi_entry(self, i: int, j: int, k: Array) -> Array:
        return self.xi(k)[..., i, j]

    def _sample(self, value: Any, keys: tuple[str, ...], k: ArrayLike, pos: ArrayLike) -> dict[str, Array]:
        """Return the named entries of an ε or a μ at wavenumbers and points, broadcast together."""
        k, pos = np.asarray(k), np.asarray(pos, dtype=complex)
        shape = np.broadcast_shapes(k.shape, pos.shape)
        if isinstance(value, Profile):
            sampled = profile_entries(value, pos.real, pos.imag)
        else:
            tensor, sampled = entries(value), {}
            evaluated: dict[int, Array] = {}  # a dispersive model that fills several entries is evaluated once
            for key in keys:
                entry = tensor[key]
                if isinstance(entry, Profile):
                    sampled[key] = profile_entries(entry, pos.real, pos.imag)["zz"]
                elif is_dispersive(entry):
                    if id(entry) not in evaluated:
                        omega = self._light_speed * (k if k.imag.any() else k.real)
                        evaluated[id(entry)] = value_at(entry, omega)
                    sampled[key] = evaluated[id(entry)]
                else:
                    sampled[key] = np.asarray(entry)
        return {key: np.broadcast_to(entry, shape) for key, entry in sampled.items()}
