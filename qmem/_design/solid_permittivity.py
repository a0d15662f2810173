"""The change of T when one number is added to the diagonal of ε in one solid or in half spaces, on tetrahedra."""

import numpy as np

from qmem._arrays import Array, groups
from qmem._core.modes.spectrum import Spectrum
from qmem._core.terms import MASS
from qmem._design.change import Rate
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._formulations.solid.weak_form import uniform_matrix
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.bloch import Bloch
from qmem._physics.symmetry import AXES, symmetry_classes
from qmem._specs.materials import Conductor
from qmem._tetrahedron import CENTRE, lattice

_WITHIN = CENTRE + 0.85 * (lattice(2) - CENTRE)  # points of an element, clear of the error of its curved faces
_MOST_CUT = 1e-3  # of the solid's volume, which may lie in elements that an image of its surface crosses


class SolidPermittivity:
    """The rate is −k²∫E′·E over the solid alone, without its mirror images.

    Only one part of space is meshed, and on each of its N images R a mode has E(Rr) = σ(R)·R·E(r)/√N, with σ = ±1. So

        ∫ E′·E = Σ σ′(R)·σ(R)/N · ∫ E′·E over the elements that R takes into the solid.

    Attributes:
        mirrors: Those that the solid has by itself. The sum is 0 between modes of opposite parity in one of them.
    """

    def __init__(self, engine: SolidEngine, bloch: Bloch, part: int | list[int]) -> None:
        """`part` is a solid, or a list of strata to take its place."""
        scene = engine.scene
        domain, flips = engine.domain_at(bloch), symmetry_classes(scene, bloch)[0].images()[0]
        inside = _in_strata(domain, flips, part) if isinstance(part, list) else _inside(domain, flips, part)
        elements = np.flatnonzero(inside.any(axis=0))
        self.mirrors = tuple(name for name in domain.hull.mirrors if _is_symmetric(inside, flips, AXES.index(name)))
        self._is_flipped = flips[:, [AXES.index(name) for name in scene.mirrors]] < 0
        self._pieces = [
            (inside[:, elements[rows[0]]], uniform_matrix(domain, elements[rows], MASS, np.eye(3)))
            for rows in (groups(*inside[:, elements].astype(int)) if len(elements) else [])
        ]

    def among(self, k: complex, modes: Spectrum) -> Rate:
        """Return the rate for modes that share k, of any classes."""
        signs = np.where(self._is_flipped[:, None], modes.parity, 1).prod(axis=2)
        integrals = np.zeros((len(modes),) * 2, dtype=complex)
        for images, matrix in self._pieces:
            integrals += signs[images].T @ signs[images] / len(signs) * (modes.w_bar.T @ (matrix @ modes.v))
        return Rate(-(k**2) * integrals)


def _is_symmetric(inside: Array, flips: Array, axis: int) -> bool:
    return np.array_equal(inside[flips[:, axis] > 0], inside[flips[:, axis] < 0])


def _in_strata(domain: SolidDomain, flips: Array, strata: list[int]) -> Array:
    """Return what `_inside` does, for what the solids leave of some strata. A mirror in z turns the stack over."""
    scene = domain.scene
    own = domain.mesh.fills - len(scene.fills)
    return (own >= 0) & np.isin(np.where(flips[:, 2:] > 0, own, len(scene.strata) - 1 - own), strata)


def _inside(domain: SolidDomain, flips: Array, solid: int) -> Array:
    """Return (images, elements): whether each image of each element lies in the solid. The first is the part itself."""
    if isinstance(domain.scene.fills[solid], Conductor):
        raise ArgumentError(f"The {domain.scene.label(solid)} is a perfect conductor, and has no permittivity.")
    mesh, physical = domain.mesh, np.flatnonzero(~domain.in_pml)
    points, shares = mesh.position(physical, _WITHIN), np.zeros((len(flips), len(mesh)))
    shares[0] = domain.solids == solid
    for share, flip in zip(shares[1:], flips[1:], strict=True):
        fills = domain.drawing.fill_at((points * flip).reshape(-1, 3))
        share[physical] = (fills == solid).reshape(points.shape[:2]).mean(axis=1)
    volumes = shares * np.abs(np.linalg.det(mesh.corners[:, 1:] - mesh.corners[:, :1]))
    if volumes[shares < 1].sum() > _MOST_CUT * volumes.sum():
        raise ArgumentError(
            f"The mirror image of the {domain.scene.label(solid)} is not drawn, so the mesh does not follow its "
            "surface. For its sensitivity, draw its images too, or leave out the mirror that this solid lacks."
        )
    return shares > 0.5
