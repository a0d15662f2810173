"""A response that costs little for each further wavelength, and that splits by mode."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.emission import transposed_engine
from qmem._api.grid import Axes, label
from qmem._api.guided import GuidedShares
from qmem._api.modes import Modes
from qmem._api.response import Response
from qmem._arrays import BLOCK_ENTRIES, Array
from qmem._backends.threads import one_blas_thread
from qmem._core.response.modal import ModalSum
from qmem._core.response.projected import ProjectedSolver
from qmem._core.response.solution import Solution, Solver
from qmem._core.thresholds import LEAST_TOL
from qmem._engine.engine import Engine
from qmem._errors import ArgumentError, warn
from qmem._formulations.scalar.bare_error import bare_error
from qmem._physics.bloch import Bloch
from qmem._physics.plane_waves import BareField, Incidence

BACKGROUND = -1  # the label of the background's share along `mode`
_BALANCED_BELOW = 1e-3  # under this tol, results are checked for their sign and their balance as direct ones are
_BAND_ROUNDING, ALPHA_ROUNDING = 1e-7, 1e-11  # relative to k
BASIS_SHARE = 0.1  # of the simulation's memory, for one basis


class Expansion(Response):
    """The scattered field as Σ Pₙvₙ plus a background, within its band. `Simulation.expansion` makes one.

    It has the methods of `Response`. Each request factorises only where what has been learnt so far does not give its
    points within `tol`. With `by_mode=True` a result gains the dimension `mode`: each mode's share, then all the rest,
    labelled −1. On a grating the totals hold for any direction. The shares, the coefficients and the bare sum hold for
    the modes' `alpha` or `angle` alone, which is also the default.
    """

    def __init__(self, engine: Engine, modes: Modes | Callable[[], Modes], tol: float, background: bool) -> None:
        self._given, self._background, self._tol = modes, background, max(tol, LEAST_TOL)
        self._bloch = modes._set.spectrum.wavevector if isinstance(modes, Modes) else Bloch()
        super().__init__(engine if background else self._modal_engine)
        self._conserves_energy = background and tol < _BALANCED_BELOW
        if background and tol < LEAST_TOL:
            warn(f"The expansion cannot reach tol = {tol:g}, which is below rounding. It keeps to {LEAST_TOL:g}.")

    @property
    def modes(self) -> Modes:
        """Its modes, in the order of the dimension `mode`. If none were given, this finds them."""
        if not isinstance(self._given, Modes):
            self._given = self._given()
        return self._given

    def error(self) -> float:
        """Return a bound on the difference from the direct solve over the band, in the measure of `tol`.

        Every point that is returned has been checked against it. A bare sum's is measured, by a few direct solves.
        """
        return self._tol if self._background else self._bare_error

    def coefficients(
        self,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        side: str | None = None,
    ) -> xr.DataArray:
        """Return Pₙ = ∫S·conj(wₙ)/(k² − kₙ²) along `mode`. Within a degenerate cluster only Σ Pₙvₙ has meaning."""
        axes, waves = self._modal_waves(wavelength, angle, alpha, side, len(self.modes))
        values = self._coefficients(waves).T
        return label(
            values, [axes, self.modes._axis()], "coefficient", units=self._scene.unit, long_name="modal coefficient"
        )

    def strongest(
        self,
        n: int,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        alpha: ArrayLike | None = None,
        side: str | None = None,
    ) -> Modes:
        """Return the n modes with the largest mean of abs(Pₙ) over the request, by rising Re k like all modes."""
        if (n := arguments.count("n", n)) > len(self.modes):
            raise ArgumentError(f"n must be at most the expansion's {len(self.modes)} modes, not {n}.")
        _, waves = self._modal_waves(wavelength, angle, alpha, side, len(self.modes))
        return self.modes[np.sort(np.argsort(-np.abs(self._coefficients(waves)).sum(axis=1), kind="stable")[:n])]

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
        by_mode: bool = False,
    ) -> xr.DataArray:
        """Return the field as `Response.field` does. In shares of the total, the bare stack's goes with the rest."""
        whole = super().field(x, y, wavelength, angle, part, alpha=alpha, side=side, guided=guided)
        if not arguments.flag("by_mode", by_mode):
            return whole
        self._afford(3 * whole.size * (len(self.modes) + 1))
        if guided is None:
            coefficients = self.coefficients(wavelength, angle, alpha=alpha, side=side)
        else:
            coefficients = self._guided_shares(wavelength, guided, side or "left").coefficients()
        return self._shares(whole, self.modes.field(x, y) * coefficients)

    @one_blas_thread()
    def s_parameters(
        self, wavelength: ArrayLike, guided: int = 0, side: str = "left", *, by_mode: bool = False
    ) -> xr.Dataset:
        """Return those of `Response.s_parameters`. Only `t` and `r` are linear, and split by mode.

        The wave that comes in goes with the rest. The mode behind a dip is the one whose share peaks there.
        """
        whole = super().s_parameters(wavelength, guided, side)
        if not arguments.flag("by_mode", by_mode):
            return whole
        self._afford(4 * whole.t.size * (len(self.modes) + 1))
        shares = self._guided_shares(wavelength, guided, side).amplitudes(whole.sizes["guided"])
        return whole.assign({name: self._shares(whole[name], values) for name, values in shares})

    @one_blas_thread()
    def cross_sections(
        self, wavelength: ArrayLike, angle: ArrayLike | None = None, *, by_mode: bool = False
    ) -> xr.Dataset:
        """Return the widths as `Response.cross_sections` does. Only the extinction is linear, and splits by mode."""
        whole = super().cross_sections(wavelength, angle)
        if not arguments.flag("by_mode", by_mode):
            return whole
        axes, waves = self._modal_waves(wavelength, angle, None, None, 3 * len(self.modes))
        powers, shares = self._modal_engine.observables.powers, np.zeros((len(self.modes), len(waves)))
        for bare, solution in self._by_mode(waves):
            shares[:, solution.which] = powers.extinction_shares(bare.waves, solution, len(shares))
        return whole.assign(extinction=self._shares(whole.extinction, label(shares.T, [axes, self.modes._axis()], "")))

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
        """Return the LDOS as `Response.ldos` does. One mode's share may be negative."""
        whole = super().ldos(x, y, wavelength, dipole, alpha=alpha)
        if not arguments.flag("by_mode", by_mode):
            return whole
        points = Axes(self._scene.unit, x=x, y=y)
        axes, k, phasing = self._frequencies(wavelength, alpha, len(points) * (len(self.modes) + 1))
        self._check_direction(k, phasing, None)
        shares = self._modal_engine.emitters(points.pos).ldos_shares(self._sum, k, dipole)
        return self._shares(whole, label(shares, [points, axes, self.modes._axis()], ""))

    def __repr__(self) -> str:
        count = f"{len(self._given)} modes" if isinstance(self._given, Modes) else "modes not found yet,"
        rest = f"a background, error {self.error():.0e}" if self._background else "no background"
        return f"<qmem.Expansion: {count} and {rest}, band {self._scene.band} {self._scene.unit}>"

    @property
    def _solver(self) -> Solver:
        return self._projected if self._background else self._sum

    @property
    def _modal_engine(self) -> Engine:
        """That of the modes, which has fits in place of any tables."""
        return self.modes._set.engine

    @cached_property
    def _projected(self) -> ProjectedSolver:
        return self._engine.model.projected(self._tol, BASIS_SHARE * self._engine.budget.limit)

    @cached_property
    def _transposed(self) -> Response:
        if not self._background:
            raise ArgumentError("A bare sum gives no emission from a non-reciprocal structure. Keep the background.")
        return Expansion(transposed_engine(self._engine), lambda: self.modes, self._tol, background=True)

    @cached_property
    def _sum(self) -> ModalSum:
        return self._modal_engine.model.modal_sum(self.modes._set.spectrum)

    @cached_property
    @one_blas_thread()
    def _bare_error(self) -> float:
        return bare_error(self._engine.observables, self._sum, self._engine.model.direct)

    def _modal_waves(self, wavelength: Any, angle: Any, alpha: Any, side: Any, values: int) -> tuple[Axes, Incidence]:
        axes, waves = self._waves(wavelength, angle, alpha, side, values)
        self._check_direction(waves.k, waves.alpha, waves.from_above)
        return axes, waves

    @one_blas_thread()
    def _coefficients(self, waves: Incidence) -> Array:
        values = np.zeros((len(self.modes), len(waves)), dtype=complex)
        for _, solution in self._by_mode(waves):
            values[:, solution.which] = solution.coordinates[: len(values)]
        return values

    def _by_mode(self, waves: Incidence) -> Iterator[tuple[BareField, Solution]]:
        return self._modal_engine.observables.solve(self._sum.by_mode, waves, BLOCK_ENTRIES)

    @one_blas_thread()
    def _guided_shares(self, wavelength: Any, guided: int, side: str) -> GuidedShares:
        return GuidedShares(self._modal_engine, self._sum, self.modes._axis(), wavelength, guided, side)

    def _shares(self, whole: xr.DataArray, shares: xr.DataArray) -> xr.DataArray:
        values = shares.transpose(*whole.dims, "mode").values
        values = np.concatenate([values, (whole.values - values.sum(axis=-1))[..., None]], axis=-1)
        extra: dict[str, Any] = {"mode": BACKGROUND, "kind": "background", "mode_wavelength": np.nan, "q": np.nan}
        labels = {
            name: ("mode", np.append(c.values, extra.get(str(name), np.nan)), c.attrs)
            for name, c in self.modes._axis().coords.items()
        }
        return xr.DataArray(values, {**whole.coords, **labels}, (*whole.dims, "mode"), whole.name, whole.attrs)

    def _default_direction(self, side: str | None) -> tuple[Any, Any]:
        if self._bloch.angle is not None:
            return self._bloch.angle, None
        return (None, self._bloch.alpha) if self._bloch.alpha or side is not None else (0.0, None)

    def _check_range(self, k: Array, alpha: Array, above: Array | None) -> None:
        self._check_band(k)
        if not self._background:
            self._check_direction(k, alpha, above)

    def _check_band(self, k: Array) -> None:
        scene = self._scene
        outside = (k < scene.k_min * (1 - _BAND_ROUNDING)) | (k > scene.k_max * (1 + _BAND_ROUNDING))
        if outside.any():
            raise ArgumentError(
                f"The wavelength {2 * np.pi / k[outside][0]:.8g} {scene.unit} lies outside the expansion's band, "
                f"{scene.band}. Give the Simulation a band that holds it, or use sim.direct."
            )

    def _check_direction(self, k: Array, alpha: Array, above: Array | None) -> None:
        """Refuse what only the modes of another direction could answer."""
        scene, bloch = self._scene, self._bloch
        if not scene.cell:
            return
        if scene.lattice:
            if np.any(np.abs(alpha - bloch.alpha) > ALPHA_ROUNDING * k):
                raise ArgumentError(
                    f"The sum over modes holds for its modes' alpha = ({bloch.alpha.real:g}, {bloch.alpha.imag:g}) "
                    "alone. Expand on sim.modes(alpha=...). The totals with the background hold for any."
                )
            return
        if bloch.angle is not None and above is None:
            raise ArgumentError(
                f"These modes are for a fixed angle of {bloch.angle:g}°, but an array of sources has a fixed alpha. "
                "Expand on sim.modes(alpha=...) for their shares in the Green function and the LDOS."
            )
        wrong = np.abs(alpha - bloch.alpha_at(scene, k).real) > ALPHA_ROUNDING * k
        if bloch.angle is not None:
            wrong |= above != (np.cos(np.radians(bloch.angle)) >= 0)
        if wrong.any():
            own = f"alpha = {bloch.alpha:g}" if bloch.angle is None else f"angle = {bloch.angle:g}"
            raise ArgumentError(
                f"The sum over modes holds for its modes' {own} alone, since a grating's modes change with the "
                f"direction, but the request has alpha = {alpha[wrong][0]:g} at the wavelength "
                f"{2 * np.pi / k[wrong][0]:g}. Expand on sim.modes(angle=...) or sim.modes(alpha=...) for that "
                "direction. The totals of an expansion with its background hold for any."
            )


