"""Maxwell's equations on tetrahedra."""
