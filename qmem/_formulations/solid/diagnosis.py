"""How far a mode on tetrahedra moves with the PML and with the mesh."""

from functools import cached_property

import numpy as np

from qmem._arrays import TINY, Array, column_dots
from qmem._core.terms import Terms, apply
from qmem._formulations.solid import weak_form
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.tetrahedra import adjugate
from qmem._tetrahedron import on_faces
from qmem._triangle import gauss_rule


class SolidDiagnostics:
    """It takes normalised modes, as whole vectors."""

    def __init__(self, domain: SolidDomain) -> None:
        self.domain = domain
        in_triangle, self._weights = gauss_rule(2 * domain.order - 1)
        self._local = on_faces(in_triangle)

    def pml_shift(self, k: Array, v: Array, w_bar: Array) -> Array:
        """Return abs(wᴴ(dT/d ln s)v)/2, which is k²·abs(d ln k / d ln s)."""
        return np.abs(column_dots(w_bar, apply(self._stretching, k, v))) / 2 if self._stretching else np.zeros(len(k))

    def roughness(self, k: Array, v: Array, w_bar: Array) -> Array:
        """Return a rough relative error in k, from the jumps between the elements outside the PML.

        It is √(η·η†)/2k², with η = Σ (h/p²)·∫ abs([n × ν·curl E])²/abs(ν) + abs(k·[n·εE])²/abs(ε).
        """
        of_mode = np.array([self._indicator(*mode, False) for mode in zip(k, v.T, strict=True)])
        of_adjoint = of_mode if w_bar is v else [self._indicator(*mode, True) for mode in zip(k, w_bar.T, strict=True)]
        return np.sqrt(of_mode * of_adjoint) / (2 * np.abs(k**2).clip(TINY))

    def _indicator(self, k: complex, vector: Array, adjoint: bool) -> float:
        domain, (elements, sides, normals, points) = self.domain, self._faces
        on_elements, total = vector[domain.basis.dofs[elements]], 0.0
        for name, curl, (functions, to_space) in zip(("eps", "nu"), (False, True), self._maps, strict=True):
            tensors = weak_form.tensor_at(domain, name, elements, points, np.array([k]))[:, 0]
            field = np.einsum("nij,nj->ni", to_space, (on_elements @ functions).reshape(-1, 3))
            flux = field.reshape(len(elements), -1, 3) @ (tensors if adjoint else np.swapaxes(tensors, 1, 2))
            jumps = np.subtract(*flux.reshape(-1, len(self._weights), 3)[sides])
            squares = np.abs(np.cross(jumps, normals) if curl else k * np.sum(jumps * normals, -1, keepdims=True)) ** 2
            total += squares.sum(axis=(1, 2)) @ (1 / np.abs(tensors).max(axis=(1, 2))[sides // 4].sum(axis=0))
        return total

    @cached_property
    def _stretching(self) -> Terms:
        return weak_form.assemble(self.domain, np.flatnonzero(self.domain.in_pml), by_stretch=True)

    @cached_property
    def _faces(self) -> tuple[Array, Array, Array, Array]:
        """The elements outside the PML, the (2, n) slots among them of each inner face, its normals, and their centres.

        The normals have the length √(h·dS)/p.
        """
        mesh, elements = self.domain.mesh, np.flatnonzero(~self.domain.in_pml)
        slots = np.flatnonzero(mesh.partners > np.arange(len(mesh.partners)))
        slots = np.array([slots, mesh.partners[slots]])
        slots = slots[:, ~mesh.in_pml[slots // 4].any(axis=0)]
        normals, corners = mesh.normals(slots[0], self._local), mesh.corners[slots // 4]
        height_times_area = np.abs(adjugate(corners[:, :, 1:] - corners[:, :, :1])[1]).min(axis=0)
        lengths = np.sqrt(np.outer(height_times_area, self._weights)) / self.domain.order
        normals *= (lengths / np.linalg.norm(normals, axis=2))[..., None]
        sides = 4 * np.searchsorted(elements, slots // 4) + slots % 4
        return elements, sides, normals, mesh.corners[elements].mean(axis=1)

    @cached_property
    def _maps(self) -> list[tuple[Array, Array]]:
        """For E and for curl E on all four faces: the (f, 3·points) functions, and the matrices that map them."""
        local, basis = self._local.reshape(-1, 3), self.domain.basis
        jacobian = self.domain.mesh.jacobian(self._faces[0], local).reshape(-1, 3, 3)
        return [
            (
                np.swapaxes(basis.at(local, curl), 0, 1).reshape(basis.dofs.shape[1], -1),
                weak_form.to_space(jacobian, curl),
            )
            for curl in (False, True)
        ]
