"""One problem on several backends."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from qmem._api import arguments
from qmem._api.modes import Modes
from qmem._api.simulation import Simulation
from qmem._api.simulation3d import Simulation3D
from qmem._api.trials import trial_for
from qmem._arrays import TINY, Array
from qmem._backends.backend import Backend
from qmem._backends.registry import PROTOCOLS
from qmem._backends.toolkit import Toolkit
from qmem._core.modes.normalise import clusters
from qmem._core.thresholds import CLOSE, SAME_MODE, degeneracy
from qmem._display import Table
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError, QmemWarning
from qmem._geometry.plane.layout.pml import Window
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution, nominal_error, on_tetrahedra, up_to_order
from qmem._specs.section import obstacle_to_revolution

_SAME_MESH = 1e-6  # backends on one mesh may differ by this,
_QUADRATURE_SHARE = 0.01  # or by this share of its error
_OF_COARSE_MESH = "The mesh is too coarse|The PML does not uncover"  # how the warnings of one start


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """How far backends differ from the first of them. It is true if they agree, and prints as a table.

    Attributes:
        backends: Their names.
        paired: How many leaky modes were compared.
        unpaired: For each leaky mode that a backend lacks, that backend's name and the mode's k.
        differences: The largest relative difference in "k", "field", "ldos", and "cross_sections" or "efficiencies",
            and in "s_parameters" if a lossless stack guides a mode.
        tolerances: What each of them may be.
    """

    backends: tuple[str, ...]
    paired: int
    unpaired: tuple[tuple[str, complex], ...]
    differences: dict[str, float]
    tolerances: dict[str, float]

    def __bool__(self) -> bool:
        return not self.unpaired and all(map(self._within, self.differences))

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _within(self, name: str) -> bool:
        return self.differences[name] <= self.tolerances[name]

    def _table(self) -> Table:
        rows = [
            (name, f"{value:.1e}", f"{self.tolerances[name]:.1e}", "ok" if self._within(name) else "too large")
            for name, value in self.differences.items()
        ]
        verdict = f"The backends {'agree' if self else 'DISAGREE'}: {', '.join(self.backends)}"
        notes = [f"{self.paired} leaky mode{'s' * (self.paired != 1)} paired."]
        notes += [f"{name} lacks the mode at k = {k:.7g}." for name, k in self.unpaired]
        return Table(verdict, ("", "difference", "tolerance", ""), rows, "\n".join(notes))


def cross_validate(
    problem: Problem | Problem3D,
    band: tuple[float, float],
    backends: Iterable[str | Backend] = ("ngsolve", "skfem"),
    *,
    resolution: Resolution | None = None,
    window: Window | tuple[tuple[float, float], ...] | None = None,
    q_min: float = 1.0,
    alpha: float | ArrayLike | None = None,
    angle: float | None = None,
    tol: float | None = None,
    beta: float | None = None,
    azimuth: float | None = None,
    m: int | None = None,
) -> CrossValidation:
    """Solve a problem on several backends, and return how far each differs from the first, with a verdict.

    The leaky modes are paired, and their k and fields compared, a degenerate cluster as a whole. So are the LDOS and
    the cross-sections or efficiencies, at three wavelengths. All share the engine, so the physics is not checked.

    Args:
        problem: What to solve.
        band: The shortest and the longest wavelength.
        backends: Two or more, each as `Simulation` takes it.
        resolution: As in `Simulation`. Unless it names an order, a vector problem's is lowered to the highest that
            the edge elements of all the backends have. On tetrahedra that is 1 with scikit-fem.
        window: As in `Simulation`, or in `Simulation3D`.
        q_min: The lowest Q to compare.
        alpha: The Bloch wavevector of a grating or a lattice, 0 by default.
        angle: The plane wave's direction, in degrees. A grating's modes are then those at this angle.
        tol: The largest relative difference that counts as agreement. By default 1e-6 if all backends make the same
            mesh and it is not very coarse, and otherwise what the resolution may account for.
        beta: With `polarization="full"`, the modes' wavenumber along z, 0 by default.
        azimuth: With a vector problem and an `angle`, that of the plane wave, which the modes' β or α then follows.
        m: The azimuthal order of a body of revolution's modes. By default all are compared.
    """
    tol = None if tol is None else arguments.positive("tol", tol)
    q_min = arguments.positive("q_min", q_min)
    angle = None if angle is None else arguments.real("angle", angle)
    listed = list(backends) if isinstance(backends, Iterable) and not isinstance(backends, str) else []
    if len(listed) < 2:
        raise ArgumentError(f"backends must list two or more, such as ('ngsolve', 'skfem'), not {backends!r}.")
    simulations = _simulations(problem, band, listed, resolution, window)
    search = _search(problem, alpha, angle, beta, azimuth, m)
    with warnings.catch_warnings():
        if _has_tetrahedra(problem):  # on which backends agree however coarse they are
            warnings.filterwarnings("ignore", _OF_COARSE_MESH, QmemWarning)
        found = [simulation.modes(q_min=q_min, **search) for simulation in simulations]
        return _compared(_names(simulations), found, q_min, tol, angle, azimuth)


def _compared(
    names: tuple[str, ...], lists: list[Modes], q_min: float, tol: float | None, angle: float | None, azimuth: Any
) -> CrossValidation:
    """Return how far each backend's modes and responses differ from the first's."""
    first, *others = lists
    same_mesh = all(_have_same_mesh(first, other) for other in others)
    in_k, in_fields = (tol, tol) if tol else _tolerances(first.simulation, same_mesh)

    trial = trial_for(first, angle, azimuth)
    expected = trial.observe(first.simulation)
    found: dict[str, list[float]] = {name: [0.0] for name in ("k", "field", *expected)}
    paired: set[int] = set()
    unpaired: dict[tuple[str, complex], None] = {}
    for name, other in zip(names[1:], others, strict=True):
        i, j = _pair(first.k, other.k)
        for lacking, modes, partnered in ((name, first, i), (names[0], other, j)):
            alone = np.setdiff1d(np.flatnonzero(_promised(modes, q_min, in_k)), partnered)
            unpaired |= {(lacking, k): None for k in modes.k[alone].tolist()}
        leaky = (first.kind[i] == "leaky") | (other.kind[j] == "leaky")
        i, j = i[leaky], j[leaky]
        paired.update(i.tolist())
        for group in clusters(first.k[i], CLOSE):  # within which two backends may mix their modes differently
            a, b = first[i[group]], other[j[group]]
            found["k"].append(np.abs(b.k / a.k - 1).max())
            found["field"].append(_relative(trial.projector(a), trial.projector(b)))
        for quantity, values in trial.observe(other.simulation).items():
            found[quantity].append(_relative(expected[quantity], values, trial.floors[quantity]))
    differences = {name: float(np.max(values)) for name, values in found.items()}
    tolerances = {name: in_k if name == "k" else in_fields for name in found}
    return CrossValidation(names, len(paired), tuple(unpaired), differences, tolerances)


def _simulations(problem: Any, band: Any, backends: list[Any], resolution: Any, window: Any) -> list[Simulation]:
    """Return one for each backend, all with the same elements."""
    is_3d = isinstance(problem, Problem3D)
    if is_3d or arguments.instance("problem", problem, Problem).polarization == "full":
        given = Resolution() if resolution is None else arguments.instance("resolution", resolution, Resolution)
        if _has_tetrahedra(problem):
            resolution = on_tetrahedra(given, min(Toolkit(backend).max_solid_order for backend in backends))
        else:
            resolution = up_to_order(given, min(Toolkit(backend).max_edge_order for backend in backends))
    return [(Simulation3D if is_3d else Simulation)(problem, band, backend, resolution, window) for backend in backends]


def _has_tetrahedra(problem: Problem | Problem3D) -> bool:
    return isinstance(problem, Problem3D) and bool(obstacle_to_revolution(problem))


def _have_same_mesh(one: Modes, other: Modes) -> bool:
    own, theirs, bloch = one._set.engine, other._set.engine, one._set.spectrum.wavevector
    if isinstance(own, SolidEngine) and isinstance(theirs, SolidEngine):
        return np.array_equal(own.domain_at(bloch).mesh.nodes, theirs.domain_at(bloch).mesh.nodes)
    return own.domain.has_same_mesh(theirs.domain)


def _search(problem: Problem | Problem3D, alpha: Any, angle: Any, beta: Any, azimuth: Any, m: Any) -> dict[str, Any]:
    """Return the arguments that choose the modes. An isolated structure's depend on the angle only through β."""
    if _has_tetrahedra(problem):
        if beta is not None:
            raise ArgumentError("beta is for a 2-D Problem. On a lattice alpha is the pair (αx, αy).")
        return {"alpha": alpha, "m": m} | ({} if problem.period is None else {"angle": angle, "azimuth": azimuth})
    if isinstance(problem, Problem3D):
        if any(value is not None for value in (alpha, beta, azimuth)):
            raise ArgumentError("alpha, beta and azimuth are for a 2-D Problem. The modes of a Problem3D take m.")
        return {"m": m}
    if m is not None:
        raise ArgumentError("m is the azimuthal order round a body of revolution, and needs a Problem3D.")
    follows_wave = problem.period is not None or azimuth is not None
    return {"alpha": alpha, "angle": angle if follows_wave else None, "beta": beta, "azimuth": azimuth}


