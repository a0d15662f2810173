"""How far the modes of fitted models are from those of the tables, and the warning that says so.

To first order dk = wᴴ·δT·v/2k, since wᴴT′(k)v = −2k. δT comes from δε, the table less its model, at Re k.
"""

from collections.abc import Callable

import numpy as np

from qmem._arrays import Array, column_dots
from qmem._core.modes.spectrum import Spectrum
from qmem._core.terms import MASS, ONE, Factor, apply
from qmem._engine.engine import Engine
from qmem._engine.fitting import Band, Tables, own_band, substituted
from qmem._engine.mode_set import ModeSet
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import warn
from qmem._formulations.scalar.weak_form import assemble, pull_back, pull_back_scalar
from qmem._formulations.solid.weak_form import uniform_matrix
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.perturbation import phases, uniform_terms
from qmem._geometry.plane.domain import Domain
from qmem._physics.media import Medium
from qmem._physics.vector_media import VectorMedium
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.materials import Material, is_dispersive, value_at
from qmem._specs.polarization import is_te
from qmem._specs.summary import describe_table
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import METRES, light_speed

_LEAST_DECAY = 1e-9  # −Im k/abs(k), below which no mesh resolves Q
_LEAST_PERCENTAGE = 1e-4  # a smaller error is printed with an exponent
_WRONG_Q = 0.01  # a relative error in Q for which the warning names the mode

# A fit whose errors are all below these gives no warning. The default mesh leaves about 1e-4 in k.
_NEGLIGIBLE_IN_K = 1e-5  # relative, in k; or in ε, where no modes are at hand
_NEGLIGIBLE_IN_Q = 1e-3  # relative, in Q; or in Im ε
_LOSS_SAMPLES = 200  # over the band, beside the table's rows


def fit_shifts(modes: ModeSet) -> Array:
    """Return the complex change in each mode's k, to first order, if the tables took the place of their models."""
    spectrum, tables = modes.spectrum, modes.tables
    shifts = np.zeros(len(spectrum), dtype=complex)
    moving = np.flatnonzero(spectrum.k.real > 0)
    if not tables or not len(moving):
        return shifts
    engine, spectrum = modes.engine, spectrum.take(moving)
    for medium in engine.scene.media:
        used = [tables[entry] for entry in medium.entries if entry in tables] if medium.dispersive else []
        if used:
            measured, nearest = _with_tables(medium, tables), _within(used, spectrum.k.real, engine.scene.unit)
            shifts[moving] += _change(engine, medium, measured, nearest, spectrum) / (2 * spectrum.k)
    return shifts


def _change(engine: Engine, medium: Medium, measured: Material, nearest: Array, modes: Spectrum) -> Array | float:
    """Return wᴴ·δT·v over one medium's elements, in whichever formulation."""
    if isinstance(engine, SolidEngine):
        solid = engine.domain_at(modes.wavevector)
        own = np.flatnonzero(np.array([each is medium for each in solid.drawing.fills])[solid.mesh.fills])

        def on_tetrahedra(factor: Factor, tensor: Array) -> Array:
            return apply({factor: uniform_matrix(solid, own, factor, tensor)}, modes.k, modes.v)

        return _vector_perturbation(on_tetrahedra, medium, VectorMedium(measured, engine.scene.unit), nearest, modes)
    domain, formulation = engine.domain, engine.formulation
    elements = np.flatnonzero(
        np.array([domain.region_map.medium(r) is medium for r in domain.regions])[domain.mesh.regions]
    )
    if not len(elements):
        return 0.0
    if not isinstance(formulation, VectorFormulation):
        return _perturbation(domain, elements, medium, measured, nearest, modes)

    def on_triangles(factor: Factor, tensor: Array) -> Array:
        terms = uniform_terms(formulation.space, elements, factor, tensor)
        return apply(terms, modes.k, modes.v, phases(engine.scene, modes, modes.k))

    return _vector_perturbation(on_triangles, medium, VectorMedium(measured, engine.scene.unit), nearest, modes)


def fit_errors(modes: ModeSet) -> Array:
    """Return the relative errors in k that the fit leaves."""
    size = np.abs(modes.spectrum.k)
    return np.abs(fit_shifts(modes)) / np.where(size > 0, size, 1)


def report_fit(modes: ModeSet) -> None:
    """Warn if modes that were just found are those of fitted tables, unless that moves no leaky mode's k or Q."""
    if not modes.tables:
        return
    band, unit = modes.engine.setup.band, modes.engine.scene.unit
    if not len(modes.leaky):
        warn_of_fit(modes.tables, band, unit)
        return
    effect = _effect(modes.foremost)
    if not effect and len(modes.leaky) > len(modes.foremost):
        effect = _effect(modes.leaky)
    if effect:
        _warn(modes.tables, band, unit, effect)


def warn_of_fit(tables: Tables, band: Band, unit: str) -> None:
    """Warn where no modes are at hand, unless each model has its table's ε and its loss."""
    if not all(_is_faithful(model, table, own_band(table, band, unit)) for model, table in tables.items()):
        _warn(tables, band, unit, "A high Q may be off by more. ")


def _is_faithful(model: DrudeLorentz, table: Tabulated, band: Band) -> bool:
    """Return whether the misfit is negligible, and so is the error in Im ε, which alone may set a high Q."""
    wavelength = np.r_[np.geomspace(*band, _LOSS_SAMPLES), np.clip(table.wavelength, *band)]
    omega = 2 * np.pi * light_speed(table.unit) / wavelength
    eps = value_at(table, omega)
    allowed = _NEGLIGIBLE_IN_Q * np.maximum(np.abs(eps.imag), _LEAST_DECAY * np.abs(eps))
    has_loss_right = np.all(np.abs(value_at(model, omega).imag - eps.imag) <= allowed)
    return bool(has_loss_right) and table.misfit(model, band) < _NEGLIGIBLE_IN_K


