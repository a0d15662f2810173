"""The stretch, thickness and growth of one side's PML, wherever the user has left them open.

A wave of normal wavenumber K leaves the PML's far end damped by exp(−Im(K·∫s)). The phase of the stretch decides which
modes are uncovered, and the length of ∫s which of the slowest waves are still damped in full.
"""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._geometry.plane.layout.pml import Absorber
from qmem._physics.scene import Scene
from qmem._specs.pml import PML

# The angle by which the continuum is turned when q_min is 1. For another q_min it moves with the lowest mode's arg k.
_USUAL_ANGLE = np.pi / 3
# At 45° the branch cuts hang straight down from a grating's anomalies and from a stack's cut-off, and a wave is damped
# alike on both sides of them, where it travels and where it is evanescent.
_BRANCH_POINT_ANGLE = np.pi / 4
_STEEPEST_ANGLE = np.radians(86)  # keeps Re s positive, without which evanescent waves would not decay
_LEAST_DECAY = 0.2  # of a real wave's decay: a floor on that of the lowest mode, which a given stretch may not uncover

# The slowest waves that are damped in full
_LEAST_DAMPED_INDEX = 0.05  # a floor on abs(n), so that a medium whose ε passes through 0 gets a finite PML
_GRAZING = 2e-3  # the smallest β/nk for a grating
_OBLIQUE = 0.3  # the smallest β/nk for the flat sides round a small isolated structure
_DIFFRACTION = 3  # round a large one, of extent L, it is this over √(nkL)
_CONICAL = 0.05  # the smallest share of nk that is left across z, where the field varies along z
_LOSSY = np.pi / 8  # the arg n from which a medium damps grazing waves by itself
_SLOWEST_GUIDED = 3e-5  # the smallest α/k of a mode at cut-off that the sides damp in full: a Q of about 1e9
_CUTOFF_MARGIN = 2.0  # a mode that a shape binds just below cut-off may decay more slowly than the bare stack's
_AFFORDABLE_COSINE = 0.2  # without growth no affordable thickness reaches grazing waves, so stop at 80° or so
_MOST_MODE_GROWTH = 6  # the most nepers that are added for the growth of a mode of low Q across the structure

_GROWTH_TABLE = (1e-3, 20, 2000)  # the range and number of the growths that are interpolated; qmem.PML allows up to 20


class _Stretch(NamedTuple):
    """The stretch at a PML's start, and what it does to the waves.

    Attributes:
        turned: The angle arg(n·s) by which the stretch and the medium's loss together turn the continuum.
        decay: Im(nk·s)/(abs(n·s)·Re k), for the mode of the lowest Q.
    """

    value: complex
    turned: float
    decay: float

    def thickness_for(self, nepers: float, decay: float, wavenumber: float) -> float:
        """Return the thickness over which this stretch, held constant, damps a wave by so many nepers."""
        return nepers / (decay * wavenumber * abs(self.value))


