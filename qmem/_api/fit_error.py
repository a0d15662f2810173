"""How far the modes of fitted models are from those of the tables, and the warning that says so.

To first order dk = yᵀ·δT·v/2k, since yᵀT′(k)v = −2k. δT comes from δε, the table less its model, at Re k.
"""

from typing import TYPE_CHECKING

import numpy as np

from qmem._api.fitting import Band, Tables, own_band, substituted, tables_behind
from qmem._arrays import Array, Sparse
from qmem._errors import warn
from qmem._geometry.plane.domain import Domain, congruence
from qmem._modes.spectrum import Spectrum
from qmem._physics.media import Medium
from qmem._specs.materials import Material, is_dispersive
from qmem._specs.polarization import is_te
from qmem._specs.problem import Problem
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import METRES

if TYPE_CHECKING:
    from qmem._api.modes import Modes

_LEAST_DECAY = 1e-9  # −Im k/abs(k), below which no mesh resolves Q
_WRONG_Q = 0.01  # a relative error in Q for which the warning names the mode


def fit_shifts(modes: "Modes") -> Array:
    """Return the complex change in each mode's k, to first order, if the tables took the place of their models."""
    spectrum, tables = modes._spectrum, modes._origin.tables
    shifts = np.zeros(len(spectrum), dtype=complex)
    moving = np.flatnonzero(spectrum.k.real > 0)
    if not tables or not len(moving):
        return shifts
    domain, spectrum = modes.simulation._engine.domain, spectrum.take(moving)
    media = [domain.region_map.medium(region) for region in domain.regions]
    for medium in domain.scene.media:
        elements = np.flatnonzero(np.array([each is medium for each in media])[domain.mesh.regions])
        if medium.dispersive and len(elements):
            shifts[moving] += _perturbation(domain, elements, medium, tables, spectrum) / (2 * spectrum.k)
    return shifts


def fit_errors(modes: "Modes") -> Array:
    """Return the relative errors in k that the fit leaves."""
    size = np.abs(modes._spectrum.k)
    return np.abs(fit_shifts(modes)) / np.where(size > 0, size, 1)


def report_fit(modes: "Modes", measured: Problem) -> "Modes":
    """Tell modes that were just found the tables of the problem that was asked for, and warn if it has any."""
    simulation = modes.simulation
    modes._origin.tables = tables = tables_behind(simulation.problem, measured)
    if tables:
        inside = (modes.wavelength >= simulation.band[0]) & (modes.wavelength <= simulation.band[1])
        own = modes.leaky[inside[modes.kind == "leaky"]]
        warn_of_fit(tables, simulation.band, measured.unit, _effect(own if len(own) else modes.leaky))
    return modes


def warn_of_fit(tables: Tables, band: Band, unit: str, effect: str = "A high Q may be off by more. ") -> None:
    misfits = [table.misfit(model, own_band(table, band, unit)) for model, table in tables.items()]
    warn(
        "Modes need an analytic ε, so the tabulated data were fitted over the band, with a relative rms error of "
        f"{', '.join(map(_percent, misfits))}. {effect}modes.simulation holds the fitted problem. To silence this, "
        "pass table.fit(band) as the material's value."
    )


def _effect(modes: "Modes") -> str:
    """Return sentences on how far the fit moves these modes."""
    if not len(modes):
        return ""
    k, shifts = modes.k, fit_shifts(modes)
    floor = np.maximum(_LEAST_DECAY * np.abs(k), np.finfo(float).tiny)
    decay, true_decay = np.maximum(-k.imag, floor), np.maximum(-(k + shifts).imag, floor)
    in_k = np.abs(shifts).clip(max=np.abs(k)) / np.maximum(np.abs(k), floor)
    in_q = np.abs(shifts.imag) / np.maximum(np.abs(k.imag), floor)
    text = f"That puts k off by up to {in_k.max():.1e}, which modes.error() counts, and Q by "
    if in_q.max() < _WRONG_Q:
        return f"{text}under {_WRONG_Q:.0%}. "
    worst = int(np.abs(np.log(decay / true_decay)).argmax())
    q, true_q = k[worst].real / (2 * decay[worst]), k[worst].real / (2 * true_decay[worst])
    found = f"about {true_q:.3g}" if true_decay[worst] > floor[worst] else "a far higher one"
    return (
        f"{text}{_WRONG_Q:.0%} or more for {np.count_nonzero(in_q >= _WRONG_Q)} of {len(modes)} modes. At worst, the "
        f"mode at {modes.wavelength[worst]:.5g} {modes.simulation.problem.unit} has Q = {q:.3g}, where the table gives "
        f"{found}. A narrow band round a mode fits it best. "
    )


def _percent(error: float) -> str:
    return f"{error:.2%}" if error > 1e-4 else f"{error:.1e}"


def _perturbation(domain: Domain, elements: Array, medium: Medium, tables: Tables, modes: Spectrum) -> Array:
    """Return yᵀ·δT·v over one medium's elements, which may reach into the PML."""
    k, problem = modes.k, domain.scene.problem
    used = [tables[entry] for entry in (*medium.plane_entries, medium.axis_entry) if entry in tables]
    total = np.zeros(len(k), dtype=complex)
    if not used:
        return total
    measured = Medium(_with_tables(medium, tables), is_te(problem.polarization), problem.unit)
    nearest = _within(used, k.real, problem.unit)
    _, inverse, determinant = domain.metric(elements)

    def paired(matrix: Sparse) -> Array:
        return np.einsum("ij,ij->j", modes.y, matrix @ modes.v)

    if is_dispersive(medium.axis_entry):
        total -= k**2 * (measured.chi(nearest) - medium.chi(k.real)) * paired(domain.space.mass(elements, determinant))
    if medium.has_dispersive_xi:
        # ξ⁻¹ is linear in ε, so δξ = −ξ·δ(ξ⁻¹)·ξ holds ξ at the mode's own complex k.
        xi = medium.xi(k)
        change = -xi @ (np.linalg.inv(measured.xi(nearest)) - np.linalg.inv(medium.xi(k.real))) @ xi
        for part in [np.eye(2)] if medium.isotropic else np.eye(4).reshape(4, 2, 2):
            stiffness = domain.space.stiffness(elements, determinant[..., None, None] * congruence(inverse, part))
            total += (change * part).sum(axis=(1, 2)) / part.sum() * paired(stiffness)
    return total


def _with_tables(medium: Medium, tables: Tables) -> Material:
    return substituted(medium.material.replace(gain=True), lambda model: tables.get(model, model))  # warned of already


def _within(tables: list[Tabulated], k: Array, unit: str) -> Array:
    """Return the nearest wavenumbers that all the tables cover. A mode may lie beyond them."""
    for table in tables:
        scale = 2 * np.pi * METRES[unit] / METRES[table.unit]
        k = k.clip(scale / table.wavelength[-1], scale / table.wavelength[0])
    return k
