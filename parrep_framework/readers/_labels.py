"""The state of each position, from any source."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import (
    check_choice,
    check_rectangular,
    dense,
    naming,
    refuse_column,
)
from parrep_framework.readers._label_text import HEADING, read_cells, written_label
from parrep_framework.readers._lines import Delimited
from parrep_framework.readers._names import (
    as_names,
    check_distinct,
    is_automatic,
    is_counting,
    listed,
    row_order,
    rows_for,
)
from parrep_framework.readers._sources import load
from parrep_framework.readers._spellings import notes_on_spelling, same_text
from parrep_framework.readers._table import Labelled, Table, as_numbers, is_remark

_KEY_HEADING = re.compile(r"|name|id|index|node|position|row|micro([ _]?state)?", re.IGNORECASE)


@attrs.frozen(eq=False)
class Labelling:
    """Position `i` has the label `labels[index[i]]`, or none where `index[i]` is -1."""

    index: NDArray[np.int64]
    """For each position, the index of its label in `labels`, or -1."""
    labels: tuple[int | str, ...]
    """The distinct labels: integers in order, then names in order."""
    names: tuple[str, ...] | None = None
    """The row name that the source gave beside each label, if any."""
    _origin: str = attrs.field(default="labels", repr=False, alias="origin")
    _is_numbering: bool = attrs.field(default=False, repr=False, alias="is_numbering")

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on labels that may be mistyped."""
        return notes_on_spelling(self.labels)

    def aligned(self, size: int, names: Sequence[str] | None = None) -> Labelling:
        """These labels for a matrix of `size` rows, in the order of its row `names`.

        Labels beside names may list more rows than the matrix has. Raises InputError if their
        number is wrong, or if both have names and these differ.

        Args:
            size: The number of rows of the matrix.
            names: The names of its rows, if it has any.
        """
        index = self.index.ravel()
        with naming(self._origin, ""):
            if self.names is not None and (names is not None or len(index) > size):
                wanted = names or [str(row) for row in range(size)]
                rows = rows_for(self.names, wanted, is_numbering=self._is_numbering, what="label")
                if rows is not None:
                    return attrs.evolve(self, index=index[rows], names=tuple(wanted))
            if len(index) != size or size not in self.index.shape:
                found = " × ".join(f"{length:,}" for length in self.index.shape)
                remedy = "Give one label for each row, with -1 for no state."
                if len(index) == size + 1:
                    remedy += " If the first is a header, set header = true."
                elif self.index.shape == (size, 2):
                    remedy += ' If the first column holds row names, set layout = "named".'
                raise InputError(
                    f"it has {found} labels, but the matrix has {size:,} rows. {remedy}"
                )
        return attrs.evolve(self, index=index, names=self.names and tuple(names or self.names))