def choose_absorber(scene: Scene, side: str, start: float, q_min: float, extent: float, damping: float) -> Absorber:
    """Return a side's PML, which uncovers the modes down to `q_min`, and damps by `damping` nepers each way.

    `extent` is the distance over which a mode may grow on its way to the PML.
    """
    is_grating = scene.period is not None
    n = indices_in_pml(scene, side)
    wavenumbers = np.abs(n) * scene.k
    least, most = max(float(wavenumbers.min()), _LEAST_DAMPED_INDEX * scene.k_min), float(wavenumbers.max())
    loss_angle = float(np.angle(n).min())
    mode_angle = float(np.arctan(0.5 / q_min))  # −arg k of a mode whose Q is q_min
    at_cutoff = side in ("left", "right") and scene.cutoff.alpha < _OBLIQUE * least
    is_conical = scene.is_vector and not scene.is_revolved
    has_branch_points = is_grating or at_cutoff or is_conical
    stretch = _choose_stretch(scene.problem.pml.stretch, mode_angle, loss_angle, has_branch_points)

    # Each kind of wave asks for a thickness at constant stretch. A mode of low Q grows on its way to the PML, and its
    # echo on the way back.
    mode_growth = 0 if is_grating else min(np.tan(mode_angle) * least * extent, _MOST_MODE_GROWTH)
    needed = stretch.thickness_for(damping + mode_growth, stretch.decay, least)
    if side != "radial" and loss_angle < _LOSSY:  # a flat side also meets oblique waves
        least *= _GRAZING if is_grating else min(_OBLIQUE, _DIFFRACTION / np.sqrt(least * extent))
        needed = max(needed, stretch.thickness_for(damping, np.sin(stretch.turned), least))
    if is_conical and not is_grating and loss_angle < _LOSSY:  # which may travel, or be a guided mode's tail
        least *= _CONICAL
        needed = max(needed, stretch.thickness_for(damping, np.sin(_BRANCH_POINT_ANGLE), least))
    if at_cutoff:  # the stack's mode may be evanescent, and damped by Re s, or travel, and be damped by Im s
        least = min(least, max(scene.cutoff.alpha / _CUTOFF_MARGIN, _SLOWEST_GUIDED * scene.cutoff.k))
        weaker = min(stretch.value.real, np.sin(stretch.turned) * abs(stretch.value))
        needed = max(needed, damping / (weaker * least))

    thickness, growth = _given_profile(scene.problem.pml, side, is_conical)
    if growth is None:  # the PML is at most a wavelength thick, and its growth makes up the rest
        if thickness is None:
            thickness = min(needed, 2 * np.pi / most)
        growth = _growth_for(needed / thickness)
    elif thickness is None:
        shortening = growth / np.expm1(growth) if growth else 1
        affordable = stretch.thickness_for(damping, stretch.decay * _AFFORDABLE_COSINE, float(wavenumbers.min()))
        thickness = min(needed * shortening, affordable)
    return Absorber(start, float(thickness), stretch.value, growth, (least, most), stretch.decay)


def given_length(value: float | tuple[float, float] | None, side: str) -> float | None:
    """Return the user's gap or thickness for one side. Of an (above, below) pair, left and right take the larger."""
    if isinstance(value, tuple):
        return {"above": value[0], "below": value[1]}.get(side, max(value))
    return value


def indices_in_pml(scene: Scene, side: str) -> Array:
    """Return n, as (media, k), of the media that a side's PML holds. Opaque ones count only if there is no other."""
    media = {"above": scene.strata[:1], "below": scene.strata[-1:]}.get(side, scene.strata)
    n = np.array([medium.index(scene.k) for medium in media])
    clear = (n.real > n.imag).any(axis=1)
    return n[clear] if clear.any() else n


def _choose_stretch(given: complex | None, mode_angle: float, loss_angle: float, has_branch_points: bool) -> _Stretch:
    """Return the given stretch, or else one of modulus 1 that turns the continuum past the mode of the lowest Q."""
    at_unit_q = _BRANCH_POINT_ANGLE if has_branch_points else _USUAL_ANGLE
    wanted = min(mode_angle + at_unit_q - np.arctan(0.5), _STEEPEST_ANGLE)
    # A lossy medium turns the continuum by itself.
    value = given or complex(np.exp(1j * np.clip(wanted - loss_angle, 0, wanted)))
    turned = min(float(np.angle(value)) + loss_angle, np.pi / 2)
    real_wave_decay = np.sin(turned)
    mode_decay = np.sin(turned - mode_angle) / np.cos(mode_angle)
    return _Stretch(value, turned, float(np.clip(mode_decay, _LEAST_DECAY * real_wave_decay, real_wave_decay)))


def _given_profile(spec: PML, side: str, is_conical: bool) -> tuple[float | None, float | None]:
    """Return the thickness and the growth, or None for one that is open.

    Unless the user gives a growth, a given stretch is constant, and so is a cylinder's whose thickness is open, if
    the field does not vary along z.
    """
    thickness = given_length(spec.thickness, side)
    is_constant = spec.stretch is not None or (side == "radial" and thickness is None and not is_conical)
    if spec.growth is None and is_constant:
        return thickness, 0.0
    return thickness, spec.growth


def _growth_for(lengthening: float) -> float:
    """Return the growth g that makes ∫s so many times longer than at constant stretch: (exp(g) − 1)/g = lengthening."""
    growths = np.linspace(*_GROWTH_TABLE)
    return float(np.interp(lengthening, np.expm1(growths) / growths, growths, left=0))
