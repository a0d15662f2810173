"""What a structure does to plane waves and to line sources."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.absorption import absorption
from qmem._api.emission import emission, transposed_engine
from qmem._api.grid import Axes, label
from qmem._api.guided import guided_waves, s_parameters
from qmem._api.incidence import (
    check_power,
    plane_waves,
    require_isolated,
    require_outside,
    source_axes,
    wave_axes,
    wavenumbers,
)
from qmem._arrays import BLOCK_ENTRIES, COMPLEX_BYTES, Array, chunks
from qmem._backends.threads import one_blas_thread
from qmem._core.response.solution import Solution, Solver
from qmem._core.thresholds import SHARP_Q
from qmem._engine.engine import Engine
from qmem._errors import ArgumentError
from qmem._formulations.scalar.bare_stack import bare_diffraction, bare_field
from qmem._formulations.scalar.emitters import DIPOLES_AT_ONCE, Emitters
from qmem._formulations.scalar.far_field import check_weak_loss, returning_waves
from qmem._formulations.scalar.orders import ROWS_PER_ORDER, Diffraction, propagating_orders
from qmem._formulations.scalar.powers import WIDTHS
from qmem._formulations.scalar.validity import check_balance, check_dipoles, check_sign, check_sources, check_widths
from qmem._geometry.plane.domain import POINTS_AT_ONCE
from qmem._physics.plane_waves import BareField, Incidence
from qmem._specs.polarization import is_te

# The sizes of batches.
_GREEN_POINTS = 10 * POINTS_AT_ONCE  # each batch solves again, so they are large
_FAR_FIELD_ROWS = 10_000  # about how many values are read from each solution

# Complex numbers of working memory, beside a result's own.
_PER_WAVE_AND_STRATUM, _PER_POINT, _PER_EFFICIENCY = 8, 8, 10


class Response:
    """Fields, spectra and the LDOS. `Simulation.direct` is one, and so is each `Expansion`.

    A scalar argument adds no dimension to a result, and a 1-D array adds one of its name. DataArrays that share a
    dimension are paired along it. Angles are in degrees: the wave runs along (sin θ, −cos θ), so 0, the default, comes
    from above. On a grating, `alpha` with `side` "above" or "below" may stand for the angle.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._scene = engine, engine.scene
        self._conserves_energy = True

    @one_blas_thread()
    def field(
        self,
        x: ArrayLike,
        y: ArrayLike,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        part: str = "total",
        *,
        alpha: ArrayLike | None = None,
        side: str | None = None,
        guided: int | None = None,
    ) -> xr.DataArray:
        """Return the complex Ez or Hz under a plane wave of unit amplitude.

        With `guided`, that mode of the stack comes in instead, from the `side` "left" or "right".
        `part="scattered"` takes away the field of the bare stack. The total field in a conductor is 0.
        """
        total = arguments.choice("part", part, "total", "scattered") == "total"
        points = Axes(self._scene.unit, x=x, y=y)
        if guided is not None:
            if angle is not None or alpha is not None:
                raise ArgumentError("Give either guided, for a mode of the stack, or a plane wave's angle or alpha.")
            axes, _, incident = guided_waves(self, wavelength, guided, "left" if side is None else side, len(points))
        else:
            axes, waves = self._waves(wavelength, angle, alpha, side, len(points))
            incident = BareField(self._scene, waves)
        values = self._fields(points.pos, incident, total)
        return label(values, [points, axes], "field", units="1", long_name=f"{part} {self._component}")

    @one_blas_thread()
    def cross_sections(self, wavelength: ArrayLike, angle: ArrayLike | None = None) -> xr.Dataset:
        """Return the `scattering`, `absorption` and `extinction` widths of an isolated structure.

        Scattering is the power that the scattered field carries out of the shapes, into guided modes too, and
        absorption is the power lost within them. Each is divided by the incident intensity.
        """
        require_isolated(self._scene, "cross-sections")
        axes, waves = self._waves(wavelength, angle, None, None, 3)
        values = np.zeros((3, len(waves)))
        for bare, solution in self._solutions(waves, 1):
            values[:, solution.which] = self._engine.observables.powers.widths(bare.waves, solution)
        if self._conserves_energy:
            check_widths(self._scene, values, waves.k)
        unit = self._scene.unit
        return xr.Dataset(
            {
                n: label(v + 0.0, [axes], n, units=unit, long_name=f"{n} width")
                for n, v in zip(WIDTHS, values, strict=True)
            }
        )

    @one_blas_thread()
    def far_field(self, direction: ArrayLike, wavelength: ArrayLike, angle: ArrayLike | None = None) -> xr.DataArray:
        """Return the scattering width by direction, 2πr·abs(u)² far away, whose mean is the radiated width.

        `direction` is measured like `angle`, so they are equal straight ahead. In a stack the result carries the ratio
        of ξn in the half space observed to ξn in the incident one, and is 0 in a lossy or conducting half space.
        At ±90° it is the limit, as that of `emission` is.
        """
        require_isolated(self._scene, "far field")
        directions = Axes(self._scene.unit, direction=direction)
        axes, waves = self._waves(wavelength, angle, None, None, len(directions))
        values = np.zeros((len(directions), len(waves)))
        k, towards = np.meshgrid(np.unique(waves.k), directions["direction"])
        check_weak_loss(self._scene, returning_waves(self._scene, k.ravel(), towards.ravel()))
        if len(directions) and self._scene.problem.shapes:
            far_field = self._engine.observables.far_field
            for bare, solution in self._solutions(waves, _FAR_FIELD_ROWS):
                values[:, solution.which] = far_field(bare.waves, solution, directions["direction"])
        return label(values, [directions, axes], "far_field", units=self._scene.unit, long_name="scattering width")

    @one_blas_thread()
    def efficiencies(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        side: str | None = None,
    ) -> xr.Dataset:
        """Return a grating's efficiencies `R` and `T` and amplitudes `r` and `t` by `order`, and its absorption `A`.

        R returns to the side that the wave came from. The amplitudes are those of u, referred to the origin. Power
        that enters a lossy half space counts in A, and T is 0. A stack with no shapes needs no period, and has the
        order 0 alone.
        """
        require_outside(self._scene, "diffraction efficiencies")
        if self._scene.period is None and self._scene.problem.shapes:
            raise ArgumentError(
                "An isolated structure has no diffraction orders, and so no efficiencies. "
                "Use cross_sections, or give the Problem a period."
            )
        axes, waves = self._waves(wavelength, angle, alpha, side, _PER_EFFICIENCY, per_incident_power=True)
        orders, (power, amplitude, absorbed) = self._diffraction(waves)
        names = {
            "R": "reflected power",
            "T": "transmitted power",
            "r": "reflected amplitude",
            "t": "transmitted amplitude",
        }
        by_order = [axes, Axes.along("order", order=orders)]
        variables = {
            n: label(v.T, by_order, n, units="1", long_name=names[n])
            for n, v in zip(names, [*power, *amplitude], strict=True)
        }
        return xr.Dataset(variables | {"A": label(absorbed + 0.0, [axes], "A", units="1", long_name="absorbed power")})

    @one_blas_thread()
    def absorption(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        side: str | None = None,
    ) -> xr.Dataset:
        """Return what is absorbed in the `shapes`, along `shape`, and in the `layers`, along `layer`.

        Each counts where no later shape covers it. Together they make the `A` of a grating or a bare stack, or the
        absorption width of an isolated structure, round which a lossy layer has no end and gets NaN.

        `shape` holds the indices or, if any shape has a name, the names and the other indices as strings. `layer`
        numbers the n layers from the top. A lossy substrate follows as n, and a lossy superstrate as −1.
        """
        return absorption(self, wavelength, angle, alpha, side)

    @one_blas_thread()
    def s_parameters(self, wavelength: ArrayLike, guided: int = 0, side: str = "left") -> xr.Dataset:
        """Return what becomes of a guided mode of the stack that comes in from the "left" or the "right".

        Along `guided` are the complex `t` and `r` of each outgoing mode, normalised to power and referred to x = 0,
        and their powers `T` and `R`. `radiated` and the absorbed `A` are each computed on their own.
        """
        return s_parameters(self, wavelength, guided, side)

    @one_blas_thread()
    def green(
        self,
        x: ArrayLike,
        y: ArrayLike,
        wavelength: ArrayLike,
        source: tuple[float, float],
        *,
        alpha: ArrayLike | None = None,
    ) -> xr.DataArray:
        """Return g, with div(ξ∇g) + k²χg = δ at the `source`: −(i/4)·H₀⁽¹⁾(kr) in vacuum.

        On a grating or a lattice it is the field of a source in each cell, phased by `alpha`, which must be given.
        """
        at = complex(*(arguments.real("source", value) for value in arguments.pair("source", source, "(x, y)")))
        points = Axes(self._scene.unit, x=x, y=y)
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points))
        emitter = Emitters(self._engine.domain, np.array([at]))
        pos, values = points.pos, np.zeros((len(points), len(k)), dtype=complex)
        with self._engine.watching_sharpness(near_field=True):
            for rows in chunks(np.arange(len(pos)), _GREEN_POINTS):
                values[rows] = emitter.green(self._solver, pos[rows], k, phasing)
        result = label(values, [points, axes], "green", units="1", long_name=f"Green function{self._of_array}")
        return result.assign_attrs(source=[at.real, at.imag])

    @one_blas_thread()
    def ldos(
        self, x: ArrayLike, y: ArrayLike, wavelength: ArrayLike, dipole: str = "z", *, alpha: ArrayLike | None = None
    ) -> xr.DataArray:
        """Return the local density of states, relative to the same source in vacuum.

        `dipole="z"` is a line current, electric in TE and magnetic in TM. "x" and "y" are in-plane dipoles, magnetic in
        TE and electric in TM. With a period there is a source in each cell, phased by `alpha`, which must be given.
        """
        arguments.choice("dipole", dipole, "x", "y", "z")
        points = Axes(self._scene.unit, x=x, y=y)
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points))
        pos, values = points.pos, np.zeros((len(points), len(k)))
        for rows in chunks(np.arange(len(pos) if len(k) else 0), POINTS_AT_ONCE if dipole == "z" else DIPOLES_AT_ONCE):
            emitters = self._engine.emitters(pos[rows])
            if check_sources(emitters, k, dipole != "z") and dipole != "z":
                check_dipoles(emitters, self._engine.formulation.nominal_error, "LDOS")
            with self._engine.watching_sharpness(near_field=True):
                values[rows] = emitters.ldos(self._solver, k, phasing, dipole)
        if self._conserves_energy:
            check_sign(self._scene, "LDOS", values, k, 1.0)
        return label(
            values, [points, axes], "ldos", units="1", long_name=f"relative LDOS{self._of_array}", dipole=dipole
        )

    @one_blas_thread()
    def emission(
        self, direction: ArrayLike, x: ArrayLike, y: ArrayLike, wavelength: ArrayLike, dipole: str = "z"
    ) -> xr.DataArray:
        """Return the far-field pattern of a source at (x, y), whose mean over directions is the radiated `ldos`.

        `direction` is that of `far_field`: 0 is down, 90 is along +x and 180 is up. `dipole` is that of `ldos`. The
        pattern is 0 in a lossy or conducting half space. On a grating it is that of one source, not of an array.
        """
        return emission(self, direction, x, y, wavelength, dipole)

    def __repr__(self) -> str:
        return f"<qmem.Response: one finite-element solve a frequency, band {self._scene.band} {self._scene.unit}>"

    @property
    def _solver(self) -> Solver:
        return self._engine.model.direct

    @cached_property
    def _transposed(self) -> "Response":
        """The same kind of response, of the structure with εᵀ and μᵀ."""
        return Response(transposed_engine(self._engine))

    @property
    def _component(self) -> str:
        return "Ez" if is_te(self._scene.problem.polarization) else "Hz"

    @property
    def _of_array(self) -> str:
        return " of a phased array of sources" if self._scene.cell else ""

    def _default_direction(self, side: str | None) -> tuple[Any, Any]:
        """Return the angle and the alpha to use when neither is given."""
        return 0.0, None

    def _check_range(self, k: Array, alpha: Array, above: Array | None) -> None:
        """Refuse what this response cannot give. `above` is None for line sources."""

    def _fields(self, pos: Array, incident: BareField, total: bool) -> Array:
        """Return the total or the scattered field, as (points, waves). That of a bare stack needs no mesh."""
        values = np.zeros((len(pos), len(incident.waves)), dtype=complex)
        if not self._scene.problem.shapes:
            for rows in chunks(np.arange(len(pos) if total else 0), POINTS_AT_ONCE):
                for which in chunks(np.arange(len(incident.waves)), BLOCK_ENTRIES // len(rows)):
                    values[np.ix_(rows, which)] = bare_field(incident[which], pos[rows])
            return values
        parts = chunks(np.arange(len(pos)), POINTS_AT_ONCE)
        located = [self._engine.domain.locate(pos[rows]) for rows in parts]  # refuses a point before any solve
        for rows, location in zip(parts, located, strict=True):
            field = self._engine.observables.field_at(pos[rows], location, total)
            for bare, solution in self._responses(incident, BLOCK_ENTRIES // len(rows), near_field=True):
                values[rows[0] : rows[-1] + 1, solution.which] = field(bare, solution)
        return values

    def _diffraction(self, waves: Incidence) -> tuple[Array, Diffraction]:
        """Return the orders that propagate, and what goes into them."""
        scene = self._scene
        if scene.period is None:
            return np.zeros(1, dtype=int), bare_diffraction(BareField(scene, waves))
        orders = propagating_orders(scene, waves)
        power, absorbed = np.zeros((2, len(orders), len(waves))), np.zeros(len(waves))
        amplitude = np.zeros(power.shape, dtype=complex)
        for bare, solution in self._solutions(waves, ROWS_PER_ORDER * len(orders)):
            found, which = self._engine.observables.orders(bare, solution, orders), solution.which
            power[..., which], amplitude[..., which], absorbed[which] = found
        if self._conserves_energy:
            check_sign(scene, "absorption", absorbed[None], waves.k, 1.0)
            check_balance(scene, power.sum(axis=(0, 1)) + absorbed, waves.k, self._engine.formulation.nominal_error)
        return orders, Diffraction(power, amplitude, absorbed)

    def _waves(
        self, wavelength: Any, angle: Any, alpha: Any, side: Any, values: int, per_incident_power: bool = False
    ) -> tuple[Axes, Incidence]:
        if angle is None and alpha is None:
            angle, alpha = self._default_direction(side)
        axes = wave_axes(self._scene, wavelength, angle, alpha, side)
        self._afford_waves(len(axes), values)
        waves = plane_waves(self._scene, axes, alpha is not None, side)
        if per_incident_power:
            check_power(axes, waves)
        self._check_range(waves.k, waves.alpha, waves.from_above)
        if self._scene.problem.shapes:  # the bare stack's field needs no mesh
            self._engine.check_request(waves.k, waves.alpha)
        return axes, waves

    def _frequencies(self, wavelength: Any, alpha: Any, values: int) -> tuple[Axes, Array, Array]:
        axes, wavevectors = source_axes(self._scene, wavelength, alpha)
        self._afford(values * (2 * len(axes) + _PER_POINT))
        k, phasing = wavenumbers(axes), wavevectors()
        self._check_range(k, phasing, None)
        self._engine.check_request(k, phasing)
        return axes, k, phasing

    def _solutions(self, waves: Incidence, rows: int, near_field: bool = False) -> Iterator[tuple[BareField, Solution]]:
        """Yield solutions in batches that suit a result of this many rows."""
        return self._responses(BareField(self._scene, waves), BLOCK_ENTRIES // rows, near_field)

    def _responses(
        self, incident: BareField, batch: int, near_field: bool = False, least_q: float = SHARP_Q
    ) -> Iterator[tuple[BareField, Solution]]:
        """Yield those for any fields of the bare stack, such as its guided modes, up to `batch` at a time."""
        with self._engine.watching_sharpness(near_field, least_q):
            yield from self._engine.observables.respond(self._solver.scatter, incident, max(1, batch))

    def _afford_waves(self, waves: int, values: int) -> None:
        self._afford((values + _PER_WAVE_AND_STRATUM * len(self._scene.strata)) * waves + _PER_POINT * values)

    def _afford(self, entries: float) -> None:
        self._engine.budget.require(
            COMPLEX_BYTES * entries, "This result", "Ask for fewer points, wavelengths or angles at a time."
        )
