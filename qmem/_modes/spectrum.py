"""Eigenpairs as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from qmem._arrays import Array
from qmem._operator.operator import Bloch

COLUMNS = ("k", "residual", "kind", "pml_error", "mesh_error", "borrowed_loss")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Normalised modes, by rising Re k.

    Attributes:
        k: The eigenvalues of the discrete operator, as they are.
        v, y: The modes and the conjugates of their adjoints, as columns on the whole space. They may be one array.
        pml_error, mesh_error: abs(d ln k / d ln s), and a rough relative error in k from the mesh.
        borrowed_loss: How much of Im k the mesh may have traded with a neighbouring mode.
    """

    bloch: Bloch
    k: Array
    v: Array
    y: Array
    residual: Array
    kind: Array
    pml_error: Array
    mesh_error: Array
    borrowed_loss: Array

    def __len__(self) -> int:
        return len(self.k)

    def unresolved_q(self) -> Array:
        """Return whether the PML, the mesh or rounding may account for 1% of Im k.

        The PML's elements give an evanescent tail errors that go as s and as 1/s, which partly cancel in dk/d ln s.
        That has hidden a factor of up to 6, but never more than the rest of the mesh's error. What the mesh scatters
        adds to the mode's own radiation as an amplitude, and both are measured as √(Im k/k).
        """
        tail = np.minimum(6 * self.pml_error, self.mesh_error)
        radiated = np.sqrt(np.abs(self.k.imag) / np.abs(self.k).clip(1e-300))
        scattered = self.mesh_error * (self.mesh_error + 0.5 * radiated)
        noise = self.pml_error + tail + scattered + 1e-15
        return 0.01 * np.abs(self.k.imag) < noise * np.abs(self.k) + self.borrowed_loss

    def take(self, which: Array) -> "Spectrum":
        which = np.arange(len(self))[which]
        if np.array_equal(which, np.arange(len(self))):
            return self
        v = self.v.take(which, axis=1)  # row by row in memory, as sparse products need
        columns = {name: getattr(self, name)[which] for name in COLUMNS}
        return replace(self, v=v, y=v if self.y is self.v else self.y.take(which, axis=1), **columns)
