"""Decide what in a table is the matrix and what are its names."""

from __future__ import annotations

import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import check_positions
from parrep_framework.readers._names import as_names, check_distinct, is_automatic, is_counting
from parrep_framework.readers._table import Table

_TRIPLET_HEADINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(i|rows?|from|source|src|origin)([ _]\w+)?",
        r"(j|cols?|columns?|to|target|dst|destination)([ _]\w+)?",
        r"x|v|p|n|val|value|data|prob|probability|counts?|freq|rate|weight",
    )
]
_TOTALS = {"all", "sum", "total", "totals", "grand total"}


@attrs.frozen
class Named:
    """A dense or sparse matrix as it was given, and the names of its rows."""

    values: Any
    names: list[str] | None = None


def from_table(
    table: Table, *, layout: str | None, header: bool | None, first_index: int | None
) -> Named:
    values, keys, above = table.values, table.keys, table.header
    order = _triplet_order(above or [])
    if len(keys) == 2:
        sources, targets = reversed(keys) if order == [1, 0, 2] else keys
        return from_named_triplets(as_names(sources), as_names(targets), values[:, 0])
    if layout == "triplets" or (order and layout is None):
        if values.shape[1] == 4 and is_counting(values[:, 0]):
            values = values[:, 1:]
        is_ordered = order and values.shape[1] == 3
        return from_triplets(values[:, order] if is_ordered else values, first_index)
    if keys and keys[0][-1].lower() in _TOTALS and _ends_in_totals(values):
        raise InputError(f"line {table.lines[-1]} holds totals. Remove the totals from the table.")

    square = _square(values, as_names(keys[0]) if keys else None, above, header)
    if layout is None and not keys and _may_be_triplets(values):
        if square is None:
            return from_triplets(values, first_index)
        if values[:, 2].all():
            raise InputError(
                "it may be a 3 × 3 matrix or row-column-value triplets. "
                'Set layout = "matrix" or layout = "triplets".'
            )
    if square is None:
        rows, columns = values.shape
        raise InputError(
            f"the table on lines {table.lines[0]} to {table.lines[-1]} has {rows} rows and "
            f"{columns} columns of numbers, so it is not square. " + _remedy(rows, columns)
        )
    return square


def _triplet_order(header: list[str]) -> list[int] | None:
    """Where the row, the column and the value are, if the header says so."""
    cells = header[-3:]
    places = [[i for i, c in enumerate(cells) if role.fullmatch(c)] for role in _TRIPLET_HEADINGS]
    return [found[0] for found in places] if all(places) else None