def read_labels(
    source: object,
    *,
    array: str | None = None,
    layout: Literal["list", "named", "table"] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> Labelling:
    """Read integers or names, one for each position. -1, None and NaN mean no state.

    Args:
        source: A path, an array or sequence of any shape, a series, or `{row name: label}`.
        array: Which array or sheet to take from a file of several, or which column of a table.
        layout: Whether each line of text is one label, a row name and a label, or a row of a
            lattice.
        header: Whether the text starts with a header.
        encoding: The encoding of a text file that has no byte-order mark.
    """
    check_choice("layout", layout, None, "list", "named", "table")
    check_choice("header", header, None, True, False)
    with naming(source, "labels") as origin:
        content, column = load(source, "labels", array=array, encoding=encoding)
        if isinstance(content, Delimited):
            content = read_cells(content, header=header, layout=layout)
        keys, title, is_written = None, "name", False
        if isinstance(content, Table):
            table = _keys_and_labels(content, layout, column)
            keys, title = table.keys[0] if table.keys else None, table.headings[0]
            content, is_written, column = table.cells, table.is_written, None
            is_line = content.shape[1] == 1 or (len(content) == 1 and layout != "table")
            content = content.ravel() if is_line else content
        elif isinstance(content, Labelled):
            content, keys = content.values, content.axes[0]
        elif isinstance(content, dict):
            content, keys = list(content.values()), np.array(as_names(content))
        refuse_column(column)
        index, labels = factorise(dense(content), is_written=is_written)
        if keys is None or len(keys) != index.size:
            return Labelling(index, labels, origin=origin)
        check_distinct(names := as_names(keys))
        order = row_order(names)
        names = [names[row] for row in order]
        is_numbering = title in ("", "index") and is_counting(names)
        return Labelling(index.ravel()[order], labels, tuple(names), origin, is_numbering)


def _keys_and_labels(table: Table, layout: str | None, column: str | None) -> Table:
    """The table with at most one column of row names, and only labels beside it."""
    titles, first = table.headings, len(table.keys)
    cells = [i for i in range(first, len(titles)) if not is_remark(titles[i])]
    chosen = table.find(column) if column else [i for i in cells if HEADING.fullmatch(titles[i])]
    if table.titles and layout != "table" and len(chosen) == 1 and chosen[0] >= first:
        others = [i for i in (*range(first), *cells) if i != chosen[0]]
        # pandas puts its own numbering first, before a column of real names.
        keys = [i for i in others if _KEY_HEADING.fullmatch(titles[i])]
        if len(real := [i for i in others if not table.is_row_numbers(i)]) == 1:
            keys = real if real < chosen and _are_distinct(table, real[0]) else keys
        if keys or column or not others:
            return table.select(keys[-1:], chosen)
    if len(cells) > 1 and table.titles and not titles[cells[0]] and not first:
        table, cells = table.select(cells[:1], cells[1:]), cells[1:]
    elif len(cells) < table.cells.shape[1]:
        table = table.select(list(range(first)), cells)
    own = table.headings[len(table.keys) :]
    is_titled = any(own) and not is_automatic(own) and as_numbers(np.array(own)) is None
    if is_titled and len(own) > 2 and table.is_written and not layout:
        raise InputError(
            f"it has the columns {listed(own)}. Choose the labels with array = TITLE, or if it is "
            'a table of labels for a lattice, set layout = "table".'
        )
    if table.keys and (len(cells) != 2 or not table.is_row_numbers(0) or layout == "table"):
        return table
    if table.keys and not is_titled and not layout:
        return table
    bare = table.select([], list(range(len(table.keys), len(table.headings))))
    if layout == "named" and len(cells) != 2:
        raise InputError(f'layout = "named" needs two columns, name and label, got {len(cells)}.')
    return bare.keyed_by(0) if layout == "named" or (not layout and _has_names(bare)) else table


def _are_distinct(table: Table, column: int) -> bool:
    return len(set(as_names(table.columns[column]))) == len(table.cells)


def _has_names(table: Table) -> bool:
    height, width = table.cells.shape
    is_titled = bool(table.titles) and not is_automatic(table.headings)
    if height == 1 or width != 2:
        return False
    first, second = as_names(table.cells[:, 0]), as_names(table.cells[:1, 1])[0]
    if len(set(first)) < height:
        if not is_titled or not table.is_written:
            return False
    elif is_titled or not table.is_written:
        return is_titled
    elif height > 2:
        is_numbering = is_counting([first[row] for row in row_order(first)])
        if is_numbering or not set(first) & set(as_names(table.cells[:, 1])):
            return True
    raise InputError(
        f"its rows, such as {first[0]!r}, {second!r}, can be read in several ways. Set layout = "
        '"list" for one label a line, "named" for a row name and a label, or "table" for a lattice.'
    )


def factorise(
    content: Any, *, is_written: bool = False
) -> tuple[NDArray[np.int64], tuple[int | str, ...]]:
    """The index and the labels of a `Labelling`."""
    check_rectangular(content)
    if isinstance(content, np.ma.MaskedArray):
        content = content.tolist()
    try:
        values = np.asarray(content, dtype=None if isinstance(content, np.ndarray) else object)
    except ValueError as error:
        raise InputError(f"it is ragged ({error}). Give every row the same length.") from None
    if not values.ndim or not values.size:
        raise InputError(f"expected one label for each position, got {content!r:.60}.")
    distinct: list[Any]
    if values.dtype.kind in "iuf" and _are_small_numbers(values):  # This spares a sort.
        shifted = values.ravel().astype(np.intp) + 1
        is_met = np.bincount(shifted) > 0
        codes, distinct = (is_met.cumsum() - 1)[shifted], (np.flatnonzero(is_met) - 1).tolist()
    elif values.dtype.kind in "biufUS":
        unique, codes = np.unique(values.ravel(), return_inverse=True)
        distinct = unique.tolist()
    else:
        cells = values.ravel().tolist()
        try:
            seen = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        except TypeError:
            raise InputError(
                "it is ragged or nested. Give one integer or name for each position."
            ) from None
        codes = np.fromiter(map(seen.__getitem__, cells), np.intp, len(cells))
        distinct = list(map(written_label, seen) if is_written else seen)

    plain: list[int | str | None] = []
    for code, value in enumerate(distinct):
        try:
            plain.append(_plain(value))
        except ValueError:
            raise InputError(
                f"the label of position {int((codes == code).argmax())} is {value!r:.60}. "
                "Use whole numbers or names, and -1 for no state."
            ) from None
    if kept := same_text(plain):
        plain = [kept.get(label, label) for label in plain]
    present = {label for label in plain if label is not None}
    labels = tuple(sorted(present, key=lambda label: (isinstance(label, str), label)))
    place = {label: i for i, label in enumerate(labels)}
    recoded = np.array([-1 if label is None else place[label] for label in plain], dtype=np.int64)
    return recoded[codes].reshape(values.shape), labels


def _are_small_numbers(values: NDArray[Any]) -> bool:
    return bool(
        -1 <= values.min() <= values.max() < values.size and (values == values.round()).all()
    )


def _plain(value: object) -> int | str | None:
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, str):
        # NumPy turns -1 into "-1" in an array of names.
        return None if value in ("", "-1") else str(value)
    if isinstance(value, numbers.Integral | np.bool_):
        return None if value == -1 else int(value)
    if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
        return None
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return _plain(int(float(value)))
    raise ValueError(value)
