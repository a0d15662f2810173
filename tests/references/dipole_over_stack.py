"""A point electric dipole above a multilayer, by Sommerfeld's integral. It shares no code with qmem.

Time goes as exp(-iωt). In the dipole's medium, of index n, a plane wave has the wavenumbers nk·s along the layers and
nk·c across them, with s² + c² = 1. With r_s the stack's reflection of E, r_p that of H, and the dipole's height h,

    perpendicular = n·(1 + (3/2)·Re ∫ s³/c·r_p·exp(2inkch) ds),
    parallel      = n·(1 + (3/4)·Re ∫ s/c·(r_s − c²·r_p)·exp(2inkch) ds),    from s = 0 to ∞.
"""

import numpy as np
from references.closed_forms import at
from scipy.integrate import quad_vec

_DECAY = 45  # the integral ends where exp(2inkch) has fallen to exp(−this)
_DEPTH = 1e-3  # how far the path runs under the real axis of s
_TOLERANCE = 1e-10


def ldos(media, thicknesses, wavelength, height):
    """Return the LDOS of a perpendicular and of a parallel dipole, relative to vacuum, `height` above the top face.

    `media` lists ε from the top down: the dipole's lossless half space, a layer for each of the `thicknesses`, and the
    substrate. An ε is a number or a function of k, and the substrate may be "PEC" or "PMC".

    The path passes just under the guided modes and the branch points. The poles of backward waves, which thin metal
    films have, lie under the axis: their loss must keep them below Im s = −0.001.
    """
    k = 2 * np.pi / wavelength
    media = [at(eps, k) for eps in media]
    if len(media) != len(thicknesses) + 2 or height <= 0 or np.imag(media[0]):
        raise ValueError("Give two more media than thicknesses, the first one lossless, and a positive height.")
    index = np.sqrt(np.real(media[0]))

    def integrand(t):
        s, slope = t - 1j * _DEPTH * np.tanh(t), 1 - 1j * _DEPTH * (1 - np.tanh(t) ** 2)
        c, (r_s, r_p) = _decaying_root(1 - s**2), reflections(media, thicknesses, k, index * k * s)
        round_trip = s / c * np.exp(2j * index * k * c * height) * slope
        return (round_trip * np.array([1.5 * s**2 * r_p, 0.75 * (r_s - c**2 * r_p)])).real

    end = np.hypot(1, _DECAY / (2 * index * k * height))
    breaks = 2.0 ** np.arange(np.log2(end))
    integral, _, report = quad_vec(integrand, 0, end, _TOLERANCE, _TOLERANCE, points=breaks, full_output=True)
    if report.status == 1:
        raise RuntimeError("Sommerfeld's integral did not converge.")
    return index * (1 + integral)


def reflections(media, thicknesses, k, along):
    """Return r_s and r_p at the top face, by Airy's recursion, for the wavenumber `along` the layers."""
    dielectrics = [eps for eps in media if not isinstance(eps, str)]
    across = [_decaying_root(k**2 * eps - along**2) for eps in dielectrics]
    admittances = [np.array([q, q / eps]) for q, eps in zip(across, dielectrics, strict=True)]

    def fresnel(face):
        return (admittances[face] - admittances[face + 1]) / (admittances[face] + admittances[face + 1])

    conducts = isinstance(media[-1], str)
    r = np.array({"PEC": [-1, 1], "PMC": [1, -1]}[media[-1]]) if conducts else fresnel(len(thicknesses))
    for layer in reversed(range(len(thicknesses))):
        delayed, face = r * np.exp(2j * across[layer + 1] * thicknesses[layer]), fresnel(layer)
        r = (face + delayed) / (1 + face * delayed)
    return r


def _decaying_root(square):
    root = np.sqrt(square + 0j)
    return -root if root.imag < 0 else root
