"""The wave equation before any mesh: its coefficients, and its solutions in a bare stack."""
