"""The group `profiles` of a modes file: samples by which a graded medium is known again."""

import numpy as np

from qmem._arrays import TINY_ROOT, Array
from qmem._errors import ArgumentError
from qmem._files.hdf5 import Archive
from qmem._formulations.solid.weak_form import profile_points
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.solid.domain import SolidDomain
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._physics.solid_scene import SolidScene
from qmem._physics.vector_media import VectorMedium
from qmem._tetrahedron import gauss_rule
from qmem._triangle import CENTRE, lattice

_LOCAL = CENTRE + 0.7 * (lattice(2) - CENTRE)
_ROUNDING = 1e-10
_FIRST_COLUMNS = {5: [0, 1], 10: [0, 1, 5, 6], 18: [0, 9]}  # of each χ and ξ, or of ε and μ⁻¹, by the number of columns


def write_profiles(archive: Archive, domain: Domain) -> None:
    points: dict[int, list[Array]] = {}
    for region, medium, elements in domain.by_region(np.arange(len(domain.mesh))):
        if medium.graded:
            pos = domain.mesh.position(elements[:, None], _LOCAL).ravel() - region.shift
            points.setdefault(region.shape, []).append(pos)
    for shape, parts in points.items():
        _write(archive, domain.scene, shape, np.concatenate(parts))


def write_solid_profiles(archive: Archive, domain: SolidDomain) -> None:
    for solid in np.unique(domain.solids[domain.solids >= 0]).tolist():
        if domain.medium(solid).graded:
            elements = np.flatnonzero(domain.solids == solid)
            pos = profile_points(domain, elements, domain.mesh.position(elements, gauss_rule(2)[0]))
            _write(archive, domain.scene, solid, pos.ravel())


def check_profiles(archive: Archive, scene: Scene) -> None:
    """Refuse a problem whose profiles do not have the values with which the modes were found."""
    for shape in range(len(scene.fills)):
        if f"profiles/{shape}" not in archive:
            continue
        pos = archive.get(f"profiles/{shape}/points", "f", None, 2) @ (1, 1j)
        sampled = _sample(scene, shape, pos)
        saved = archive.get(f"profiles/{shape}/values", "c", *sampled.shape)
        misfit = _misfit(sampled, saved)
        if misfit.max() > _ROUNDING:
            worst = pos[misfit.argmax()]
            raise ArgumentError(
                f"These modes belong to another problem: the Profile of {scene.label(shape)} differs "
                f"from the saved one by a relative {misfit.max():.1e} at ({worst.real:g}, {worst.imag:g}). "
                "Pass the problem that they were found for."
            )


def _write(archive: Archive, scene: Scene, shape: int, pos: Array) -> None:
    archive.put(f"profiles/{shape}/points", xy(pos))
    archive.put(f"profiles/{shape}/values", _sample(scene, shape, pos), packed=True)


def _sample(scene: Scene, shape: int, pos: Array) -> Array:
    """Return χ and the four entries of ξ, one row a point, at the band's shortest wavelength.

    A vector field sees all of ε and μ, so its rows hold those of TM, and then those of TE. On tetrahedra they
    hold the nine entries of ε, and the nine of μ⁻¹.
    """
    medium, k = scene.fills[shape], scene.k_max
    assert isinstance(medium, Medium)
    if isinstance(scene, SolidScene) and isinstance(medium, VectorMedium):
        tensors = (np.broadcast_to(each(k, pos), (len(pos), 3, 3)) for each in (medium.eps, medium.nu))
        return np.hstack([each.reshape(-1, 9) for each in tensors]).astype(complex)
    media = [medium, medium.te] if isinstance(medium, VectorMedium) else [medium]
    return np.hstack([np.c_[each.chi(k, pos), each.xi(k, pos).reshape(-1, 4)] for each in media]).astype(complex)


def _misfit(sampled: Array, saved: Array) -> Array:
    """Return the largest difference at each point, with each scalar or tensor relative to its own peak."""
    starts = _FIRST_COLUMNS[saved.shape[1]]
    difference, size = (np.maximum.reduceat(np.abs(each), starts, axis=1) for each in (sampled - saved, saved))
    return (difference / size.max(axis=0).clip(TINY_ROOT)).max(axis=1)
