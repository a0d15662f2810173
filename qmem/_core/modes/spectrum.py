"""Normalised modes as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qmem._arrays import TINY, Array, Sparse
from qmem._core.formulation import Wavevector

COLUMNS = ("k", "residual", "kind", "pml_error", "mesh_error", "borrowed_loss", "parity", "harmonic")
K_ROUNDING = 1e-15  # the least relative error of any k

_RESOLVED_Q = 0.01  # the relative error up to which a Q counts as resolved
_HIDDEN_TAIL = 6  # an evanescent tail's errors go as s and as 1/s, and have cancelled in dk/d ln s by up to this factor
_INTERFERENCE = 0.5  # the weight of the cross term between what the mesh scatters and what the mode radiates


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Modes by rising Re k.

    Attributes:
        k: The eigenvalues of the discrete operator, as they are.
        v, w_bar: The modes and the conjugates of their adjoints, as columns on the whole space. They may be one array.
        kind: "leaky", "pml" or "spurious".
        pml_error, mesh_error: abs(d ln k / d ln s), and a rough relative error in k from the mesh.
        borrowed_loss: How much of Im k the mesh may have traded with a neighbouring mode.
        parity: (modes, mirrors): 1 for even, −1 for odd, and 0 for a mirror that the wavevector breaks.
        harmonic: The n of exp(int), where t is an angle round an axis of revolution. Elsewhere it is 0.
    """

    wavevector: Wavevector
    k: Array
    v: Array
    w_bar: Array
    residual: Array
    kind: Array
    pml_error: Array
    mesh_error: Array
    borrowed_loss: Array
    parity: Array
    harmonic: Array

    @classmethod
    def merged(cls, parts: Sequence["Spectrum"]) -> "Spectrum":
        """Return the modes of several symmetry classes, which are on one space, as one list."""
        if len(parts) == 1:
            return parts[0]
        v = np.hstack([part.v for part in parts])
        w_bar = v if all(part.w_bar is part.v for part in parts) else np.hstack([part.w_bar for part in parts])
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
        together = cls(parts[0].wavevector, v=v, w_bar=w_bar, **columns)
        return together.take(np.argsort(together.k.real, kind="stable"))

    def __len__(self) -> int:
        return len(self.k)

    def unresolved_q(self) -> Array:
        """Return whether the PML, the mesh or rounding may account for 1% of Im k.

        The error of a tail in the PML is never more than the rest of the mesh's. What the mesh scatters adds to the
        mode's own radiation as an amplitude, and both are measured as √(Im k/k). With no PML,
        nothing radiates, and a real k is exact.
        """
        tail = np.minimum(_HIDDEN_TAIL * self.pml_error, self.mesh_error)
        radiated = np.sqrt(np.abs(self.k.imag) / np.abs(self.k).clip(TINY))
        scattered = self.mesh_error * (self.mesh_error + _INTERFERENCE * radiated)
        is_open = self.pml_error > 0
        noise = (self.pml_error + tail + is_open * scattered + K_ROUNDING) * np.abs(self.k) + self.borrowed_loss
        return (_RESOLVED_Q * np.abs(self.k.imag) < noise) & (is_open | (self.k.imag != 0))

    def mapped(self, matrix: Sparse) -> "Spectrum":
        """Return the same modes on another space."""
        v = matrix @ self.v
        return replace(self, v=v, w_bar=v if self.w_bar is self.v else matrix @ self.w_bar)

    def take(self, which: Array) -> "Spectrum":
        which = np.arange(len(self))[which]
        if np.array_equal(which, np.arange(len(self))):
            return self
        v = self.v.take(which, axis=1)  # row by row in memory, as sparse products need
        w_bar = v if self.w_bar is self.v else self.w_bar.take(which, axis=1)
        return replace(self, v=v, w_bar=w_bar, **{name: getattr(self, name)[which] for name in COLUMNS})
