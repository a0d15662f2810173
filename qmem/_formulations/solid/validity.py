"""Warnings for requests that the tetrahedra or their PML were not made for."""

import numpy as np

from qmem._arrays import Array
from qmem._errors import warn
from qmem._formulations.plane.landmarks import lateral_reach
from qmem._formulations.solid.landmarks import CRITICAL, contacts, contrast
from qmem._formulations.solid.points import SolidDipoles
from qmem._geometry.solid.domain import SolidDomain
from qmem._geometry.solid.hull import Hull
from qmem._physics.media import Medium
from qmem._physics.plane_waves import outgoing
from qmem._physics.solid_scene import SolidScene
from qmem._specs.materials import Conductor

_TOO_FAST = 1.25  # how much faster a field may vary than the mesh was made for
_ECHO = 5e-3  # the share of a wave's amplitude that may come back from the PML's end
_DAMPED_CONTRAST = 0.2  # a sharp edge's field is resolved if the contrast's imaginary part is above this share
_FROM_ABSORBER = 1.0  # how near a dipole may be to one, in the element's size over its order
_FROM_SURFACE = 0.15  # likewise to any interface


def check_request(scene: SolidScene, hull: Hull, k: Array, along: Array) -> None:
    """Warn if the mesh is too coarse at some of these k, or the PML too weak for their wavevectors αx + iαy."""
    excess = np.max(
        [k / scene.k_max, *(_wavenumbers(m, k) / _wavenumbers(m, scene.k).max() for m in scene.media)], axis=0
    )
    if excess.max(initial=0) > _TOO_FAST:
        warn(
            f"At {_at(scene, k[excess.argmax()])} the field varies {excess.max():.2g} times faster than the mesh for "
            f"the band {scene.band} allows for. Give the Simulation3D a band round it."
        )
    for side, depths in hull.depths.items() if len(k) else ():
        wavenumber = scene.half_spaces.get(side, scene.strata[0]).index(k) * k
        steps = scene.cell.reciprocal_vectors(2 * lateral_reach(wavenumber) + 2 * np.abs(along).max())
        normal = outgoing(wavenumber**2 - np.abs(steps[:, None] + along) ** 2 * bool(scene.cell))
        echo = np.exp(-2 * (normal * depths[-1]).imag).max(axis=0)
        if echo.max() > _ECHO and not (side == "sides" and scene.ceiling):
            is_in_band = scene.k_min <= k[echo.argmax()] * (1 + 1e-7)
            cause = "An order grazes there: move the wavelength or the angle off this Rayleigh anomaly"
            warn(
                f"The PML returns {echo.max():.1e} of a wave at {_at(scene, k[echo.argmax()])}, and results "
                f"may be off by as much. {cause if is_in_band else 'Give the Simulation3D a band that holds it'}."
            )
            return


def check_media(scene: SolidScene) -> None:
    """Warn of a hyperbolic medium, whose short waves the sizes do not follow."""
    for medium in (*scene.fills, *scene.hosts):
        if not isinstance(medium, Conductor) and not medium.scalar and not medium.graded:
            eps = medium.eps(scene.k)
            principal = np.linalg.eigvalsh(eps + np.swapaxes(eps, 1, 2).conj())
            if (is_hyperbolic := principal[:, 0] * principal[:, 2] < 0).any():
                warn(
                    f"At {_at(scene, scene.k[is_hyperbolic][0])} a medium is hyperbolic, and the tetrahedra do not "
                    "follow its short waves. Compare with a higher order."
                )
                return


def check_edges(domain: SolidDomain, k: Array) -> None:
    """Warn where a sharp edge of a metal with little loss has a field that no mesh resolves."""
    for pair, is_sharp in contacts(domain).items():
        ratio = contrast(pair, k)
        undamped = np.abs(ratio.imag) < -_DAMPED_CONTRAST * ratio.real
        if is_sharp and (critical := (ratio.real > -CRITICAL) & (ratio.real < -1 / CRITICAL) & undamped).any():
            warn(
                f"At {_at(domain.scene, k[critical][0])} a sharp metal edge draws the field down to sizes that no mesh "
                "resolves, so the result depends on the mesh. Set corner_radius."
            )
            return


def check_dipoles(domain: SolidDomain, dipoles: SolidDipoles) -> None:
    """Warn of sources whose LDOS is infinite, or is set by the mesh."""
    scene, lossy = domain.scene, domain.drawing.absorbs()
    elements = dipoles.centres.on_part(domain.hull.mirrors).places.elements
    corners = domain.mesh.corners[elements]
    room = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) ** (1 / 3) / domain.order * (elements >= 0)
    to_planes = np.abs(dipoles.points[:, 2:] - scene.levels)
    in_stack = lossy[len(scene.fills) :][: len(scene.strata)]
    to_loss = np.c_[dipoles.to_solids[:, lossy[: len(scene.fills)]], to_planes[:, in_stack[:-1] | in_stack[1:]]]
    to_any = np.c_[dipoles.to_solids, to_planes].min(axis=1, initial=np.inf)
    for is_doubtful, why in (
        (lossy[dipoles.fills], "lies in an absorbing medium, where the LDOS diverges. Its value is set by the mesh."),
        (
            (to_loss.min(axis=1, initial=np.inf) < _FROM_ABSORBER * room) | (to_any < _FROM_SURFACE * room),
            "is closer to a surface than the mesh resolves, so its LDOS may be off by more than 1%. Raise the "
            "Resolution's order.",
        ),
    ):
        for x, y, z in dipoles.points[is_doubtful][:1]:
            warn(f"The source at ({x:g}, {y:g}, {z:g}) {why}")
            return


def _wavenumbers(medium: Medium, k: Array) -> Array:
    return k * (1 if medium.graded else np.maximum(np.abs(medium.index(k)), 1))


def _at(scene: SolidScene, k: float) -> str:
    return f"the wavelength {2 * np.pi / k:.8g} {scene.unit}"
