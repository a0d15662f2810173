"""A problem over a band, and the way in to everything that is computed from it."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.convergence import converge
from qmem._api.engine import Engine, Setup
from qmem._api.expansion import Expansion
from qmem._api.fit_error import report_fit, warn_of_fit
from qmem._api.fitting import fitted
from qmem._api.incidence import check_arrival, require_grating
from qmem._api.modes import Mode, Modes, Origin
from qmem._api.response import Response
from qmem._backends.backend import Backend
from qmem._backends.threads import one_blas_thread
from qmem._backends.toolkit import Toolkit
from qmem._errors import ArgumentError
from qmem._geometry.plane.layout.pml import Window
from qmem._operator.operator import Bloch
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEPT_RELATIVES = 3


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
        setup = Setup(
            arguments.instance("problem", problem, Problem),
            _band(band),
            Resolution() if resolution is None else arguments.instance("resolution", resolution, Resolution),
            None if window is None else _window(window),
            None if max_memory is None else arguments.positive("max_memory", max_memory),
        )
        self._engine = Engine(setup, Toolkit(backend))
        self._relatives: dict[Setup, Simulation] = {}

    @classmethod
    def _of(cls, engine: Engine) -> "Simulation":
        simulation = cls.__new__(cls)
        simulation._engine, simulation._relatives = engine, {}
        return simulation

    @property
    def problem(self) -> Problem:
        return self._engine.setup.problem

    @property
    def band(self) -> tuple[float, float]:
        return self._engine.setup.band

    @property
    def resolution(self) -> Resolution:
        return self._engine.setup.resolution

    @property
    def n_dofs(self) -> int:
        """The number of unknowns."""
        return self._engine.operator.size

    @property
    def direct(self) -> Response:
        """The response by one finite-element solve a frequency."""
        return Response(self._engine)

    def modes(
        self,
        n: int | None = None,
        near: complex | None = None,
        *,
        q_min: float | None = None,
        alpha: float | None = None,
        angle: float | None = None,
        tol: float | None = None,
    ) -> Modes:
        """Return every leaky mode in the band with Q ≥ `q_min`, 1 by default, and the other modes close to the band.

        With `n`, return the n modes of any kind that are nearest, in complex k, to the band or to the wavelength
        `near`, which may be complex. The count is exceeded only to complete a degenerate cluster.

        A grating takes a fixed Bloch wavenumber `alpha`, 0 by default, or a fixed `angle`, at which α follows k.

        With `tol`, the order, the mesh and the PML are refined until `error()` is under it for the leaky modes that
        were asked for, or a warning says why that fails. The modes' `simulation` is the refined one.
        """
        bloch, by_count = self._bloch(alpha, angle), n is not None or near is not None
        if by_count and q_min is not None:
            raise ArgumentError("Give either q_min, for all modes down to that Q, or n and near, for the nearest.")
        lowest_q = 1.0 if q_min is None else arguments.positive("q_min", q_min)
        count = 1 if n is None else arguments.count("n", n)
        target = None if near is None else 2 * np.pi / arguments.wavelength("near", near)

        def search(setup: Setup) -> Modes:
            simulation = self._relative(setup)
            engine = simulation._engine
            if by_count:
                size = simulation.n_dofs
                engine.budget.require(
                    150.0 * size * min(count, size), f"{count} modes of {size} unknowns", "Ask for fewer."
                )
            finder = engine.finder(bloch)
            spectrum = finder.nearest(count, target) if by_count else finder.in_sector(lowest_q)
            return report_fit(Modes(spectrum, Origin(simulation, asked=self._engine.setup)), self.problem)

        def counted(modes: Modes) -> Modes:
            asked_for = modes.leaky if by_count else modes.leaky.in_band
            return asked_for if len(asked_for) else modes.leaky

        setup = self._for_modes(lowest_q, quiet=True)._engine.setup
        with one_blas_thread():
            return search(setup) if tol is None else converge(search, setup, counted, arguments.positive("tol", tol))

    def expansion(self, modes: Modes | None = None, tol: float = 1e-6, background: bool = True) -> Expansion:
        """Return the response over the band, as the modes' shares and a background.

        With the `background` every result is within `tol` of `direct`, tables included, whichever modes are given.
        `tol` is relative to the peak of abs(u) for fields, to the peak extinction for widths and to max(1, LDOS) for
        the LDOS, and absolute for efficiencies. Without the background it is the bare sum. By default the modes are
        those of `modes()`, and are found only if a result needs them.
        """
        tol, background = arguments.positive("tol", tol), arguments.flag("background", background)
        if modes is None:
            return Expansion(self._engine, self.modes, tol, background)
        modes = modes._one if isinstance(modes, Mode) else arguments.instance("modes", modes, Modes)
        own = self._engine.setup
        for theirs in (modes.simulation._engine.setup, modes._origin.asked):
            if theirs and own.same_discretisation(theirs) and self._describes(theirs.problem):
                return Expansion(self._engine, modes, tol, background)
        raise ArgumentError(
            "These modes belong to another problem, band, window or resolution. Use modes.simulation.expansion(modes)."
        )

    def continuum(self, *, alpha: float | None = None, angle: float | None = None) -> xr.DataArray:
        """Return the curves of complex k, by `branch`, onto which an endless PML would turn the continuous spectrum."""
        from qmem._design.continuum import continuum

        return continuum(self._for_modes(1.0), self._bloch(alpha, angle))

    def bands(self, alpha: ArrayLike, *, q_min: float = 1.0) -> xr.Dataset:
        """Return a grating's leaky modes over Bloch wavenumbers, each `band` followed by its field."""
        from qmem._design.tracking import bands

        return bands(self, alpha, q_min)

    def plot_mesh(self, ax: "Axes | None" = None, *, pml: bool = True) -> "Axes":
        """Draw the mesh, with or without the PML's elements."""
        from qmem._plots.structure import plot_mesh

        return plot_mesh(self, ax, pml)

    def __repr__(self) -> str:
        from qmem._api.summary import simulation_table

        return simulation_table(self).text()

    def _repr_html_(self) -> str:
        from qmem._api.summary import simulation_table

        return simulation_table(self).html()

    def _describes(self, problem: Problem) -> bool:
        """Return whether a problem is this one, as it is or with its tables fitted."""
        return problem == self.problem or problem == fitted(self.problem, self.band)[0]

    def _bloch(self, alpha: Any, angle: Any) -> Bloch:
        scene = self._engine.scene
        if alpha is not None or angle is not None:
            require_grating(scene, "angle" if alpha is None else "alpha")
        if angle is None:
            return Bloch(0.0 if alpha is None else arguments.real("alpha", alpha))
        if alpha is not None:
            raise ArgumentError(
                "Give either alpha, to fix the Bloch wavenumber, or angle, to let it follow k, not both."
            )
        angle = arguments.real("angle", angle)
        if angle % 180 == 90:
            raise ArgumentError(f"At angle = {angle:g} the wave runs along the grating. Use an angle just off it.")
        check_arrival(scene, scene.k, np.full(len(scene.k), np.cos(np.radians(angle)) >= 0))
        return Bloch() if angle % 180 == 0 else Bloch(angle=angle)

    def _for_modes(self, q_min: float, quiet: bool = False) -> "Simulation":
        """Return this simulation, or its relative with fitted tables or with a PML that uncovers a lower Q."""
        setup = self._engine.setup
        problem, tables = fitted(setup.problem, setup.band)
        if tables and not quiet:
            warn_of_fit(tables, setup.band, problem.unit)
        steeper = q_min < setup.q_min and problem.pml.stretch is None
        return self._relative(setup._replace(problem=problem, q_min=q_min if steeper else setup.q_min))

    def _relative(self, setup: Setup) -> "Simulation":
        """Return the simulation of a setup that derives from this one's. The last few are kept."""
        if setup == self._engine.setup:
            return self
        relative = self._relatives.pop(setup, None) or Simulation._of(Engine(setup, self._engine.toolkit))
        self._relatives = dict(list(self._relatives.items())[1 - _KEPT_RELATIVES :]) | {setup: relative}
        return relative


def _band(band: Any) -> tuple[float, float]:
    ends = (band, band) if isinstance(band, Real) else arguments.pair("band", band, "(shortest, longest)")
    shortest, longest = (arguments.positive("band", end) for end in ends)
    if shortest > longest:
        raise ArgumentError(
            f"band must run from the shortest wavelength to the longest, not ({shortest:g}, {longest:g})."
        )
    return shortest, longest


def _window(window: Any) -> Window:
    form = "((x0, x1), (y0, y1))"
    spans = [arguments.pair("window", span, form) for span in arguments.pair("window", window, form)]
    x0, x1, y0, y1 = (arguments.real("window", end) for span in spans for end in span)
    if x0 > x1 or y0 > y1:
        raise ArgumentError(f"window must be {form} with x0 ≤ x1 and y0 ≤ y1, not {window!r}.")
    return (x0, x1), (y0, y1)
