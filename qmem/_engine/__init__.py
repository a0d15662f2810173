"""One simulation, from its setup to its modes and solvers. It joins a geometry, a formulation and the core."""
