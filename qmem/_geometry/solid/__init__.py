"""Solids in a stack, and their curved tetrahedra."""