def _names(simulations: list[Simulation]) -> tuple[str, ...]:
    """Name each backend by the parts in which they differ."""
    parts = [[simulation._engine.toolkit.name(part) for simulation in simulations] for part in PROTOCOLS]
    names = ["+".join(row) for row in zip(*([p for p in parts if len(set(p)) > 1] or parts[1:2]), strict=True)]
    return tuple(name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names))


def _tolerances(simulation: Simulation, same_mesh: bool) -> tuple[float, float]:
    """Return how far sound backends may differ in k, and in all else."""
    resolution = simulation.resolution
    if same_mesh and _has_tetrahedra(simulation.problem):  # which the engine integrates itself
        return _SAME_MESH, _SAME_MESH
    if same_mesh:  # only their quadratures differ, which shows on coarse curved elements
        both = max(_SAME_MESH, _QUADRATURE_SHARE * nominal_error(resolution))
        return both, both
    in_k = degeneracy(nominal_error(resolution))
    return in_k, in_k**0.5  # an error of δ in a field makes one of δ² in k


def _pair(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the indices that match two sets of eigenvalues one to one, leaving out those with no partner nearby."""
    distance = np.abs(a[:, None] - b) / np.abs(b).clip(TINY)
    # The root favours exact partners, so that a missing mode does not shift a whole row of its neighbours.
    i, j = linear_sum_assignment(np.sqrt(np.minimum(distance, SAME_MODE)))
    near = distance[i, j] < SAME_MODE
    return i[near], j[near]


def _promised(modes: Modes, q_min: float, slack: float) -> Array:
    """Return which modes every backend must find: the leaky ones that are clear of the edges of the search."""
    scene, k = modes.simulation._engine.scene, modes.k
    margin = min(slack, SAME_MODE) * np.abs(k)
    inside = (k.real > scene.k_min + margin) & (k.real < scene.k_max - margin)
    return inside & (np.abs(k.imag) < k.real / (2 * q_min) - margin) & (modes.kind == "leaky")


def _relative(expected: Array, found: Array, floor: float = TINY) -> float:
    return float(np.abs(found - expected).max() / max(np.abs(expected).max(), floor))
