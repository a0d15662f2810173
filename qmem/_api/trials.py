"""The points, wavelengths, waves and sources with which `cross_validate` tries every backend."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from qmem._api.modes import Modes
from qmem._api.simulation import Simulation
from qmem._api.vector_response import VectorResponse
from qmem._arrays import Array
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._formulations.vector.dipoles import Dipoles
from qmem._geometry.plane.domain import Domain

_FIELD_POINTS, _LDOS_POINTS, _WAVELENGTHS = 300, 12, 3
_CANDIDATES = 7  # for each of those wavelengths
_NO_WIDTH = 1e-9  # of the wavelength, or of its square for a cross-section in 3-D
_INNER_PART = 0.6  # sources lie at least this share of the greatest distance from the PML
_OBLIQUE, _GRAZING = 0.3, 0.99  # the sine of the wave's angle if it is free, and that from which a wave is not tried
_SKEW = 0.4  # the share of a vector wave's wavenumber that runs along z, if that is free
_ELLIPTICAL = (0.6, 0.8j)  # amplitudes of s and p, which drive all components


def trial_for(modes: Modes, angle: float | None, azimuth: float | None) -> "Trial":
    """Return the trial that suits the first backend's modes, with the user's wave if there is an `angle`."""
    engine = modes._set.engine
    kind = SolidTrial if isinstance(engine, SolidEngine) else VectorTrial if engine.scene.is_vector else Trial
    return kind(modes, angle, azimuth or 0.0)


class Trial:
    """That of a scalar problem.

    Attributes:
        waves: The wavelength, the angle and the azimuth of each plane wave.
        floors: For each quantity, the size below which its differences count as absolute.
    """

    def __init__(self, modes: Modes, angle: float | None, azimuth: float) -> None:
        engine = modes._set.engine
        scene = self.scene = engine.scene
        self.bloch = modes._set.spectrum.wavevector
        # Away from the poles, where an error in k would count Q times over.
        grid = np.geomspace(scene.k_min, scene.k_max, _CANDIDATES * _WAVELENGTHS + 2)[1:-1].reshape(_WAVELENGTHS, -1)
        clearance = np.abs(grid[..., None] - modes.k).min(axis=-1, initial=np.inf)
        self.k = k = grid[np.arange(_WAVELENGTHS), clearance.argmax(axis=1)]
        self.phasing, (self.points, self.sources) = self._phasing(), self._places(engine)
        self.waves = self._free_waves() if angle is None else [(2 * np.pi / one, angle, azimuth) for one in k]
        self.floors = dict.fromkeys(("ldos", "efficiencies", "s_parameters"), 1.0)
        self.floors["cross_sections"] = _NO_WIDTH * scene.band[0] ** (2 if scene.is_3d else 1)

    def projector(self, modes: Modes) -> Array:
        """Return Σ vₙ(r)·conj(wₙ(r′)). It holds the normalisation, but no choice of phase or of basis in a cluster."""
        points: list[Any] = [xr.DataArray(values, dims="point") for values in self._coordinates()]
        v, w = (field(*points).transpose(..., "mode").values for field in (modes.field, modes.adjoint_field))
        return v.reshape(-1, len(modes)) @ w.reshape(-1, len(modes)).conj().T

    def observe(self, simulation: Simulation) -> dict[str, Array]:
        """Return what its direct solves give, by the name of each quantity."""
        scene, found = self.scene, {"ldos": self._ldos(simulation)}
        if self.waves:
            wavelength, angle, azimuth = (xr.DataArray(values, dims="wave") for values in np.transpose(self.waves))
            name = "efficiencies" if scene.has_orders else "cross_sections"
            options = {"azimuth": azimuth, "polarization": _ELLIPTICAL} if scene.is_vector else {}
            result = getattr(simulation.direct, name)(wavelength, angle, **options)
            if name == "efficiencies":  # an evanescent order's amplitude, referred to the origin, may be of any size
                result = result.assign(r=result.r.where(result.R > 0, 0), t=result.t.where(result["T"] > 0, 0))
            found[name] = np.concatenate([variable.values.ravel() for variable in result.data_vars.values()])
        if scene.problem.shapes and all(medium.lossless(self.k).all() for medium in scene.strata):
            with suppress(ArgumentError):  # no guided mode can come in
                guided = simulation.direct.s_parameters(2 * np.pi / self.k)
                found["s_parameters"] = np.nan_to_num(np.concatenate([v.values.ravel() for v in guided.values()]))
        return found

    def _phasing(self) -> Array:
        """Return the sources' Bloch wavevector at each wavelength."""
        alpha = self.bloch.alpha_at(self.scene, self.k)
        return alpha if self.scene.lattice else alpha.real

    def _places(self, engine: Engine) -> tuple[Array, Array]:
        """Return the points at which fields are compared, and those of the sources."""
        domain = engine.domain
        return domain.mesh.centres[_spread(domain, ~domain.in_pml, _FIELD_POINTS)], _sources(domain, self.k)

    def _coordinates(self) -> tuple[Array, ...]:
        return self.points.real, self.points.imag

    def _ldos(self, simulation: Simulation) -> Array:
        """Return it past the warnings of `direct` about a source's place, which are for places that a user chose."""
        engine = simulation._engine
        return engine.emitters(self.sources).ldos(engine.model.direct, self.k, self.phasing, "z")

    def _free_waves(self) -> list[tuple[float, float, float]]:
        """Return a wave at each wavelength from each side that can carry one."""
        waves = []
        for side, medium in self.scene.half_spaces.items():
            for k in self.k[medium.transparent(self.k)]:
                along = self._along_stack(float(medium.index(k).real * k))
                if abs(along) < _GRAZING:
                    sine = np.copysign(abs(along), along.real)
                    tilt, azimuth = np.degrees(np.arcsin(sine)), np.angle(along / sine if sine else 1, deg=True)
                    waves.append((2 * np.pi / k, tilt if side == "above" else 180 - tilt, float(azimuth)))
        return waves

    def _along_stack(self, wavenumber: float) -> complex:
        """Return sin θ·exp(i·azimuth) of a wave with this wavenumber. On a grating it has the modes' α."""
        return complex(_OBLIQUE if self.scene.period is None else self.bloch.alpha / wavenumber)


