"""The continuous spectrum, as an endless PML turns it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from scipy.optimize import linear_sum_assignment
from scipy.special import cosdg, sindg

from qmem._arrays import Array
from qmem._engine.engine import Engine
from qmem._physics.bloch import Bloch
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.units import light_speed

_POINTS = 301
_ENDS = np.array([1e-3, 1])  # of the reach: the k at which α is least and greatest
_AT_INFINITY, _FAR = 1e9, 1e8  # in the band's largest k: a root that the polynomial has lost, and a bound below that
_MISFIT = 1e-6  # up to which a root solves the equation
_ON_IMAGINARY_AXIS = 1e-6  # a Re k under this share of the band's least
_K = Polynomial([0j, 1])  # k over the band's largest


def continuum(engine: Engine, bloch: Bloch, reach: float | None = None) -> xr.DataArray:
    """Return the curves n(k)²k² = αₘ(k)² + β(k)² + q²/s², for real q from 0 up, of each half space and order m.

    This is Vial et al., Appendix B, with dispersion and the wavenumber β along a rod. Round an axis α = β = 0.
    The curves hold all of the continuum with abs(k) ≤ `reach`, by
    default twice the band's largest. Each `branch` has a `side` ("above", "below", or "all" round a scatterer in open
    space) and an `order`. NaN stands for Re k < 0.
    """
    scene, absorbers = engine.scene, engine.frame.absorbers
    reach = 2 * scene.k_max if reach is None else reach
    curves, sides, orders = [], [], []
    for side, medium in ({"all": scene.strata[0]} if scene.is_open_space else scene.half_spaces).items():
        turn = np.exp(-2j * np.angle(absorbers.get(side, next(iter(absorbers.values()))).stretch))
        largest = float(np.abs(medium.index(np.r_[scene.k, reach])).max()) * reach
        for order in _orders(scene, bloch, reach, largest):
            lattice = 0.0 if scene.period is None else 2 * np.pi * order / scene.period
            along = np.sqrt(np.abs(_along_squared(scene, bloch, lattice, _ENDS * reach))).max()
            normal = np.linspace(0, np.hypot(largest, along), _POINTS) ** 2 * turn
            for curve in _curves(scene, medium, bloch, lattice, normal):
                if (np.abs(curve) <= reach).any() and (curve.real > _ON_IMAGINARY_AXIS * scene.k_min).any():
                    curves.append(curve)
                    sides.append(side)
                    orders.append(order)
    return xr.DataArray(
        np.reshape(curves, (-1, _POINTS)),
        {"side": ("branch", sides), "order": ("branch", orders)},
        ("branch", "point"),
        "continuum",
        {"units": f"rad/{scene.unit}", "long_name": "continuous spectrum"},
    )


def _along_squared(scene: Scene, bloch: Bloch, lattice: float, k: Array) -> Array:
    """Return (α + lattice)² + β². An isolated structure keeps no α, whatever the angle that sets β."""
    along_x = 0 if scene.period is None else bloch.alpha_at(scene, k) + lattice
    return along_x**2 + bloch.beta_at(scene, k) ** 2


def _orders(scene: Scene, bloch: Bloch, reach: float, largest: float) -> range:
    if scene.period is None:
        return range(1)
    alpha, step = bloch.alpha_at(scene, _ENDS * reach).real, 2 * np.pi / scene.period
    return range(int(np.floor((-largest - alpha.max()) / step)), int(np.ceil((largest - alpha.min()) / step)) + 1)


def _curves(scene: Scene, medium: Medium, bloch: Bloch, lattice: float, normal: Array) -> Array:
    """Return (curves, len(normal)) roots k of n²k² = (α + lattice)² + β² + normal, each one followed along."""
    rows: list[Array] = []
    for coefficients in _polynomials(scene, medium, bloch, lattice / scene.k_max, normal / scene.k_max**2):
        roots = np.roots(coefficients[::-1]) * scene.k_max
        roots = np.r_[roots, np.full(len(coefficients) - 1 - len(roots), _AT_INFINITY * scene.k_max)]
        rows.append(roots[linear_sum_assignment(np.abs(rows[-1][:, None] - roots) ** 2)[1]] if rows else roots)
    k = np.array(rows, dtype=complex).T
    # Clearing denominators and squaring bring in roots that the equation itself does not have.
    with np.errstate(all="ignore"):
        left, right = (medium.index(k) * k) ** 2, _along_squared(scene, bloch, lattice, k)
        true = np.abs(left - right - normal) <= _MISFIT * (np.abs(left) + np.abs(right) + scene.k_min**2)
    return np.where(true & (k.real >= 0) & (np.abs(k) < _FAR * scene.k_max), k, np.nan)


def _polynomials(scene: Scene, medium: Medium, bloch: Bloch, lattice: float, normal: Array) -> Array:
    """Return the equation's rising coefficients, a row for each `normal`, with wavenumbers in units of k_max."""
    top, bottom = _index_squared(scene, medium)
    if bloch.angle is None:
        along = (bloch.alpha / scene.k_max + lattice) ** 2 + (bloch.beta / scene.k_max) ** 2
        powers = [top * _K**2 - bottom * along, -bottom]
    else:
        source, sine = scene.strata[0 if cosdg(bloch.angle) >= 0 else -1], float(sindg(bloch.angle))
        in_x = 0.0 if scene.period is None else sine * float(cosdg(bloch.azimuth))  # α and β over nk
        in_z = sine * float(sindg(bloch.azimuth))
        if not source.dispersive:
            wave = complex(source.index(1.0)) * _K
            powers = [top * _K**2 - bottom * ((in_x * wave + lattice) ** 2 + (in_z * wave) ** 2), -bottom]
        else:
            (above, below), sine_squared = _index_squared(scene, source), in_x**2 + in_z**2
            if source is medium:
                even, common, odd = top * _K**2 * (1 - sine_squared), bottom, top * bottom
            else:
                even, common = (top * below - bottom * above * sine_squared) * _K**2, bottom * below
                odd = bottom**2 * above * below
            even -= common * lattice**2
            squared = [even**2 - odd * (2 * lattice * in_x * _K) ** 2, -2 * even * common, common**2]
            powers = squared if lattice * in_x else [even, -common]
    size = max(len(power.coef) for power in powers)
    table = np.array([np.pad(power.coef, (0, size - len(power.coef))) for power in powers])
    return np.vander(normal, len(powers), increasing=True) @ table


def _index_squared(scene: Scene, medium: Medium) -> tuple[Any, Any]:
    """Return the numerator and the denominator of εμ."""
    unit = light_speed(scene.unit) * scene.k_max
    (a, b), (c, d) = (_fraction(value, unit) for value in (medium.material.eps, medium.material.mu))
    return a * c, b * d


def _fraction(value: Any, unit: float) -> tuple[Any, Any]:
    if not isinstance(value, DrudeLorentz):
        return _K**0 * value, _K**0
    top, bottom = _K**0 * value.eps_inf, _K**0
    for pole in value.poles:
        own = (pole.omega_0 / unit) ** 2 - _K * (_K + 1j * pole.gamma / unit)
        top, bottom = top * own + bottom * (pole.omega_p / unit) ** 2, bottom * own
    return top, bottom
