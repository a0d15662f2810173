"""Modes and responses of any T(k) = Σ fⱼ(k)·Mⱼ. Nothing here knows a mesh, a field component or optics."""
