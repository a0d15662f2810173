"""Eigenpairs as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from qmem._arrays import Array
from qmem._modes.diagnose import Diagnosis
from qmem._modes.family import Family
from qmem._modes.normalise import biorthonormalise, fix_phase
from qmem._operator.operator import Bloch
from qmem._specs.resolution import Resolution

_PML_SCORE = 0.02
_FALSE_ROOT = 1e-5  # a residual above this is an eigenvalue of the linearisation alone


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
        """Return whether the PML's echo, the mesh's scattering or rounding may account for a tenth of Im k."""
        noise = 0.3 * self.pml_error + self.mesh_error**2 + 1e-15
        return np.abs(self.k.imag) < 10 * noise * np.abs(self.k)

    def take(self, which: Array) -> "Spectrum":
        v = self.v[:, which]
        columns = {name: getattr(self, name)[which] for name in ("k", "residual", "kind", "pml_error", "mesh_error")}
        return replace(self, v=v, y=v if self.y is self.v else self.y[:, which], **columns)


def finish(family: Family, diagnosis: Diagnosis, resolution: Resolution, k: Array, v: Array, y: Array) -> Spectrum:
    """Return the spectrum of raw eigenpairs on the free unknowns."""
    scene, boundaries = family.scene, family.operator.boundaries
    if family.linear:
        k = np.where(np.abs(k) < 1e-5 * scene.k_min, 0, k)  # the constant that Neumann ends allow
    keep = np.argsort(k.real, kind="stable")
    if not family.linear:
        keep = keep[family.residual(k, v, y)[keep] < _FALSE_ROOT]
    k, v, y, residual = biorthonormalise(family, k[keep], v[:, keep], y[:, keep])
    v = boundaries.prolong(v, family.phase(k))
    y = v if family.symmetric else boundaries.prolong(y, family.phase(k, -1))
    v, y = fix_phase(family.operator.domain, v, y)
    static = k == 0
    pml_error, score = diagnosis.pml(np.where(static, scene.k_min, k), v, y)
    mesh_error = diagnosis.mesh(np.where(static, scene.k_min, k), v, y)
    unresolved = mesh_error > np.clip(100 * resolution._nominal_error(), 2e-3, 0.2)
    if not scene.has_gain:
        unresolved |= k.imag > np.maximum(1e-4, mesh_error) * np.abs(k)
    kind = np.where(static | (score > _PML_SCORE), "pml", np.where(unresolved, "spurious", "leaky"))
    return Spectrum(family.bloch, k, v, y, residual, kind, pml_error, mesh_error).take(
        np.argsort(k.real, kind="stable")
    )
