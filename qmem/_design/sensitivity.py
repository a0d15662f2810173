"""How eigenvalues move when a shape changes: dk = wᴴ(∂T/∂p)v/2k, since wᴴT′(k)v = −2k."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qmem._arrays import TINY, Array
from qmem._core.modes.normalise import clusters
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import WIDEST_SPLIT, degeneracy
from qmem._design.change import Change, Rate
from qmem._design.half_spaces import RateAmong, at_fixed_angle, strata_of
from qmem._design.offset.derivative import Offset
from qmem._design.offset.faces import Faces
from qmem._design.offset.motion import Motion
from qmem._design.offset.vector_derivative import VectorOffset
from qmem._design.permittivity import HostPermittivity, Permittivity, VectorPermittivity
from qmem._design.solid_permittivity import SolidPermittivity
from qmem._engine.engine import Engine
from qmem._engine.mode_search import with_other_classes
from qmem._engine.mode_set import ModeSet
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError, warn
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.perturbation import phases
from qmem._specs.materials import Conductor

_SPLIT = 2e-3  # eigenvalues of a perturbation that differ by less are equal but for the mesh
_SOLID_SPLIT = 2e-2  # the same on tetrahedra
_TOLERATED = 1e-3  # the relative error of a sensitivity from which it is warned of


class Shift(NamedTuple):
    """A mode's dk, and those of its whole degenerate cluster, which the mesh alone may `split` by a relative amount."""

    own: complex
    cluster: Array
    split: float


def shifts(modes: ModeSet, shape: int | str, to: str) -> list[Shift]:
    """Return each mode's dk by a shape's "eps" or "offset", or by the "eps" of the half spaces with this name.

    A cluster gets the eigenvalues of its perturbation.
    """
    engine = modes.engine
    rate_among, found = _of_half_spaces(modes, shape, to) if isinstance(shape, str) else _of_shape(modes, shape, to)
    places = [_place(found, modes.spectrum, column) for column in range(len(modes))]
    results: dict[int, Shift] = {}
    relative_rates, split = [], _SOLID_SPLIT if isinstance(engine, SolidEngine) else _SPLIT
    for cluster in _degenerate_clusters(found, degeneracy(engine.nominal_error)):
        if not np.isin(cluster, places).any():
            continue
        k, dk = complex(found.k[cluster].mean()), np.zeros(len(cluster), dtype=complex)
        if k != 0 and rate_among is not None:
            rate = rate_among(k, found.take(cluster))
            values, vectors = np.linalg.eig(rate.matrix)
            most_alike = linear_sum_assignment(np.abs(vectors), maximize=True)[1]
            dk, size = values[most_alike] / (2 * k), max(np.abs(values).max(), TINY)
            relative_rates.append(Rate(rate.matrix / size, rate.error / size, rate.unseen / size, rate.power))
        results |= {place: Shift(complex(own), dk, split) for place, own in zip(cluster.tolist(), dk, strict=True)}
    if relative_rates:
        worst = max(relative_rates, key=lambda rate: rate.error + rate.unseen)
        _warn_of_error(shape if isinstance(shape, str) else engine.scene.label(shape), worst)
    return [results[place] for place in places]


def warn_of_splitting(shift: Shift) -> None:
    """Warn if a mode that was asked about alone is one of a cluster that the change splits."""
    own, cluster, split = shift
    if np.abs(cluster - own).max() > split * np.abs(cluster).max():
        warn(
            f"This mode is one of {len(cluster)} degenerate ones, which the change splits: their k move by "
            f"{', '.join(f'{value:.6g}' for value in cluster)}. The value returned is one of these, and belongs to a "
            "combination of the modes. Use Modes.sensitivity for all of them."
        )


def _of_shape(modes: ModeSet, shape: int, to: str) -> tuple[RateAmong | None, Spectrum]:
    """Return what gives the rate among modes that share k, if anything changes, and all the modes that it may mix."""
    engine = modes.engine
    if isinstance(engine, SolidEngine):
        if to == "offset":
            raise ArgumentError(
                "On tetrahedra there is only the sensitivity to='eps'. Follow the mode over the solid's size with "
                "qmem.track. A body of revolution has to='offset' on its half plane."
            )
        solid = SolidPermittivity(engine, modes.spectrum.wavevector, shape)
        return solid.among, with_other_classes(modes, solid.mirrors)
    change = _of_permittivity(engine, shape) if to == "eps" else _of_offset(engine, shape)
    return None if change is None else _among(engine, change), with_other_classes(modes)


