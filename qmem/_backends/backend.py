"""The choice of backends."""

from dataclasses import dataclass

from qmem.protocols import Assembler, Eigensolver, LinearSolver, Mesher


@dataclass(frozen=True, kw_only=True)
class Backend:
    """The four parts that do the numerical work.

    Each is a name from `qmem.available_backends()`, or an object that keeps to its protocol in `qmem.protocols`.

    Attributes:
        mesher: By default "netgen".
        assembler: By default "ngsolve", or "skfem" where that cannot be loaded.
        eigensolver: By default "krylov".
        linear_solver: By default "pardiso", or "superlu" where that cannot be loaded.
    """

    mesher: str | Mesher | None = None
    assembler: str | Assembler | None = None
    eigensolver: str | Eigensolver | None = None
    linear_solver: str | LinearSolver | None = None