def _ends_in_totals(values: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return len(values) > 2 and bool(np.allclose(values[:-1].sum(axis=0), values[-1], rtol=0.02))


def _remedy(rows: int, columns: int) -> str:
    if min(rows, columns) == 1:
        return "If it is a discrete trajectory, set lag = 1 or more."
    if columns == 3:
        return (
            'If its rows are row-column-value triplets, set layout = "triplets"; '
            "otherwise give it one row and one column for each position."
        )
    if rows == columns + 1:
        return "If its first row is a header, set header = true; otherwise add the missing column."
    return "Give it one row and one column for each position."


def _square(
    values: NDArray[np.float64],
    rows: list[str] | None,
    above: list[str] | None,
    header: bool | None,
) -> Named | None:
    """The square matrix left when numeric headers and row names are set aside, if there is one."""
    height, width = values.shape
    may_have_header = header is None and height > 1
    if may_have_header and rows and height == width + 1:
        top = as_names(values[0].tolist())
        if not rows[0] or is_counting(top) or sorted(top) == sorted(rows[1:]):
            return with_names(values[1:], rows[1:], top)
    elif may_have_header and height == width + 1 and _are_keys(values[0], values[1:]):
        return with_names(values[1:], None, as_names(values[0].tolist()))
    elif not rows and width == height + 1:
        side = as_names(values[:, 0].tolist())
        if (above and above[-height:] == side) or _are_keys(values[:, 0], values[:, 1:]):
            return with_names(values[:, 1:], side, above)
    elif height == width:
        if may_have_header and not rows and not above and _may_be_framed(values):
            raise InputError(
                "its first row and column may be names or may be counts. "
                "Set header = true or header = false."
            )
        return with_names(values, rows, above)
    return None


def _are_keys(edge: NDArray[np.float64], rest: NDArray[np.float64]) -> bool:
    if len(edge) < 2:
        return bool(edge[0] == 0)
    if is_counting(edge):
        return True
    # Rising whole numbers cannot be a row or a column of probabilities.
    rising = (edge == np.round(edge)).all() and (edge[1:] > edge[:-1]).all()
    return bool(rising and (rest <= 1).all() and (rest != np.round(rest)).any())


def _may_be_framed(values: NDArray[np.float64]) -> bool:
    top, side = values[0, 1:], values[1:, 0]
    # Three small counts match by chance too often.
    is_telling = len(top) > 2 or (len(top) == 2 and (values != np.round(values)).any())
    return bool(is_telling) and values[0, 0] == 0 and is_counting(top) and bool((top == side).all())


def with_names(values: Any, rows: list[str] | None, columns: list[str] | None) -> Named:
    """Name a square array, with its columns in the order of its rows."""
    size = len(values)
    if columns is not None:
        columns = as_names(columns[-size:]) if len(columns) >= size else None
    if rows and columns and rows != columns:
        check_distinct(rows)
        place = {name: j for j, name in enumerate(columns)}
        if place.keys() == set(rows):
            values, columns = values[:, [place[name] for name in rows]], rows
        elif is_counting(rows):
            rows = None
        elif moved := [name for i, name in enumerate(rows) if place.get(name, i) != i]:
            raise InputError(
                f"its rows and columns have different names, and {moved[0]!r} is at different "
                "places in them. Give both the same names."
            )
    names = rows or (columns if columns and not is_automatic(columns) else None)
    if names is None or (names[0] == "0" and is_counting(names)):
        return Named(values)
    check_distinct(names)
    if names[-1].lower() in _TOTALS and _ends_in_totals(values):
        raise InputError(f"its last row, {names[-1]!r}, holds totals. Remove the totals.")
    return Named(values, names)


def _may_be_triplets(values: NDArray[np.float64]) -> bool:
    """Whether two columns number every position without a gap, and name no pair twice."""
    if values.shape[1] != 3:
        return False
    used = np.unique(values[:, :2])
    if not is_counting(used):
        return False
    pairs = np.sort(values[:, 0] * (used[-1] + 1) + values[:, 1])
    return bool(np.diff(pairs).all())


def from_triplets(values: NDArray[np.float64], first_index: int | None) -> Named:
    if values.ndim != 2 or values.shape[1] != 3 or not len(values):
        raise InputError(f"triplets need three columns (row, column, value), got {values.shape}.")
    pairs = values[:, :2]
    wrong = ~np.isfinite(pairs) | (pairs != np.round(pairs)) | (pairs < (first_index or 0))
    if wrong.any():
        row = int(wrong.any(axis=1).argmax())
        raise InputError(
            f"triplet {row + 1} is {values[row].tolist()}. Its row and column must be whole "
            f"numbers from {first_index or 0}."
        )
    check_positions(pairs.max())
    if first_index is None:
        first_index = int(pairs.min())
        if first_index > 1:
            raise InputError(
                "its triplets use neither index 0 nor 1. Set first_index = 0 or first_index = 1."
            )
    indices = pairs.astype(np.int64) - first_index
    return Named(assemble(indices[:, 0], indices[:, 1], values[:, 2], int(indices.max()) + 1))


def from_named_triplets(rows: list[str], columns: list[str], values: Any) -> Named:
    place = {name: i for i, name in enumerate(dict.fromkeys(rows + columns))}
    indices = [[place[name] for name in names] for names in (rows, columns)]
    return Named(assemble(indices[0], indices[1], values, len(place)), list(place))


def assemble(rows: Any, columns: Any, values: Any, size: int) -> Any:
    from scipy import sparse

    return sparse.coo_array((values, (rows, columns)), shape=(size, size))
