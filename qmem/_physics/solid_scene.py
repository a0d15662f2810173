"""A problem in three dimensions and its band, in the engine's terms."""

import numpy as np
from numpy.typing import ArrayLike

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.scene import Scene
from qmem._physics.vector_media import VectorMedium
from qmem._specs.cell import Cell, signs_made_exact
from qmem._specs.materials import Conductor, Material, is_graded
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D, solid_label
from qmem._specs.section import on_half_plane, stack_on_half_plane
from qmem._specs.solids import Revolved


class SolidScene(Scene):
    """As a `Scene` it is the bare stack, whose plane waves are in the frame (x, z, −y). The rest is in (x, y, z).

    Attributes:
        spec: The problem.
        hosts: The medium of each stratum, with its tensors along x, y and z like those of the `fills`.
    """

    fills: list[VectorMedium | Conductor]  # type: ignore[assignment]

    def __init__(self, spec: Problem3D, band: tuple[float, float]) -> None:
        super().__init__(Problem(stack=stack_on_half_plane(spec.stack), polarization="full", unit=spec.unit), band)
        for index, solid in enumerate(spec.solids):
            if isinstance(solid, Revolved) and isinstance(solid.material, Material) and is_graded(solid.material):
                raise ArgumentError(f"The Profile of the {solid_label(spec, index)} needs a body of revolution.")
        self.spec, self.mirrors, self.cell, self.is_3d = spec, spec.mirrors, Cell.of(spec.period), True
        self.has_orders, self.names = spec.period is not None, [solid.name for solid in spec.solids]
        self.is_open_space &= not self.has_orders
        self.fills = [m if isinstance(m := solid.material, Conductor) else self._own(m) for solid in spec.solids]
        self.hosts = [self._own(on_half_plane(medium.material)) for medium in self.strata]  # the same swap undoes it
        self._sample_band()

    def bloch_factors(self, alpha: ArrayLike, beta: ArrayLike) -> Array:
        """Return exp(iα·d) for each period d along a new last axis, for the wavenumbers α along x and β along −y."""
        periods = np.array(self.cell.periods, dtype=complex)
        advance = np.multiply.outer(alpha, periods.real) - np.multiply.outer(beta, periods.imag)
        return signs_made_exact(np.exp(1j * advance))

    def label(self, index: int) -> str:
        return solid_label(self.spec, index)

    def _own(self, material: Material) -> VectorMedium:
        medium = self._medium(material)
        assert isinstance(medium, VectorMedium)
        return medium
