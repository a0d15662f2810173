"""Telling the caller what went wrong in the workers."""

import sys
import warnings

from qmem._errors import QmemError, QmemWarning, warn
from qmem._sweep.grid import Grid
from qmem._sweep.outcome import Notice, Outcome

_MOST_LISTED = 20


def report_failures(grid: Grid, outcomes: list[Outcome]) -> None:
    """Warn of the points that failed, or raise if none is left."""
    failed = [index for index, outcome in enumerate(outcomes) if outcome.failure]
    if not failed:
        return
    lines = "".join(f"\n  {grid.describe(index)}: {outcomes[index].failure}" for index in failed[:_MOST_LISTED])
    if len(failed) > _MOST_LISTED:
        lines += f"\n  and {len(failed) - _MOST_LISTED} more"
    if len(failed) == len(outcomes):
        error = QmemError(f"Every point of the sweep failed:{lines}")
        if outcomes[0].traceback:
            error.add_note(f"\nIn the worker, at {grid.describe(0)}:\n{outcomes[0].traceback}")
        raise error
    warn(
        f"The sweep failed at {len(failed)} of {len(outcomes)} points, which hold NaN:{lines}\n"
        "The result's coordinate `failure` has each reason. Call the function at such a point to debug it."
    )


def repeat_warnings(grid: Grid, outcomes: list[Outcome]) -> None:
    """Give the workers' warnings again, each with its point, under the caller's own filters."""
    for index, outcome in enumerate(outcomes):
        for notice in outcome.notices:
            warning = _rebuilt(notice, f"{notice.message} (at {grid.describe(index)})")
            if type(warning) is QmemWarning:
                warn(str(warning))
            else:
                warnings.warn_explicit(warning, type(warning), notice.filename, notice.lineno)


def _rebuilt(notice: Notice, message: str) -> Warning:
    """Use the nearest category that is already imported here: a cache file never causes an import."""
    for ancestor in notice.lineage:
        module, _, name = ancestor.partition(":")
        category = getattr(sys.modules.get(module), "__dict__", {}).get(name)
        if isinstance(category, type) and issubclass(category, Warning):
            try:
                return category(message)
            except Exception:  # it takes other arguments
                continue
    return UserWarning(message)
