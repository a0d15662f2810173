"""Units of length, and the step from wavenumber to angular frequency."""

from typing import Literal

Unit = Literal["nm", "um", "mm", "m"]

METRES: dict[str, float] = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "m": 1.0}
SPEED_OF_LIGHT = 299_792_458.0


def light_speed(unit: str) -> float:
    """Return c in unit/s, so that ω = c·k for k in rad/unit."""
    return SPEED_OF_LIGHT / METRES[unit]
