"""The continuous spectrum, as an endless PML turns it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from scipy.optimize import linear_sum_assignment
from scipy.special import cosdg, sindg

from qmem._arrays import Array
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._physics.bloch import Bloch
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._physics.solid_scene import SolidScene
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.lattice import Lattice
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
    space) and an `order`, or on a lattice `order_a` and `order_b`. NaN stands for Re k < 0.
    """
    scene, stretches = engine.scene, _stretches(engine)
    reach = 2 * scene.k_max if reach is None else reach
    curves, sides, vectors = [], [], []
    for side, medium in ({"all": scene.strata[0]} if scene.is_open_space else scene.half_spaces).items():
        turn = np.exp(-2j * np.angle(stretches.get(side, next(iter(stretches.values())))))
        largest = float(np.abs(medium.index(np.r_[scene.k, reach])).max()) * reach
        for lattice in _reciprocal_vectors(scene, bloch, reach, largest).tolist():
            along = np.sqrt(np.abs(_along_squared(scene, bloch, lattice, _ENDS * reach))).max()
            normal = np.linspace(0, np.hypot(largest, along), _POINTS) ** 2 * turn
            for curve in _curves(scene, medium, bloch, lattice, normal):
                if (np.abs(curve) <= reach).any() and (curve.real > _ON_IMAGINARY_AXIS * scene.k_min).any():
                    curves.append(curve)
                    sides.append(side)
                    vectors.append(lattice)
    return xr.DataArray(
        np.reshape(curves, (-1, _POINTS)),
        {"side": ("branch", sides), **_orders(scene, np.array(vectors))},
        ("branch", "point"),
        "continuum",
        {"units": f"rad/{scene.unit}", "long_name": "continuous spectrum"},
    )


def _stretches(engine: Engine) -> dict[str, complex]:
    """Return a number with the argument of s for each side. On tetrahedra it is the last layer's thickness."""
    if isinstance(engine, SolidEngine):
        depths = engine.hull(engine.scene.mirrors).depths
        return {side: np.diff(each, prepend=0)[-1] for side, each in depths.items()}
    return {side: absorber.stretch for side, absorber in engine.frame.absorbers.items()}


def _along_squared(scene: Scene, bloch: Bloch, lattice: complex, k: Array) -> Array:
    """Return (α + Gx)² + (β − Gy)², for `lattice` = Gx + iGy, since a lattice's β is along −y.

    An isolated structure keeps no α, whatever the angle that sets β.
    """
    along_x = bloch.alpha_at(scene, k) + lattice.real if scene.has_orders else 0
    return along_x**2 + (bloch.beta_at(scene, k) - lattice.imag) ** 2


def _reciprocal_vectors(scene: Scene, bloch: Bloch, reach: float, largest: float) -> Array:
    """Return Gx + iGy of the orders whose wavenumber along the stack may be under `largest`."""
    if not scene.has_orders:
        return np.zeros(1)
    if scene.period is None:
        along = np.sqrt(np.abs(_along_squared(scene, bloch, 0, _ENDS * reach))).max()
        return scene.cell.reciprocal_vectors(largest + along)
    alpha, step = bloch.alpha_at(scene, _ENDS * reach).real, 2 * np.pi / scene.period
    return step * np.arange(np.floor((-largest - alpha.max()) / step), np.ceil((largest - alpha.min()) / step) + 1)


def _orders(scene: Scene, vectors: Array) -> dict[str, tuple[str, Array]]:
    """Return the coordinates G·d/2π, for each period d as the problem gives it."""
    periods = {"order": complex(scene.period or 0)}
    if isinstance(scene, SolidScene) and isinstance(lattice := scene.spec.period, Lattice):
        periods = {"order_a": complex(*lattice.a), "order_b": complex(*lattice.b)}
    turns = {name: (vectors * period.conjugate()).real / (2 * np.pi) for name, period in periods.items()}
    return {name: ("branch", np.rint(each).astype(int)) for name, each in turns.items()}


def _curves(scene: Scene, medium: Medium, bloch: Bloch, lattice: complex, normal: Array) -> Array:
    """Return (curves, len(normal)) roots k of n²k² = (α + Gx)² + (β − Gy)² + normal, each one followed along."""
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


def _polynomials(scene: Scene, medium: Medium, bloch: Bloch, lattice: complex, normal: Array) -> Array:
    """Return the equation's rising coefficients, a row for each `normal`, with wavenumbers in units of k_max."""
    top, bottom = _index_squared(scene, medium)
    if bloch.angle is None:
        along = (bloch.alpha / scene.k_max + lattice.real) ** 2 + (bloch.beta / scene.k_max - lattice.imag) ** 2
        powers = [top * _K**2 - bottom * along, -bottom]
    else:
        source, sine = scene.strata[0 if cosdg(bloch.angle) >= 0 else -1], float(sindg(bloch.angle))
        in_x = sine * float(cosdg(bloch.azimuth)) if scene.has_orders else 0.0  # α and β over nk
        in_z = sine * float(sindg(bloch.azimuth))
        if not source.dispersive:
            wave = complex(source.index(1.0)) * _K
            moving = (in_x * wave + lattice.real) ** 2 + (in_z * wave - lattice.imag) ** 2
            powers = [top * _K**2 - bottom * moving, -bottom]
        else:
            (above, below), sine_squared = _index_squared(scene, source), in_x**2 + in_z**2
            if source is medium:
                even, common, odd = top * _K**2 * (1 - sine_squared), bottom, top * bottom
            else:
                even, common = (top * below - bottom * above * sine_squared) * _K**2, bottom * below
                odd = bottom**2 * above * below
            even -= common * abs(lattice) ** 2
            mixed = lattice.real * in_x - lattice.imag * in_z
            squared = [even**2 - odd * (2 * mixed * _K) ** 2, -2 * even * common, common**2]
            powers = squared if mixed else [even, -common]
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