def _warn(tables: Tables, band: Band, unit: str, effect: str) -> None:
    misfits = (
        f"{_percent(table.misfit(model, own_band(table, band, unit)))} for {describe_table(table)}"
        for model, table in tables.items()
    )
    warn(
        "Modes need an analytic ε, so the tabulated data were fitted over the band, with a relative rms error of "
        f"{', '.join(misfits)}. {effect}modes.simulation holds the fitted problem. To silence this, "
        "pass table.fit(band) as the material's value."
    )


def _effect(modes: ModeSet) -> str:
    """Return sentences on how far the fit moves these modes, or none if that is negligible."""
    k, shifts = modes.k, fit_shifts(modes)
    floor = np.maximum(_LEAST_DECAY * np.abs(k), np.finfo(float).tiny)
    decay, true_decay = np.maximum(-k.imag, floor), np.maximum(-(k + shifts).imag, floor)
    in_k = np.abs(shifts).clip(max=np.abs(k)) / np.maximum(np.abs(k), floor)
    in_q = np.abs(true_decay / decay - 1)
    if in_k.max() < _NEGLIGIBLE_IN_K and in_q.max() < _NEGLIGIBLE_IN_Q:
        return ""
    text = f"That puts k off by up to {in_k.max():.1e}, which modes.error() counts, and Q by "
    if in_q.max() < _WRONG_Q:
        return f"{text}under {_WRONG_Q:.0%}. "
    worst = int(np.abs(np.log(decay / true_decay)).argmax())
    q, true_q = k[worst].real / (2 * decay[worst]), k[worst].real / (2 * true_decay[worst])
    found = f"about {true_q:.3g}" if true_decay[worst] > floor[worst] else "a far higher one"
    return (
        f"{text}{_WRONG_Q:.0%} or more for {np.count_nonzero(in_q >= _WRONG_Q)} of {len(modes)} modes. At worst, the "
        f"mode at {modes.wavelength[worst]:.5g} {modes.engine.scene.unit} has Q = {q:.3g}, where the table gives "
        f"{found}. A narrow band round a mode fits it best. "
    )


def _percent(error: float) -> str:
    return f"{error:.2%}" if error > _LEAST_PERCENTAGE else f"{error:.1e}"


def _perturbation(
    domain: Domain, elements: Array, medium: Medium, material: Material, nearest: Array, modes: Spectrum
) -> Array:
    """Return wᴴ·δT·v over one medium's elements, which may reach into the PML.

    The `material` holds the tables, which are read at the wavenumbers `nearest`.
    """
    k, problem = modes.k, domain.scene.problem
    total = np.zeros(len(k), dtype=complex)
    measured = Medium(material, is_te(problem.polarization), problem.unit)
    _, jacobian = domain.jacobian(elements)

    def between_modes(factor: Factor, coefficient: Array) -> Array:
        return column_dots(modes.w_bar, assemble(domain, elements, {factor: coefficient})[factor] @ modes.v)

    if is_dispersive(medium.axis_entry):
        change = measured.chi(nearest) - medium.chi(k.real)
        total += MASS(k) * change * between_modes(MASS, pull_back_scalar(1.0, jacobian))
    if medium.has_dispersive_xi:
        # ξ⁻¹ is linear in ε, so δξ = −ξ·δ(ξ⁻¹)·ξ holds ξ at the mode's own complex k.
        xi = medium.xi(k)
        change = -xi @ (np.linalg.inv(measured.xi(nearest)) - np.linalg.inv(medium.xi(k.real))) @ xi
        for part in [np.eye(2)] if medium.isotropic else np.eye(4).reshape(4, 2, 2):
            total += (change * part).sum(axis=(1, 2)) / part.sum() * between_modes(ONE, pull_back(part, jacobian))
    return total


def _vector_perturbation(
    times_modes: Callable[[Factor, Array], Array],
    medium: Medium,
    measured: VectorMedium,
    nearest: Array,
    modes: Spectrum,
) -> Array:
    """Return the same for a vector field: ∫ curl E′·δν·curl E − k²E′·δε·E, with δν = −ν·δμ·ν."""
    assert isinstance(medium, VectorMedium)
    k, nu = modes.k, medium.nu(modes.k)
    changes = {
        MASS: measured.eps(nearest) - medium.eps(k.real),
        ONE: -nu @ (np.linalg.inv(measured.nu(nearest)) - np.linalg.inv(medium.nu(k.real))) @ nu,
    }
    total = np.zeros(len(k), dtype=complex)
    for factor, change in changes.items():
        is_isotropic = np.array_equal(change, change[:, :1, :1] * np.eye(3))
        for part in [np.eye(3)] if is_isotropic else np.eye(9).reshape(9, 3, 3):
            if (amount := (change * part).sum(axis=(1, 2)) / part.sum()).any():
                total += amount * column_dots(modes.w_bar, times_modes(factor, part))
    return total


def _with_tables(medium: Medium, tables: Tables) -> Material:
    return substituted(medium.material.replace(gain=True), lambda model: tables.get(model, model))  # warned of already


def _within(tables: list[Tabulated], k: Array, unit: str) -> Array:
    """Return the nearest wavenumbers that all the tables cover. A mode may lie beyond them."""
    for table in tables:
        scale = 2 * np.pi * METRES[unit] / METRES[table.unit]
        k = k.clip(scale / table.wavelength[-1], scale / table.wavelength[0])
    return k
