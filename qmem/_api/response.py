"""What a structure does to plane waves and to line sources."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._api.guided import guided_field, s_parameters
from qmem._api.incidence import plane_waves, require_isolated, require_outside, source_axes, wave_axes, wavenumbers
from qmem._arrays import BLOCK_ENTRIES, COMPLEX_BYTES, Array, chunks
from qmem._backends.threads import one_blas_thread
from qmem._core.response.solution import Solution, Solver
from qmem._engine.engine import Engine
from qmem._errors import ArgumentError
from qmem._formulations.scalar.emitters import Emitters
from qmem._formulations.scalar.orders import propagating_orders
from qmem._formulations.scalar.powers import WIDTHS
from qmem._formulations.scalar.validity import check_balance, check_sign, check_sources, check_widths
from qmem._geometry.plane.domain import POINTS_AT_ONCE
from qmem._physics.plane_waves import BareField, Incidence
from qmem._specs.polarization import is_te

# The sizes of batches.
_GREEN_POINTS = 10 * POINTS_AT_ONCE  # each batch solves again, so they are large
_DIPOLES = POINTS_AT_ONCE // 25  # each is spread over rings of many points
_FAR_FIELD_ROWS, _ROWS_PER_ORDER = 10_000, 100  # about how many values are read from each solution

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
        if guided is not None:
            if angle is not None or alpha is not None:
                raise ArgumentError("Give either guided, for a mode of the stack, or a plane wave's angle or alpha.")
            return guided_field(self, x, y, wavelength, guided, "left" if side is None else side, total)
        points = Axes(self._scene.unit, x=x, y=y)
        axes, waves = self._waves(wavelength, angle, alpha, side, len(points))
        pos, values = points.pos, np.zeros((len(points), len(waves)), dtype=complex)
        parts = chunks(np.arange(len(pos)), POINTS_AT_ONCE)
        located = [self._engine.domain.locate(pos[rows]) for rows in parts]  # refuses a point before any solve
        for rows, location in zip(parts, located, strict=True):
            field = self._engine.observables.field_at(pos[rows], location, total)
            for bare, solution in self._solutions(waves, len(rows), near_field=True):
                values[rows[0] : rows[-1] + 1, solution.which] = field(bare, solution)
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
        """
        require_isolated(self._scene, "far field")
        directions = Axes(self._scene.unit, direction=direction)
        axes, waves = self._waves(wavelength, angle, None, None, len(directions))
        values = np.zeros((len(directions), len(waves)))
        if len(directions):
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
        that enters a lossy half space counts in A, and T is 0.
        """
        require_outside(self._scene, "diffraction efficiencies")
        if self._scene.period is None:
            raise ArgumentError(
                "An isolated structure has no diffraction orders, and so no efficiencies. "
                "Use cross_sections, or give the Problem a period."
            )
        axes, waves = self._waves(wavelength, angle, alpha, side, _PER_EFFICIENCY)
        orders = propagating_orders(self._scene, waves)
        power, absorbed = np.zeros((2, len(orders), len(waves))), np.zeros(len(waves))
        amplitude = np.zeros(power.shape, dtype=complex)
        for bare, solution in self._solutions(waves, _ROWS_PER_ORDER * len(orders)):
            found, which = self._engine.observables.orders(bare, solution, orders), solution.which
            power[..., which], amplitude[..., which], absorbed[which] = found
        if self._conserves_energy:
            check_sign(self._scene, "absorption", absorbed[None], waves.k, 1.0)
            check_balance(
                self._scene, power.sum(axis=(0, 1)) + absorbed, waves.k, self._engine.formulation.nominal_error
            )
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
        for rows in chunks(np.arange(len(pos) if len(k) else 0), POINTS_AT_ONCE if dipole == "z" else _DIPOLES):
            emitters = self._engine.emitters(pos[rows])
            check_sources(emitters, k, dipole != "z")
            with self._engine.watching_sharpness(near_field=True):
                values[rows] = emitters.ldos(self._solver, k, phasing, dipole)
        if self._conserves_energy:
            check_sign(self._scene, "LDOS", values, k, 1.0)
        return label(
            values, [points, axes], "ldos", units="1", long_name=f"relative LDOS{self._of_array}", dipole=dipole
        )

    def __repr__(self) -> str:
        return f"<qmem.Response: one finite-element solve a frequency, band {self._scene.band} {self._scene.unit}>"

    @property
    def _solver(self) -> Solver:
        return self._engine.model.direct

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

    def _waves(self, wavelength: Any, angle: Any, alpha: Any, side: Any, values: int) -> tuple[Axes, Incidence]:
        if angle is None and alpha is None:
            angle, alpha = self._default_direction(side)
        axes = wave_axes(self._scene, wavelength, angle, alpha, side)
        self._afford((values + _PER_WAVE_AND_STRATUM * len(self._scene.strata)) * len(axes) + _PER_POINT * values)
        waves = plane_waves(self._scene, axes, alpha is not None, side)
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
        with self._engine.watching_sharpness(near_field):
            yield from self._engine.observables.solve(self._solver.scatter, waves, max(1, BLOCK_ENTRIES // rows))

    def _afford(self, entries: float) -> None:
        self._engine.budget.require(
            COMPLEX_BYTES * entries, "This result", "Ask for fewer points, wavelengths or angles at a time."
        )
