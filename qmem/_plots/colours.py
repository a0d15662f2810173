"""The colours of materials: gold, copper and silver for metals, and cool ones for dielectrics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qmem._plots.canvas import plain
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.materials import VACUUM, Conductor, Material, entries, value_at
from qmem._specs.problem3d import Problem3D
from qmem._specs.summary import describe_material
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import light_speed
from qmem._tables.library import credited_page

if TYPE_CHECKING:
    from qmem._specs.problem import Problem

Colours = dict[Any, tuple[str, str]]  # each material's colour and label, by its key

_DIELECTRICS = ("#8fb8de", "#9fd3a6", "#c3abdb", "#bfe9ef", "#f0b6d8", "#6fb7b0", "#8d96d8", "#d5ecc2")
_GOLD, _COPPER, _SILVER, _STEEL, _BRONZE = "#e6b93c", "#cf8552", "#d3d5da", "#94989f", "#a8904f"
_INFRARED = 2 * np.pi * light_speed("um") / 2  # the ω of 2 µm, at which every metal has Re ε < 0


def material_key(material: Material | Conductor) -> Any:
    return material if isinstance(material, Conductor) else (material.eps, material.mu)


def material_colours(problem: "Problem | Problem3D") -> Colours:
    """Return each material's colour and label: the least used of those that suit it."""
    stack = problem.stack
    found: Colours = {}
    parts: list[Any] = [*(problem.solids if isinstance(problem, Problem3D) else problem.shapes), *stack.layers]
    materials = [*(part.material for part in parts), stack.substrate, stack.superstrate]
    for key, material in {material_key(material): material for material in materials}.items():
        used = [colour for colour, _ in found.values()]
        found[key] = min(_palette(material), key=used.count), plain(describe_material(material))
    return found


def _palette(material: Material | Conductor) -> Sequence[str]:
    if isinstance(material, Conductor):
        return ["0.45" if material.type == "PEC" else "0.75"]
    if material_key(material) == material_key(VACUUM):
        return ["white"]
    if not all(_is_metal(entries(material.eps)[key]) for key in ("xx", "yy", "zz")):
        return _DIELECTRICS
    page = credited_page(material.eps.credit) if isinstance(material.eps, Tabulated) else None
    first = {"Au": _GOLD, "Cu": _COPPER}.get(page[0], _SILVER) if page else _GOLD
    return first, _STEEL, _BRONZE, _COPPER, _SILVER, _GOLD


def _is_metal(eps: Any) -> bool:
    """Return whether Re ε < 0. A problem has no band, so a dispersive ε is judged at long wavelengths."""
    if isinstance(eps, Tabulated):
        return eps.k[-1] > eps.n[-1]
    if isinstance(eps, DrudeLorentz):
        with np.errstate(divide="ignore", invalid="ignore"):
            return bool(value_at(eps, np.array(_INFRARED)).real < 0)
    return isinstance(eps, complex) and eps.real < 0
