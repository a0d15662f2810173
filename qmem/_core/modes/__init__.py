"""The eigenvalues of T(k) in a region, and their normalised, labelled modes."""
