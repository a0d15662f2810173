"""Values to test against, and the series, integrals and separate solvers that give them."""
