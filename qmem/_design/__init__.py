"""Tools for design that stand on the public objects: sensitivities, tracking and cross-checks."""
