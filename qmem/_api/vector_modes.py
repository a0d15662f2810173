"""The modes of vector problems: in 2-D with all components, and in 3-D."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._api.modes import Mode, Modes
from qmem._api.vector_incidence import COMPONENTS, component_axis, dipole_direction, in_mesh_frame, to_space
from qmem._arrays import COMPLEX_BYTES, Array, slices
from qmem._errors import ArgumentError
from qmem._formulations.vector.point_fields import POINTS_AT_ONCE

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.axes import Axes as Plot

    from qmem._plots.vector_fields import Shown

_ENTRIES_PER_POINT = 4  # that locating a point takes, beside its values


class VectorModes(Modes):
    """`Modes` whose fields are E or H along `component`. H is multiplied by the vacuum's impedance."""

    def field(self, x: ArrayLike, y: ArrayLike, *, quantity: str = "E", pml: bool = False) -> xr.DataArray:
        """Return the fields at z = 0."""
        return self._vector_field(Axes(self._unit, x=x, y=y), quantity, pml, adjoint=False)

    def adjoint_field(self, x: ArrayLike, y: ArrayLike, *, quantity: str = "E", pml: bool = False) -> xr.DataArray:
        """Return the adjoint fields."""
        return self._vector_field(Axes(self._unit, x=x, y=y), quantity, pml, adjoint=True)

    def far_field(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since only scalar modes have one."""
        raise ArgumentError(
            "A vector mode has no far_field. Use the emission of a dipole that drives it, at its wavelength."
        )

    @property
    def _unit(self) -> str:
        return self._set.engine.scene.unit

    def _mode(self, index: int) -> Mode:
        return VectorMode(self, index)

    def _probes(self, points: Axes, quantity: str, pml: bool) -> Iterator[Any]:
        engine = self._set.engine
        size = 3 * COMPLEX_BYTES * len(points) * (len(self) + _ENTRIES_PER_POINT)
        engine.budget.require(size, "These fields", "Ask for fewer points or modes.")
        pos, third = in_mesh_frame(engine.scene, points)
        for rows in slices(len(pos), POINTS_AT_ONCE):
            yield engine.vector_observables.probes(pos[rows], third[rows], quantity, pml)

    def _vector_field(self, points: Axes, quantity: Any, pml: Any, adjoint: bool) -> xr.DataArray:
        scene, quantity = self._set.engine.scene, arguments.choice("quantity", quantity, "E", "H")
        parts = self._probes(points, quantity, arguments.flag("pml", pml))
        values = np.concatenate(
            [
                np.zeros((0, 3, len(self))),
                *(self._set.engine.vector_observables.mode_fields(p, self._set.spectrum, adjoint) for p in parts),
            ]
        )
        name, units = (
            "adjoint_field" if adjoint else "field",
            f"{scene.unit}^-1.5" if scene.is_3d else f"1/{scene.unit}",
        )
        values = np.moveaxis(to_space(scene) @ values, 1, 2)
        return label(values, [points, self._axis(), component_axis()], name, units=units, long_name=quantity)

    def _volume(self, points: Axes, dipole: Any) -> xr.DataArray:
        scene = self._set.engine.scene
        direction, parts = dipole_direction(scene, dipole), self._probes(points, "E", pml=False)
        values = np.concatenate(
            [
                np.zeros(0),
                *(self._set.engine.vector_observables.mode_volume(p, self._set.spectrum, direction) for p in parts),
            ]
        )
        power, name = (3, "mode volume") if scene.is_3d else (2, "mode area")
        return label(values, [points], "volume", units=f"{scene.unit}^{power}", long_name=name, dipole=dipole)


class VectorMode(Mode):
    """One of them."""

    _one: VectorModes

    def field(self, x: ArrayLike, y: ArrayLike, *, quantity: str = "E", pml: bool = False) -> xr.DataArray:
        return self._one.field(x, y, quantity=quantity, pml=pml).isel(mode=0, drop=True)

    def adjoint_field(self, x: ArrayLike, y: ArrayLike, *, quantity: str = "E", pml: bool = False) -> xr.DataArray:
        return self._one.adjoint_field(x, y, quantity=quantity, pml=pml).isel(mode=0, drop=True)

    def volume(self, x: ArrayLike, y: ArrayLike, dipole: str = "z") -> xr.DataArray:
        """Return the complex mode area 1/(ε·v·conj w), with the components of E along the dipole."""
        return self._one._volume(Axes(self._one._unit, x=x, y=y), dipole)

    def plot(
        self,
        ax: "Plot | None" = None,
        *,
        part: str = "abs",
        quantity: str = "E",
        component: str | None = None,
        pml: bool = False,
    ) -> "Plot":
        """Draw the modulus of "E" or "H", or the "real", "imag" or "abs" part of its `component` "x", "y" or "z"."""
        from qmem._plots.vector_fields import plot_vector_mode

        return plot_vector_mode(self._one._set, ax, self._shown(part, quantity, component), arguments.flag("pml", pml))

    def _shown(self, part: Any, quantity: Any, component: Any) -> "Shown":
        from qmem._plots.fields import PARTS
        from qmem._plots.vector_fields import Shown

        part, quantity = arguments.choice("part", part, *PARTS), arguments.choice("quantity", quantity, "E", "H")
        scene, direction = self._one._set.engine.scene, None
        if component is not None:
            direction = dipole_direction(scene, arguments.choice("component", component, *COMPONENTS))
        elif part != "abs":
            raise ArgumentError(f"part={part!r} is that of one component. Add component='x', 'y' or 'z'.")
        return Shown(part, quantity, component, direction)


class Modes3D(VectorModes):
    """The `Modes` of a `Problem3D`. On the half plane of a body of revolution they vary round z as exp(imφ)."""

    @property
    def m(self) -> Array:
        """The azimuthal orders."""
        if not self._set.engine.scene.is_revolved:
            raise _NoOrder("These modes were found on tetrahedra, and have no azimuthal order m. See their parity.")
        return -self._set.spectrum.harmonic

    def field(  # type: ignore[override]
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, quantity: str = "E", pml: bool = False
    ) -> xr.DataArray:
        """Return E or H along `mode` and `component`. H is multiplied by the vacuum's impedance."""
        return self._vector_field(Axes(self._unit, x=x, y=y, z=z), quantity, pml, adjoint=False)

    def adjoint_field(  # type: ignore[override]
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, quantity: str = "E", pml: bool = False
    ) -> xr.DataArray:
        """Return the adjoint fields. Round an axis each is the conjugate of the mode of order −m."""
        return self._vector_field(Axes(self._unit, x=x, y=y, z=z), quantity, pml, adjoint=True)

    def _mode(self, index: int) -> Mode:
        return Mode3D(self, index)

    def _classes(self) -> dict[str, Array]:
        return {"m": self.m} if self._set.engine.scene.is_revolved else {}


class _NoOrder(ArgumentError, AttributeError):
    """The order m of a mode that has none."""


class Mode3D(VectorMode):
    """One mode of a `Simulation3D`."""

    _one: Modes3D

    @property
    def m(self) -> int:
        return int(self._one.m[0])

    def field(  # type: ignore[override]
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, quantity: str = "E", pml: bool = False
    ) -> xr.DataArray:
        return self._one.field(x, y, z, quantity=quantity, pml=pml).isel(mode=0, drop=True)

    def adjoint_field(  # type: ignore[override]
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, quantity: str = "E", pml: bool = False
    ) -> xr.DataArray:
        return self._one.adjoint_field(x, y, z, quantity=quantity, pml=pml).isel(mode=0, drop=True)

    def volume(self, x: ArrayLike, y: ArrayLike, z: ArrayLike, dipole: str = "z") -> xr.DataArray:  # type: ignore[override]
        """Return the complex mode volume 1/(ε·v·conj w), with the components of E along the dipole.

        At its own wavelength the mode adds n·(3/4π²)·(λ/n)³·Q·Re(1/V) to the LDOS, and its partner of order −m as much.
        """
        return self._one._volume(Axes(self._one._unit, x=x, y=y, z=z), dipole)

    def plot(
        self,
        ax: "Plot | None" = None,
        *,
        x: float | None = None,
        y: float | None = None,
        z: float | None = None,
        part: str = "abs",
        quantity: str = "E",
        component: str | None = None,
        pml: bool = False,
    ) -> "Plot":
        """Draw the modulus of "E" or "H", or the "real", "imag" or "abs" part of its `component` "x", "y" or "z".

        One of `x`, `y` and `z` names the plane, which by default is that of `Problem3D.plot`.
        """
        from qmem._plots.cuts import asked_cut
        from qmem._plots.solid_fields import plot_mode_3d

        shown, cut = self._shown(part, quantity, component), asked_cut(x=x, y=y, z=z)
        return plot_mode_3d(self._one._set, ax, shown, cut, arguments.flag("pml", pml))

    def to_vtk(self, path: "str | PathLike[str]") -> None:
        """Write E, H and the materials for ParaView, on all that is not PML. The name ends in .vtu or .vtk."""
        from qmem._files.vtk_file import save_vtk

        save_vtk(self._one._set, path)
