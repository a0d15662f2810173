"""A problem and its band, in the engine's terms."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._physics.cutoffs import Cutoff, nearest_to_cutoff
from qmem._physics.media import Medium
from qmem._physics.vector_media import VectorMedium
from qmem._specs.cell import Cell
from qmem._specs.lattice import Lattice
from qmem._specs.materials import Conductor, Material
from qmem._specs.polarization import is_te
from qmem._specs.problem import Problem, shape_label
from qmem._specs.problem3d import Problem3D
from qmem._specs.section import Section, in_plane

_DISPERSIVE_SAMPLES = 201  # wavenumbers that sample the band if a medium is dispersive; otherwise its two ends do
_BACKWARD = 2.0  # the −Re n/Im n above which a half space's waves count as backward, and not as merely evanescent


class Wall(NamedTuple):
    """A conducting half space, and the height of its face."""

    conductor: Conductor
    height: float


class Scene:
    """The media of the shapes, and the stack as strata: its runs of one material, from the top down.

    A conducting half space is no stratum. The stratum beside it is taken to go on past it, into any groove.

    Attributes:
        problem: The 2-D problem, or the section of a body of revolution.
        is_vector, is_revolved: Whether the unknown is the whole field, and whether x is a radius.
        is_3d, has_orders: Whether the structure is finite along the third axis or repeats along it, and whether it
            diffracts plane waves into orders.
        mirrors, names: Those of the problem, and of its shapes.
        folds: The coordinates that are meshed only where they are positive: a radius, and those of the mirrors.
        period, lattice: A grating's period and a crystal's `Lattice`. At most one is not None.
        cell: The translations of either.
        strata: The medium of each stratum.
        levels: The heights of the interfaces between them.
        ground, ceiling: The conductors below y = 0 and above the layers, if there are any.
        walls: Those conductors with the heights of their faces, by their side, "above" or "below".
        interfaces: The levels and the faces of those conductors, from the top down.
        layer_indices: The indices of the strata that lie between two interfaces, which are all but the half spaces.
        fills: The medium or the conductor of each shape.
        k: Wavenumbers that sample the band, rising, ends included.
    """

    def __init__(self, problem: Problem | Problem3D, band: tuple[float, float]) -> None:
        problem = in_plane(problem)
        self.is_vector, self.is_revolved = problem.polarization == "full", isinstance(problem, Section)
        self.folds = ("x",) * self.is_revolved + problem.mirrors
        self.problem, self.band, self.unit, self.cell = problem, band, problem.unit, Cell.of(problem.period)
        self.lattice = problem.period if isinstance(problem.period, Lattice) else None
        self.period = None if isinstance(problem.period, Lattice) else problem.period
        self.is_3d, self.has_orders, self.mirrors = (
            self.is_revolved,
            self.period is not None,
            tuple[str, ...](problem.mirrors),
        )
        self.names = [shape.name for shape in problem.shapes]
        self.media: list[Medium] = []

        stack = problem.stack
        self.ceiling, self.ground = (
            m if isinstance(m, Conductor) else None for m in (stack.superstrate, stack.substrate)
        )
        tops = np.cumsum([0.0, *(layer.thickness for layer in reversed(stack.layers))])[::-1]
        self.walls = {
            side: Wall(conductor, float(height))
            for side, conductor, height in (("above", self.ceiling, tops[0]), ("below", self.ground, 0.0))
            if conductor
        }
        self.strata, self.levels = self._stratify(tops)
        self.interfaces: list[float] = sorted([*self.levels, *(w.height for w in self.walls.values())], reverse=True)
        self.layer_indices = range(0 if self.ceiling else 1, len(self.strata) - (0 if self.ground else 1))
        self.is_open_space = problem.period is None and not self.interfaces
        self.fills = [self._fill(shape.material) for shape in problem.shapes]

        self.k_min, self.k_max = 2 * np.pi / band[1], 2 * np.pi / band[0]
        self._sample_band()

    @property
    def half_spaces(self) -> dict[str, Medium]:
        """The media "above" and "below", without any that is a conductor. A crystal has none."""
        outermost = {} if self.lattice else {"above": self.strata[0], "below": self.strata[-1]}
        return {side: medium for side, medium in outermost.items() if side not in self.walls}

    @property
    def layers(self) -> dict[int, tuple[float, float]]:
        """The heights of the top and the bottom of each stratum that is no half space, by its index."""
        return dict(zip(self.layer_indices, pairwise(self.interfaces), strict=True))

    @property
    def has_gain(self) -> bool:
        return any(medium.has_gain for medium in self.media)

    @cached_property
    def cutoff(self) -> Cutoff:
        """Where in the band a mode of the stack comes nearest to cut-off."""
        stacks = self.bare_scenes if self.is_vector else (self,)
        return min(map(nearest_to_cutoff, stacks), key=lambda cutoff: cutoff.alpha)

    @cached_property
    def bare_scenes(self) -> tuple["Scene", ...]:
        """The stack without its shapes, in TE and in TM."""
        bare = (Problem(stack=self.problem.stack, polarization=name, unit=self.unit) for name in ("TE", "TM"))
        return tuple(Scene(problem, self.band) for problem in bare)

    def label(self, index: int) -> str:
        """Return what a message calls one of the shapes."""
        return shape_label(self.problem, index)

    def stratum_at(self, y: Array) -> Array:
        """Return the index of the stratum at each height."""
        return np.searchsorted(-self.levels, -y)

    def is_behind_wall(self, y: Array) -> Array:
        """Return which heights lie within a conducting half space, were there no groove in it."""
        top = self.walls["above"].height if self.ceiling else np.inf
        return (y > top) | ((y < 0) & (self.ground is not None))

    def is_dirichlet(self, conductor: Conductor) -> bool:
        """Return whether u vanishes on the conductor. If not, its normal flux does."""
        return (conductor.type == "PEC") == is_te(self.problem.polarization)

    def _stratify(self, tops: Array) -> tuple[list[Medium], Array]:
        """Return the strata and their levels, from the tops of the layers and of the substrate.

        Neighbouring layers of one medium make one stratum.
        """
        stack = self.problem.stack
        materials = [stack.superstrate, *(layer.material for layer in stack.layers), stack.substrate]
        strata: list[Medium] = []
        own_tops = []
        for top, material in zip([np.inf, *tops], materials, strict=True):
            if isinstance(material, Material) and self._medium(material) not in strata[-1:]:
                strata.append(self._medium(material))
                own_tops.append(top)
        return strata, np.array(own_tops[1:], dtype=float)

    def _fill(self, material: Material | Conductor) -> Medium | Conductor:
        return material if isinstance(material, Conductor) else self._medium(material)

    def _medium(self, material: Material) -> Medium:
        """Return the material's medium. Materials of equal ε and μ share one, so media compare by identity."""
        for medium in self.media:
            if (medium.material.eps, medium.material.mu) == (material.eps, material.mu):
                return medium
        te = is_te(self.problem.polarization)
        self.media.append(VectorMedium(material, self.unit) if self.is_vector else Medium(material, te, self.unit))
        return self.media[-1]

    def _sample_band(self) -> None:
        dispersive = any(medium.dispersive for medium in self.media)
        self.k: Array = np.geomspace(self.k_min, self.k_max, _DISPERSIVE_SAMPLES if dispersive else 2)
        self._check_half_spaces()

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
