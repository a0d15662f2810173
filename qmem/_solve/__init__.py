"""Applying T(k)⁻¹: by one factorisation a frequency, or from the modes."""
