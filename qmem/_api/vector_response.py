"""What a structure does to polarised waves and to electric dipoles, in 2-D."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.absorption import shape_labels
from qmem._api.emission import transposed_engine
from qmem._api.grid import Axes, label
from qmem._api.incidence import check_power, require_isolated, require_outside, wavenumbers
from qmem._api.order_table import OrderTable
from qmem._api.response import Response
from qmem._api.vector_incidence import (
    component_axis,
    dipole_direction,
    heading,
    in_mesh_frame,
    to_space,
    vector_waves,
)
from qmem._arrays import Array, chunks
from qmem._backends.threads import one_blas_thread
from qmem._core.response.solution import Solver
from qmem._engine.engine import Engine
from qmem._errors import ArgumentError
from qmem._formulations.scalar.far_field import can_be_seen, check_weak_loss, returning_angles
from qmem._formulations.scalar.powers import WIDTHS
from qmem._formulations.scalar.validity import check_balance, check_sign, check_widths
from qmem._formulations.vector.conical import returning_cone
from qmem._formulations.vector.diffraction import bare_efficiencies, efficiencies, open_orders
from qmem._formulations.vector.dipoles import SOURCES_AT_ONCE
from qmem._formulations.vector.observables import Solvers
from qmem._formulations.vector.point_fields import POINTS_AT_ONCE
from qmem._physics.plane_waves import at_angles
from qmem._physics.vector_waves import VectorBareField, VectorWaves

Polarized = str | tuple[complex, complex]

_EMITTERS_AT_ONCE = 100
_PER_EFFICIENCY = 40  # complex numbers of working memory


class Wave(NamedTuple):
    """The arguments that describe the incident waves."""

    wavelength: Any
    angle: Any = None
    azimuth: Any = None
    polarization: Any = "p"
    alpha: Any = None
    beta: Any = None
    side: Any = None


class _DirectSolvers(NamedTuple):
    engine: Engine
    highest: int = 0
    wavevector: None = None

    def __call__(self, sector: int) -> Solver:
        return self.engine.model_of(self.engine.vector_observables.symmetry(sector)).direct


class VectorResponse(Response):
    """The `Response` of a problem with `polarization="full"`.

    A wave runs along (sin θ cos a, −cos θ, sin θ sin a), for the `angle` θ and the `azimuth` a. Its `polarization` is
    "s", with E along (−sin a, 0, cos a), "p", with E along (cos θ cos a, sin θ, cos θ sin a), or a complex pair (s, p).
    On a grating, `alpha`, `beta` and `side` may stand for the direction. `by_mode` needs an expansion.
    """

    @one_blas_thread()
    def field(  # type: ignore[override]
        self,
        x: ArrayLike,
        y: ArrayLike,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        part: str = "total",
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        quantity: str = "E",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        side: str | None = None,
        by_mode: bool = False,
    ) -> xr.DataArray:
        """Return E or H at z = 0, along `component`. H is multiplied by the vacuum's impedance."""
        wave = Wave(wavelength, angle, azimuth, polarization, alpha, beta, side)
        return self._field(Axes(self._scene.unit, x=x, y=y), wave, part, quantity, by_mode)

    @one_blas_thread()
    def cross_sections(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        by_mode: bool = False,
    ) -> xr.Dataset:
        """Return `scattering`, `absorption` and `extinction`: powers over the incident intensity."""
        require_isolated(self._scene, "cross-sections")
        wave, by_mode = Wave(wavelength, angle, azimuth, polarization), self._splits(by_mode)
        axes, waves = self._vector_waves(wave, 3)
        with self._engine.watching_sharpness(near_field=False):
            values = self._engine.vector_observables.widths(self._solvers, waves)
        if self._conserves_energy:
            check_widths(self._scene, values, waves.k)
        units, kind = self._cross_section
        whole = xr.Dataset(
            {
                n: label(v + 0.0, [axes], n, units=units, long_name=f"{n} {kind}")
                for n, v in zip(WIDTHS, values, strict=True)
            }
        )
        return whole.assign(extinction=self._split_extinction(whole.extinction, axes, waves)) if by_mode else whole

    @one_blas_thread()
    def far_field(
        self,
        direction: ArrayLike,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
    ) -> xr.DataArray:
        """Return the scattering width by direction, whose mean is the radiated width.

        The light leaves on the cone with the wave's own β, and `direction` is the angle of its projection on the plane.
        """
        directions = Axes(self._scene.unit, direction=direction)

        def back(waves: VectorWaves) -> VectorWaves:
            return returning_cone(
                self._scene,
                waves,
                returning_angles(self._scene, waves.k, directions["direction"][:, None] + 0 * waves.k),
            )

        return self._far_field(directions, back, Wave(wavelength, angle, azimuth, polarization))

    @one_blas_thread()
    def efficiencies(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        side: str | None = None,
        by_mode: bool = False,
    ) -> xr.Dataset:
        """Return `R` and `T` by `order`, the amplitudes `r` and `t` by `order` and `outgoing` polarisation, and `A`.

        An order's s and p are those of its own direction, with an azimuth within 90° of the incident one. On a grating
        the amplitudes of an order that does not propagate are 0. Only `r` and `t` are linear, and split by mode.
        """
        scene, by_mode = self._scene, self._splits(by_mode)
        require_outside(scene, "diffraction efficiencies")
        if not scene.has_orders and scene.fills:
            raise ArgumentError(
                "An isolated structure has no diffraction orders, and so no efficiencies. Use cross_sections."
            )
        axes, waves = self._vector_waves(
            Wave(wavelength, angle, azimuth, polarization, alpha, beta, side), _PER_EFFICIENCY
        )
        check_power(axes, waves.plane)
        if not scene.has_orders:
            steps, found = np.zeros(1, dtype=complex), bare_efficiencies(scene, waves)
        else:
            steps = open_orders(scene, waves)
            with self._engine.watching_sharpness(near_field=False):
                found = efficiencies(self._engine.vector_observables, self._solvers, waves, steps)
            if self._conserves_energy:
                check_sign(scene, "absorption", found.absorbed[None], waves.k, 1.0)
                total = found.power.sum(axis=(0, 1)) + found.absorbed
                check_balance(scene, total, waves.k, self._engine.nominal_error)
        table = OrderTable(self._engine.setup.problem, axes, steps)
        whole = table.powers(found.power).assign(table.amplitudes(found.amplitude))
        whole["A"] = label(found.absorbed + 0.0, [axes], "A", units="1", long_name="absorbed power")
        return self._split_amplitudes(whole, waves, table) if by_mode and scene.has_orders else whole

    @one_blas_thread()
    def absorption(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        side: str | None = None,
    ) -> xr.Dataset:
        """Return what is absorbed in the `shapes`, along `shape`: cross-sections, or a grating's shares of power."""
        scene, engine = self._scene, self._engine.by_shape()
        if (response := self._on(engine))._engine is not engine:
            raise ArgumentError("A bare sum cannot tell a solid's loss from its mirror image's. Keep the background.")
        wave, observables = Wave(wavelength, angle, azimuth, polarization, alpha, beta, side), engine.vector_observables
        axes, waves = response._vector_waves(self._default_wave(wave), len(scene.fills))
        with engine.watching_sharpness(near_field=False):
            values = observables.by_shape(response._solvers, waves) / observables.intensity(waves)
        if scene.has_orders:
            values *= np.hypot(waves.plane.alpha, waves.plane.beta) / np.abs(waves.plane.beta) / scene.cell.measure
        units = "1" if scene.has_orders else self._cross_section[0]
        by_shape = Axes.along("shape", shape=shape_labels(scene.names))
        return xr.Dataset(
            {"shapes": label(values.T + 0.0, [axes, by_shape], "shapes", units=units, long_name="absorption")}
        )

    @one_blas_thread()
    def ldos(
        self,
        x: ArrayLike,
        y: ArrayLike,
        wavelength: ArrayLike,
        dipole: str = "z",
        *,
        alpha: ArrayLike | None = None,
        by_mode: bool = False,
    ) -> xr.DataArray:
        """Return the LDOS of a line of electric dipoles that is uniform along z, relative to the same in vacuum."""
        return self._ldos(Axes(self._scene.unit, x=x, y=y), wavelength, dipole, alpha, by_mode)

    @one_blas_thread()
    def emission(
        self, direction: ArrayLike, x: ArrayLike, y: ArrayLike, wavelength: ArrayLike, dipole: str = "z"
    ) -> xr.DataArray:
        """Return the far-field pattern of that line, whose mean over directions is the radiated `ldos`."""
        axes = Axes(self._scene.unit, direction=direction, wavelength=wavelength)
        return self._emission(axes, np.zeros(len(axes)), Axes(self._scene.unit, x=x, y=y), dipole)

    def green(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since a vector field's Green function is a tensor."""
        raise ArgumentError(
            "green is the scalar problems' alone. A vector problem has the ldos and emission of a dipole."
        )

    def s_parameters(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since guided waves come in only within the plane."""
        raise ArgumentError(
            "s_parameters takes guided waves in the plane. Use a Problem with polarization 'TE' or 'TM'."
        )

    @property
    def _solvers(self) -> Solvers:
        return _DirectSolvers(self._engine)

    @property
    def _cross_section(self) -> tuple[str, str]:
        """The units of one, and what it is called."""
        return (f"{self._scene.unit}^2", "cross-section") if self._scene.is_3d else (self._scene.unit, "width")

    def _on(self, engine: Engine) -> "VectorResponse":
        """Return the same response for a relative of its engine."""
        return self if engine is self._engine else type(self)(engine)

    def _of_transposed(self) -> "VectorResponse":
        return self._on(transposed_engine(self._engine))

    def _default_wave(self, wave: Wave) -> Wave:
        return wave

    def _check_waves(self, waves: VectorWaves) -> None:
        """Refuse what this response cannot give."""

    def _splits(self, by_mode: Any) -> bool:
        if arguments.flag("by_mode", by_mode):
            raise ArgumentError("by_mode needs modes. Use sim.expansion(modes) in place of sim.direct.")
        return False

    def _split_extinction(self, whole: xr.DataArray, axes: Axes, waves: VectorWaves) -> xr.DataArray:
        return whole

    def _split_amplitudes(self, whole: xr.Dataset, waves: VectorWaves, table: OrderTable) -> xr.Dataset:
        return whole

    def _split_field(self, whole: xr.DataArray, points: Axes, quantity: str, wave: Wave) -> xr.DataArray:
        return whole

    def _split_ldos(
        self, whole: xr.DataArray, points: Axes, direction: Array, wavelength: Any, alpha: Any
    ) -> xr.DataArray:
        return whole

    def _vector_waves(self, wave: Wave, values: int) -> tuple[Axes, VectorWaves]:
        axes, waves = vector_waves(self._scene, *self._default_wave(wave))
        self._afford_waves(2 * len(axes), values)
        self._check_waves(waves)
        if self._scene.fills:
            self._engine.check_request(waves.k, waves.alpha, waves.beta)
        return axes, waves

    def _field(self, points: Axes, wave: Wave, part: Any, quantity: Any, by_mode: Any) -> xr.DataArray:
        scene, by_mode = self._scene, self._splits(by_mode)
        total = arguments.choice("part", part, "total", "scattered") == "total"
        quantity = arguments.choice("quantity", quantity, "E", "H")
        axes, waves = self._vector_waves(wave, 3 * len(points))
        (pos, third), values = in_mesh_frame(scene, points), np.zeros((len(points), 3, len(waves)), dtype=complex)
        for rows in chunks(np.arange(len(pos) if len(waves) else 0), POINTS_AT_ONCE):
            if scene.fills:
                observables = self._engine.vector_observables
                probes = observables.probes(pos[rows], third[rows], quantity)
                with self._engine.watching_sharpness(near_field=True):
                    values[rows] = observables.field(self._solvers, waves, probes, total)
            elif total:
                values[rows] = VectorBareField(scene, waves).field(quantity, pos[rows], third[rows])
        values = np.moveaxis(to_space(scene) @ values, 1, 2)
        whole = label(values, [points, axes, component_axis()], "field", units="1", long_name=f"{part} {quantity}")
        return self._split_field(whole, points, quantity, wave) if by_mode else whole

    def _far_field(self, directions: Axes, back: Callable[[VectorWaves], VectorWaves], wave: Wave) -> xr.DataArray:
        require_isolated(self._scene, "far field")
        axes, waves = self._vector_waves(wave, _PER_EFFICIENCY * len(directions))
        values = np.zeros((len(directions), len(waves)))
        if values.size:
            observables = self._engine.vector_observables
            with self._engine.watching_sharpness(near_field=False):
                values = observables.far_field(self._solvers, waves, lambda which: back(waves[which]), len(directions))
        units, kind = self._cross_section
        return label(values, [directions, axes], "far_field", units=units, long_name=f"scattering {kind}")

    def _ldos(self, points: Axes, wavelength: Any, dipole: Any, alpha: Any, by_mode: Any) -> xr.DataArray:
        scene, direction, by_mode = self._scene, dipole_direction(self._scene, dipole), self._splits(by_mode)
        pos, third = in_mesh_frame(scene, points)
        response = self._on(self._engine.round_sources(pos, third))
        axes, k, phasing = response._frequencies(wavelength, alpha, len(points))
        engine, values = response._engine, np.zeros((len(points), len(k)))
        for rows in chunks(np.arange(len(pos) if len(k) else 0), SOURCES_AT_ONCE):
            dipoles = engine.vector_observables.dipoles(pos[rows], third[rows])
            engine.check_dipoles(dipoles, direction, k, phasing)
            with engine.watching_sharpness(near_field=True):
                values[rows] = engine.vector_observables.ldos(response._solvers, dipoles, direction, k, phasing)
        if self._conserves_energy:
            check_sign(scene, "LDOS", values, k, 1.0)
        whole = label(
            values, [points, axes], "ldos", units="1", long_name=f"relative LDOS{self._of_array}", dipole=dipole
        )
        return self._split_ldos(whole, points, direction, wavelength, alpha) if by_mode else whole

    def _emission(self, axes: Axes, azimuth: Array, points: Axes, dipole: Any) -> xr.DataArray:
        scene, direction = self._scene, dipole_direction(self._scene, dipole)
        require_outside(scene, "far field")
        self._afford_waves(2 * len(axes), len(points))
        k = wavenumbers(axes)
        plane, along = at_angles(scene, k, returning_angles(scene, k, axes["direction"])), heading(scene, azimuth)
        seen, back = np.flatnonzero(can_be_seen(scene, plane)), VectorWaves(plane, along, along, along)
        self._check_waves(back)
        check_weak_loss(scene, plane)
        pos, third = in_mesh_frame(scene, points)
        response = self._on(self._engine.round_sources(pos, third))
        response = response if response._engine.reciprocal else response._of_transposed()
        engine = response._engine
        engine.check_request(k[seen], back.alpha[seen], back.beta[seen])
        values = np.zeros((len(points), len(axes)))
        for rows in chunks(np.arange(len(pos) if len(seen) else 0), _EMITTERS_AT_ONCE):
            dipoles = engine.vector_observables.dipoles(pos[rows], third[rows])
            with engine.watching_sharpness(near_field=True):
                found = engine.vector_observables.emission(response._solvers, back[seen], dipoles, direction)
            values[np.ix_(rows, seen)] = found
        return label(values.T, [axes, points], "emission", units="1", long_name="relative emission", dipole=dipole)
