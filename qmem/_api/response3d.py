"""What a structure in three dimensions does to plane waves and to point dipoles."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api.grid import Axes
from qmem._api.vector_expansion import VectorExpansion
from qmem._api.vector_incidence import heading
from qmem._api.vector_response import Polarized, VectorResponse, Wave
from qmem._backends.threads import one_blas_thread
from qmem._formulations.scalar.far_field import returning_angles
from qmem._physics.plane_waves import at_angles
from qmem._physics.vector_waves import VectorWaves


class Response3D(VectorResponse):
    """Fields, cross-sections and the LDOS in three dimensions. `Simulation3D.direct` is one, and so is each expansion.

    A wave runs along (sin θ cos a, sin θ sin a, −cos θ), for the `angle` θ and the `azimuth` a. Its `polarization` is
    "s", with E along (−sin a, cos a, 0), "p", with E along (cos θ cos a, cos θ sin a, sin θ), or a complex pair (s, p).
    On a lattice the pair `alpha` and a `side` may stand for the direction, and the orders are `order_a` and `order_b`.
    """

    @one_blas_thread()
    def field(  # type: ignore[override]
        self,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        part: str = "total",
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        quantity: str = "E",
        alpha: ArrayLike | None = None,
        side: str | None = None,
        by_mode: bool = False,
    ) -> xr.DataArray:
        """Return E or H along `component`, for an incident E of amplitude 1. H is times the vacuum's impedance."""
        points = Axes(self._scene.unit, x=x, y=y, z=z)
        return self._field(
            points, Wave(wavelength, angle, azimuth, polarization, alpha, None, side), part, quantity, by_mode
        )

    @one_blas_thread()
    def far_field(
        self,
        direction: ArrayLike,
        wavelength: ArrayLike,
        angle: ArrayLike | None = None,
        *,
        azimuth: ArrayLike | None = None,
        polarization: Polarized = "p",
        direction_azimuth: ArrayLike | None = None,
    ) -> xr.DataArray:
        """Return 4π·dσ/dΩ, whose mean over the sphere is the radiated cross-section.

        `direction` and `direction_azimuth` are measured like `angle` and `azimuth`. The second is by default the wave's
        own, which gives the pattern in the plane of incidence.
        """
        scene, given = self._scene, {} if direction_azimuth is None else {"direction_azimuth": direction_azimuth}
        directions = Axes(scene.unit, direction=direction, **given)

        def back(waves: VectorWaves) -> VectorWaves:
            k, angles = np.tile(waves.k, len(directions)), np.repeat(directions["direction"], len(waves))
            along = np.tile(waves.heading, len(directions))
            if given:
                along = np.repeat(heading(scene, directions["direction_azimuth"]), len(waves))
            return VectorWaves(at_angles(scene, k, returning_angles(scene, k, angles)), along, along, along)

        return self._far_field(directions, back, Wave(wavelength, angle, azimuth, polarization))

    @one_blas_thread()
    def ldos(  # type: ignore[override]
        self,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        wavelength: ArrayLike,
        dipole: str = "z",
        *,
        alpha: ArrayLike | None = None,
        by_mode: bool = False,
    ) -> xr.DataArray:
        """Return the LDOS of a point electric dipole along "x", "y" or "z", relative to the same dipole in vacuum."""
        return self._ldos(Axes(self._scene.unit, x=x, y=y, z=z), wavelength, dipole, alpha, by_mode)

    @one_blas_thread()
    def emission(  # type: ignore[override]
        self,
        direction: ArrayLike,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        wavelength: ArrayLike,
        dipole: str = "z",
        *,
        azimuth: ArrayLike = 0.0,
    ) -> xr.DataArray:
        """Return that dipole's far-field pattern, whose mean over the sphere is the radiated `ldos`.

        `direction` is measured like a wave's `angle`: 0 is down and 180 is up. The pattern is 0 in a lossy half space.
        """
        axes = Axes(self._scene.unit, direction=direction, azimuth=azimuth, wavelength=wavelength)
        return self._emission(axes, axes["azimuth"], Axes(self._scene.unit, x=x, y=y, z=z), dipole)


class Expansion3D(Response3D, VectorExpansion):  # type: ignore[misc]
    """The same by expansion, which also splits by mode. `Simulation3D.expansion` makes one."""
