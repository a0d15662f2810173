"""Checks that a backend keeps to its protocol."""

from qmem.testing._assembler import check_assembler
from qmem.testing._mesher import check_mesher

__all__ = ["check_assembler", "check_mesher"]
