"""The absorbed power, shape by shape and layer by layer."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array, Sparse
from qmem._core.response.solution import Solution
from qmem._core.terms import Factor, Terms, collect
from qmem._formulations.scalar.orders import Orders, incident_flux
from qmem._formulations.scalar.powers import loss_form
from qmem._formulations.scalar.sources import Patch
from qmem._formulations.scalar.weak_form import integrand
from qmem._geometry.plane.cut_elements import rule_between
from qmem._geometry.plane.layout.pml import NORMALS
from qmem._geometry.plane.layout.region_map import Region
from qmem._physics.plane_waves import BareField
from qmem._physics.slabs import Slab


class Absorbers:
    """−Im a(u, ū) of the total field, over what is left uncovered of each shape and each slab.

    On a grating it is a share of the incident power, and for an isolated structure a width.
    """

    def __init__(self, orders: Orders) -> None:
        self.orders, self.powers, self.scene, self.domain = orders, orders.powers, orders.scene, orders.domain
        self._slab_forms: dict[Slab, Terms] = {}

    def in_shapes(self, bare: BareField, solution: Solution) -> Array:
        """Return (shapes, waves). The parts of a shape that wraps round a cell count together."""
        lost = np.array([solution.loss(form, ("shape", shape)) for shape, form in enumerate(self._shape_forms)])
        period, waves = self.scene.period, bare.waves
        incident = self.powers.intensity(waves) if period is None else period * incident_flux(self.scene, waves)
        return lost.reshape(-1, len(waves)) / incident

    def in_slab(self, bare: BareField, solution: Solution, slab: Slab) -> Array:
        """Return (waves,). With no period a lossy slab takes power along its endless length, and gets NaN."""
        scene, waves = self.scene, bare.waves
        if scene.period is None:
            return np.where(scene.strata[slab.stratum].lossless(waves.k), 0.0, np.nan)
        if slab not in self._slab_forms:
            self._slab_forms[slab] = self._slab_form(slab)
        lost = solution.loss(self._slab_forms[slab], slab) / scene.period
        for side, stratum in (("above", 0), ("below", len(scene.strata) - 1)):
            if side in scene.half_spaces and slab.stratum == stratum:
                lost += self._beyond_mesh(bare, solution, slab, side)
        return lost / incident_flux(scene, waves)

    def _beyond_mesh(self, bare: BareField, solution: Solution, slab: Slab, side: str) -> Array:
        """Return what a slab takes past the start of the PML, which a layer of the half space's medium may reach."""

        def lost_from(depth: float) -> Array:
            if depth <= 0:
                return self.orders.lost_in_pml(bare, solution, side)
            return self.orders.lost_beyond(bare, solution, side, depth)

        outward, start = NORMALS[side].imag, self.domain.frame.absorbers[side].start
        near, far = sorted(outward * face - start for face in (slab.top, slab.bottom))
        if far <= 0:
            return np.zeros(len(bare.waves))
        return lost_from(near) if np.isinf(far) else lost_from(near) - lost_from(far)

    @cached_property
    def _patches(self) -> list[tuple[Region, Patch]]:
        patches, domain = self.powers.formulation.source_term.patches, self.domain
        return [(domain.regions[domain.mesh.regions[patch.elements[0]]], patch) for patch in patches]

    @cached_property
    def _shape_forms(self) -> list[Terms]:
        forms: list[Terms] = [{} for _ in self.scene.problem.shapes]
        for region, patch in self._patches:
            if region.shape >= 0:
                forms[region.shape] = collect([*forms[region.shape].items(), *self.powers.lost_in(patch).items()])
        return forms

    def _slab_form(self, slab: Slab) -> Terms:
        """Return the form of a slab. The mesh follows its faces, but for any that it shares with its own medium."""
        top = np.inf if slab.top in self.scene.interfaces else slab.top
        bottom = -np.inf if slab.bottom in self.scene.interfaces else slab.bottom
        terms: list[tuple[Factor, Sparse]] = []
        for region, patch in self._patches:
            if region.shape < 0 and region.stratum == slab.stratum:
                pos, weights, interpolation = rule_between(self.domain, patch.elements, bottom, top)
                if len(pos):
                    field = [interpolation @ part for part in self.powers.total_field(patch)]
                    entries = integrand(patch.medium, pos, weights, with_gradients=len(field) > 1)
                    terms += loss_form(entries, field).items()
        return collect(terms)
