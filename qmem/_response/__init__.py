"""What is observed, written once for every way of applying T(k)⁻¹."""
