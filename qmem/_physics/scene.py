"""A problem and its band, in the engine's terms."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.cutoffs import Cutoff, nearest_to_cutoff
from qmem._physics.media import Medium
from qmem._specs.materials import Conductor, Material
from qmem._specs.polarization import is_te
from qmem._specs.problem import Problem


class Scene:
    """The media of the shapes, and the stack as strata: its runs of one material, from the top down.

    A ground plane is no stratum. The lowest stratum is taken to go on below it, into any groove.

    Attributes:
        strata: The medium of each stratum.
        levels: The heights of the interfaces between them.
        ground: The conductor below y = 0, if there is one.
        fills: The medium or the conductor of each shape.
        k: Wavenumbers that sample the band, rising, ends included.
    """

    def __init__(self, problem: Problem, band: tuple[float, float]) -> None:
        self.problem, self.band, self.period, self.unit = problem, band, problem.period, problem.unit
        self.media: list[Medium] = []
        stack = problem.stack
        self.ground = stack.substrate if isinstance(stack.substrate, Conductor) else None
        materials = [stack.superstrate, *(layer.material for layer in stack.layers), stack.substrate]
        heights = np.cumsum([0.0, *(layer.thickness for layer in reversed(stack.layers))])[::-1]
        self.strata, levels = [self._medium(stack.superstrate)], []
        for height, material in zip(heights, materials[1:], strict=True):
            if isinstance(material, Material) and self._medium(material) is not self.strata[-1]:
                self.strata.append(self._medium(material))
                levels.append(height)
        self.levels = np.array(levels, dtype=float)
        self.fills = [
            s.material if isinstance(s.material, Conductor) else self._medium(s.material) for s in problem.shapes
        ]
        self.k_min, self.k_max = 2 * np.pi / band[1], 2 * np.pi / band[0]
        self.k = np.geomspace(self.k_min, self.k_max, 201 if any(m.dispersive for m in self.media) else 2)
        self.is_open_space = problem.period is None and len(self.strata) == 1 and self.ground is None
        self._check_half_spaces()

    @property
    def half_spaces(self) -> dict[str, Medium]:
        """The media "above" and, unless that is a conductor, "below"."""
        return {"above": self.strata[0]} | ({} if self.ground else {"below": self.strata[-1]})

    @property
    def has_gain(self) -> bool:
        return any(medium.has_gain for medium in self.media)

    @cached_property
    def cutoff(self) -> Cutoff:
        return nearest_to_cutoff(self)

    def stratum_at(self, y: Array) -> Array:
        return np.searchsorted(-self.levels, -y)

    def is_dirichlet(self, conductor: Conductor) -> bool:
        """Return whether u vanishes on the conductor. If not, its normal flux does."""
        return (conductor.type == "PEC") == is_te(self.problem.polarization)

    def _medium(self, material: Material) -> Medium:
        for medium in self.media:
            if (medium.material.eps, medium.material.mu) == (material.eps, material.mu):
                return medium
        self.media.append(Medium(material, is_te(self.problem.polarization), self.unit))
        return self.media[-1]

    def _check_half_spaces(self) -> None:
        for side, medium in self.half_spaces.items():
            n = medium.index(self.k)
            if np.any(n.imag < 0):
                raise ArgumentError(
                    f"The half space {side} has gain, so no wave in it is outgoing. Put the gain in a layer or a shape."
                )
            if np.any(n.real < -2 * n.imag):
                raise ArgumentError(
                    f"The half space {side} has a negative index, {n[n.real.argmin()]:.3g}, and a PML amplifies its "
                    "backward waves. Make it a layer or a shape of finite size."
                )
