"""Telling the structure's modes from the PML's and the mesh's."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qmem._arrays import TINY, Array, Sparse, column_dots, slices, squared_norms
from qmem._core.formulation import Diagnosis
from qmem._core.terms import Terms, apply
from qmem._geometry.plane.curves import cross
from qmem._geometry.plane.domain import Domain

STEP = 1e-6  # of ln s, for dT/d ln s
_LEAST_NORMAL = 1e-12  # the least β²/n²k² that a mode of the continuum is taken to have
_DEEPLY_GRADED = 1e-5  # the smallest element's size over the largest one's, from which corners can trap modes
_INNERMOST = 12  # elements up to so many times the smallest are at a tip
_TRAPPED_ERROR = 0.1  # the relative error in k of a mode that has all its energy there
_MODES_AT_ONCE = 8

# The PML's sides that stretch alike, by the axis that they stretch. A cylindrical PML has none.
_SIDES_BY_AXIS = {None: ("radial",), 0: ("left", "right"), 1: ("above", "below")}


class Stretching(NamedTuple):
    """dT/d ln s for one direction of stretch and, if waves may graze it, the forms whose ratio is a field's β²/n²."""

    change: Terms
    normal_part: Sparse | None = None
    mass: Sparse | None = None


class Jumps(NamedTuple):
    """The matrices that give the normal flux's weighted jumps at points of the edges, and the size of ξ there."""

    rows: Terms
    sizes: Terms


