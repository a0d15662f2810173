"""Putting Drude–Lorentz models in the place of tables, which have no values at complex frequencies."""

from typing import Any

from qmem._errors import warn
from qmem._specs.base import Spec
from qmem._specs.problem import Problem
from qmem._specs.tabulated import Tabulated
from qmem._specs.units import METRES


def fitted(problem: Problem, band: tuple[float, float]) -> tuple[Problem, list[float]]:
    """Return the problem with each table fitted over the band, and the misfits."""
    misfits: dict[Tabulated, float] = {}

    def visit(value: Any) -> Any:
        if isinstance(value, Tabulated):
            scale = METRES[problem.unit] / METRES[value.unit]
            own = (band[0] * scale, band[1] * scale)
            misfits[value] = value.misfit(model := value.fit(own), own)
            return model
        if isinstance(value, tuple) and any(isinstance(item, Spec) for item in value):
            return tuple(map(visit, value))
        if isinstance(value, Spec):
            changes = {name: new for name, old in value if (new := visit(old)) is not old and new != old}
            return value.replace(**changes) if changes else value
        return value

    return visit(problem), list(misfits.values())


def warn_of_fit(misfits: list[float]) -> None:
    errors = ", ".join(f"{misfit:.2%}" if misfit > 1e-4 else f"{misfit:.1e}" for misfit in misfits)
    warn(
        "Modes need an analytic ε, so the tabulated data were fitted over the band, with a relative rms error of "
        f"{errors}. A weak loss, and so a high Q, may be off by more. modes.simulation holds the fitted problem. "
        "To silence this, pass table.fit(band) as the material's value."
    )
