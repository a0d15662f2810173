"""The modes as users hold them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qmem._api import arguments
from qmem._api.grid import Axes, label
from qmem._api.mode_far_field import far_field
from qmem._api.parity import Parities
from qmem._arrays import COMPLEX_BYTES, Array
from qmem._backends.threads import one_blas_thread
from qmem._display import Table
from qmem._engine.classes import discretisation_errors
from qmem._engine.fit_error import fit_errors
from qmem._engine.mode_set import ModeSet
from qmem._errors import ArgumentError
from qmem._formulations.scalar.mode_fields import mode_fields
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._specs.units import light_speed

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.axes import Axes as Plot

    from qmem._api.simulation import Simulation
    from qmem._design.sensitivity import Shift

_BYTES_PER_AREA = 80.0
_ENTRIES_PER_POINT = 4  # that locating a point takes, beside its values


class Modes:
    """Normalised modes, by rising Re k. `Simulation.modes` finds them.

    An integer index gives a `Mode`; a slice, a list or a mask gives `Modes`.
    """

    def __init__(self, modes: ModeSet, simulation: "Simulation") -> None:
        self._set, self._simulation = modes, simulation

    @property
    def simulation(self) -> "Simulation":
        """The simulation whose modes these are: for tables the fitted one, and with `tol` the refined one."""
        return self._simulation

    @property
    def k(self) -> Array:
        """The complex vacuum wavenumbers, in rad/unit. A passive structure's never have Im k > 0 from rounding."""
        return self._set.k

    @property
    def omega(self) -> Array:
        """The complex angular frequencies, in rad/s."""
        return self.k * light_speed(self.simulation.problem.unit)

    @property
    def wavelength(self) -> Array:
        """2π/Re k."""
        return self._set.wavelength

    @property
    def q(self) -> Array:
        """Re k/(−2 Im k). It is negative for a mode that grows, and 0 at k = 0."""
        return self._set.q

    @property
    def residual(self) -> Array:
        """‖T(k)v‖ relative to the size of its terms: how well the discrete problem is solved, not how fine it is."""
        return self._set.spectrum.residual.copy()

    @property
    def kind(self) -> Array:
        """Whose each mode is: "leaky" for the structure's, bound ones too, "pml", or "spurious" for the mesh's."""
        return self._set.spectrum.kind.copy()

    @property
    def parity(self) -> dict[str, Array]:
        """Whether each field is "even" or "odd", by the name of each mirror that the Bloch wavevector keeps."""
        spectrum = self._set.spectrum
        return Parities(self._set.engine.scene, spectrum.wavevector, spectrum.parity)

    @property
    def leaky(self) -> "Modes":
        """Those of the structure itself."""
        return self[self.kind == "leaky"]

    @property
    def in_band(self) -> "Modes":
        """Those whose wavelength is in the simulation's band, of any kind."""
        return self[self._set.is_in_band]

    def nearest(self, wavelength: complex) -> "Mode":
        """Return the mode nearest to a wavelength.

        For a real one that is the leaky mode nearest in wavelength, if there is any. For a complex one it is the mode
        of any kind that is nearest in complex k.
        """
        target = arguments.wavelength("wavelength", wavelength)
        if not len(self):
            raise ArgumentError("There is no mode to choose from. Widen the band, or ask sim.modes for n of them.")
        if target.imag:
            return self[int(np.abs(self.k - 2 * np.pi / target).argmin())]
        return self[int(np.lexsort((np.abs(self.wavelength - target.real), self.kind != "leaky"))[0])]

    def field(self, x: ArrayLike, y: ArrayLike, *, pml: bool = False) -> xr.DataArray:
        """Return the fields v along `mode`. `pml=True` also gives them in the PML, stretched, and NaN beyond it."""
        return self._sample(x, y, pml, adjoint=False)

    def adjoint_field(self, x: ArrayLike, y: ArrayLike, *, pml: bool = False) -> xr.DataArray:
        """Return the adjoint fields w, likewise. In a reciprocal structure with α = 0 they are conj(v)."""
        return self._sample(x, y, pml, adjoint=True)

    @one_blas_thread()
    def far_field(self, direction: ArrayLike) -> xr.DataArray:
        """Return the complex f in v → f·exp(inkr)/√r along `mode`, for an isolated structure.

        k is the mode's complex one, n the index of the medium that is observed, and r the distance from the origin.
        `direction` is that of `Response.far_field`: 0 is down, 90 is along +x and 180 is up. In a stack f is 0 in a
        lossy or conducting half space. A mode of the PML has no far field, and gets NaN.
        """
        return far_field(self._set, direction, self._axis())

    @one_blas_thread()
    def error(self) -> Array:
        """Return an estimate of each mode's relative error in k, from the mesh, the PML and any table's fit.

        It takes a few solves on a mesh of half the element size, which all the modes of a simulation share.
        """
        return discretisation_errors(self._set.engine, self._set.spectrum).sum(axis=0) + fit_errors(self._set)

    def sensitivity(self, shape: int | str, to: str = "eps") -> Array:
        """Return dk by a shape's permittivity (`to="eps"`), or by moving its outline outwards (`to="offset"`).

        `shape` is a name or an index. For "eps" it may also be "superstrate", "substrate" or, for both together or a
        uniform medium, "surroundings". A degenerate cluster gets the eigenvalues of its perturbation.
        """
        return np.array([shift.own for shift in self._shifts(shape, to)], dtype=complex)

    def plot(self, ax: "Plot | None" = None, *, q: bool = False) -> "Plot":
        """Draw the modes in the complex plane, with the theoretical continuum.

        With `q=True`, draw Q on a logarithmic axis against the wavelength, which tells sharp resonances apart.
        """
        from qmem._plots.spectrum import plot_quality, plot_spectrum

        return (plot_quality if arguments.flag("q", q) else plot_spectrum)(self._set, ax)

    def save(self, path: "str | PathLike[str]") -> None:
        """Write the modes, their mesh and their problem to an HDF5 file, which `qmem.load` reads."""
        from qmem._files.modes_file import save_modes

        save_modes(self._set, path)

    def __len__(self) -> int:
        return len(self._set.spectrum)

    def __iter__(self) -> Iterator["Mode"]:
        return (self._mode(index) for index in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> "Mode": ...
    @overload
    def __getitem__(self, index: slice | list[int] | list[bool] | Array) -> "Modes": ...
    def __getitem__(self, index: Any) -> "Mode | Modes":
        try:
            chosen = np.arange(len(self))[index if isinstance(index, slice) or np.size(index) else []]
        except (IndexError, TypeError, ValueError) as error:
            raise _IndexError(f"{index!r} does not index {len(self)} modes: {error}") from None
        if chosen.ndim == 0:
            return self._mode(int(chosen))
        if chosen.ndim > 1:
            raise _IndexError(f"Modes take an integer, a slice, or a 1-D list or mask, not {index!r}.")
        return type(self)(self._set.take(chosen), self._simulation)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _mode(self, index: int) -> "Mode":
        return Mode(self, index)

    def _classes(self) -> dict[str, Array]:
        """Return what labels the modes besides their kind and their parity."""
        return {}

    def _table(self) -> Table:
        spectrum, unit = self._set.spectrum, self.simulation.problem.unit
        doubtful = spectrum.unresolved_q() & (self.kind == "leaky")
        labels = {name: values.astype(str) for name, values in self._classes().items()}
        labels |= {f"in {name}": words for name, words in self.parity.items()}
        rows = [
            (str(i), f"{wavelength:.7g}", f"{q:.6g}{'*' if mark else ''}", f"{omega:.6e}", *words)
            for i, (wavelength, q, mark, omega, *words) in enumerate(
                zip(self.wavelength, self.q, doubtful, self.omega, self.kind, *labels.values(), strict=True)
            )
        ]
        title = f"{len(self)} mode{'s' * (len(self) != 1)}"
        title += _direction(self._set.engine.scene, spectrum.wavevector)
        note = "* This Q is beyond what the mesh and the PML resolve." if doubtful.any() else ""
        leaky = self.kind == "leaky"
        header = ("", f"wavelength ({unit})", "Q", "omega (rad/s)", "kind", *labels)
        ranks = np.select([leaky & self._set.is_in_band, leaky], [2, 1], default=0)
        return Table(title, header, rows, note, ranks.tolist())

    def _axis(self) -> Axes:
        unit = {"units": self.simulation.problem.unit}
        return Axes.along(
            "mode",
            mode=np.arange(len(self)),
            kind=self.kind,
            mode_wavelength=(self.wavelength, unit),
            q=self.q,
            **self._classes(),
        )

    def _sample(self, x: Any, y: Any, pml: bool, adjoint: bool) -> xr.DataArray:
        engine, pml = self._set.engine, arguments.flag("pml", pml)
        points = Axes(engine.scene.unit, x=x, y=y)
        size = COMPLEX_BYTES * len(points) * (len(self) + _ENTRIES_PER_POINT)
        engine.budget.require(size, "These fields", "Ask for fewer points or modes.")
        values = mode_fields(engine.domain, self._set.spectrum, points.pos, pml, adjoint)
        name = "adjoint_field" if adjoint else "field"
        return label(
            values, [points, self._axis()], name, units=f"1/{engine.scene.unit}", long_name=name.replace("_", " ")
        )

    def _shifts(self, shape: Any, to: Any) -> "list[Shift]":
        from qmem._design.half_spaces import HALF_SPACES
        from qmem._design.sensitivity import shifts

        part = arguments.shape_or_word(self._set.engine.scene.names, shape, *HALF_SPACES)
        return shifts(self._set, part, arguments.choice("to", to, "eps", "offset"))


def _direction(scene: Scene, bloch: Bloch) -> str:
    """Return the words for what was fixed, if anything."""
    is_conical = scene.is_vector and not scene.is_3d
    if scene.is_3d and scene.cell:
        if bloch.angle is not None:
            return f" at {bloch.angle:g} degrees and the azimuth {0.0 - bloch.azimuth:g}"
        return f" at alpha = ({bloch.alpha:g}, {0.0 - bloch.beta:g}) rad/{scene.unit}"
    if bloch.angle is not None:
        return f" at {bloch.angle:g} degrees" + f" and the azimuth {bloch.azimuth:g}" * is_conical
    alpha = f"({bloch.alpha.real:g}, {bloch.alpha.imag:g})" if scene.lattice else f"{bloch.alpha:g}"
    fixed = [f"alpha = {alpha}"] * bool(scene.cell) + [f"beta = {bloch.beta:g}"] * is_conical
    return f" at {' and '.join(fixed)} rad/{scene.unit}" if fixed else ""


class _IndexError(ArgumentError, IndexError):
    """An index that selects no modes."""


class Mode:
    """One of a set of `Modes`, with the same names as scalars."""

    def __init__(self, modes: Modes, index: int) -> None:
        self._one = modes[[index]]

    @property
    def simulation(self) -> "Simulation":
        return self._one.simulation

    @property
    def k(self) -> complex:
        return complex(self._one.k[0])

    @property
    def omega(self) -> complex:
        return complex(self._one.omega[0])

    @property
    def wavelength(self) -> float:
        return float(self._one.wavelength[0])

    @property
    def q(self) -> float:
        return float(self._one.q[0])

    @property
    def residual(self) -> float:
        return float(self._one.residual[0])

    @property
    def kind(self) -> str:
        return str(self._one.kind[0])

    @property
    def parity(self) -> dict[str, str]:
        parity: dict[str, Any] = self._one.parity
        parity.update({name: str(words[0]) for name, words in parity.items()})
        return parity

    def field(self, x: ArrayLike, y: ArrayLike, *, pml: bool = False) -> xr.DataArray:
        """Return the field v, as `Modes.field` does."""
        return self._one.field(x, y, pml=pml).isel(mode=0, drop=True)

    def adjoint_field(self, x: ArrayLike, y: ArrayLike, *, pml: bool = False) -> xr.DataArray:
        """Return the adjoint field w."""
        return self._one.adjoint_field(x, y, pml=pml).isel(mode=0, drop=True)

    def far_field(self, direction: ArrayLike) -> xr.DataArray:
        """Return the complex f in v → f·exp(inkr)/√r, as `Modes.far_field` does."""
        return self._one.far_field(direction).isel(mode=0, drop=True)

    def error(self) -> float:
        """Return an estimate of the relative error in k, as `Modes.error` does."""
        return float(self._one.error()[0])

    def volume(self, x: ArrayLike, y: ArrayLike, dipole: str = "z") -> xr.DataArray:
        """Return the complex mode area for a source at (x, y): for `dipole="z"`, 1/(χ·v·conj w)."""
        from qmem._design.volume import mode_area

        dipole, engine = arguments.choice("dipole", dipole, "x", "y", "z"), self._one._set.engine
        if self.k == 0:
            raise ArgumentError("The mode at k = 0 is a constant field, and has no area. Use another.")
        points = Axes(engine.scene.unit, x=x, y=y)
        engine.budget.require(_BYTES_PER_AREA * len(points), "These mode areas", "Ask for fewer points.")
        values = mode_area(self._one._set, points.pos, dipole)
        return label(values, [points], "volume", units=f"{engine.scene.unit}^2", long_name="mode area", dipole=dipole)

    def sensitivity(self, shape: int | str, to: str = "eps") -> complex:
        """Return dk as `Modes.sensitivity` does. It warns if this mode is one of a cluster that the change splits."""
        from qmem._design.sensitivity import warn_of_splitting

        (shift,) = self._one._shifts(shape, to)
        warn_of_splitting(shift)
        return shift.own

    def plot(self, ax: "Plot | None" = None, *, part: str = "real", pml: bool = False) -> "Plot":
        """Draw the field's "real", "imag" or "abs" part, with the outlines."""
        from qmem._plots.fields import PARTS, plot_mode

        return plot_mode(self._one._set, ax, arguments.choice("part", part, *PARTS), arguments.flag("pml", pml))

    def __repr__(self) -> str:
        q = self._one._table().rows[0][2].replace("*", " (not resolved)")
        return f"<qmem.Mode: {self.kind}, wavelength {self.wavelength:.7g} {self.simulation.problem.unit}, Q {q}>"
