"""A warning for results on a resonance that is too sharp for the mesh to place.

The mesh moves a pole kₙ by some δ, and so changes its term in a result by about

    δ/abs(k − kₙ) · min(1, F·abs(Im kₙ)/abs(k − kₙ))

of that result, where F is the term's peak over the background. The line keeps its shape, but a value at one wavelength
is wrong once δ nears the linewidth. Each solver notes where its witness, a random source, is much magnified, and the
pole there is found by inverse iteration.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qmem._arrays import Array
from qmem._errors import warn
from qmem._modes.diagnose import PML_SCORE, Diagnosis
from qmem._operator.operator import Inverter
from qmem._operator.witness import Witness

_SHARP_Q = 1e4  # below this, the error in k that the resolution promises is under a linewidth or two
_TOLERATED = 1e-3  # the relative error of a result that the default resolution promises
_UNDERESTIMATE = 2.0  # the mesh's roughness gives about 0.6 of the true δ on discs and gratings
_INVERSE_ITERATIONS = 3
_LOOKS = 3  # at the points of the highest gain
_STEP = 1e-7  # of k, for T′


class Sharpness:
    """Looks at the points that a solver has reported to the witness."""

    def __init__(self, witness: Witness, diagnosis: Diagnosis, inverter: Inverter) -> None:
        self._witness, self._diagnosis, self._inverter = witness, diagnosis, inverter

    @contextmanager
    def watching(self, near_field: bool) -> Iterator[None]:
        """Warn of what is solved within. F is about √Q for a near field or an LDOS, and 1 for a power far away."""
        self._witness.suspects.clear()
        yield
        for _, k, phase in sorted(self._witness.suspects, key=lambda point: -point[0])[:_LOOKS]:
            pole, v, y = self._nearest_pole(k, phase)
            detuning, linewidth = abs(k - pole), max(abs(pole.imag), 1e-12 * k)
            if (q := k / (2 * linewidth)) < _SHARP_Q:
                return
            _, pml_score, roughness, _ = self._diagnosis(np.array([k]), v, y)[:, 0]
            shift, peak = _UNDERESTIMATE * roughness * k, np.sqrt(q) if near_field else 1.0
            error = shift / detuning * min(1, peak * linewidth / detuning)
            if pml_score < PML_SCORE and error > _TOLERATED:
                warn(
                    f"The wavelength {2 * np.pi / k:.10g} {self._inverter.operator.scene.unit} lies on a resonance of "
                    f"Q ≈ {q:.2g}, which the mesh shifts by about {shift / (2 * linewidth):.2g} of its width. The "
                    f"line's shape and height hold, but a value at one wavelength may be off by {min(error, 1):.1%}. "
                    "Take wavelengths relative to this simulation's own mode, or raise the resolution's order."
                )
                return

    def _nearest_pole(self, k: float, phase: complex) -> tuple[complex, Array, Array]:
        """Return kₙ = k − yᵀTv/yᵀT′v, and v and y on the whole space with abs(yᵀT′v) = 2k."""
        operator = self._inverter.operator
        here, step = operator.coefficients(k, phase), _STEP * k * (1 if k < operator.scene.k_max else -1)
        slope = operator.combine((operator.coefficients(k + step, phase) - here) / step)
        factors = self._inverter(here)
        v = y = factors.solve(self._witness.load)
        for _ in range(_INVERSE_ITERATIONS):
            v, y = factors.solve(slope @ v), factors.solve(slope.T @ y, transpose=True)
            v, y = v / np.linalg.norm(v), y / np.linalg.norm(y)
        norm = (y.T @ (slope @ v)).item()
        pole, scale = k - (y.T @ (operator.combine(here) @ v)).item() / norm, np.sqrt(2 * k / abs(norm))
        return pole, operator.boundaries.prolong(scale * v, phase), operator.boundaries.prolong(scale * y, 1 / phase)
