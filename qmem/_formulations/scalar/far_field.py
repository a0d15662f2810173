"""The far field, by reciprocity with the plane wave that comes back from each direction."""

import numpy as np

from qmem._arrays import Array, groups
from qmem._core.response.solution import Solution
from qmem._errors import warn
from qmem._formulations.scalar.contour import Contour
from qmem._formulations.scalar.powers import Powers
from qmem._physics.plane_waves import BareField, Incidence, at_angles, half_space_values
from qmem._physics.scene import Scene

_OFF_GRAZING = 1e-7  # degrees: the pattern there is its limit, and the wave's β is still far above rounding
_NEARLY_CLEAR = 1e-4  # an Im n/Re n below which light crosses about a thousand wavelengths of a half space


class FarField:
    """The scattering width by direction, abs(F)²/(4ξ·intensity), with the F of `Contour`."""

    def __init__(self, powers: Powers, contour: Contour) -> None:
        self.powers, self.scene, self._contour = powers, powers.scene, contour

    def __call__(self, waves: Incidence, solution: Solution, directions: Array) -> Array:
        """Return (directions, waves) scattering widths."""
        scene, trace = self.scene, self._contour.trace(solution)
        widths = np.zeros((len(directions), len(waves)))
        for same in groups(waves.k):
            back = returning_waves(scene, np.full(len(directions), waves.k[same[0]]), directions)
            seen = can_be_seen(scene, back)
            scale = 4 * half_space_values(scene, back.k, back.from_above)[1].real[seen, None]
            overlaps = self._contour.overlaps(trace.take(same), BareField(scene, back[seen], transposed=True))
            widths[np.ix_(seen, same)] = np.abs(overlaps) ** 2 / scale
        return widths / self.powers.intensity(waves)


def can_be_seen(scene: Scene, back: Incidence) -> Array:
    """Return which of the returning waves exist: they come from a transparent half space, and do not graze."""
    seen = np.where(back.from_above, scene.strata[0].transparent(back.k), scene.strata[-1].transparent(back.k))
    if not scene.is_open_space:
        seen &= (back.beta != 0) & np.where(back.from_above, not scene.ceiling, not scene.ground)
    return seen


def returning_angles(scene: Scene, k: Array, directions: Array) -> Array:
    """Return the angle of the wave that comes back from each direction, at a real k.

    Along a stack's faces the wave is tilted, so that the pattern takes its limit from above, or from below if no wave
    comes from above. That limit is 0 unless the stack guides a wave at cut-off, as a wall with no flux through it does.
    A grating's is always 0.
    """
    angles = (directions + 180) % 360
    if scene.is_open_space or (scene.period is not None and scene.problem.shapes):
        return angles
    upwards = np.where(scene.strata[0].transparent(k) & (not scene.ceiling), _OFF_GRAZING, -_OFF_GRAZING)
    return angles - upwards * (angles == 90) + upwards * (angles == 270)


def returning_waves(scene: Scene, k: Array, directions: Array) -> Incidence:
    """Return the waves at the `returning_angles`."""
    return at_angles(scene, k, returning_angles(scene, k, directions))


def check_weak_loss(scene: Scene, back: Incidence) -> None:
    """Warn where a far field is 0 for so little loss that the user may take the half space to be transparent."""
    index = half_space_values(scene, back.k, back.from_above)[0]
    is_medium = np.where(back.from_above, not scene.ceiling, not scene.ground)
    for first in np.flatnonzero(is_medium & (index.imag > 0) & (index.imag < _NEARLY_CLEAR * index.real))[:1]:
        warn(
            f"The {'superstrate' if back.from_above[first] else 'substrate'} absorbs a little, with the index "
            f"{index[first]:.4g} at the wavelength {2 * np.pi / back.k[first]:g} {scene.unit}, so the far field in it "
            "is 0. For the light that enters it, give it a real index."
        )
