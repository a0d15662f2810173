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

_DISPERSIVE_SAMPLES = 201  # wavenumbers that sample the band if a medium is dispersive; otherwise its two ends do
_BACKWARD = 2.0  # the −Re n/Im n above which a half space's waves count as backward, and not as merely evanescent


class Scene:
    """The media of the shapes, and the stack as strata: its runs of one material, from the top down.

    A ground plane is no stratum. The lowest stratum is taken to go on below it, into any groove.

    Attributes:
        strata: The medium of each stratum.
        levels: The heights of the interfaces between them.
        ground: The conductor below y = 0, if there is one.
        interfaces: The levels, followed by the ground plane's height if there is one.
        layer_indices: The indices of the strata that lie between two interfaces, which are all but the half spaces.
        fills: The medium or the conductor of each shape.
        k: Wavenumbers that sample the band, rising, ends included.
    """

    def __init__(self, problem: Problem, band: tuple[float, float]) -> None:
        self.problem, self.band, self.period, self.unit = problem, band, problem.period, problem.unit
        self.media: list[Medium] = []

        substrate = problem.stack.substrate
        self.ground = substrate if isinstance(substrate, Conductor) else None
        self.strata, self.levels = self._stratify()
        self.interfaces: list[float] = [*self.levels, 0.0] if self.ground else [*self.levels]
        self.layer_indices = range(1, len(self.interfaces))
        self.is_open_space = problem.period is None and not self.interfaces
        self.fills = [self._fill(shape.material) for shape in problem.shapes]

        self.k_min, self.k_max = 2 * np.pi / band[1], 2 * np.pi / band[0]
        dispersive = any(medium.dispersive for medium in self.media)
        self.k: Array = np.geomspace(self.k_min, self.k_max, _DISPERSIVE_SAMPLES if dispersive else 2)
        self._check_half_spaces()

    @property
    def half_spaces(self) -> dict[str, Medium]:
        """The media "above" and, unless that is a conductor, "below"."""
        if self.ground:
            return {"above": self.strata[0]}
        return {"above": self.strata[0], "below": self.strata[-1]}

    @property
    def has_gain(self) -> bool:
        return any(medium.has_gain for medium in self.media)

    @cached_property
    def cutoff(self) -> Cutoff:
        """Where in the band a mode of the stack comes nearest to cut-off."""
        return nearest_to_cutoff(self)

    def stratum_at(self, y: Array) -> Array:
        """Return the index of the stratum at each height."""
        return np.searchsorted(-self.levels, -y)

    def is_dirichlet(self, conductor: Conductor) -> bool:
        """Return whether u vanishes on the conductor. If not, its normal flux does."""
        return (conductor.type == "PEC") == is_te(self.problem.polarization)

    def _stratify(self) -> tuple[list[Medium], Array]:
        """Return the strata and their levels. Neighbouring layers of one medium make one stratum."""
        stack = self.problem.stack
        materials = [*(layer.material for layer in stack.layers), stack.substrate]
        tops = np.cumsum([0.0, *(layer.thickness for layer in reversed(stack.layers))])[::-1]
        strata, levels = [self._medium(stack.superstrate)], []
        for top, material in zip(tops, materials, strict=True):
            if isinstance(material, Material) and self._medium(material) is not strata[-1]:
                strata.append(self._medium(material))
                levels.append(top)
        return strata, np.array(levels, dtype=float)

    def _fill(self, material: Material | Conductor) -> Medium | Conductor:
        return material if isinstance(material, Conductor) else self._medium(material)

    def _medium(self, material: Material) -> Medium:
        """Return the material's medium. Materials of equal ε and μ share one, so media compare by identity."""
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
            if np.any(n.real < -_BACKWARD * n.imag):
                raise ArgumentError(
                    f"The half space {side} has a negative index, {n[n.real.argmin()]:.3g}, and a PML amplifies its "
                    "backward waves. Make it a layer or a shape of finite size."
                )