@one_blas_thread()
def integrated_error(
    a: Response,
    b: Response,
    wavelength: ArrayLike,
    angle: ArrayLike | None = None,
    *,
    alpha: ArrayLike | None = None,
    side: str | None = None,
) -> xr.DataArray:
    """Return ∫abs(uₐ − u_b)² / ∫abs(u)² of two responses' scattered fields, over the whole cell, PML included.

    The denominator is that of the direct solve if just one of the two is direct, and else that of `a`.
    """
    a, b = arguments.instance("a", a, Response), arguments.instance("b", b, Response)
    if a._scene.is_vector or b._scene.is_vector:
        raise ArgumentError("integrated_error compares scalar fields. For vector ones compare field, or use error().")
    if isinstance(a, Expansion) and not isinstance(b, Expansion):
        a, b = b, a
    one, other = a._engine.domain, b._engine.domain
    if not one.has_same_mesh(other):
        raise ArgumentError(
            "The two responses must be on the same mesh, since the integral includes the PML. "
            "Compare an expansion with the direct solve of its simulation, and a bare sum with that of its modes'."
        )
    if angle is None and alpha is None:
        angle, alpha = b._default_direction(side)
    a._waves(wavelength, angle, alpha, side, 1)
    axes, waves = b._waves(wavelength, angle, alpha, side, 1)
    elements = np.arange(len(one.mesh))
    weights, values = one.quadrature(elements)[1].ravel(), np.zeros(len(waves))
    first, second = (
        r._engine.domain.values(elements[:, None], one.space.quadrature[0]) @ r._engine.observables.powers.scattered
        for r in (a, b)
    )
    for bare, solution in a._solutions(waves, len(weights)):
        u = solution.linear(first)
        for _, rival in b._solutions(bare.waves, len(weights)):
            own = u[:, rival.which]
            size, difference = weights @ np.abs(own) ** 2, weights @ np.abs(own - rival.linear(second)) ** 2
            values[solution.which[rival.which]] = difference / np.where(size, size, 1)
    return label(values, [axes], "integrated_error", units="1", long_name="integrated relative error")