def _of_half_spaces(modes: ModeSet, name: str, to: str) -> tuple[RateAmong | None, Spectrum]:
    """Return the same for what the shapes leave of them, with the PML."""
    if to != "eps":
        raise ArgumentError(
            f"shape = {name!r} has only the sensitivity to='eps'. To move an interface, use qmem.track."
        )
    engine, bloch = modes.engine, modes.spectrum.wavevector
    strata = strata_of(engine.scene, name)
    if isinstance(engine, SolidEngine):
        solid = SolidPermittivity(engine, bloch, strata)
        return at_fixed_angle(solid.among, engine, bloch, strata), with_other_classes(modes, solid.mirrors)
    domain, formulation = engine.domain, engine.formulation
    elements = np.flatnonzero(~domain.in_shape & np.isin(domain.strata, strata))
    change: Change
    if isinstance(formulation, VectorFormulation):
        change = VectorPermittivity(formulation.space, elements)
    else:
        change = HostPermittivity(domain, elements)
    among = _among(engine, change) if len(elements) else None
    return among and at_fixed_angle(among, engine, bloch, strata), with_other_classes(modes)


def _among(engine: Engine, change: Change) -> RateAmong:
    return lambda k, cluster: change.between(k, phases(engine.scene, cluster, k)[0], cluster.v, cluster.w_bar)


def _of_permittivity(engine: Engine, shape: int) -> Change | None:
    """Return the change, or None if later shapes cover this one."""
    domain, problem = engine.domain, engine.scene.problem
    if isinstance(problem.shapes[shape].material, Conductor):
        raise ArgumentError(
            f"The {engine.scene.label(shape)} is a perfect conductor, and has no permittivity. Use to='offset'."
        )
    elements = np.flatnonzero(np.array([region.shape == shape for region in domain.regions])[domain.mesh.regions])
    if not len(elements):
        return None
    if isinstance(engine.formulation, VectorFormulation):
        return VectorPermittivity(engine.formulation.space, elements)
    return Permittivity(domain, elements)


def _of_offset(engine: Engine, shape: int) -> Change | None:
    """Return the change, or None if no interface moves and none appears."""
    faces = Faces(engine.domain, engine.graph, shape)
    if not (faces.speed.any() or faces.has_sliver.any()):
        return None
    motion = Motion(engine.domain, engine.graph, shape, faces)
    if isinstance(engine.formulation, VectorFormulation):
        return VectorOffset(engine.formulation.space, motion)
    return Offset(motion)


def _warn_of_error(label: str, rate: Rate) -> None:
    """Warn if the errors of a rate of size 1 call for it."""
    error = rate.error + rate.unseen
    if error <= _TOLERATED:
        return
    tear = "moving its outline changes how the media meet at a corner where the field is singular"
    remedy = "Round the corner with corner_radius, or let the shape overlap its neighbour in place of touching it."
    if rate.unseen <= _TOLERATED / 2:
        warn(
            f"The sensitivity to the {label} may be off by a relative {error:.0e}: the mesh does not resolve "
            "the field on its outline. Raise the Resolution's corner_levels or elements_per_wavelength. If it touches "
            "a metal at a tangent, let the two overlap or stand apart."
        )
    elif rate.power <= 1:
        warn(
            f"The sensitivity to the {label} is infinite, and the value returned means nothing: {tear}, so that k "
            f"moves as the step to the power {rate.power:.2f}. {remedy}"
        )
    else:
        warn(
            f"The sensitivity to the {label} may be off by a relative {error:.0e} for the smallest step that "
            f"can be drawn, and by more for larger ones: {tear}, which adds to k a term in the step to the power "
            f"{rate.power:.2f}. {remedy}"
        )


def _degenerate_clusters(found: Spectrum, tolerance: float) -> list[Array]:
    """Return the groups that the mesh alone may have split.

    A mode of the PML is no partner of a resonance. No change of a body of revolution couples two harmonics.
    """
    error = np.where(found.kind == "leaky", found.mesh_error, 0).clip(tolerance, max(tolerance, WIDEST_SPLIT))
    compatible = (found.kind[:, None] == found.kind) & (found.harmonic[:, None] == found.harmonic)
    return clusters(found.k, np.minimum.outer(error, error), compatible)


def _place(found: Spectrum, own: Spectrum, column: int) -> int:
    """Return where a mode stands in the search that it came from."""
    twins = np.flatnonzero((found.k == own.k[column]) & (found.harmonic == own.harmonic[column]))
    return int(twins[np.abs(found.v[:, twins] - own.v[:, column, None]).max(axis=0).argmin()])
