"""From a request's wavelengths, directions and polarisation to vector waves, and from space to the mesh's frame.

In three dimensions (x, y, z) are (x, −third, y) of the frame in which the stack's normal is y, so azimuths change sign.
"""

from typing import Any

import numpy as np
from scipy.special import cosdg, sindg

from qmem._api import arguments
from qmem._api.grid import Axes
from qmem._api.incidence import check_arrival, plane_waves, require_period, wave_axes, wavenumbers, wavevectors
from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted
from qmem._physics.plane_waves import Incidence, half_space_values
from qmem._physics.scene import Scene
from qmem._physics.vector_waves import VectorWaves

COMPONENTS = ("x", "y", "z")


def amplitudes(polarization: Any) -> tuple[complex, complex]:
    """Return those of s and p, for a wave of unit amplitude."""
    if isinstance(polarization, str):
        return (1, 0) if arguments.choice("polarization", polarization, "s", "p") == "s" else (0, 1)
    pair = arguments.pair("polarization", polarization, "'s', 'p', or their complex amplitudes (s, p)")
    s, p = (arguments.number("polarization", part) for part in pair)
    if not (size := float(np.hypot(abs(s), abs(p)))):
        raise ArgumentError(f"polarization must have an amplitude, not {quoted(polarization)}.")
    return s / size, p / size


def heading(scene: Scene, azimuth: Array) -> Array:
    """Return exp(ia) in the mesh's frame."""
    return cosdg(azimuth) + (-1j if scene.is_3d else 1j) * sindg(azimuth) + 0.0


def vector_waves(
    scene: Scene, wavelength: Any, angle: Any, azimuth: Any, polarization: Any, alpha: Any, beta: Any, side: Any
) -> tuple[Axes, VectorWaves]:
    """Return a request's axes and its waves, if they can exist."""
    s, p = amplitudes(polarization)
    if alpha is None and beta is not None:
        raise ArgumentError("beta goes with alpha=, on a grating. With angle=, give the azimuth.")
    if alpha is not None and azimuth is not None:
        raise ArgumentError("Give either angle and azimuth, or alpha and beta: each pair fixes the other.")
    if alpha is not None and scene.is_3d:
        require_period(scene, "alpha")
        if beta is not None:
            raise ArgumentError("On a lattice alpha is the pair (αx, αy). Leave beta out.")
        both = wavevectors(alpha)
        alpha, beta = both.real, both.imag
    wave_axes(scene, wavelength, angle, alpha, side)
    if alpha is None:
        direction = {"angle": 0.0 if angle is None else angle, "azimuth": 0.0 if azimuth is None else azimuth}
        axes = Axes(scene.unit, wavelength=wavelength, **direction)
        plane, along = plane_waves(scene, axes, False, None), heading(scene, axes["azimuth"])
    else:
        first, second = ("alpha_x", "alpha_y") if scene.is_3d else ("alpha", "beta")
        axes = Axes(scene.unit, wavelength=wavelength, **{first: alpha, second: 0.0 if beta is None else beta})
        along = axes[first] + (-1j if scene.is_3d else 1j) * axes[second]
        plane, along = _at_wavevector(scene, wavenumbers(axes), along, "above" if side is None else side)
    waves = VectorWaves(plane, along, along, along).polarised(-s if scene.is_3d else s, p)
    if not scene.is_3d and np.any((plane.beta == 0) & (waves.alpha == 0)):
        raise ArgumentError("This wave runs along z, and never crosses the structure. Use an angle just off it.")
    return axes, waves


def _at_wavevector(scene: Scene, k: Array, along: Array, side: Any) -> tuple[Incidence, Array]:
    above = np.full(len(k), arguments.choice("side", side, "above", "below") == "above")
    check_arrival(scene, k, above)
    squares = (half_space_values(scene, k, above)[0].real * k) ** 2 - np.abs(along) ** 2
    for first in np.flatnonzero(squares <= 0)[:1]:
        raise ArgumentError(
            f"No wave with the wavenumber {abs(along[first]):g} along the stack propagates at the wavelength "
            f"{2 * np.pi / k[first]:g} {scene.unit}: it must be below nk in the medium that it comes from."
        )
    signed = np.abs(along) * np.where(along.real < 0, -1, 1)
    azimuths = np.divide(along, signed, out=np.ones(len(k), dtype=complex), where=signed != 0)
    return Incidence(k, signed, np.where(above, -1, 1) * np.sqrt(squares)), azimuths


def in_mesh_frame(scene: Scene, points: Axes) -> tuple[Array, Array]:
    """Return the points as x + iy of the mesh, and their third coordinate."""
    if scene.is_3d:
        return points["x"] + 1j * points["z"], -points["y"]
    return points.pos, np.zeros(len(points))


def to_space(scene: Scene) -> Array:
    """Return the matrix from components in the mesh's frame to those along x, y and z."""
    return np.array([(1.0, 0, 0), (0, 0, -1), (0, 1, 0)]) if scene.is_3d else np.eye(3)


def dipole_direction(scene: Scene, dipole: Any) -> Array:
    """Return that of "x", "y" or "z" in the mesh's frame."""
    return to_space(scene)[COMPONENTS.index(arguments.choice("dipole", dipole, *COMPONENTS))]


def component_axis() -> Axes:
    return Axes.along("component", component=np.array(COMPONENTS))
