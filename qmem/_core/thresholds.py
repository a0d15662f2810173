"""The thresholds that several files must agree on. One that serves a single file stands at the top of that file."""

import numpy as np

from qmem._arrays import Array

# Residuals of an eigenpair: ‖T(k)v‖ over the size of its terms. A converged one has about 1e-12.
FALSE_ROOT = 1e-5  # above this it is an eigenvalue of the linearisation alone, and is dropped
SOUND = 1e-6  # above this it is returned, but is not mixed with its neighbours, which it would spoil

# Relative distances between eigenvalues, from the least to the greatest.
EQUAL = 1e-7  # an eigensolver returns any mixture of modes this close
LEAST_SPLIT = 1e-6  # modes this close count as degenerate on any mesh
WIDEST_SPLIT = 1e-3  # a pair that the mesh resolves poorly may be this far apart, and still be perturbed as one
CLOSE = 3e-3  # eigenvectors this close leak into each other noticeably, and no mesh splits a cluster further
SAME_MODE = 1e-2  # no usable mesh moves a mode further, so its partners and its twin on another mesh lie within this
_SPLIT_PER_ERROR = 300  # how far a mesh may split a degenerate pair, in its nominal errors

# What decides a mode's label.
STATIC = 1e-5  # a k under this share of the band's least is 0, and belongs to the null space
PML_SCORE = 0.02  # a mode is the PML's if it follows the stretch by this share of what the continuum does
_RESOLVED_PER_ERROR = 100  # a mode is the mesh's if its error is above so many nominal errors,
_RESOLVED_RANGE = (4e-4, 0.2)  # held within these bounds
_GROWTH_NOISE = 1e-4  # an Im k/abs(k) above 0 but under this, or under the mesh's error, is no real growth

# Relative errors of a response.
LEAST_TOL = 1e-11  # two direct solves differ by about this much, from rounding
INCIDENT_ROUNDING = 3e-14  # the incident field is never compressed more exactly than this

# A result is checked for a resonance that the mesh misplaces where the random source's gain is above the first. The
# resonance counts if its Q is above the second, so every point on such a line has been reported.
HIGH_GAIN = 1e2  # a pole gives this from about 1e-3·k away
SHARP_Q = 1e4  # below this, the error in k that the default resolution promises is under a linewidth or two
SHARP_Q_GUIDED = 1e2  # the same for guided waves, whose t and r are held to a small part of a linewidth


def degeneracy(nominal_error: float) -> float:
    """Return the relative distance in k within which the mesh alone may have split equal eigenvalues."""
    return float(np.clip(_SPLIT_PER_ERROR * nominal_error, LEAST_SPLIT, CLOSE))


def resolved_below(nominal_error: float) -> float:
    """Return the relative error in k above which a mode counts as the mesh's."""
    return float(np.clip(_RESOLVED_PER_ERROR * nominal_error, *_RESOLVED_RANGE))


def really_grows(k: Array, mesh_error: Array) -> Array:
    """Return whether Im k is further above 0 than the mesh and the PML can account for."""
    return k.imag > np.maximum(_GROWTH_NOISE, mesh_error) * np.abs(k)
