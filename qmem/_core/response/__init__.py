"""Three ways to apply T(k)⁻¹ at real k: directly, as a sum over modes, and by projection."""
