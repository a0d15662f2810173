"""The shape derivative: how T changes when an outline moves outwards."""
