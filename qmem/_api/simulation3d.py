"""A three-dimensional problem over a band."""

from collections.abc import Mapping
from typing import Any, NoReturn

from qmem._api import arguments
from qmem._api.modes import Modes
from qmem._api.parity import parity_signs
from qmem._api.simulation import Simulation
from qmem._backends.backend import Backend
from qmem._errors import ArgumentError
from qmem._geometry.plane.layout.pml import Window
from qmem._physics.bloch import Bloch
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution


class Simulation3D(Simulation):
    """A `Problem3D`, with the methods of a `Simulation`. A body of revolution about z is solved on its half plane.

    Its modes and responses have the methods of the 2-D ones, with `z` after `y`.

    Args:
        problem: What to solve.
        band: The shortest and the longest wavelength, or just one.
        backend: "ngsolve", "skfem", or a `Backend`. Its assembler must have edge elements.
        resolution: How finely to discretise. The default gives k to 1e-4, and cross-sections and the LDOS to 1e-3.
        window: ((x0, x1), (y0, y1), (z0, z1)), a region where fields are wanted, which the PML is kept out of.
        max_memory: As in `Simulation`.
        axisymmetric: None or True. No other structure can be solved.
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
        if axisymmetric is not None and not arguments.flag("axisymmetric", axisymmetric):
            raise ArgumentError("qmem solves a 3-D problem only as a body of revolution. Leave axisymmetric out.")
        on_half_plane = None if window is None else _on_half_plane(window)
        self._start(
            arguments.instance("problem", problem, Problem3D), band, backend, resolution, on_half_plane, max_memory
        )

    def modes(  # type: ignore[override]
        self,
        n: int | None = None,
        near: complex | None = None,
        *,
        q_min: float | None = None,
        m: int | None = None,
        tol: float | None = None,
        parity: Mapping[str, str] | None = None,
    ) -> Modes:
        """Return the modes as `Simulation.modes` does. Their fields vary round the axis as exp(imφ).

        `m` takes one order. By default all that have modes in the band come, both +m and −m, and `modes.m` tells them
        apart. With the mirror "z", `parity={"z": "even"}` keeps those for which that plane is a magnetic wall.
        """
        harmonic = None if m is None else -arguments.integer("m", m)
        return self._search(Bloch(), n, near, q_min, tol, parity_signs(self._engine.scene, Bloch(), parity), harmonic)

    def bands(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since nothing repeats."""
        raise ArgumentError("A body of revolution has no period, and so no bands. Use modes(m=...).")


def _on_half_plane(window: Any) -> Window:
    """Return the spans of r and z that hold a box."""
    (x0, x1), (y0, y1), heights = arguments.spans(window, "xyz")
    return (0.0, abs(complex(max(-x0, x1), max(-y0, y1)))), heights
