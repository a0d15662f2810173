"""What a structure does to plane waves and to line sources."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.engine import Engine
from qmem._api.grid import Axes, label
from qmem._api.incidence import plane_waves, require_grating, wave_axes, wavenumbers
from qmem._arrays import Array
from qmem._backends.threads import one_blas_thread
from qmem._errors import ArgumentError
from qmem._operator.operator import BLOCK_ENTRIES
from qmem._physics.plane_waves import BareField, Incidence
from qmem._response.doubts import check_balance, check_sign, check_sources, check_widths
from qmem._response.emitters import Emitters
from qmem._response.orders import propagating_orders
from qmem._response.powers import WIDTHS
from qmem._solve.solution import Solution, Solver, chunks
from qmem._specs.polarization import is_te
from qmem._specs.resolution import nominal_error

_POINTS = 100_000  # that are located and evaluated at a time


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
    ) -> xr.DataArray:
        """Return the complex Ez or Hz under a plane wave of unit amplitude.

        `part="scattered"` takes away the field of the bare stack. The total field in a conductor is 0.
        """
        total = arguments.choice("part", part, "total", "scattered") == "total"
        points = Axes(self._scene.unit, x=x, y=y)
        axes, waves = self._waves(wavelength, angle, alpha, side, len(points))
        domain, pos = self._engine.domain, points["x"] + 1j * points["y"]
        located = [(rows, *domain.locate(pos[rows])) for rows in chunks(np.arange(len(pos)), _POINTS)]
        values = np.zeros((len(pos), len(waves)), dtype=complex)
        for rows, elements, local, shift in located:
            matrix = domain.values(elements, local) @ self._engine.observables.powers.scattered
            # The solver's bare field goes on below a ground plane, where the stack's own is 0.
            wanted = (
                elements >= 0 if total else (elements >= 0) * 1 - ((pos[rows].imag >= 0) | (self._scene.ground is None))
            )
            used = np.flatnonzero(wanted)
            strata = self._scene.stratum_at(pos[rows].imag)
            for which, solution in self._solutions(waves, len(rows), near_field=True):
                block = solution.linear(matrix)
                if shift.any():
                    block *= np.exp(1j * np.outer(shift, waves.alpha[which]))
                block[used] += wanted[used, None] * solution.bare.sample(pos[rows[used]], strata[used])
                values[rows[0] : rows[-1] + 1, which] = block
        return label(values, [points, axes], "field", units="1", long_name=f"{part} {self._component}")

    @one_blas_thread()
    def cross_sections(self, wavelength: ArrayLike, angle: ArrayLike | None = None) -> xr.Dataset:
        """Return the `scattering`, `absorption` and `extinction` widths of an isolated structure.

        Scattering is the power that the scattered field carries out of the shapes, into guided modes too, and
        absorption is the power lost within them. Each is divided by the incident intensity.
        """
        self._require_isolated("cross-sections")
        axes, waves = self._waves(wavelength, angle, None, None, 3)
        values = np.zeros((3, len(waves)))
        for which, solution in self._solutions(waves, 1):
            values[:, which] = self._engine.observables.powers.widths(solution)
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
        self._require_isolated("far field")
        directions = Axes(self._scene.unit, direction=direction)
        axes, waves = self._waves(wavelength, angle, None, None, len(directions))
        values = np.zeros((len(directions), len(waves)))
        for which, solution in self._solutions(waves, 10_000) if len(directions) else ():
            values[:, which] = self._engine.observables.far_field(solution, directions["direction"])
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
        if self._scene.period is None:
            raise ArgumentError(
                "An isolated structure has no diffraction orders, and so no efficiencies. "
                "Use cross_sections, or give the Problem a period."
            )
        axes, waves = self._waves(wavelength, angle, alpha, side, 10)
        orders = propagating_orders(self._scene, waves)
        power, absorbed = np.zeros((2, len(orders), len(waves))), np.zeros(len(waves))
        amplitude = np.zeros(power.shape, dtype=complex)
        for which, solution in self._solutions(waves, 100 * len(orders)):
            power[..., which], amplitude[..., which], absorbed[which] = self._engine.observables.orders(
                solution, orders
            )
        if self._conserves_energy:
            nominal = nominal_error(self._engine.setup.resolution)
            check_sign(self._scene, "absorption", absorbed[None], waves.k, 1.0)
            check_balance(power.sum(axis=(0, 1)) + absorbed, waves.k, nominal, self._scene.unit)
        names = {
            "R": "reflected power",
            "T": "transmitted power",
            "r": "reflected amplitude",
            "t": "transmitted amplitude",
        }
        by_order = [axes, Axes.along("order", order=orders)]
        found = {
            n: label(v.T, by_order, n, units="1", long_name=names[n])
            for n, v in zip(names, [*power, *amplitude], strict=True)
        }
        return xr.Dataset(found | {"A": label(absorbed + 0.0, [axes], "A", units="1", long_name="absorbed power")})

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

        On a grating it is the field of a source in each cell, phased by `alpha`, which must be given.
        """
        at = complex(*(arguments.real("source", value) for value in arguments.pair("source", source, "(x, y)")))
        points = Axes(self._scene.unit, x=x, y=y)
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points))
        emitter = Emitters(self._engine.domain, np.array([at]))
        pos, values = points["x"] + 1j * points["y"], np.zeros((len(points), len(k)), dtype=complex)
        with self._engine.sharpness.watching(near_field=True):
            for rows in chunks(np.arange(len(pos)), 10 * _POINTS):
                values[rows] = emitter.green(self._solver, pos[rows], k, phasing)
        result = label(values, [points, axes], "green", units="1", long_name=f"Green function{self._of_array}")
        return result.assign_attrs(source=[at.real, at.imag])

    @one_blas_thread()
    def ldos(
        self, x: ArrayLike, y: ArrayLike, wavelength: ArrayLike, dipole: str = "z", *, alpha: ArrayLike | None = None
    ) -> xr.DataArray:
        """Return the local density of states, relative to the same source in vacuum.

        `dipole="z"` is a line current, electric in TE and magnetic in TM. "x" and "y" are in-plane dipoles, magnetic in
        TE and electric in TM. On a grating there is a source in each cell, phased by `alpha`, which must be given.
        """
        arguments.choice("dipole", dipole, "x", "y", "z")
        points = Axes(self._scene.unit, x=x, y=y)
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points))
        pos, values = points["x"] + 1j * points["y"], np.zeros((len(points), len(k)))
        for rows in chunks(np.arange(len(pos) if len(k) else 0), _POINTS if dipole == "z" else _POINTS // 25):
            emitters = self._engine.emitters(pos[rows])
            check_sources(emitters, k, dipole != "z")
            with self._engine.sharpness.watching(near_field=True):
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
        return self._engine.direct

    @property
    def _component(self) -> str:
        return "Ez" if is_te(self._scene.problem.polarization) else "Hz"

    @property
    def _of_array(self) -> str:
        return "" if self._scene.period is None else " of a phased array of sources"

    def _default_direction(self, side: str | None) -> tuple[Any, Any]:
        """Return the angle and the alpha to use when neither is given."""
        return 0.0, None

    def _check_range(self, k: Array, alpha: Array, above: Array | None) -> None:
        """Refuse what this response cannot give. `above` is None for line sources."""

    def _waves(self, wavelength: Any, angle: Any, alpha: Any, side: Any, values: int) -> tuple[Axes, Incidence]:
        if angle is None and alpha is None:
            angle, alpha = self._default_direction(side)
        axes = wave_axes(self._scene, wavelength, angle, alpha, side)
        self._afford((values + 8 * len(self._scene.strata)) * len(axes) + 8 * values)
        waves = plane_waves(self._scene, axes, alpha is not None, side)
        self._check_range(waves.k, waves.alpha, waves.from_above)
        if self._scene.problem.shapes:  # the bare stack's field needs no mesh
            self._engine.warn_of_doubts(waves.k, waves.alpha)
        return axes, waves

    def _frequencies(self, wavelength: Any, alpha: Any, values: int) -> tuple[Axes, Array, Array]:
        if alpha is not None:
            require_grating(self._scene, "alpha")
        elif self._scene.period is not None:
            raise ArgumentError(
                "On a grating the Green function and the LDOS are those of an array of sources, one in each cell, not "
                "of one emitter. Pass the array's Bloch wavenumber as alpha=."
            )
        axes = Axes(self._scene.unit, wavelength=wavelength, **({} if alpha is None else {"alpha": alpha}))
        self._afford(values * (2 * len(axes) + 8))
        k, phasing = wavenumbers(axes), np.zeros(len(axes)) if alpha is None else axes["alpha"]
        self._check_range(k, phasing, None)
        self._engine.warn_of_doubts(k, phasing)
        return axes, k, phasing

    def _solutions(self, waves: Incidence, rows: int, near_field: bool = False) -> Iterator[tuple[Array, Solution]]:
        """Yield solutions in batches that suit a result of this many rows."""
        with self._engine.sharpness.watching(near_field):
            yield from self._solver.scatter(BareField(self._scene, waves), max(1, BLOCK_ENTRIES // rows))

    def _afford(self, entries: float) -> None:
        self._engine.budget.require(
            16.0 * entries, "This result", "Ask for fewer points, wavelengths or angles at a time."
        )

    def _require_isolated(self, what: str) -> None:
        if self._scene.period is not None:
            raise ArgumentError(f"A grating is infinite, and has no {what}. Use efficiencies.")
