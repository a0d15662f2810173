"""The expansion of a vector problem. Each harmonic or symmetry class has its own modes and reduced model."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.expansion import ALPHA_ROUNDING, BASIS_SHARE, Expansion
from qmem._api.grid import Axes, label
from qmem._api.modes import Modes
from qmem._api.order_table import OrderTable
from qmem._api.vector_incidence import in_mesh_frame
from qmem._api.vector_modes import VectorModes
from qmem._api.vector_response import Polarized, VectorResponse, Wave
from qmem._arrays import Array, chunks
from qmem._backends.threads import one_blas_thread
from qmem._core.response.modal import ModalSum
from qmem._core.response.solution import Solver
from qmem._engine.classes import mirror_images
from qmem._engine.engine import KEPT_RELATIVES, Engine
from qmem._errors import ArgumentError
from qmem._formulations.vector.bare_error import bare_error
from qmem._formulations.vector.diffraction import amplitude_shares
from qmem._formulations.vector.dipoles import SOURCES_AT_ONCE
from qmem._formulations.vector.observables import Solvers
from qmem._physics.bloch import Bloch
from qmem._physics.vector_waves import VectorWaves
from qmem._recent import Recent


class _KeptSolvers(NamedTuple):
    solver: Callable[[int], Solver]
    highest: int = 0
    wavevector: Bloch | None = None

    def __call__(self, sector: int) -> Solver:
        return self.solver(sector)


class VectorExpansion(VectorResponse, Expansion):  # type: ignore[misc]
    """The `Expansion` of a vector problem. Along a rod, the shares hold for the modes' own β, or angle and azimuth."""

    def coefficients(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        side: str | None = None,
    ) -> xr.DataArray:
        """Return the Pₙ of the scattered field Σ Pₙvₙ, along `mode`."""
        return self._labelled_coefficients(Wave(wavelength, angle, azimuth, polarization, alpha, beta, side))

    def strongest(self, n: int, wavelength: ArrayLike, angle: ArrayLike | None = None, **wave: Any) -> Modes:
        """Return the n modes with the largest mean of abs(Pₙ), for the arguments of `coefficients`."""
        if (n := arguments.count("n", n)) > len(self.modes):
            raise ArgumentError(f"n must be at most the expansion's {len(self.modes)} modes, not {n}.")
        sizes = np.abs(self.coefficients(wavelength, angle, **wave).values).reshape(-1, len(self.modes)).sum(axis=0)
        return self.modes[np.sort(np.argsort(-sizes, kind="stable")[:n])]

    @cached_property
    def _solvers(self) -> Solvers:
        if not self._background:
            return self._sums
        engine = self._engine

        @cache
        def projected(sector: int) -> Solver:
            model = engine.model_of(engine.vector_observables.symmetry(sector))
            return model.projected(self._tol, BASIS_SHARE * engine.budget.limit)

        return _KeptSolvers(lambda sector: projected(abs(sector)))

    @cached_property
    def _sums(self) -> Solvers:
        return _KeptSolvers(self._sum_of, int(np.abs(self.modes._set.spectrum.harmonic).max(initial=0)), self._bloch)

    @cached_property
    def _sum_of(self) -> Callable[[int], ModalSum]:
        engine, spectrum = self._modal_engine, self.modes._set.spectrum

        @cache
        def modal_sum(sector: int) -> ModalSum:
            own = spectrum.take(engine.vector_observables.sectors_of(spectrum) == sector)
            model = engine.model_of(engine.vector_observables.symmetry(sector))
            return model.modal_sum(mirror_images(engine, own) if sector < 0 else own)

        return modal_sum

    @cached_property
    @one_blas_thread()
    def _bare_error(self) -> float:
        direct = VectorResponse(self._engine)._solvers
        return bare_error(self._engine.vector_observables, self._bloch, self._sums, direct)

    def _of_transposed(self) -> VectorResponse:
        if not self._background:
            raise ArgumentError("A bare sum gives no emission from a non-reciprocal structure. Keep the background.")
        return super()._of_transposed()

    def _on(self, engine: Engine) -> VectorResponse:
        """A bare sum has no mesh but that of its modes."""
        if engine is self._engine or not self._background:
            return self
        return self._relatives.get(engine, lambda: type(self)(engine, lambda: self.modes, self._tol, background=True))

    @cached_property
    def _relatives(self) -> Recent[VectorResponse]:
        return Recent(KEPT_RELATIVES)

    def _default_wave(self, wave: Wave) -> Wave:
        bloch, third = self._bloch, -1 if self._scene.is_3d else 1
        if wave.alpha is not None or wave.beta is not None:
            return wave
        if bloch.angle is not None:
            angle = bloch.angle if wave.angle is None else wave.angle
            return wave._replace(
                angle=angle, azimuth=third * bloch.azimuth + 0.0 if wave.azimuth is None else wave.azimuth
            )
        is_open = wave.angle is None and wave.azimuth is None and self._scene.has_orders
        if not is_open or not (bloch.alpha or bloch.beta or wave.side):
            return wave
        if self._scene.is_3d:
            return wave._replace(alpha=(bloch.alpha, 0.0 - bloch.beta))
        return wave._replace(alpha=bloch.alpha, beta=bloch.beta)

    def _check_waves(self, waves: VectorWaves) -> None:
        self._check_band(waves.k)
        if not self._background:
            self._check_modal_waves(waves)

    def _check_direction(self, k: Array, alpha: Array, above: Array | None) -> None:
        if above is None:
            alpha, beta = (alpha.real, -alpha.imag) if self._scene.is_3d else (alpha, np.zeros(len(k)))
            self._check_beta(k, beta)
        super()._check_direction(k, alpha, above)

    def _check_modal_waves(self, waves: VectorWaves) -> None:
        self._check_beta(waves.k, waves.beta)
        self._check_direction(waves.k, waves.alpha, waves.plane.from_above)

    def _check_beta(self, k: Array, beta: Array) -> None:
        own = self._bloch.beta_at(self._scene, k).real
        is_kept, name = (self._scene.has_orders, "−αy") if self._scene.is_3d else (True, "beta")
        for first in np.flatnonzero((np.abs(beta - own) > ALPHA_ROUNDING * k) & is_kept)[:1]:
            raise ArgumentError(
                f"The sum over modes holds for its modes' {name} alone, which is {own[first]:g} at the wavelength "
                f"{2 * np.pi / k[first]:g}, but the request has {beta[first]:g}. Expand on sim.modes(angle=..., "
                "azimuth=...) for that direction. The totals of an expansion with its background hold for any."
            )

    def _splits(self, by_mode: Any) -> bool:
        return arguments.flag("by_mode", by_mode)

    def _by_sector(self, read: Callable[[ModalSum, int], Array], shape: tuple[int, ...], dtype: type) -> Array:
        """Return (*shape, modes), from a reading of each sector's modes."""
        sectors = self._modal_engine.vector_observables.sectors_of(self.modes._set.spectrum)
        values: Array = np.zeros((*shape, len(sectors)), dtype=dtype)
        for sector in np.unique(sectors).tolist():
            values[..., sectors == sector] = read(self._sum_of(sector), sector)
        return values

    @one_blas_thread()
    def _labelled_coefficients(self, wave: Wave) -> xr.DataArray:
        axes, waves = self._vector_waves(wave, len(self.modes))
        self._check_modal_waves(waves)
        observables, unit = self._modal_engine.vector_observables, self._scene.unit
        values = self._by_sector(lambda modal, n: observables.coefficients(modal, waves, n).T, (len(waves),), complex)
        units = f"{unit}^1.5" if self._scene.is_3d else unit
        return label(values, [axes, self.modes._axis()], "coefficient", units=units, long_name="modal coefficient")

    def _split_extinction(self, whole: xr.DataArray, axes: Axes, waves: VectorWaves) -> xr.DataArray:
        self._check_modal_waves(waves)
        self._afford(3 * len(waves) * len(self.modes))
        observables = self._modal_engine.vector_observables
        shares = self._by_sector(
            lambda modal, n: observables.extinction_shares(modal, waves, n).T, (len(waves),), float
        )
        return self._shares(whole, label(shares, [axes, self.modes._axis()], ""))

    def _split_amplitudes(self, whole: xr.Dataset, waves: VectorWaves, table: OrderTable) -> xr.Dataset:
        self._check_modal_waves(waves)
        self._afford(4 * whole.r.size * (len(self.modes) + 1))
        read = partial(amplitude_shares, self._modal_engine.vector_observables, waves=waves, steps=table.steps)
        values = self._by_sector(read, (2, len(table.steps), 2, len(waves)), complex)
        shares = table.amplitudes(values, self.modes._axis())
        return whole.assign({name: self._shares(whole[name], shares[name]) for name in "rt"})

    def _split_field(self, whole: xr.DataArray, points: Axes, quantity: str, wave: Wave) -> xr.DataArray:
        """Return the shares. That of a mode in H has the factor kₙ/k, since H is the curl of E over the real k."""
        assert isinstance(self.modes, VectorModes)
        self._afford(3 * whole.size * (len(self.modes) + 1))
        coefficients = self._labelled_coefficients(wave)
        if quantity == "H":
            coefficients = (
                coefficients * xr.DataArray(self.modes.k, dims="mode") * coefficients.wavelength / (2 * np.pi)
            )
        return self._shares(whole, self.modes._vector_field(points, quantity, False, False) * coefficients)

    def _split_ldos(
        self, whole: xr.DataArray, points: Axes, direction: Array, wavelength: Any, alpha: Any
    ) -> xr.DataArray:
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points) * (len(self.modes) + 1))
        self._check_direction(k, phasing, None)
        observables, (pos, third) = self._modal_engine.vector_observables, in_mesh_frame(self._scene, points)
        shares = np.zeros((len(pos), len(k), len(self.modes)))
        for rows in chunks(np.arange(len(pos)), SOURCES_AT_ONCE):
            dipoles = observables.dipoles(pos[rows], third[rows])

            def read(modal: ModalSum, sector: int, dipoles: Any = dipoles) -> Array:
                return observables.ldos_shares(modal, dipoles, direction, k, sector)

            shares[rows] = self._by_sector(read, (len(rows), len(k)), float)
        return self._shares(whole, label(shares, [points, axes, self.modes._axis()], ""))