class Diagnostics(ABC):
    """Measures how far normalised modes, given as whole vectors, move with the PML and with the mesh."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    @abstractmethod
    def stretching(self, axis: int | None, sides: tuple[str, ...], elements: Array) -> Stretching:
        """Return that of some sides of the PML, which hold these elements."""

    @abstractmethod
    def jumps(self, adjoint: bool) -> list[Jumps]:
        """Return those of each flux that should be continuous, at the points of `inner_edges`."""

    @abstractmethod
    def energy(self, elements: Array) -> Sparse:
        """Return the matrix of the electric energy in some elements, for ε = 1."""

    def inner_edges(self) -> tuple[Array, Array, Array]:
        """Return the slots of the edges outside the PML, their Gauss points, and normals of length √(h·ds)/p there."""
        domain, mesh = self.domain, self.domain.mesh
        slots = mesh.edge_slots[(mesh.edge_slots[:, 1] >= 0) & ~domain.in_pml[mesh.edge_slots // 3].any(axis=1)]
        nodes, weights = np.polynomial.legendre.leggauss(domain.order)
        t = (1 + nodes) / 2
        normals = mesh.normals(slots[:, 0], t)
        height_times_length = np.abs(cross(*mesh.legs(slots // 3)[1:])).min(axis=1)  # of the smaller triangle
        normals *= np.sqrt(height_times_length[:, None] * weights / 2) / (np.abs(normals) * domain.order)
        return slots, t, normals

    def indices(self, elements: Array) -> Array:
        """Return the largest abs(n) of each element's stratum."""
        scene = self.domain.scene
        return np.array([np.abs(medium.index(scene.k)).max() for medium in scene.strata])[self.domain.strata[elements]]

    def __call__(self, k: Array, v: Array, w_bar: Array, phase: Array) -> Diagnosis:
        found = Diagnosis(*np.zeros((4, len(k))))
        for part in slices(len(k), _MODES_AT_ONCE):
            modes = np.ascontiguousarray(v[:, part])
            adjoints = modes if w_bar is v else np.ascontiguousarray(w_bar[:, part])
            found.pml_error[part], found.pml_score[part] = self._pml(k[part], modes, adjoints, phase[part])
            found.roughness[part] = self._roughness(k[part], modes, adjoints, phase[part])
            found.trapped[part] = _TRAPPED_ERROR * self._share_at_tips(modes)
        return found

    def _pml(self, k: Array, v: Array, w_bar: Array, phase: Array) -> tuple[Array, Array]:
        """Return abs(d ln k / d ln s) = abs(wᴴ(dT/d ln s)v)/2k², and the same over what the continuum has at this k.

        The second is near 1 for a mode of the PML and near 0 for a resonance. The first alone would not do beside a
        Rayleigh anomaly or a cut-off, where the continuum has k² = k₀² + β²/s² with a small β: Vial et al., Appendix B.
        """
        error, score = np.zeros(len(k)), np.zeros(len(k))
        square, scene = np.abs(k**2).clip(TINY), self.domain.scene
        for change, normal_part, mass in self._stretchings:
            shift = np.abs(column_dots(w_bar, apply(change, k, v, phase))) / 2
            of_continuum = square
            if scene.is_vector and scene.is_open_space and not scene.is_revolved:  # only what β leaves is stretched
                of_continuum = np.minimum(square, np.abs(k**2 - (phase[:, -1] / scene.strata[0].index(k)) ** 2))
            if normal_part is not None:
                of_continuum = np.minimum(
                    of_continuum, squared_norms(normal_part, v) / squared_norms(mass, v).clip(TINY)
                )
            error = error + shift / square
            score = np.maximum(score, shift / np.maximum(of_continuum, _LEAST_NORMAL * square))
        return error, score

    def _roughness(self, k: Array, v: Array, w_bar: Array, phase: Array) -> Array:
        """Return a rough relative error in k, from the jumps of the normal flux between elements outside the PML.

        It is √(η·η†)/2k², with the residual indicator η = Σ (h/p²)·∫abs([n·ξ∇v])²/abs(ξ), and η† the adjoint's.
        """

        def indicator(kinds: list[Jumps], vectors: Array) -> Array:
            total = np.zeros(len(k))
            for rows, sizes in kinds:
                size = np.sum([np.outer(size, np.abs(factor(k))) for factor, size in sizes.items()], axis=0)
                total += (np.abs(apply(rows, k, vectors, phase)) ** 2 / size).sum(axis=0)
            return total

        of_mode = indicator(self._jumps, v)
        of_adjoint = of_mode if w_bar is v else indicator(self._adjoint_jumps, w_bar)
        return np.sqrt(of_mode * of_adjoint) / (2 * np.abs(k**2).clip(TINY))

    def _share_at_tips(self, v: Array) -> Array:
        """Return the share of the `energy` in the innermost elements of deeply graded corners.

        A mode that a metal corner breeds is spread over all the rings, however many there are.
        """
        if self._tip_energies is None:
            return np.zeros(v.shape[1])
        at_tips, everywhere = self._tip_energies
        return squared_norms(at_tips, v) / squared_norms(everywhere, v).clip(TINY)

    @cached_property
    def _tip_energies(self) -> tuple[Sparse, Sparse] | None:
        domain = self.domain
        elements = np.flatnonzero(~domain.in_pml)
        sizes = domain.mesh.diameters(elements)
        if sizes.min() > _DEEPLY_GRADED * sizes.max() or not any(m.has_dispersive_xi for m in domain.scene.media):
            return None

        return self.energy(elements[sizes < _INNERMOST * sizes.min()]), self.energy(elements)

    @cached_property
    def _stretchings(self) -> list[Stretching]:
        frame, found = self.domain.frame, []
        for axis, sides in _SIDES_BY_AXIS.items():
            depths = [frame.depth_in(side, self.domain.mesh.centres) for side in sides if side in frame.absorbers]
            if depths:
                found.append(self.stretching(axis, sides, np.flatnonzero(np.max(depths, axis=0) > 0)))
        return found

    @cached_property
    def _jumps(self) -> list[Jumps]:
        return self.jumps(adjoint=False)

    @cached_property
    def _adjoint_jumps(self) -> list[Jumps]:
        isotropic = all(medium.isotropic for medium in self.domain.scene.media)
        return self._jumps if isotropic else self.jumps(adjoint=True)
