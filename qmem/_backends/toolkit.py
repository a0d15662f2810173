"""The engine's only door to backends."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

from qmem._arrays import Array, Sparse
from qmem._backends import registry
from qmem._backends.backend import Backend
from qmem._backends.guard import Guard
from qmem._errors import ArgumentError, BackendError, warn
from qmem.protocols import (
    EdgeAssembler,
    Factorization,
    Layout,
    Mesh,
    SolidAssembler,
    SolidLayout,
    SolidMesh,
    SolidMesher,
    Space,
)

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from qmem._backends.edge_basis import EdgeBasis
    from qmem._backends.solid_basis import SolidBasis

_DEFAULTS = {
    "mesher": ("netgen",),
    "assembler": ("ngsolve", "skfem"),
    "eigensolver": ("krylov",),
    "linear_solver": ("pardiso", "superlu"),
}
_OPTIONAL_LIBRARIES = {"ngsolve": "ngsolve", "pardiso": "pypardiso"}  # of the defaults that have a stand-in


class Toolkit:
    """The four parts of a backend, each loaded when first needed, with every answer checked.

    Whatever a backend raises, and any answer that cannot be right, becomes a BackendError that names it.

    Attributes:
        backend: The choice as it was asked, with None for a default.
        factorizations: How often a matrix has been factorised or refactorised.
    """

    def __init__(self, backend: str | Backend | None = None) -> None:
        if backend is None or isinstance(backend, str):
            backend = Backend(assembler=backend)
        if not isinstance(backend, Backend):
            raise ArgumentError(
                f"The backend must be an assembler's name or a qmem.Backend, not {backend!r}. "
                "Pass an object as one of its parts, such as Backend(assembler=...)."
            )
        for part in registry.PROTOCOLS:
            _check_choice(part, getattr(backend, part))
        self.backend = backend
        self.factorizations = 0
        self._loaded: dict[str, tuple[Any, Guard]] = {}
        self._defaults = dict(_DEFAULTS)

    def __getstate__(self) -> dict[str, Any]:
        # Vectors pickled along with this are in one assembler's basis, so no other may stand in for it later.
        defaults = dict(self._defaults)
        if self.backend.assembler is None and "assembler" in self._loaded:
            defaults["assembler"] = (self.name("assembler"),)
        return {**vars(self), "_loaded": {}, "_defaults": defaults, "factorizations": 0}

    def name(self, part: str) -> str:
        """Return the part's registered name, or its class's. Only a default with a fallback is loaded to tell."""
        choice = getattr(self.backend, part)
        if choice is None:
            names = self._defaults[part]
            return names[0] if len(names) == 1 else self._part(part)[1].name
        return choice if isinstance(choice, str) else type(choice).__name__

    @property
    def max_order(self) -> int:
        """The assembler's highest polynomial degree."""
        assembler, guard = self._part("assembler")
        return _highest_order(assembler, guard, "max_order")

    @property
    def max_edge_order(self) -> int:
        """The highest degree at which the assembler has both edge and nodal elements."""
        assembler, guard = self._with("assembler", EdgeAssembler, "edge elements", "backend='ngsolve' or 'skfem'")
        order = _highest_order(assembler, guard, "max_edge_order")
        return min(order, self.max_order)

    def mesh(self, layout: Layout) -> Mesh:
        """Return a mesh that is true to the layout."""
        from qmem._backends.mesh_faults import mesh_fault

        mesher, guard = self._part("mesher")
        with guard.during("mesh the layout"):
            mesh = mesher.mesh(layout)
        if fault := mesh_fault(layout, mesh):
            raise guard.error(f"returned a faulty mesh. {fault.rstrip('.')}")
        return mesh

    def space(self, mesh: Mesh, order: int) -> Space:
        """Return the space of this degree, whose matrices are CSR arrays."""
        from qmem._backends.guarded_space import GuardedSpace

        assembler, guard = self._part("assembler")
        if order > (highest := self.max_order):
            raise ArgumentError(
                f"The assembler {guard.name!r} has elements up to order {highest}, but order {order} was asked for. "
                f"Pass resolution=Resolution(order={highest}) with more elements_per_wavelength, or another assembler."
            )
        with guard.during(f"make a space of order {order}"):
            space = assembler.space(mesh, order)
        return GuardedSpace(space, mesh, order, guard)

    def edge_basis(self, mesh: Mesh, order: int) -> "EdgeBasis":
        """Return the edge elements of this degree."""
        from qmem._backends.edge_basis import read_edge_basis

        assembler, guard = self._part("assembler")
        if order > (highest := self.max_edge_order):
            raise ArgumentError(
                f"The assembler {guard.name!r} has edge elements up to order {highest}, but order {order} was asked "
                f"for. Pass resolution=Resolution(order={highest}), or another assembler."
            )
        with guard.during(f"make an edge space of order {order}"):
            space = assembler.edge_space(mesh, order)
        return read_edge_basis(space, mesh, order, guard)

    @property
    def max_solid_order(self) -> int:
        """The assembler's highest degree on tetrahedra."""
        assembler, guard = self._with("assembler", SolidAssembler, "edge elements on tetrahedra", "backend='ngsolve'")
        return _highest_order(assembler, guard, "max_solid_order")

    def mesh_solids(self, layout: SolidLayout) -> SolidMesh:
        """Return tetrahedra that are true to the layout."""
        from qmem._backends.solid_mesh_faults import check_solid_mesh

        mesher, guard = self._with("mesher", SolidMesher, "tetrahedra", "Backend(mesher='netgen')")
        with guard.during("mesh the solids"):
            mesh = mesher.mesh_solids(layout)
        check_solid_mesh(layout, mesh, guard)
        return mesh

    def solid_basis(self, points: Array, tetrahedra: Array, order: int) -> "SolidBasis":
        """Return the edge elements of this degree on tetrahedra."""
        from qmem._backends.solid_basis import read_solid_basis

        assembler, guard = self._part("assembler")
        if order > (highest := self.max_solid_order):
            raise ArgumentError(
                f"The assembler {guard.name!r} has tetrahedra up to order {highest}, but order {order} was asked for. "
                f"Pass resolution=Resolution(order={highest}), or another assembler."
            )
        with guard.during(f"make a space of order {order} on tetrahedra"):
            space = assembler.solid_space(points.copy(), tetrahedra.copy(), order)
        return read_solid_basis(space, tetrahedra, order, guard)

    def factorize(self, matrix: Sparse, *, symmetric: bool) -> Factorization:
        """Factorise a CSR matrix, which must stay unchanged while it is solved with. `solve` takes (n,) or (n, m)."""
        from qmem._backends.guarded_solvers import GuardedFactorization

        solver, guard = self._part("linear_solver")
        return GuardedFactorization(solver, matrix, symmetric, guard, self._count)

    def eigenpairs(self, operator: "LinearOperator", count: int, floor: float = 0.0) -> tuple[Array, Array]:
        """Return the operator's largest eigenvalues and their vectors, as `Eigensolver.eigenpairs` describes."""
        from qmem._backends.guarded_solvers import guarded_eigenpairs

        solver, guard = self._part("eigensolver")
        return guarded_eigenpairs(solver, operator, count, floor, guard)

    def _with(self, part: str, protocol: type, ability: str, choice: str) -> tuple[Any, Guard]:
        """Return a part, unless it lacks an optional protocol."""
        backend, guard = self._part(part)
        if missing := registry.lacking(protocol, backend):
            raise ArgumentError(
                f"This problem needs {ability}, and the {part} {guard.name!r} has none: it lacks {missing} of "
                f"qmem.protocols.{protocol.__name__}. Use {choice}."
            )
        return backend, guard

    def _count(self) -> None:
        self.factorizations += 1

    def _part(self, part: str) -> tuple[Any, Guard]:
        if part not in self._loaded:
            choice = getattr(self.backend, part)
            if choice is None:
                loaded, name = _first_that_loads(part, self._defaults[part])
            else:
                loaded, name = registry.load(part, choice) if isinstance(choice, str) else choice, self.name(part)
            self._loaded[part] = loaded, Guard(part, name)
        return self._loaded[part]


