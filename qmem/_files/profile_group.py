"""The group `profiles` of a modes file: samples by which a graded medium is known again."""

import numpy as np

from qmem._arrays import Array
from qmem._errors import ArgumentError
from qmem._files.hdf5 import Archive
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._physics.media import Medium
from qmem._physics.scene import Scene
from qmem._specs.problem import shape_label
from qmem._triangle import CENTRE, lattice

_LOCAL = CENTRE + 0.7 * (lattice(2) - CENTRE)
_ROUNDING = 1e-10


def write_profiles(archive: Archive, domain: Domain) -> None:
    points: dict[int, list[Array]] = {}
    for region, medium, elements in domain.by_region(np.arange(len(domain.mesh))):
        if medium.graded:
            pos = domain.mesh.position(elements[:, None], _LOCAL).ravel() - region.shift
            points.setdefault(region.shape, []).append(pos)
    for shape, parts in points.items():
        pos = np.concatenate(parts)
        archive.put(f"profiles/{shape}/points", xy(pos))
        archive.put(f"profiles/{shape}/values", _sample(domain.scene, shape, pos))


def check_profiles(archive: Archive, scene: Scene) -> None:
    """Refuse a problem whose profiles do not have the values with which the modes were found."""
    for shape in range(len(scene.fills)):
        if f"profiles/{shape}" not in archive:
            continue
        pos = archive.get(f"profiles/{shape}/points", "f", None, 2) @ (1, 1j)
        saved = archive.get(f"profiles/{shape}/values", "c", len(pos), 5)
        misfit = np.abs(_sample(scene, shape, pos) - saved)
        misfit = np.maximum(misfit[:, 0] / np.abs(saved[:, 0]).max(), misfit[:, 1:].max(1) / np.abs(saved[:, 1:]).max())
        if misfit.max() > _ROUNDING:
            worst = pos[misfit.argmax()]
            raise ArgumentError(
                f"These modes belong to another problem: the Profile of {shape_label(scene.problem, shape)} differs "
                f"from the saved one by a relative {misfit.max():.1e} at ({worst.real:g}, {worst.imag:g}). "
                "Pass the problem that they were found for."
            )


def _sample(scene: Scene, shape: int, pos: Array) -> Array:
    """Return χ and the four entries of ξ, one row a point, at the band's shortest wavelength."""
    medium = scene.fills[shape]
    assert isinstance(medium, Medium)
    return np.c_[medium.chi(scene.k_max, pos), medium.xi(scene.k_max, pos).reshape(-1, 4)].astype(complex)
