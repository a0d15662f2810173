"""One problem on several backends."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from qmem._api import arguments
from qmem._api.modes import Modes
from qmem._api.simulation import Simulation
from qmem._arrays import TINY, Array
from qmem._backends.backend import Backend
from qmem._backends.registry import PROTOCOLS
from qmem._core.modes.normalise import clusters
from qmem._core.thresholds import CLOSE, SAME_MODE, degeneracy
from qmem._display import Table
from qmem._errors import ArgumentError
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.pml import Window
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution, nominal_error

_SAME_MESH, _QUADRATURE_SHARE = (
    1e-6,
    0.01,
)  # backends on one mesh may differ by the first, or by this share of its error
_FIELD_POINTS, _LDOS_POINTS, _WAVELENGTHS = 300, 12, 3
_CANDIDATES = 7  # for each of those wavelengths
_NO_WIDTH = 1e-9  # of the wavelength
_INNER_PART = 0.6  # sources lie at least this share of the greatest distance from the PML
_OBLIQUE, _GRAZING = 0.3, 0.99  # the sine of the wave's angle if it is free, and that from which a wave is not tried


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
    problem: Problem,
    band: tuple[float, float],
    backends: Iterable[str | Backend] = ("ngsolve", "skfem"),
    *,
    resolution: Resolution | None = None,
    window: Window | None = None,
    q_min: float = 1.0,
    alpha: float | ArrayLike | None = None,
    angle: float | None = None,
    tol: float | None = None,
) -> CrossValidation:
    """Solve a problem on several backends, and return how far each differs from the first, with a verdict.

    The leaky modes are paired, and their k and fields compared, a degenerate cluster as a whole. So are the LDOS and
    the widths or efficiencies, at three wavelengths. All share the engine, so the physics is not checked.

    Args:
        problem: What to solve.
        band: The shortest and the longest wavelength.
        backends: Two or more, each as `Simulation` takes it.
        resolution: As in `Simulation`.
        window: As in `Simulation`.
        q_min: The lowest Q to compare.
        alpha: The Bloch wavevector of a grating or a lattice, 0 by default.
        angle: The plane wave's direction, in degrees. A grating's modes are then those at this angle.
        tol: The largest relative difference that counts as agreement. By default 1e-6 if all backends make the same
            mesh and it is not very coarse, and otherwise what the resolution may account for.
    """
    tol = None if tol is None else arguments.positive("tol", tol)
    q_min = arguments.positive("q_min", q_min)
    angle = None if angle is None else arguments.real("angle", angle)
    listed = list(backends) if isinstance(backends, Iterable) and not isinstance(backends, str) else []
    if len(listed) < 2:
        raise ArgumentError(f"backends must list two or more, such as ('ngsolve', 'skfem'), not {backends!r}.")
    simulations = [Simulation(problem, band, backend, resolution, window) for backend in listed]
    names = _names(simulations)
    first, *others = (s.modes(q_min=q_min, alpha=alpha, angle=angle if problem.period else None) for s in simulations)

    domain = first.simulation._engine.domain
    same_mesh = all(domain.has_same_mesh(other.simulation._engine.domain) for other in others)
    in_k, in_fields = (tol, tol) if tol else _tolerances(first.simulation.resolution, same_mesh)

    points, probe = _spread(domain, ~domain.in_pml, _FIELD_POINTS), _Probe(first, angle)
    expected = probe.observe(first.simulation)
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
            found["field"].append(_relative(_projector(a, points), _projector(b, points)))
        for quantity, values in probe.observe(other.simulation).items():
            found[quantity].append(_relative(expected[quantity], values, probe.floors[quantity]))
    differences = {name: float(np.max(values)) for name, values in found.items()}
    tolerances = {name: in_k if name == "k" else in_fields for name in found}
    return CrossValidation(names, len(paired), tuple(unpaired), differences, tolerances)


class _Probe:
    """The wavelengths, waves and sources with which every backend's direct solve is tried."""

    def __init__(self, modes: Modes, angle: float | None) -> None:
        domain, bloch = modes.simulation._engine.domain, modes._set.spectrum.wavevector
        self.scene = scene = domain.scene
        # Away from the poles, where an error in k would count Q times over.
        grid = np.geomspace(scene.k_min, scene.k_max, _CANDIDATES * _WAVELENGTHS + 2)[1:-1].reshape(_WAVELENGTHS, -1)
        clearance = np.abs(grid[..., None] - modes.k).min(axis=-1, initial=np.inf)
        k = grid[np.arange(_WAVELENGTHS), clearance.argmax(axis=1)]
        self.wavelength = 2 * np.pi / k
        self.phasing = bloch.alpha_at(scene, k) if scene.lattice else bloch.alpha_at(scene, k).real
        self.floors = {
            "ldos": 1.0,
            "efficiencies": 1.0,
            "s_parameters": 1.0,
            "cross_sections": _NO_WIDTH * scene.band[0],
        }

        # Sources lie well clear of the PML, and not in a lossy medium, where the LDOS may depend on the mesh.
        depth = domain.frame.depth(domain.mesh.centres)
        lossless = np.zeros(len(depth), dtype=bool)
        for _, medium, elements in domain.by_region(np.arange(len(depth))):
            lossless[elements] = (depth[elements] < 0) & (not medium.graded and medium.lossless(k).all())
        usable = lossless if lossless.any() else depth < 0
        self.sources = _spread(domain, usable & (depth <= _INNER_PART * depth[usable].min()), _LDOS_POINTS)

        self.waves = [] if angle is None else [(wavelength, angle) for wavelength in self.wavelength]
        for side, medium in scene.half_spaces.items() if angle is None else ():
            for one in k[medium.transparent(k)]:
                sine = _OBLIQUE if scene.period is None else bloch.alpha / (medium.index(one).real * one)
                if abs(sine) < _GRAZING:
                    tilt = np.degrees(np.arcsin(sine))
                    self.waves.append((2 * np.pi / one, tilt if side == "above" else 180 - tilt))

    def observe(self, simulation: Simulation) -> dict[str, Array]:
        engine, k = simulation._engine, 2 * np.pi / self.wavelength
        # Not through `direct`, whose warnings about a source's place are for places that a user chose.
        found = {"ldos": engine.emitters(self.sources).ldos(engine.model.direct, k, self.phasing, "z")}
        if self.waves:
            wavelength, angle = (xr.DataArray(values, dims="wave") for values in np.transpose(self.waves))
            name = "cross_sections" if self.scene.period is None else "efficiencies"
            result = getattr(simulation.direct, name)(wavelength, angle)
            if name == "efficiencies":  # an evanescent order's amplitude, referred to the origin, may be of any size
                result = result.assign(r=result.r.where(result.R > 0, 0), t=result.t.where(result["T"] > 0, 0))
            found[name] = np.concatenate([variable.values.ravel() for variable in result.data_vars.values()])
        if self.scene.problem.shapes and all(medium.lossless(k).all() for medium in self.scene.strata):
            with suppress(ArgumentError):  # no guided mode can come in
                guided = simulation.direct.s_parameters(self.wavelength)
                found["s_parameters"] = np.nan_to_num(np.concatenate([v.values.ravel() for v in guided.values()]))
        return found


