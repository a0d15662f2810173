"""E and H at points, from the rows of a space. H is multiplied by the vacuum's impedance, so H = ν·curl E/ik."""

from collections.abc import Callable

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.modes.spectrum import Spectrum
from qmem._formulations.vector.dipoles import on_half_plane
from qmem._formulations.vector.space import VectorSpace
from qmem._formulations.vector.weak_form import tensor_at
from qmem._geometry.plane.domain import BEYOND_PML

POINTS_AT_ONCE = 20_000


class Probes:
    """Points x + iy with a `third` coordinate, at which a `quantity`, "E" or "H", is read.

    Attributes:
        elements: Those that hold the points, and a negative number in a conductor or beyond the PML.
        pos, shift: Where each lies in the mesh, and how far it was moved into a periodic cell.
        turn: exp(it) of each, round an axis.
    """

    def __init__(self, space: VectorSpace, pos: Array, third: Array, quantity: str, pml: bool = False) -> None:
        self.domain, self.quantity, self.given, self.third = space.domain, quantity, pos, third
        self._is_revolved = self.domain.scene.is_revolved
        pos, self.turn = on_half_plane(pos, third) if self._is_revolved else (pos, np.ones(len(pos), dtype=complex))
        self.elements, local, self.shift = self.domain.locate(pos, pml)
        self.pos = pos - self.shift
        self.strata = np.where(self.elements >= 0, self.domain.strata[self.elements], -1)
        self.rows = space.rows(self.elements, local, regular=True, with_curl=quantity == "H")

    def __len__(self) -> int:
        return len(self.elements)

    def local(self, apply: Callable[[Sparse], Array], k: Array, n: Array, adjoint: bool = False) -> Array:
        """Return (points, 3, columns) in the mesh's own frame. `apply` takes rows to their values in the columns.

        With `adjoint`, the columns are test functions, which vary as exp(−int) in the transposed medium.
        """
        rows = self.rows.of_test_functions() if adjoint else self.rows
        if self.quantity == "E":
            return apply(rows.electric).reshape(len(self), 3, -1)
        curl = apply(rows.curl) + n * apply(rows.curl_per_n)
        return self.magnetic(curl.reshape(len(self), 3, -1), k, adjoint)

    def magnetic(self, curl: Array, k: Array, adjoint: bool = False) -> Array:
        """Return H from (points, 3, len(k)) curls. An adjoint's runs backwards in time."""
        if any(medium.material.mu != 1 for medium in self.domain.scene.media):
            nu = tensor_at(self.domain, "nu", self.elements, self.pos, k)
            curl = np.einsum("pkji,pjk->pik" if adjoint else "pkij,pjk->pik", nu, curl)
        return curl / ((-1j if adjoint else 1j) * np.where(k == 0, 1, k))

    def magnetic_in_space(self, curl: Array, k: Array) -> Array:
        """Return the same from curls in Cartesian components."""
        return self.turned(self.magnetic(self.turned(curl, 0, back=True), k), 0)

    def turned(self, local: Array, n: Array | int, back: bool = False) -> Array:
        """Return the Cartesian components of fields that vary as exp(int). Along a rod they are the local ones."""
        if not self._is_revolved:
            return local
        cos, sin = self.turn.real[:, None], self.turn.imag[:, None] * (-1 if back else 1)
        radial, along_axis, azimuthal = np.moveaxis(local, 1, 0)
        cartesian = np.stack([cos * radial - sin * azimuthal, along_axis, sin * radial + cos * azimuthal], axis=1)
        return cartesian * (self.turn[:, None] ** n)[:, None]


def mode_fields(probes: Probes, modes: Spectrum, adjoint: bool) -> Array:
    """Return v, or the adjoint w, as (points, 3, modes). They are NaN beyond the PML."""
    scene, sign = probes.domain.scene, -1 if adjoint else 1
    n = modes.harmonic if scene.is_revolved else modes.wavevector.beta_at(scene, modes.k)
    vectors = modes.w_bar if adjoint else modes.v
    values = probes.turned(probes.local(lambda rows: rows @ vectors, modes.k, n, adjoint), sign * n)
    values *= np.exp(sign * 1j * scene.cell.advance(probes.shift, modes.wavevector.alpha_at(scene, modes.k)))[:, None]
    values[probes.elements == BEYOND_PML] = np.nan
    return values.conj() if adjoint else values
