"""From the points' outcomes to one xarray object.

`xarray.concat` cannot do this: it refuses unlabelled dimensions whose lengths differ and labels that repeat, and it
sets no limit on the padding.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import xarray as xr

from qmem._arrays import Array
from qmem._sweep.grid import Grid
from qmem._sweep.outcome import UNNAMED, Outcome, Variable

_MOST_PADDING = 2**30  # bytes that lining up labels may add

Column = dict[int, Variable]  # one variable at each point that has it, by the point's index


def reject_misfits(outcomes: list[Outcome]) -> None:
    """Mark as failed the points whose result has another form than most."""
    forms = {index: _forms(outcome) for index, outcome in enumerate(outcomes) if not outcome.failure}
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for form in forms.values():
        for what, kind in form.items():
            votes[what][kind] += 1
    usual = {what: count.most_common(1)[0][0] for what, count in votes.items()}
    for index, form in forms.items():
        for what, kind in form.items():
            if kind != usual[what]:
                outcomes[index].failure = f"{what} is {kind} here, but {usual[what]} at other points."
                break


def _forms(outcome: Outcome) -> dict[str, str]:
    def form(variable: Variable) -> str:
        content = "text" if variable.values.dtype.kind == "U" else "numeric"
        return f"{content} with the dimensions ({', '.join(variable.dims)})"

    forms = {"The result": "one array" if outcome.single else "a dict or Dataset"}
    for name, variable in outcome.data.items():
        if variable.values.size:  # an empty list has no type to speak of
            forms["The array" if outcome.single else f"The entry {name!r}"] = form(variable)
    return forms | {f"The coordinate {n!r}": form(v) for n, v in outcome.coords.items() if v.values.size}


def stack(grid: Grid, outcomes: list[Outcome]) -> xr.DataArray | xr.Dataset:
    """Stack the results along the parameters, with NaN where a point failed or has fewer entries than others."""
    good = {index: outcome for index, outcome in enumerate(outcomes) if not outcome.failure}
    single = next(iter(good.values())).single
    data: dict[str, Column] = defaultdict(dict)
    coords: dict[str, Column] = defaultdict(dict)
    for index, outcome in good.items():
        for name, variable in outcome.data.items():
            data[UNNAMED if single else name][index] = variable
        for name, variable in outcome.coords.items():
            if variable.dims or name not in grid.axes:  # a scalar of that name repeats the parameter
                coords[name][index] = variable
    for column in (*data.values(), *coords.values()):
        _drop_empty(column)

    inner = _Dimensions(data, coords)
    taken = {*grid.axes, *data, *coords, *inner.sizes}
    renamed = {name: _unused(f"{name}_result", taken) for name in grid.axes}
    dims = {dim: renamed.get(dim, dim) for dim in inner.sizes}
    for dim in dims:
        if (dim in data or dim in coords) and dim not in inner.labels:  # stacked by position
            dims[dim] = _unused(f"{dim}_index", taken)

    def stacked(column: Column, may_share: bool = False) -> xr.Variable:
        first = next(iter(column.values()))
        own = [dims[dim] for dim in first.dims]
        attrs = _shared([each.attrs for each in column.values()])
        if may_share and len(column) == len(good) and _is_constant(column) and inner.leaves_as_is(first):
            return xr.Variable(own, first.values, attrs)
        table = inner.table(column, len(outcomes))
        return xr.Variable([*grid.axes, *own], table.reshape(grid.shape + table.shape[1:]), attrs)

    labels = {name: xr.Variable(name, grid.labels(name), grid.attrs[name]) for name in grid.axes}
    for name, column in coords.items():
        if name in inner.labels:
            attrs = _shared([each.attrs for each in column.values()])
            labels[dims[name]] = xr.Variable(dims[name], inner.labels[name], attrs)
        else:
            free = _unused(name, taken) if name in data else name
            labels[renamed.get(name, free)] = stacked(column, may_share=True)
    if len(good) < len(outcomes):
        failures = np.array([outcome.failure for outcome in outcomes], dtype=object).reshape(grid.shape)
        labels[_unused("failure", taken)] = xr.Variable(list(grid.axes), failures)

    if single:
        names = {name for outcome in good.values() for name in outcome.data}
        title = names.pop() if len(names) == 1 else UNNAMED
        return xr.DataArray(stacked(data[UNNAMED]), labels, name=renamed.get(title, title) or None)
    variables = {renamed.get(name, name): stacked(column) for name, column in data.items()}
    return xr.Dataset(variables, labels, _shared([outcome.attrs for outcome in good.values()]))


class _Dimensions:
    """The results' own dimensions, made long enough for every point.

    Attributes:
        labels: For each dimension whose entries are lined up by label, all the labels.
        places: Where each point's entries go, for those of them whose labels differ between points.
    """

    def __init__(self, data: dict[str, Column], coords: dict[str, Column]) -> None:
        self.sizes: dict[str, int] = {}
        self.labels: dict[str, Array] = {}
        self.places: dict[str, dict[int, Array]] = {}
        users: dict[str, set[int]] = defaultdict(set)
        self._bytes = 0
        for column in (*data.values(), *coords.values()):
            for index, variable in column.items():
                self._bytes += variable.values.nbytes
                for dim, size in zip(variable.dims, variable.values.shape, strict=True):
                    self.sizes[dim] = max(size, self.sizes.get(dim, 0))
                    if size:
                        users[dim].add(index)
        for dim in self.sizes:
            column = coords.get(dim, {})
            if column and dim not in data and users[dim] <= column.keys():
                self._line_up(dim, column)

    def _line_up(self, dim: str, column: Column) -> None:
        first = next(iter(column.values()))
        if first.dims != (dim,):
            return
        if _is_constant(column):
            self.labels[dim] = first.values
            return
        union = np.unique(np.concatenate([each.values for each in column.values()]))
        padding = self._bytes * (len(union) - self.sizes[dim]) // self.sizes[dim]
        repeats = any(len(np.unique(each.values)) < len(each.values) for each in column.values())
        if padding <= _MOST_PADDING and not repeats:
            self._bytes += padding
            self.labels[dim], self.sizes[dim] = union, len(union)
            self.places[dim] = {index: np.searchsorted(union, each.values) for index, each in column.items()}

    def leaves_as_is(self, variable: Variable) -> bool:
        """Say whether a variable needs neither padding nor reordering."""
        return self._fills(variable) and not any(dim in self.places for dim in variable.dims)

    def _fills(self, variable: Variable) -> bool:
        return variable.values.shape == tuple(self.sizes[dim] for dim in variable.dims)

    def table(self, column: Column, n_points: int) -> Array:
        """Return one variable at all points, with the points first."""
        dims = next(iter(column.values())).dims
        shape = (n_points, *(self.sizes[dim] for dim in dims))
        dtype = np.result_type(*{each.values.dtype for each in column.values()})
        complete = len(column) == n_points and all(map(self._fills, column.values()))
        if complete or dtype.kind == "U":  # a string's zero is ""
            table = np.zeros(shape, dtype)
        elif dtype.kind == "c":
            table = np.full(shape, complex(np.nan, np.nan), dtype)
        else:
            table = np.full(shape, np.nan, dtype if dtype.kind == "f" else float)
        for index, variable in column.items():
            if variable.values.size:
                places = [
                    self.places[dim][index] if dim in self.places else np.arange(size)
                    for dim, size in zip(dims, variable.values.shape, strict=True)
                ]
                table[index, ...][np.ix_(*places)] = variable.values
        return table


def _drop_empty(column: Column) -> None:
    """Leave out empty arrays, whose type and dimensions need not match the others'."""
    filled = {index: variable for index, variable in column.items() if variable.values.size}
    if not filled:
        first = next(iter(column.values()))
        filled = {index: each for index, each in column.items() if each.dims == first.dims}
    column.clear()
    column.update(filled)


def _is_constant(column: Column) -> bool:
    first = next(iter(column.values()))
    return all(_same(each.values, first.values) for each in column.values())


def _same(a: Any, b: Any) -> bool:
    a, b = np.asarray(a), np.asarray(b)
    return np.array_equal(a, b, equal_nan=a.dtype.kind in "fc" and b.dtype.kind in "fc")


def _shared(attrs: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the attributes on which all points agree."""
    return {n: value for n, value in attrs[0].items() if all(n in each and _same(each[n], value) for each in attrs)}


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
