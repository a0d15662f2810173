"""What a structure in three dimensions tells of its spectrum before any search."""

from functools import partial

import numpy as np

from qmem._arrays import Array
from qmem._core.formulation import Accumulation, Landmarks
from qmem._formulations.plane import accumulation
from qmem._formulations.plane.accumulation import Gap
from qmem._formulations.plane.landmarks import lateral_reach, rayleigh_anomalies
from qmem._geometry.plane.curves import xy
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.tetrahedra import adjugate
from qmem._physics.bloch import Bloch
from qmem._physics.solid_scene import SolidScene
from qmem._physics.vector_media import VectorMedium

CRITICAL = 3.0  # at a right-angled edge, no field has finite energy for a ratio of ε between −3 and −1/3
_SMOOTH = 1.25  # on a smooth surface, the plasmons within this factor of the ratio −1 are too short for the mesh
_SMOOTH_SPREAD, _SHARP_SPREAD = 0.15, 0.5  # the ratios within so much of −1 are never searched

Pair = tuple[VectorMedium, VectorMedium]


def find_landmarks(domain: SolidDomain, bloch: Bloch) -> Landmarks:
    scene = domain.scene
    delay = 0.0
    if bloch.angle is not None:
        along = np.hypot(np.abs(bloch.alpha_at(scene, scene.k)), np.abs(bloch.beta_at(scene, scene.k)))
        delay = float((along / scene.k).max() * np.abs(scene.cell.periods).max())
    return Landmarks(
        accumulations=(*_at_materials(scene), *_at_plasmons(domain)),
        branch_points=tuple(rayleigh_anomalies(scene, bloch)),
        dense_at_branch_points=bool(scene.cell),
        density=_weyl_density(domain),
        delay=delay,
        copies=2 ** len(domain.hull.mirrors),
    )


def least_normal(scene: SolidScene, k: Array, factors: Array) -> Array:
    """Return the least abs(β²/n²) of the orders in the half spaces, at each k with its Bloch factors."""
    if not scene.cell or not scene.half_spaces or not len(k):
        return np.abs(k**2)
    alpha = np.linalg.solve(xy(np.array(scene.cell.periods)), -1j * np.log(factors).T).T
    indices = np.array([medium.index(k) for medium in scene.half_spaces.values()])
    steps = scene.cell.reciprocal_vectors(lateral_reach(indices * k) + 2 * np.pi / scene.cell.shortest)
    along = ((alpha[:, None] + xy(steps)) ** 2).sum(axis=2)
    return np.abs(k[:, None] ** 2 - along / indices[..., None] ** 2).min(axis=(0, 2))


def gaps(domain: SolidDomain, slope: float) -> list[Gap]:
    """Return where no list of modes is complete, down to Im k = −slope·Re k."""
    scene, k = domain.scene, accumulation.sector_grid(domain.scene, slope)
    found = accumulation.disc_gaps(_at_materials(scene), slope, accumulation.AT_MATERIAL)
    found += accumulation.disc_gaps(_at_plasmons(domain), slope, accumulation.AT_SURFACE)
    for pair, is_sharp in contacts(domain).items():
        bound, cause = (CRITICAL, accumulation.AT_CORNER) if is_sharp else (_SMOOTH, accumulation.AT_SURFACE)
        found += accumulation.crossings(k, contrast(pair, k), -bound, -1 / bound, cause)
    return found


def contacts(domain: SolidDomain) -> dict[Pair, bool]:
    """Return the pairs of media that touch, one of them dispersive or a metal, and whether they do at a sharp edge."""
    mesh, fills, k = domain.mesh, domain.drawing.fills, domain.scene.k
    slots = np.flatnonzero(mesh.partners >= 0)
    touching = np.unique(np.c_[mesh.fills[slots // 4], mesh.fills[mesh.partners[slots] // 4]], axis=0)
    sharp = [{fills[one], fills[other]} for one, other in np.unique(domain.sharp_pairs, axis=0)]
    found: dict[Pair, bool] = {}
    for pair in ((domain.medium(one), domain.medium(other)) for one, other in touching):
        is_new = pair[0] is not pair[1] and pair[::-1] not in found and not any(medium.graded for medium in pair)
        if is_new and (any(medium.dispersive for medium in pair) or contrast(pair, k).real.min() < 0):
            found[pair] = set(pair) in sharp
    return found


def contrast(pair: Pair, k: Array) -> Array:
    """Return the ratio of their mean ε."""
    one, other = (np.trace(medium.eps(k), axis1=-2, axis2=-1) for medium in pair)
    return one / other


def _at_materials(scene: SolidScene) -> list[Accumulation]:
    media = [medium for medium in scene.media if medium.dispersive and not medium.graded]
    return [disc for m in media for disc in accumulation.at_poles_of(m, scene, float(np.abs(m.index(scene.k)).max()))]


def _at_plasmons(domain: SolidDomain) -> list[Accumulation]:
    return [
        disc
        for pair, is_sharp in contacts(domain).items()
        if any(medium.dispersive for medium in pair)
        for disc in accumulation.at_contrast(
            partial(contrast, pair), domain.scene, _SHARP_SPREAD if is_sharp else _SMOOTH_SPREAD
        )
    ]


def _weyl_density(domain: SolidDomain) -> float:
    """Return Weyl's law, k·∫Re n³/2π² resonances in a unit of k², for the solids and for the layers of a cell."""
    scene, mesh = domain.scene, domain.mesh
    inside = (domain.solids >= 0) | (np.isin(mesh.strata, scene.layer_indices) & bool(scene.cell))
    volumes = np.abs(adjugate(mesh.corners[:, 1:] - mesh.corners[:, :1])[1]) / 6 * inside
    by_fill = np.bincount(mesh.fills, volumes)
    plain = [fill for fill in np.flatnonzero(by_fill).tolist() if not domain.medium(fill).graded]
    cubes = [np.median(domain.medium(fill).index(scene.k).real) ** 3 for fill in plain]
    return float(by_fill[plain] @ cubes) * scene.k_max / (2 * np.pi**2)
