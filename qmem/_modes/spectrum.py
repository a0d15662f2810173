"""Eigenpairs as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from qmem._arrays import Array
from qmem._operator.operator import Bloch


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Normalised modes, by rising Re k.

    Attributes:
        k: The eigenvalues of the discrete operator, as they are.
        v, y: The modes and the conjugates of their adjoints, as columns on the whole space. They may be one array.
        pml_error, mesh_error: abs(d ln k / d ln s), and a rough relative error in k from the mesh.
    """

    bloch: Bloch
    k: Array
    v: Array
    y: Array
    residual: Array
    kind: Array
    pml_error: Array
    mesh_error: Array

    def __len__(self) -> int:
        return len(self.k)

    def unresolved_q(self) -> Array:
        """Return whether the PML, the mesh's scattering or rounding may account for 1% of Im k.

        The PML's elements give an evanescent tail errors that go as s and as 1/s, which partly cancel in dk/d ln s.
        That has hidden a factor of up to 6, but never more than the rest of the mesh's error.
        """
        tail = np.minimum(6 * self.pml_error, self.mesh_error)
        noise = self.pml_error + tail + self.mesh_error**2 + 1e-15
        return 0.01 * np.abs(self.k.imag) < noise * np.abs(self.k)

    def take(self, which: Array) -> "Spectrum":
        which = np.arange(len(self))[which]
        if np.array_equal(which, np.arange(len(self))):
            return self
        v = self.v.take(which, axis=1)  # row by row in memory, as sparse products need
        columns = {name: getattr(self, name)[which] for name in ("k", "residual", "kind", "pml_error", "mesh_error")}
        return replace(self, v=v, y=v if self.y is self.v else self.y.take(which, axis=1), **columns)
