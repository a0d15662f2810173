"""A three-dimensional problem over a band."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.incidence import bloch_of, require_period, wavevectors
from qmem._api.modes import Modes
from qmem._api.parity import parity_signs
from qmem._api.simulation import Simulation
from qmem._backends.backend import Backend
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._geometry.plane.layout.pml import Window
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution
from qmem._specs.section import obstacle_to_revolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Simulation3D(Simulation):
    """A `Problem3D`, with the methods of a `Simulation`.

    A body of revolution about z is solved on its half plane, and anything else on tetrahedra.
    Its modes and responses have the methods of the 2-D ones, with `z` after `y`.

    Args:
        problem: What to solve.
        band: The shortest and the longest wavelength, or just one.
        backend: "ngsolve", "skfem", or a `Backend`. Its assembler must have edge elements.
        resolution: How finely to discretise. On the half plane the default gives k to 1e-4, and cross-sections and the
            LDOS to 1e-3. On tetrahedra it gives k to 1e-3, efficiencies to 2e-3, and the rest to 1%.
        window: ((x0, x1), (y0, y1), (z0, z1)), a region where fields are wanted, which the PML is kept out of.
        max_memory: As in `Simulation`.
        axisymmetric: False solves a body of revolution on tetrahedra too, and True refuses any other structure.
    """

    def __init__(
        self,
        problem: Problem3D,
        band: float | tuple[float, float],
        backend: str | Backend | None = None,
        resolution: Resolution | None = None,
        window: tuple[tuple[float, float], tuple[float, float], tuple[float, float]] | None = None,
        max_memory: float | None = None,
        axisymmetric: bool | None = None,
    ) -> None:
        obstacle = obstacle_to_revolution(arguments.instance("problem", problem, Problem3D))
        if axisymmetric is not None and arguments.flag("axisymmetric", axisymmetric) and obstacle:
            raise ArgumentError(f"This is no body of revolution about z: {obstacle}. Leave axisymmetric out.")
        box = None if window is None else tuple(arguments.spans(window, "xyz"))
        if obstacle or (axisymmetric is not None and not axisymmetric):
            self._start(problem, band, backend, resolution, box, max_memory, SolidEngine)
        else:
            self._start(problem, band, backend, resolution, box and _on_half_plane(box), max_memory)

    def modes(  # type: ignore[override]
        self,
        n: int | None = None,
        near: complex | None = None,
        *,
        q_min: float | None = None,
        m: int | None = None,
        alpha: ArrayLike | None = None,
        angle: float | None = None,
        azimuth: float | None = None,
        tol: float | None = None,
        parity: Mapping[str, str] | None = None,
    ) -> Modes:
        """Return the modes as `Simulation.modes` does. A mode is "even" in a mirror that is a magnetic wall for it.

        On the half plane the fields vary as exp(imφ), and `m` takes one order. By default all that have modes in the
        band come, both +m and −m, and `modes.m` tells them apart.

        A lattice takes a fixed pair `alpha`, (0, 0) by default, or the `angle` and `azimuth` at which it follows k.
        """
        scene = self._engine.scene
        if m is not None and not scene.is_revolved:
            raise ArgumentError("m is the azimuthal order on a body of revolution's half plane. Use parity= instead.")
        harmonic, bloch = (
            None if m is None else -arguments.integer("m", m),
            bloch_of(scene, alpha, angle, None, azimuth),
        )
        return self._search(bloch, n, near, q_min, tol, parity_signs(scene, bloch, parity), harmonic)

    def bands(self, alpha: ArrayLike, *, q_min: float = 1.0) -> xr.Dataset:
        """Return a lattice's leaky modes in the band along `alpha` and `band`, each followed by its field.

        `alpha` holds pairs, as from `Lattice.path`. The result has them as `alpha_x` and `alpha_y`, and their distance
        along the path as `alpha`.
        """
        from qmem._design.tracking import bands_along

        require_period(self._engine.scene, "bands(alpha)")
        path = wavevectors(alpha)
        result = bands_along(self._engine, path.values.ravel(), arguments.positive("q_min", q_min))
        return result if path.ndim else result.isel(alpha=0)

    def plot_mesh(
        self,
        ax: "Axes | None" = None,
        *,
        pml: bool = True,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
    ) -> "Axes":
        """Draw the half plane's triangles, or the cut through the tetrahedra on a plane, as in `Problem3D.plot`."""
        from qmem._plots.cuts import asked_cut
        from qmem._plots.solid_mesh import plot_solid_mesh

        cut = asked_cut(x=x, y=y, z=z)
        if isinstance(self._engine, SolidEngine):
            return plot_solid_mesh(self._engine, ax, cut, arguments.flag("pml", pml))
        if cut not in (None, (1, 0)):
            raise ArgumentError("A body of revolution is meshed on its half plane y = 0 alone. Leave x, y and z out.")
        return super().plot_mesh(ax, pml=pml)


def _on_half_plane(window: Any) -> Window:
    """Return the spans of r and z that hold a box."""
    (x0, x1), (y0, y1), heights = window
    return (0.0, abs(complex(max(-x0, x1), max(-y0, y1)))), heights
