"""Checks that a backend keeps to its protocol."""

from qmem.testing._assembler import check_assembler
from qmem.testing._eigensolver import check_eigensolver
from qmem.testing._linear_solver import check_linear_solver
from qmem.testing._mesher import check_mesher

__all__ = ["check_assembler", "check_eigensolver", "check_linear_solver", "check_mesher"]
