"""The memory and the time of a job in three dimensions, estimated before it is meshed and again before it is solved."""

from typing import NamedTuple

import numpy as np

from qmem._arrays import Array
from qmem._backends.solid_basis import unknowns
from qmem._errors import ArgumentError
from qmem._geometry.plane.mesh.budget import Budget
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.drawing import Drawing
from qmem._geometry.solid.hull import Hull
from qmem._geometry.solid.layout import is_metallic
from qmem._specs.materials import Conductor
from qmem._specs.section import is_revolved
from qmem.protocols import SolidLayout

_EDGES, _FACES = 1.35, 2.1  # for each tetrahedron of a mesh
_IN_CUBE, _IN_SQUARE = 5.0, 2.3  # the tetrahedra in a cube of one size, and the triangles in a square
_FEWEST_FACES = 10  # of a cell, or of an eighth of any other hull
_ON_SURFACE, _ALONG_EDGES = 25.0, 400.0  # the tetrahedra round a solid, by the area and by the length of its bounds
_ALONG_ROUNDINGS = 60.0  # and for each radius along a rounded edge

# A direct solve of N unknowns, by nested dissection: the matrices grow as N, the factors as N^(4/3), the time as N².
TERMS_KEPT_BELOW = 250_000  # unknowns. Beyond, the terms on the whole space are made again when they are needed.
_WITH_TERMS, _WITHOUT_TERMS = 350.0, 200.0  # bytes for each unknown and each function of an element
_FACTOR_BYTES = 190.0
_SECONDS = 3e-10  # on two cores

# Which causes a refusal names
_MANY_ROUNDINGS = 100  # radii, along all rounded edges
_WIDE = 1.5  # vacuum wavelengths across the domain


class Cost(NamedTuple):
    unknowns: float
    bytes: float
    seconds: float

    @classmethod
    def of(cls, tetrahedra: float, order: int) -> "Cost":
        count = unknowns(order, _EDGES * tetrahedra, _FACES * tetrahedra, tetrahedra)
        matrices = max(_WITH_TERMS * min(count, TERMS_KEPT_BELOW), _WITHOUT_TERMS * count) * unknowns(order, 6, 4, 1)
        size = matrices + _FACTOR_BYTES * count ** (4 / 3)
        return cls(count, size, _SECONDS * count**2)

    def __str__(self) -> str:
        time = f"{self.seconds:.0f} s" if self.seconds < 600 else f"{self.seconds / 60:.3g} minutes"
        return f"about {self.unknowns:.2g} unknowns, and {time if self.seconds >= 1 else 'under 1 s'} for each solve"


class SolidBudget(Budget):
    def require_tetrahedra(self, count: float, order: int, drawing: Drawing, hull: Hull, doubt: float = 1.0) -> None:
        """Refuse a mesh that would not fit, even if the count is too high by the factor `doubt`."""
        if Cost.of(count / doubt, order).bytes > self.limit:
            cost = Cost.of(count, order)
            raise self.refusal(cost.bytes, f"A mesh with {cost},", _advice(drawing, hull, order))

    def require_next_order(self, domain: SolidDomain) -> None:
        """Check the space on which errors are estimated."""
        if domain.order >= domain.toolkit.max_solid_order:
            raise ArgumentError(
                f"The error is estimated at the next order, and the assembler {domain.toolkit.name('assembler')!r} has "
                f"none above {domain.order} on tetrahedra. Compare with more elements_per_wavelength in its place."
            )
        cost = Cost.of(len(domain.mesh), domain.order + 1)
        self.require(
            cost.bytes, f"The error estimate, with {cost},", _advice(domain.drawing, domain.hull, domain.order)
        )


def estimate_tetrahedra(drawing: Drawing, hull: Hull, layout: SolidLayout, solids: Array) -> float:
    """Return how many a layout gets, with its PML, to a factor of about 2. Narrow gaps add more."""
    (low, high), outline = layout.hull.bounds, hull.figure.outline
    area = outline.area if outline else np.pi * (high[0] - low[0]) ** 2 / 6
    heights, sizes = np.diff([low[2], *layout.levels, high[2]]), np.array(layout.sizes)
    count = _IN_CUBE * area * (np.maximum(heights / sizes, 1) / sizes**2).sum()
    for side, depths in hull.depths.items():
        size = {"above": sizes[-1], "below": sizes[0]}.get(side, sizes.min())
        surface = area if side in ("above", "below") else np.pi * (high[0] - low[0]) * (high[2] - low[2])
        count += 3 * len(depths) * max(_IN_SQUARE * surface / size**2, _FEWEST_FACES * (1 if drawing.scene.cell else 8))
    count /= 2 ** len(layout.halves)
    for body, solid in zip(layout.bodies, solids, strict=True):
        a, b, c = (np.minimum(body.bounds[1], high) - np.maximum(body.bounds[0], low)).clip(0)
        has_graded_edges = is_metallic(drawing, drawing.fills[solid]) and body.kind in ("prism", "box")
        whole = _IN_CUBE * a * b * c / 2 / body.size**3 + _ON_SURFACE * (a * b + b * c + c * a) / body.size**2
        whole += _ALONG_EDGES * has_graded_edges * (a + b + c) / body.size
        whole += _ALONG_ROUNDINGS * drawing.figures[solid].roundings * layout.per_radius
        count += whole / 2 ** np.count_nonzero(body.bounds[0, list(layout.halves)] < 0)  # by the mirrors that cut it
    return float(count)


def _advice(drawing: Drawing, hull: Hull, order: int) -> str:
    scene, hints = drawing.scene, []
    if is_revolved(scene.spec):
        hints.append("It is a body of revolution, which is far cheaper on its half plane: leave axisymmetric out.")
    if unused := drawing.unused_mirrors():
        hints.append(
            f"The structure has the symmetry mirrors={tuple(sorted([*scene.mirrors, *unused]))}, which divides the "
            f"unknowns by {2 ** len(unused)}."
        )
    if len(hull.mirrors) < len(scene.mirrors):
        hints.append("This direction breaks a mirror: a wave in a mirror's plane keeps it.")
    if (roundings := np.array([each.roundings for each in drawing.figures])).sum() > _MANY_ROUNDINGS:
        label = scene.label(int(roundings.argmax()))
        hints.append(
            f"Elements are as small as the corner_radius all along the edges of the {label}. "
            "Sharp edges cost less, and serve for a dielectric, or for a metal with Re ε/ε_host below −6."
        )
    if (span := hull.extent / scene.band[0]) > _WIDE:
        hints.append(
            f"The domain is {span:.3g} vacuum wavelengths across: check that the solids, window and band are in the "
            "problem's unit. The elements follow the shortest wavelength, so narrow the band if you can."
        )
    if any(is_metallic(drawing, fill) and not isinstance(fill, Conductor) for fill in drawing.fills):
        hints.append(
            "A metal's skin and edges take many elements: use PEC if its abs(n) is in the hundreds, or "
            "Resolution(corner_levels=0) for a first look."
        )
    hints.append(f"A resolution below order {order} is less accurate, and may be smaller.")
    return " ".join(hints)
