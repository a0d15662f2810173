"""What a backend implements, and what passes between backends.

A backend reports failure by raising any exception. The engine passes it on as a `qmem.QmemError` that names the
backend. No backend changes its inputs, and each gives the same answer to the same question.
"""

from qmem.protocols._assembler import Assembler, Space
from qmem.protocols._edge_assembler import EdgeAssembler, EdgeSpace
from qmem.protocols._mesher import Face, Layout, Mesh, Mesher
from qmem.protocols._solid_assembler import SolidAssembler, SolidSpace
from qmem.protocols._solid_mesher import Body, SolidLayout, SolidMesh, SolidMesher
from qmem.protocols._solvers import Eigensolver, Factorization, LinearSolver

__all__ = [
    "Assembler",
    "Body",
    "EdgeAssembler",
    "EdgeSpace",
    "Eigensolver",
    "Face",
    "Factorization",
    "Layout",
    "LinearSolver",
    "Mesh",
    "Mesher",
    "SolidAssembler",
    "SolidLayout",
    "SolidMesh",
    "SolidMesher",
    "SolidSpace",
    "Space",
]
