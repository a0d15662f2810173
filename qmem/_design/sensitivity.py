"""How eigenvalues move when a shape changes: dk = yᵀ(∂T/∂p)v/2k, since yᵀT′(k)v = −2k."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from qmem._api import arguments
from qmem._arrays import Array
from qmem._design.change import Change, Rate
from qmem._design.offset import Offset
from qmem._design.samples import Samples, paired
from qmem._errors import ArgumentError, warn
from qmem._geometry.plane.domain import Domain, product
from qmem._modes.finder import degeneracy
from qmem._modes.spectrum import Spectrum
from qmem._specs.materials import Conductor
from qmem._specs.polarization import is_te
from qmem._specs.problem import Problem, shape_label

if TYPE_CHECKING:
    from qmem._api.modes import Mode, Modes

_SPLIT = 2e-3  # eigenvalues of a perturbation that differ by less are equal but for the mesh
_DOUBT = 1e-3
_WIDEST = 1e-3  # relative distance in k that a poorly resolved pair may be split by


class Permittivity:
    """Adding one number to the diagonal of a shape's ε. In TE that adds it to χ, and in TM it changes ξ by −ξ²."""

    def __init__(self, domain: Domain, shape: int) -> None:
        problem = domain.scene.problem
        if isinstance(problem.shapes[shape].material, Conductor):
            raise ArgumentError(
                f"The {shape_label(problem, shape)} is a perfect conductor, and has no permittivity. Use to='offset'."
            )
        elements = np.flatnonzero(np.array([region.shape == shape for region in domain.regions])[domain.mesh.regions])
        self.te = is_te(problem.polarization)
        self.samples = Samples(domain, elements, domain.space.quadrature[0]) if len(elements) else None
        self.weights = domain.quadrature(elements)[1]

    def between(self, k: complex, phase: complex, v: Array, y: Array) -> Rate:
        if (at := self.samples) is None:  # later shapes cover it
            return Rate(np.zeros((v.shape[1],) * 2, dtype=complex))
        if self.te:
            return Rate(-(k**2) * paired(self.weights, at.value(y), at.value(v)))
        xi = at.xi(k)
        return Rate(-paired(self.weights, at.gradient(y), product(xi, xi) @ at.gradient(v)))


def sensitivities(modes: "Modes", shape: int | str, to: str) -> Array:
    return np.array([own for own, _ in _perturb(modes, shape, to)], dtype=complex)


def sensitivity(mode: "Mode", shape: int | str, to: str) -> complex:
    ((own, cluster),) = _perturb(mode._one, shape, to)
    if np.abs(cluster - own).max() > _SPLIT * np.abs(cluster).max():
        warn(
            f"This mode is one of {len(cluster)} degenerate ones, which the change splits: their k move by "
            f"{', '.join(f'{value:.6g}' for value in cluster)}. The value returned is one of these, and belongs to a "
            "combination of the modes. Use Modes.sensitivity for all of them."
        )
    return own


def _perturb(modes: "Modes", shape: Any, to: Any) -> list[tuple[complex, Array]]:
    """Return each mode's dk, with those of its whole cluster."""
    simulation, own = modes.simulation, modes._spectrum
    index, to = _shape_index(simulation.problem, shape), arguments.choice("to", to, "eps", "offset")
    engine = simulation._engine
    change: Change = Permittivity(engine.domain, index) if to == "eps" else Offset(engine.domain, engine.graph, index)
    if not len(own):
        return []
    found = modes._origin.found or own
    places = [_place(found, own, column) for column in range(len(own))]
    results: dict[int, tuple[complex, Array]] = {}
    doubts = [(0.0, 0.0, 2.0)]
    for group in _clusters(found, degeneracy(simulation.resolution)):
        if not np.isin(group, places).any():
            continue
        k, shifts = complex(found.k[group].mean()), np.zeros(len(group), dtype=complex)
        if k != 0:
            rate = change.between(k, complex(found.bloch.phase(engine.scene, k)), found.v[:, group], found.y[:, group])
            values, vectors = np.linalg.eig(rate.matrix)
            shifts = values[linear_sum_assignment(np.abs(vectors), maximize=True)[1]] / (2 * k)
            size = max(np.abs(values).max(), 1e-300)
            doubts.append((rate.error / size, rate.unseen / size, rate.power))
        results |= {place: (complex(shift), shifts) for place, shift in zip(group.tolist(), shifts, strict=True)}
    _warn_of_doubt(shape_label(simulation.problem, index), *max(doubts, key=lambda doubt: doubt[0] + doubt[1]))
    return [results[place] for place in places]


def _warn_of_doubt(label: str, error: float, unseen: float, power: float) -> None:
    """Warn if the parts of a `Rate`, relative to its size, call for it."""
    if error + unseen <= _DOUBT:
        return
    tear = "moving its outline changes how the media meet at a corner where the field is singular"
    remedy = "Round the corner with corner_radius, or let the shape overlap its neighbour in place of touching it."
    if unseen <= _DOUBT / 2:
        warn(
            f"The sensitivity to the {label} may be off by a relative {error + unseen:.0e}: the mesh does not resolve "
            "the field on its outline. Raise the Resolution's corner_levels or elements_per_wavelength. If it touches "
            "a metal at a tangent, let the two overlap or stand apart."
        )
    elif power <= 1:
        warn(
            f"The sensitivity to the {label} is infinite, and the value returned means nothing: {tear}, so that k "
            f"moves as the step to the power {power:.2f}. {remedy}"
        )
    else:
        warn(
            f"The sensitivity to the {label} may be off by a relative {error + unseen:.0e} for the smallest step that "
            f"can be drawn, and by more for larger ones: {tear}, which adds to k a term in the step to the power "
            f"{power:.2f}. {remedy}"
        )


def _clusters(found: Spectrum, tolerance: float) -> list[Array]:
    """Return the groups that the mesh alone may have split. A mode of the PML is no partner of a resonance."""
    error = np.where(found.kind == "leaky", found.mesh_error, 0).clip(tolerance, max(tolerance, _WIDEST))
    close = np.abs(found.k[:, None] - found.k) <= np.minimum.outer(error, error) * np.abs(found.k)
    count, labels = connected_components(close & (found.kind[:, None] == found.kind), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _place(found: Spectrum, own: Spectrum, column: int) -> int:
    """Return where a mode stands in the search that it came from."""
    twins = np.flatnonzero(found.k == own.k[column])
    return int(twins[np.abs(found.v[:, twins] - own.v[:, column, None]).max(axis=0).argmin()])


def _shape_index(problem: Problem, shape: Any) -> int:
    names = [one.name for one in problem.shapes]
    if isinstance(shape, str) and shape in names:
        return names.index(shape)
    if isinstance(shape, int | np.integer) and not isinstance(shape, bool) and -len(names) <= shape < len(names):
        return int(shape) % len(names)
    if not names:
        raise ArgumentError(f"shape = {shape!r} names nothing, since the problem has no shapes. Draw the part as one.")
    listed = ", ".join(repr(name) for name in names if name is not None)
    raise ArgumentError(
        f"shape must be an index from 0 to {len(names) - 1}, or a shape's name ({listed or 'none has one'}), "
        f"not {shape!r}."
    )
