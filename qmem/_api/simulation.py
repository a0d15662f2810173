"""A problem over a band, and the way in to everything that is computed from it."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.expansion import Expansion
from qmem._api.grid import real_list
from qmem._api.guided import effective_indices
from qmem._api.incidence import bloch_of, require_outside, require_period, wavevectors
from qmem._api.kinds import kinds_of
from qmem._api.modes import Mode, Modes
from qmem._api.parity import parity_signs
from qmem._api.response import Response
from qmem._backends.backend import Backend
from qmem._backends.toolkit import Toolkit
from qmem._engine.engine import KEPT_RELATIVES, Engine, Setup
from qmem._engine.fitting import fitted
from qmem._engine.mode_search import ModeRequest, engine_for_modes, find_modes
from qmem._engine.summary import simulation_table
from qmem._errors import ArgumentError
from qmem._geometry.plane.layout.pml import Window
from qmem._physics.bloch import Bloch
from qmem._recent import Recent
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution, up_to_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Simulation:
    """A problem, meshed and assembled once for a band of vacuum wavelengths, when that is first needed.

    Args:
        problem: What to solve.
        band: The shortest and the longest wavelength, or just one, in the problem's unit.
        backend: "ngsolve", "skfem", or a `Backend`.
        resolution: How finely to discretise. The default gives k to 1e-4 and fields to 1e-3.
        window: ((x0, x1), (y0, y1)), a region where fields are wanted, which the PML is kept out of.
        max_memory: The bytes that a mesh or a result may need before it is refused. By default, 80% of what
            the machine, its container or job and `ulimit` allow, divided among the workers of a sweep.
    """

    def __init__(
        self,
        problem: Problem,
        band: float | tuple[float, float],
        backend: str | Backend | None = None,
        resolution: Resolution | None = None,
        window: Window | None = None,
        max_memory: float | None = None,
    ) -> None:
        if isinstance(problem, Problem3D):
            raise ArgumentError("A Problem3D takes a Simulation3D.")
        problem = arguments.instance("problem", problem, Problem)
        self._start(problem, band, backend, resolution, None if window is None else _window(window), max_memory)

    def _start(
        self,
        problem: Problem | Problem3D,
        band: Any,
        backend: Any,
        resolution: Any,
        window: Window | None,
        max_memory: Any,
    ) -> None:
        band, toolkit = _band(band), Toolkit(backend)
        resolution = Resolution() if resolution is None else arguments.instance("resolution", resolution, Resolution)
        if isinstance(problem, Problem3D) or problem.polarization == "full":
            resolution = up_to_order(resolution, toolkit.max_edge_order)
        max_memory = None if max_memory is None else arguments.positive("max_memory", max_memory)
        self._engine = Engine(Setup(problem, band, resolution, window, max_memory), toolkit)
        self._relatives: Recent[Simulation] = Recent(KEPT_RELATIVES)

    @classmethod
    def _of(cls, engine: Engine) -> "Simulation":
        simulation = cls.__new__(cls)
        simulation._engine, simulation._relatives = engine, Recent(KEPT_RELATIVES)
        return simulation

    @property
    def problem(self) -> Problem | Problem3D:
        return self._engine.setup.problem

    @property
    def band(self) -> tuple[float, float]:
        return self._engine.setup.band

    @property
    def resolution(self) -> Resolution:
        return self._engine.setup.resolution

    @property
    def n_dofs(self) -> int:
        """The number of unknowns. With mirrors, it is that of the largest class."""
        return self._engine.unknowns

    @property
    def direct(self) -> Response:
        """The response by one finite-element solve a frequency."""
        return kinds_of(self._engine.scene).response(self._engine)

    def modes(
        self,
        n: int | None = None,
        near: complex | None = None,
        *,
        q_min: float | None = None,
        alpha: float | ArrayLike | None = None,
        angle: float | None = None,
        tol: float | None = None,
        parity: Mapping[str, str] | None = None,
        beta: float | None = None,
        azimuth: float | None = None,
    ) -> Modes:
        """Return every leaky mode in the band with Q ≥ `q_min`, 1 by default, and the other modes close to the band.

        With `n`, return the n modes of any kind that are nearest, in complex k, to the band or to the wavelength
        `near`, which may be complex. The count is exceeded only to complete a degenerate cluster.

        A grating takes a fixed Bloch wavenumber `alpha`, 0 by default, or a fixed `angle`, at which α follows k.
        On a lattice `alpha` is a pair. `parity={"x": "even"}` keeps one class of each of the mirrors that it names.
        With `polarization="full"`, `beta` fixes the wavenumber along z, 0 by default. It follows k with an `azimuth`.

        With `tol`, the order, the mesh and the PML are refined until `error()` is under it for the leaky modes that
        were asked for, or a warning says why that fails. The modes' `simulation` is the refined one.
        """
        scene = self._engine.scene
        bloch = bloch_of(scene, alpha, angle, beta, azimuth)
        return self._search(bloch, n, near, q_min, tol, parity_signs(scene, bloch, parity))

    def _search(
        self, bloch: Bloch, n: Any, near: Any, q_min: Any, tol: Any, parity: dict[str, int], harmonic: int | None = None
    ) -> Modes:
        by_count = n is not None or near is not None
        if by_count and q_min is not None:
            raise ArgumentError("Give either q_min, for all modes down to that Q, or n and near, for the nearest.")
        request = ModeRequest(
            bloch,
            q_min=1.0 if q_min is None else arguments.positive("q_min", q_min),
            count=arguments.count("n", 1 if n is None else n) if by_count else None,
            near=None if near is None else 2 * np.pi / arguments.wavelength("near", near),
            tol=None if tol is None else arguments.positive("tol", tol),
            parity=parity,
            harmonic=harmonic,
        )
        found = find_modes(self._engine, request)
        return kinds_of(found.engine.scene).modes(found, self._relative(found.engine))

    def expansion(self, modes: Modes | None = None, tol: float = 1e-6, background: bool = True) -> Expansion:
        """Return the response over the band, as the modes' shares and a background.

        With the `background` every result is within `tol` of `direct`, tables included, whichever modes are given.
        `tol` is relative to the peak of abs(u) for fields, to the peak extinction for widths and to max(1, LDOS) for
        the LDOS, and absolute for efficiencies. Without the background it is the bare sum. By default the modes are
        those of `modes()`, and are found only if a result needs them.
        """
        tol, background = arguments.positive("tol", tol), arguments.flag("background", background)
        kind = kinds_of(self._engine.scene).expansion
        if modes is None:
            return kind(self._engine, self.modes, tol, background)
        modes = modes._one if isinstance(modes, Mode) else arguments.instance("modes", modes, Modes)
        own = self._engine.setup
        for theirs in (modes._set.engine.setup, modes._set.asked):
            if theirs and own.same_discretisation(theirs) and self._describes(theirs.problem):
                return kind(self._engine, modes, tol, background)
        raise ArgumentError(
            "These modes belong to another problem, band, window or resolution. Use modes.simulation.expansion(modes)."
        )

    def guided_modes(self, wavelength: ArrayLike) -> xr.DataArray:
        """Return the effective indices α/k of the bare stack's guided modes along `guided`, by falling real part.

        They are complex if the stack absorbs, and NaN where a mode is cut off. A mode is guided if Re n² is above 0 and
        above that of both half spaces, so a leaky one is not listed. No mesh is made, and the band plays no part.
        """
        return effective_indices(self._engine.scene, wavelength)

    def continuum(
        self,
        *,
        alpha: float | None = None,
        angle: float | None = None,
        beta: float | None = None,
        azimuth: float | None = None,
    ) -> xr.DataArray:
        """Return the curves of complex k, by `branch`, onto which an endless PML would turn the continuous spectrum.

        The arguments are those of `modes`.
        """
        from qmem._design.continuum import continuum

        require_outside(self._engine.scene, "continuous spectrum")
        bloch = bloch_of(self._engine.scene, alpha, angle, beta, azimuth)
        return continuum(engine_for_modes(self._engine, q_min=1.0), bloch)

    def bands(self, alpha: ArrayLike, *, q_min: float = 1.0) -> xr.Dataset:
        """Return the leaky modes in the band over Bloch wavevectors, along `alpha` and `band`, and NaN elsewhere.

        On a grating each band is followed by its field. On a lattice `alpha` holds pairs, as from `Lattice.path`, and
        the bands are sorted by frequency. The result then also has their `frequency` ωa/2πc, the wavelengths of the
        `gaps` along the path, and each one's `gap_ratio` Δω/ω.
        """
        from qmem._design.band_diagram import band_diagram
        from qmem._design.tracking import bands

        scene, q_min = self._engine.scene, arguments.positive("q_min", q_min)
        require_period(scene, "bands(alpha)")
        if scene.lattice:
            path = wavevectors(alpha)
            result = band_diagram(self._engine, scene.lattice, path.values.ravel(), q_min)
            return result if path.ndim else result.isel(alpha=0)
        result = bands(self._engine, real_list("alpha", alpha), q_min)
        return result if np.ndim(alpha) else result.isel(alpha=0)

    def plot_mesh(self, ax: "Axes | None" = None, *, pml: bool = True) -> "Axes":
        """Draw the mesh, with or without the PML's elements."""
        from qmem._plots.mesh import plot_mesh

        return plot_mesh(self._engine, ax, arguments.flag("pml", pml))

    def __repr__(self) -> str:
        return simulation_table(self._engine).text()

    def _repr_html_(self) -> str:
        return simulation_table(self._engine).html()

    def _describes(self, problem: Problem | Problem3D) -> bool:
        """Return whether a problem is this one, as it is or with its tables fitted."""
        return problem == self.problem or problem == fitted(self.problem, self.band)[0]

    def _relative(self, engine: Engine) -> "Simulation":
        """Return the simulation of this one's engine, or of a relative of that."""
        return self if engine is self._engine else self._relatives.get(engine, lambda: self._of(engine))


def _band(band: Any) -> tuple[float, float]:
    ends = (band, band) if isinstance(band, Real) else arguments.pair("band", band, "(shortest, longest)")
    shortest, longest = (arguments.positive("band", end) for end in ends)
    if shortest > longest:
        raise ArgumentError(
            f"band must run from the shortest wavelength to the longest, not ({shortest:g}, {longest:g})."
        )
    return shortest, longest


def _window(window: Any) -> Window:
    x, y = arguments.spans(window, "xy")
    return x, y
