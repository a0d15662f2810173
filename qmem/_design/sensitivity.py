"""How eigenvalues move when a shape changes: dk = wᴴ(∂T/∂p)v/2k, since wᴴT′(k)v = −2k."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qmem._arrays import TINY, Array
from qmem._core.modes.normalise import clusters
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import WIDEST_SPLIT, degeneracy
from qmem._design.change import Change, Rate
from qmem._design.offset.derivative import Offset
from qmem._engine.mode_search import with_other_classes
from qmem._engine.mode_set import ModeSet
from qmem._errors import ArgumentError, warn
from qmem._formulations.scalar.samples import Interiors
from qmem._formulations.scalar.weak_form import conjugate_field, integral
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.tensors import product
from qmem._specs.materials import Conductor
from qmem._specs.polarization import is_te
from qmem._specs.problem import shape_label

_SPLIT = 2e-3  # eigenvalues of a perturbation that differ by less are equal but for the mesh
_TOLERATED = 1e-3  # the relative error of a sensitivity from which it is warned of


class Shift(NamedTuple):
    """A mode's dk, and those of its whole degenerate cluster."""

    own: complex
    cluster: Array


class Permittivity:
    """Adding one number to the diagonal of a shape's ε. In TE that adds it to χ, and in TM it changes ξ by −ξ²."""

    def __init__(self, domain: Domain, shape: int) -> None:
        problem = domain.scene.problem
        if isinstance(problem.shapes[shape].material, Conductor):
            raise ArgumentError(
                f"The {shape_label(problem, shape)} is a perfect conductor, and has no permittivity. Use to='offset'."
            )
        elements = np.flatnonzero(np.array([region.shape == shape for region in domain.regions])[domain.mesh.regions])
        self._te = is_te(problem.polarization)
        self._inside = Interiors(domain, elements) if len(elements) else None

    def between(self, k: complex, phase: Array, v: Array, w_bar: Array) -> Rate:
        inside = self._inside
        if inside is None:  # later shapes cover it
            return Rate(np.zeros((v.shape[1],) * 2, dtype=complex))
        if self._te:
            xi_rate, chi_rate = np.zeros((2, 2)), np.ones(())
        else:
            xi = inside.xi(k)
            xi_rate, chi_rate = -product(xi, xi), np.zeros(())
        return Rate(
            integral(inside.weights, inside.field(w_bar), conjugate_field(k, xi_rate, chi_rate, inside.field(v)))
        )


def shifts(modes: ModeSet, shape: int, to: str) -> list[Shift]:
    """Return each mode's dk by a shape's "eps" or "offset". A cluster gets the eigenvalues of its perturbation."""
    engine, found = modes.engine, with_other_classes(modes)
    change: Change = Permittivity(engine.domain, shape) if to == "eps" else Offset(engine.domain, engine.graph, shape)
    places = [_place(found, modes.spectrum, column) for column in range(len(modes))]
    results: dict[int, Shift] = {}
    relative_rates = []
    for cluster in _degenerate_clusters(found, degeneracy(engine.formulation.nominal_error)):
        if not np.isin(cluster, places).any():
            continue
        k, dk = complex(found.k[cluster].mean()), np.zeros(len(cluster), dtype=complex)
        if k != 0:
            phase = found.wavevector.phase(engine.scene, k)
            rate = change.between(k, phase, found.v[:, cluster], found.w_bar[:, cluster])
            values, vectors = np.linalg.eig(rate.matrix)
            most_alike = linear_sum_assignment(np.abs(vectors), maximize=True)[1]
            dk, size = values[most_alike] / (2 * k), max(np.abs(values).max(), TINY)
            relative_rates.append(Rate(rate.matrix / size, rate.error / size, rate.unseen / size, rate.power))
        results |= {place: Shift(complex(own), dk) for place, own in zip(cluster.tolist(), dk, strict=True)}
    if relative_rates:
        worst = max(relative_rates, key=lambda rate: rate.error + rate.unseen)
        _warn_of_error(shape_label(engine.scene.problem, shape), worst)
    return [results[place] for place in places]


def warn_of_splitting(shift: Shift) -> None:
    """Warn if a mode that was asked about alone is one of a cluster that the change splits."""
    own, cluster = shift
    if np.abs(cluster - own).max() > _SPLIT * np.abs(cluster).max():
        warn(
            f"This mode is one of {len(cluster)} degenerate ones, which the change splits: their k move by "
            f"{', '.join(f'{value:.6g}' for value in cluster)}. The value returned is one of these, and belongs to a "
            "combination of the modes. Use Modes.sensitivity for all of them."
        )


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
    """Return the groups that the mesh alone may have split. A mode of the PML is no partner of a resonance."""
    error = np.where(found.kind == "leaky", found.mesh_error, 0).clip(tolerance, max(tolerance, WIDEST_SPLIT))
    return clusters(found.k, np.minimum.outer(error, error), compatible=found.kind[:, None] == found.kind)


def _place(found: Spectrum, own: Spectrum, column: int) -> int:
    """Return where a mode stands in the search that it came from."""
    twins = np.flatnonzero(found.k == own.k[column])
    return int(twins[np.abs(found.v[:, twins] - own.v[:, column, None]).max(axis=0).argmin()])
