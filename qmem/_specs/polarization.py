"""Which field is solved for."""

from typing import Literal

Polarization = Literal["TE", "TM", "Ez", "Hz", "full"]


def is_te(polarization: Polarization) -> bool:
    """Return whether the unknown is Ez. If not, it is Hz, or all components."""
    return polarization in ("TE", "Ez")