def _names(simulations: list[Simulation]) -> tuple[str, ...]:
    """Name each backend by the parts in which they differ."""
    parts = [[simulation._engine.toolkit.name(part) for simulation in simulations] for part in PROTOCOLS]
    names = ["+".join(row) for row in zip(*([p for p in parts if len(set(p)) > 1] or parts[1:2]), strict=True)]
    return tuple(name if names.count(name) == 1 else f"{name} ({i})" for i, name in enumerate(names))


def _tolerances(resolution: Resolution, same_mesh: bool) -> tuple[float, float]:
    """Return how far sound backends may differ in k, and in all else."""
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


def _spread(domain: Domain, among: Array, count: int) -> Array:
    """Return the centres of some of these elements, spread evenly by area and so not crowded at corners."""
    elements = np.flatnonzero(among)
    area = np.cumsum(domain.quadrature(elements)[1].sum(axis=1))
    return domain.mesh.centres[elements[np.unique(np.searchsorted(area, (np.arange(count) + 0.5) / count * area[-1]))]]


def _paired(pos: Array) -> tuple[xr.DataArray, xr.DataArray]:
    return xr.DataArray(pos.real, dims="point"), xr.DataArray(pos.imag, dims="point")


def _projector(modes: Modes, pos: Array) -> Array:
    """Return Σ vₙ(r)·conj(wₙ(r′)), which holds the normalisation but no choice of phase or of basis in a cluster."""
    return modes.field(*_paired(pos)).values @ modes.adjoint_field(*_paired(pos)).values.conj().T


def _relative(expected: Array, found: Array, floor: float = TINY) -> float:
    return float(np.abs(found - expected).max() / max(np.abs(expected).max(), floor))
