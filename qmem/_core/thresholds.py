"""The thresholds that several files must agree on."""

# Residuals of an eigenpair, ‖T(k)v‖ over the size of its terms. A converged one has about 1e-12.
FALSE_ROOT = 1e-5  # above this it is an eigenvalue of the linearisation alone, and is dropped
SOUND = 1e-6  # above this it is returned, but is not mixed with its neighbours, which it would spoil

# Relative distances between eigenvalues.
EQUAL = 1e-7  # an eigensolver returns any mixture of modes this close
CLOSE = 3e-3  # eigenvectors this close leak into each other noticeably, and no mesh splits a cluster further
