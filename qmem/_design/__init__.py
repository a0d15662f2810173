"""Tools for design, on engines and sets of modes: sensitivities, mode areas, the continuum and tracking."""
