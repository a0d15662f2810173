"""The public `sweep`."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qmem._errors import warn
from qmem._progress import progress

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray as xr
    from distributed import Client


def sweep(
    function: Callable[..., Any],
    parameters: Mapping[str, Iterable[Any]],
    executor: "Executor | Client | None" = None,
    cache: str | os.PathLike[str] | None = None,
) -> "xr.DataArray | xr.Dataset":
    """Call a function at every combination of the parameters, in parallel, and stack the results.

    A point that fails, or whose worker dies, holds NaN. A QmemWarning then lists such points, and the result gets a
    coordinate `failure` with the reasons. Only if all points fail is a QmemError raised. Warnings from the function
    are given again here, with their parameters.

    Args:
        function: Takes the parameters as keywords. Returns a number, an array, a DataArray, a dict of those, or a
            Dataset. Lengths may differ between points.
        parameters: The values of each parameter, such as `{"radius": [1.0, 1.5], "eps": [4, 9]}`.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, which is left running. By default, one local
            process for each core, with its threads capped.
        cache: A folder in which each finished point is kept, so that the same sweep resumes where it stopped.

    Returns:
        A Dataset if the function returns a dict or a Dataset, else a DataArray. The parameters are its first
        dimensions.
    """
    from qmem._sweep.cache import Cache
    from qmem._sweep.executors import Job, runner_for
    from qmem._sweep.grid import Grid
    from qmem._sweep.outcome import Outcome
    from qmem._sweep.payload import Payload
    from qmem._sweep.report import repeat_warnings, report_failures
    from qmem._sweep.stacking import reject_misfits, stack

    grid = Grid(parameters)
    grid.check_accepted_by(function)
    run = runner_for(executor)
    store = None if cache is None else Cache(cache, function, grid)
    indices = range(len(grid.points))
    done = {} if store is None else store.load_all()
    points = {i: Payload(grid.points[i], "A parameter's value") for i in indices if i not in done}
    remarks: list[str] = []

    def deliver(index: int, outcome: Outcome) -> None:
        done[index] = outcome
        if store and not outcome.failure:
            try:
                store.store(index, outcome)
            except OSError as error:
                remarks.append(f"Some points could not be cached in {store.folder}: {error.strerror}.")
        steps.update()

    if points:
        with progress(len(points), "Sweep") as steps:
            run(Job(Payload(function, "The function"), points, deliver, lambda: steps.update(0), remarks))

    outcomes = [done[index] for index in indices]
    reject_misfits(outcomes)
    report_failures(grid, outcomes)
    for remark in dict.fromkeys(remarks):
        warn(remark)
    repeat_warnings(grid, outcomes)
    return stack(grid, outcomes)
