"""What the structure tells of its spectrum before any search."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qmem._arrays import TINY, Array, Sparse
from qmem._core.constraints import Constraints
from qmem._core.formulation import Landmarks
from qmem._formulations.plane.accumulation import at_material_poles, at_surface_plasmons
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.layout.corners import Corner
from qmem._geometry.plane.tensors import trace
from qmem._physics.bloch import Bloch
from qmem._physics.media import Medium
from qmem._physics.scene import Scene

_STEEP_GROWTH = 2  # a PML whose stretch grows by more nepers has modes that lie ever closer to a branch point
_BEYOND_BAND, _SCANNED = 1.5, 400  # anomalies are sought this factor beyond the band, between so many wavenumbers
_OPAQUE = 0.3  # the Im n/Re n from which a half space has no anomaly that matters
_ROOT_ACCURACY, _SAME_ROOT = 1e-12, 1e-9  # relative
_PROBES = 4


def find_landmarks(domain: Domain, bloch: Bloch, metal_corners: list[Corner], density: float) -> Landmarks:
    scene = domain.scene
    return Landmarks(
        accumulations=(*at_material_poles(domain, bloch), *at_surface_plasmons(domain, metal_corners)),
        branch_points=tuple(rayleigh_anomalies(scene, bloch)),
        dense_at_branch_points=any(absorber.growth > _STEEP_GROWTH for absorber in domain.frame.absorbers.values()),
        density=density,
        delay=_delay(scene, bloch),
    )


def outside_probes(domain: Domain, gram: Callable[[Array], Sparse], constraints: Constraints) -> Array:
    """Return a few loads of white noise in the window's isotropic media, which are outside any hyperbolic body."""
    window = np.flatnonzero(~domain.in_pml)
    outside = np.concatenate([window[rows] for _, medium, rows in domain.by_region(window) if medium.isotropic])
    weights = abs(constraints.within_cell).T @ np.sqrt(np.abs(gram(outside).diagonal()))
    return weights[:, None] * np.random.default_rng(0).standard_normal((constraints.size, _PROBES)) + 0j


def rayleigh_anomalies(scene: Scene, bloch: Bloch) -> Array:
    """Return the k round the band at which an order m grazes a half space: (nk)² = (α + 2πm/d)² + β²."""
    media = scene.half_spaces.values()
    if scene.has_orders if scene.is_3d else bloch.beta or bloch.azimuth:
        found = [k for medium in media for k in _conical_grazing(scene, bloch, medium)]
    elif scene.period is not None:
        found = [k for medium in media for sign in (1, -1) for k in _grazing(scene, bloch, medium, sign)]
    else:
        found = []
    return distinct_roots(found)


def lateral_reach(wavenumbers: Array) -> float:
    """Return the largest wavenumber along a half space at which an order can graze it. In a metal none can."""
    return float(np.abs(wavenumbers)[wavenumbers.imag < wavenumbers.real / 2].max(initial=0))


def distinct_roots(found: list[complex]) -> Array:
    roots = np.sort_complex(np.array(found, dtype=complex))
    return roots[np.abs(np.diff(roots, prepend=0)) > _SAME_ROOT * np.abs(roots)]


def _grazing(scene: Scene, bloch: Bloch, medium: Medium, sign: int) -> Iterator[complex]:
    """Yield those of one half space and one direction along it."""
    from scipy.optimize import newton

    def order_beyond(m: float, k: Array) -> Array:
        return (sign * medium.index(k) * k - bloch.alpha_at(scene, k)) * (scene.period or 0) / (2 * np.pi) - m

    k = np.geomspace(scene.k_min / _BEYOND_BAND, scene.k_max * _BEYOND_BAND, _SCANNED)
    n, orders = medium.index(k), np.floor(order_beyond(0, k).real)
    for i in np.flatnonzero((np.abs(np.diff(orders)) == 1) & (n.imag < _OPAQUE * n.real)[1:]):
        equation = partial(order_beyond, orders[i : i + 2].max())
        yield newton(equation, k[i] + 0j, x1=k[i + 1] + 0j, rtol=_ROOT_ACCURACY, tol=TINY, disp=False)


def _conical_grazing(scene: Scene, bloch: Bloch, medium: Medium) -> Iterator[complex]:
    """Yield those of one half space, where the field varies along both axes. With no period there is one order."""
    from scipy.optimize import newton

    def normal_squared(step: complex, k: Array) -> Array:
        along_x = bloch.alpha_at(scene, k) + step.real if scene.cell else 0
        return (medium.index(k) * k) ** 2 - along_x**2 - (bloch.beta_at(scene, k) - step.imag) ** 2

    k = np.geomspace(scene.k_min / _BEYOND_BAND, scene.k_max * _BEYOND_BAND, _SCANNED)
    n = medium.index(k)
    reach = lateral_reach(n * k) + (np.abs(bloch.alpha_at(scene, k)) + np.abs(bloch.beta_at(scene, k))).max()
    for step in scene.cell.reciprocal_vectors(reach).tolist():
        equation = partial(normal_squared, step)
        for i in np.flatnonzero(np.diff(equation(k).real > 0) & (n.imag < _OPAQUE * n.real)[1:]):
            yield newton(equation, k[i] + 0j, x1=k[i + 1] + 0j, rtol=_ROOT_ACCURACY, tol=TINY, disp=False)


def weyl_density(domain: Domain) -> float:
    """Return Weyl's law, ∫Re n²/4π resonances in a unit of k², for the shapes, a grating's layers, or a crystal."""
    scene = domain.scene
    in_layer = np.isin(domain.strata, scene.layer_indices)
    elements = np.flatnonzero(domain.in_shape | (in_layer & (scene.period is not None)) | bool(scene.lattice))
    areas, total = domain.quadrature(elements)[1].sum(axis=1), 0.0
    for region, medium, rows in domain.by_region(elements):
        pos = domain.mesh.centres[elements[rows[0]]] - region.shift
        index_squared = 2 * medium.chi(scene.k, pos) / trace(medium.xi(scene.k, pos))
        total += areas[rows].sum() * max(float(np.median(index_squared.real)), 0.0)
    return total / (4 * np.pi) * (2 if scene.is_vector else 1)


def _delay(scene: Scene, bloch: Bloch) -> float:
    """Return the L in the Bloch factor exp(ikL), if α follows k."""
    if bloch.angle is None or scene.period is None:
        return 0.0
    return float(np.abs(bloch.alpha_at(scene, scene.k) / scene.k).max() * scene.period)
