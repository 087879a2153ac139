"""Arrays of numbers, from any source."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import check_choice, naming
from parrep_framework.readers._names import is_automatic, is_counting
from parrep_framework.readers._sources import Delimited, as_floats, dense, load
from parrep_framework.readers._table import Table, read_table


def read_array(
    source: object,
    *,
    array: str | None = None,
    header: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> NDArray[np.float64]:
    """A new float64 array of any shape. It may hold infinities and NaN.

    Text with one row or one column gives a vector. Headers and row names are dropped.

    Args:
        source: A path, an array, nested lists or a data frame.
        array: Which array to take from a file of several.
        header: Whether a text table starts with a header.
        decimal: The decimal mark of a text table.
        encoding: The encoding of a text file that has no byte-order mark.
    """
    check_choice("header", header, None, True, False)
    check_choice("decimal", decimal, None, ".", ",")
    with naming(source, "array"):
        content = load(source, array=array, encoding=encoding, fits=lambda _, shape: bool(shape))
        if isinstance(content, Delimited):
            table = read_table(content.text, decimal=decimal, header=header)
            if decimal is None:
                _refuse_doubtful_commas(table)
            content = _numbers(table, header)
            content = content.ravel() if 1 in content.shape else content
        values = np.array(as_floats(dense(content)), order="C")
        if not values.size:
            raise InputError("it holds no numbers. Save it again.")
        return values


def _refuse_doubtful_commas(table: Table) -> None:
    values = table.values
    if (
        table.delimiter == ","
        and not table.keys
        and values.shape[1] == 2
        and len(table.header or ()) < 2
        and not table.has_points
        and (values[:, 1] >= 0).all()
    ):
        raise InputError(
            f"line {table.lines[0]} may hold two numbers, or one with a decimal comma. "
            'Set decimal = "." or decimal = ",".'
        )


def _starts_with_numbering(values: NDArray[np.float64]) -> bool:
    return min(values.shape) > 1 and values[0, 0] == 0 and is_counting(values[0])


def _numbers(table: Table, header: bool | None) -> NDArray[np.float64]:
    """The values without a header of numbers or a column of row numbers."""
    values, above = table.values, table.header
    keys = table.keys[0] if table.keys else None
    if keys and header is None and not above and not keys[0]:
        if not is_counting(values[0]) and is_counting(keys[1:]):
            raise InputError(
                f"line {table.lines[0]} starts with an empty cell. Write NaN there, or if the "
                "line is a header, set header = true."
            )
        values, keys = values[1:], keys[1:]
    elif above and not keys and values.shape[1] > 1:
        is_short = len(above) < values.shape[1] and is_counting(values[:, 0])
        if not above[0] or (is_short and (header or is_automatic(above) or above == ["x"])):
            keys, values = [f"{key:.15g}" for key in values[:, 0]], values[:, 1:]
    elif header is None and not above and _starts_with_numbering(values):
        raise InputError(
            f"line {table.lines[0]}, 0, 1, …, may be a header or numbers. "
            "Set header = true or header = false."
        )
    if keys and all(key.isdecimal() and len(key) < 20 for key in keys):
        # Row numbers in another order, as in a frame that was sorted by value.
        numbers = np.array(keys, dtype=np.float64)
        if is_counting(np.sort(numbers)):
            return values[np.argsort(numbers)]
    return values
