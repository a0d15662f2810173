"""Where the fields of modes on tetrahedra are compared, to follow them."""

from functools import cached_property

import numpy as np

from qmem._arrays import Array
from qmem._design.following import BOX_MARGIN, Stop, box_of
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._geometry.plane.curves import xy
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import symmetry_classes
from qmem._tetrahedron import CENTRE, VERTICES

_LOCAL = CENTRE + (VERTICES - CENTRE) / 5**0.5  # Gauss's four points in each element
_MOST_PROBES = 2000


def stop_at(value: float, engine: Engine, bloch: Bloch, harmonic: int | None = None) -> Stop:
    """Return the kind of stop that suits the engine."""
    return (SolidStop if isinstance(engine, SolidEngine) else Stop)(value, engine, bloch, harmonic)


class SolidStop(Stop):
    """Fields are compared in the whole of space, since a step may lose a mirror or gain one."""

    def probes(self) -> tuple[Array, Array]:
        """Each image of the meshed part gets the same points, spread evenly by volume."""
        engine, (centre, half) = self._solved, self._box
        mesh, flips = engine.domain_at(self.bloch).mesh, symmetry_classes(engine.scene, self.bloch)[0].images()[0]
        elements = np.flatnonzero(~mesh.in_pml)
        points = mesh.position(elements, _LOCAL).reshape(-1, 3)
        volumes = np.abs(np.linalg.det(mesh.jacobian(elements, _LOCAL))).ravel()
        is_near = np.abs(points - centre) <= half + BOX_MARGIN * half.max()
        total = np.cumsum(volumes * is_near[:, len(engine.scene.cell) :].all(axis=1))
        count = _MOST_PROBES // len(flips)
        chosen, weights = np.unique(
            np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]), return_counts=True
        )
        return ((flips[:, None] * points[chosen]).reshape(-1, 3) - centre) / half, np.tile(np.sqrt(weights), len(flips))

    def fields(self, places: Array) -> Array:
        """They are 0 at any point that has moved into the PML."""
        engine, points = self._solved, self._box[0] + self._box[1] * places
        is_physical = engine.domain_at(self.bloch).hull.clearance(points) > 0
        (x, y, z), observables = points[is_physical].T, engine.vector_observables
        probes = observables.probes(x + 1j * z, -y, "E")
        found = [observables.mode_fields(probes, modes.spectrum, adjoint=False) for modes in self._sets if len(modes)]
        alpha, beta = self.bloch.alpha_at(engine.scene, self.k), self.bloch.beta_at(engine.scene, self.k)
        values = np.zeros((len(points), 3, len(self.k)), dtype=complex)
        values[is_physical] = np.dstack(found) * np.exp(-1j * (np.outer(x, alpha) - np.outer(y, beta)))[:, None]
        return values

    @property
    def _solved(self) -> SolidEngine:
        engine = self._sets[0].engine
        assert isinstance(engine, SolidEngine)
        return engine

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        scene = self._solved.scene
        bounds = np.concatenate([np.zeros((0, 3)), *(each.body.bounds for each in self._solved.drawing.figures)])
        x, y = (xy(scene.cell.corners) if scene.cell else bounds[:, :2]).T
        return box_of([x, y, np.r_[bounds[:, 2], scene.interfaces]], scene.band[0])