def _highest_order(assembler: Any, guard: Guard, name: str) -> int:
    with guard.during(f"give its {name}"):
        order = getattr(assembler, name)
    if not isinstance(order, Integral) or order < 1:
        raise guard.error(f"has {name} = {order!r}, which must be a positive integer")
    return int(order)


def _check_choice(part: str, choice: object) -> None:
    protocol, subject = registry.PROTOCOLS[part], f"The {registry.spoken(part)}"
    if isinstance(choice, str):
        registry.find(part, choice)
    elif isinstance(choice, type):
        raise ArgumentError(f"{subject} must be a name or an object, not a class. Pass {choice.__name__}() instead.")
    elif choice is not None and (missing := registry.lacking(protocol, choice)):
        raise ArgumentError(
            f"{subject} {choice!r} lacks {missing}, which qmem.protocols.{protocol.__name__} requires. "
            "Pass an object that keeps to the protocol, or a name from qmem.available_backends()."
        )


def _first_that_loads(part: str, names: tuple[str, ...]) -> tuple[Any, str]:
    """Return the first default that loads, and its name. Warn of any before it that is installed but broken."""
    errors: dict[str, Exception] = {}
    for name in names:
        try:
            backend = registry.load(part, name, prefer_own=True)
        except (ArgumentError, BackendError) as error:
            errors[name] = error
            continue
        for skipped, reason in errors.items():
            if not _is_absent(skipped, reason):
                warn(
                    f"The default {registry.spoken(part)} {skipped!r} is installed but broken, so {name!r} is used, "
                    f"which may be slower. Pass Backend({part}={name!r}) to choose it with no warning.\n{reason}"
                )
        return backend, name
    reasons = "\n".join(map(str, errors.values()))
    raise BackendError(f"No default {registry.spoken(part)} can be loaded.\n{reasons}") from errors[names[0]].__cause__


def _is_absent(name: str, error: Exception) -> bool:
    """Return whether a default failed because its own library is not installed, and not for a fault within that."""
    cause = error.__cause__
    return isinstance(cause, ModuleNotFoundError) and cause.name == _OPTIONAL_LIBRARIES.get(name)
