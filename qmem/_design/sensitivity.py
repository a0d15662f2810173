"""How eigenvalues move when a shape changes: dk = yᵀ(∂T/∂p)v/2k, since yᵀT′(k)v = −2k."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from qmem._api import arguments
from qmem._arrays import Array
from qmem._design.offset import Offset
from qmem._design.samples import Samples, paired
from qmem._errors import ArgumentError, warn
from qmem._modes.finder import degeneracy
from qmem._modes.spectrum import Spectrum
from qmem._operator.domain import Domain, product
from qmem._specs.materials import Conductor
from qmem._specs.problem import Problem

if TYPE_CHECKING:
    from qmem._api.modes import Mode, Modes

_SPLIT = 2e-3  # eigenvalues of a perturbation that differ by less are equal but for the mesh
_DOUBT = 1e-3
_WIDEST = 1e-3  # relative distance in k that a poorly resolved pair may be split by


class Change(Protocol):
    def between(self, k: complex, v: Array, y: Array) -> tuple[Array, float]:
        """Return yᵀ(∂T/∂p)v for columns of modes that share k, and a bound on what singular corners hide of it."""
        ...


class Permittivity:
    """Adding one number to the diagonal of a shape's ε. In TE that adds it to χ, and in TM it changes ξ by −ξ²."""

    def __init__(self, domain: Domain, shape: int) -> None:
        problem = domain.scene.problem
        if isinstance(problem.shapes[shape].material, Conductor):
            raise ArgumentError(
                f"The {problem._shape_label(shape)} is a perfect conductor, and has no permittivity. Use to='offset'."
            )
        elements = np.flatnonzero(np.array([region.shape == shape for region in domain.regions])[domain.mesh.regions])
        self.te = problem._is_te()
        self.samples = Samples(domain, elements, domain.space.quadrature[0]) if len(elements) else None
        self.weights = domain.quadrature(elements)[1]

    def between(self, k: complex, v: Array, y: Array) -> tuple[Array, float]:
        if (at := self.samples) is None:  # later shapes cover it
            return np.zeros((v.shape[1],) * 2, dtype=complex), 0.0
        if self.te:
            return -(k**2) * paired(self.weights, at.value(y), at.value(v)), 0.0
        xi = at.xi(k)
        return -paired(self.weights, at.gradient(y), product(xi, xi) @ at.gradient(v)), 0.0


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
    doubt = 0.0
    for group in _clusters(found, degeneracy(simulation.resolution)):
        if not np.isin(group, places).any():
            continue
        k, shifts = complex(found.k[group].mean()), np.zeros(len(group), dtype=complex)
        if k != 0:
            matrix, hidden = change.between(k, found.v[:, group], found.y[:, group])
            values, vectors = np.linalg.eig(matrix)
            shifts = values[linear_sum_assignment(np.abs(vectors), maximize=True)[1]] / (2 * k)
            doubt = max(doubt, hidden / max(np.abs(values).max(), 1e-300))
        results |= {place: (complex(shift), shifts) for place, shift in zip(group.tolist(), shifts, strict=True)}
    if doubt > _DOUBT:
        warn(
            f"The sensitivity to the {simulation.problem._shape_label(index)} may be off by a relative {doubt:.0e}: "
            "moving its outline changes how the media meet at a corner where the field is singular. Raise "
            "Resolution(corner_levels=...), or let the shape overlap its neighbour in place of touching it."
        )
    return [results[place] for place in places]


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