class VectorTrial(Trial):
    """That of a vector problem, in which each of the three wavelengths has its dipoles along another axis."""

    def _coordinates(self) -> tuple[Array, ...]:
        """Return the points, which on a body of revolution wind once round the axis."""
        if not self.scene.is_revolved:
            return super()._coordinates()
        across = self.points.real * np.exp(2j * np.pi * np.arange(len(self.points)) / len(self.points))
        return across.real, across.imag, self.points.imag

    def _ldos(self, simulation: Simulation) -> Array:
        direct, observables = simulation.direct, simulation._engine.vector_observables
        assert isinstance(direct, VectorResponse)
        dipoles = self._dipoles(observables)
        cases = zip(np.eye(3), self.k[:, None], self.phasing[:, None], strict=True)
        return np.hstack([observables.ldos(direct._solvers, dipoles, *case) for case in cases])

    def _dipoles(self, observables: Any) -> Any:
        return Dipoles(observables.space, self.sources, np.zeros(len(self.sources)))

    def _along_stack(self, wavenumber: float) -> complex:
        """Return it with the modes' β too. An isolated structure whose β no wave can have gets another."""
        along = super()._along_stack(wavenumber) + 1j * self.bloch.beta / wavenumber
        is_free = self.scene.period is None and (self.scene.is_revolved or abs(along) >= _GRAZING)
        return complex(_OBLIQUE, _SKEW) if is_free else along


class SolidTrial(VectorTrial):
    """That on tetrahedra. Its points are rows of x, y and z, and a `Bloch`'s β is along −y."""

    def _phasing(self) -> Array:
        return self.bloch.alpha_at(self.scene, self.k).real - 1j * self.bloch.beta_at(self.scene, self.k).real

    def _places(self, engine: Engine) -> tuple[Array, Array]:
        assert isinstance(engine, SolidEngine)
        domain = engine.domain_at(self.bloch)
        corners = domain.mesh.corners[~domain.in_pml]
        centres, volumes = corners.mean(axis=1), np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        clearance = domain.hull.clearance(centres)
        lossless = ~domain.drawing.absorbs()[domain.mesh.fills[~domain.in_pml]]
        usable = lossless | (not lossless.any())
        usable &= clearance >= _INNER_PART * clearance[usable].max()
        return centres[_evenly(volumes, _FIELD_POINTS)], centres[_evenly(volumes * usable, _LDOS_POINTS)]

    def _coordinates(self) -> tuple[Array, ...]:
        return tuple(self.points.T)

    def _dipoles(self, observables: Any) -> Any:
        x, y, z = self.sources.T
        return observables.dipoles(x + 1j * z, -y)

    def _along_stack(self, wavenumber: float) -> complex:
        if not self.scene.has_orders:
            return complex(_OBLIQUE, _SKEW)
        return complex(self.bloch.alpha.real, -self.bloch.beta) / wavenumber


def _sources(domain: Domain, k: Array) -> Array:
    """Return points well clear of the PML, and not in a lossy medium, where the LDOS may depend on the mesh.

    Round a body of revolution they lie on the axis. A source there drives one harmonic, and one off it up to a hundred.
    """
    places, depth = domain.mesh.centres, domain.frame.depth(domain.mesh.centres)
    if domain.scene.is_revolved:
        corners = domain.mesh.points[domain.mesh.triangles]
        on_axis = np.abs(corners.real) <= domain.tolerance
        if (borders := (on_axis.sum(axis=1) == 2) & (depth < 0)).any():
            places, depth = 0.5j * (corners.imag * on_axis).sum(axis=1), np.where(borders, depth, np.inf)
    lossless = np.zeros(len(depth), dtype=bool)
    for _, medium, elements in domain.by_region(np.arange(len(depth))):
        lossless[elements] = (depth[elements] < 0) & (not medium.graded and medium.lossless(k).all())
    usable = lossless if lossless.any() else depth < 0
    return places[_spread(domain, usable & (depth <= _INNER_PART * depth[usable].min()), _LDOS_POINTS)]


def _spread(domain: Domain, among: Array, count: int) -> Array:
    """Return some of these elements, spread evenly by area and so not crowded at corners."""
    elements = np.flatnonzero(among)
    return elements[_evenly(domain.quadrature(elements)[1].sum(axis=1), count)]


def _evenly(sizes: Array, count: int) -> Array:
    """Return up to so many indices, at equal steps of the summed sizes."""
    total = np.cumsum(sizes)
    return np.unique(np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]))
