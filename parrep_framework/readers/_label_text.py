"""Columns of labels in delimited text, below any title and header."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._escape import unescape_cell
from parrep_framework.readers._lines import Delimited, Lines, filled, split, trim
from parrep_framework.readers._names import is_automatic, is_counting
from parrep_framework.readers._numbers import MISSING, SPREADSHEET_ERROR, is_number, to_number
from parrep_framework.readers._table import Table, tidy_titles

HEADING = re.compile(
    r"(macro|meta|metastable)?[ _]?(label|state|cluster|set|basin|group|class|assignment|dtraj)s?"
    r"([ _]?(id|name|label))?|macro",
    re.IGNORECASE,
)
TIME_HEADING = re.compile(
    r"(time|frame|step|iteration|date|year|day)s?([ _.(].*)?|t|index|(?-i:X)", re.IGNORECASE
)


def read_cells(
    source: Delimited, *, header: bool | None, layout: str | None, is_long: bool = False
) -> Table:
    """The cells as they are written, or as floats if there are many and all are plain numbers.

    `is_long` says that labels recur, as in a trajectory, which shows a title above names.
    """
    every = Lines.of(source.text, source.delimiter)
    lines = every.abridged()
    delimiter = "\n" if layout == "list" else lines.declared_delimiter or _find_delimiter(lines)
    rows = [_cells(line, delimiter) for line in lines.texts]
    if delimiter == " " and layout is None and '"' not in source.text and _are_phrases(rows):
        delimiter, rows = "\n", [_cells(line, "\n") for line in lines.texts]
    width = max(1, *(len(filled(row)) for row in rows[len(rows) // 2 :]))
    # A last column that is empty in its lower half is still a column.
    width = max(width, min(max(len(filled(row)) for row in rows), len(rows[-1])))
    start = _below_title(rows, lines, width)
    if is_long and not start and width == 1:
        start = _below_gap(rows, lines)
    has_header = _has_header(rows[start:], width) if header is None else header
    above = filled(rows[start]) if has_header else None
    start += has_header
    if start == len(rows):
        raise InputError("it has a header and no labels. Save it again.")
    if width > 1 and above is None and header is not False:
        above = source.commented_titles(width)
        above = above if any(map(HEADING.fullmatch, above or ())) else None
    titles = None if above is None else tidy_titles(([""] * width + above)[-width:])
    cells = None if every is lines else _read_quickly(every.texts[start:], delimiter, width)
    if cells is None:
        cells = _read_each(every.texts[start:], every.numbers[start:], delimiter, width)
    return Table(cells, titles, is_written=True)


def _read_quickly(body: list[str], delimiter: str, width: int) -> NDArray[Any] | None:
    """Trajectories run to millions of lines."""
    options: dict[str, Any] = {"comments": None, "ndmin": 2, "quotechar": '"'}
    options["delimiter"] = None if delimiter in " \n" else delimiter
    for kind in (float, object) if width > 1 else (float,):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            cells: NDArray[Any] = np.loadtxt(body, dtype=kind, **options)
            is_exact = kind is object or not (np.abs(cells) > 2**53).any()
            if cells.shape == (len(body), width) and is_exact:
                return cells
    return None


def _read_each(
    body: list[str], numbers: NDArray[np.intp], delimiter: str, width: int
) -> NDArray[Any]:
    """Each distinct line is split once."""
    place = {line: i for i, line in enumerate(dict.fromkeys(body))}
    rows = [_cells(line, delimiter) for line in place]
    for line, row in zip(place, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"line {numbers[body.index(line)]} has {len(filled(row))} cells where {width} were "
                'expected. Mend it, or if each whole line is one label, set layout = "list".'
            )
        if "#" in line and (cell := next(filter(SPREADSHEET_ERROR.fullmatch, row), None)):
            raise InputError(
                f"line {numbers[body.index(line)]} holds {cell}. Mend it; write -1 for no state."
            )
    distinct = np.array([row[:width] for row in rows], dtype=object)
    return distinct[np.fromiter(map(place.__getitem__, body), np.intp, len(body))]


def _find_delimiter(lines: Lines) -> str:
    sample = [line[:2000] for line in lines.sample()]
    for delimiter in ("\t", ";", ",", " "):
        several = [len(split(line, delimiter)) > 1 for line in sample]
        is_numbers = all(map(is_number, split(sample[-1], delimiter)))
        if several[-1] and (all(several[len(sample) // 2 :]) or is_numbers):
            return delimiter
    return "\n"


def _are_phrases(rows: list[list[str]]) -> bool:
    """Whether spaces lie within labels such as "left well", and not between columns."""
    body = rows[1:]
    if not body or all(_is_value(row[0]) for row in body[len(body) // 2 :]):
        return False
    has_words = not all(_is_value(row[-1]) for row in body)
    if len({len(row) for row in (rows if has_words else body)}) > 1:
        return True
    # Row names do not repeat, and a lattice has some label in more than one column.
    columns = [set(column) for column in zip(*body, strict=True)]
    repeats = len({row[0] for row in rows}) < len(rows)
    return repeats and sum(map(len, columns)) == len(set().union(*columns))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != "\n":
        return split(line, delimiter)
    line = trim(line)
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return [quoted[1].replace('""', '"') if quoted else line]


def _is_value(cell: str) -> bool:
    return cell.isdigit() or cell in MISSING or is_number(cell)


def _is_known_header(row: list[str], width: int) -> bool:
    is_known = any(HEADING.fullmatch(cell) or TIME_HEADING.fullmatch(cell) for cell in row)
    is_setting = any(cell[:1].isdigit() for cell in row)  # such as "date,2020-01-01"
    return is_known and not is_setting and len(filled(row)) == width > 1


def _below_title(rows: list[list[str]], lines: Lines, width: int) -> int:
    """The first row of the table: its header if it has one."""
    if len(rows) > 1 and all(map(_is_value, rows[-1])):
        # Above a table of numbers, every line of text but the last is a title.
        start = next(i for i, row in enumerate(rows) if all(map(_is_value, row)))
        if 0 < start <= 5 and all(_is_value(row[-1]) for row in rows[start:]):
            # Below a header that we know, a line with a number in it is a flawed row of data.
            above = start - 1 - (start > 1 and any(map(is_number, rows[start - 1])))
            if _is_known_header(rows[above], width):
                return above
            is_header = len(filled(rows[start - 1])) in (width - 1, width)
            return start - (is_header and not lines.gap_before(start) and bool(rows[start][0]))
    for start in range(1, min(5, len(rows) - 1)):
        if width == 1 and HEADING.fullmatch(rows[start][0]) and _has_header(rows[start:], width):
            return start
        if width > 1 and len(filled(rows[start - 1])) > 1:
            break
        if width > 1 and len(filled(rows[start])) == width:
            # R's write.table leaves the corner out, so its header is one cell short.
            is_short = width == 2 and not lines.gap_before(start)
            return start - (is_short and not _has_header(rows[start:], width))
    return 0


def _below_gap(rows: list[list[str]], lines: Lines) -> int:
    start = next((row for row in range(1, min(5, len(rows))) if lines.gap_before(row)), 0)
    return 0 if any(_is_value(row[0]) or row in rows[start:] for row in rows[:start]) else start


def _has_header(rows: list[list[str]], width: int) -> bool:
    if len(rows) < 2:
        return any(map(HEADING.fullmatch, rows[0]))
    top, below = filled(rows[0]), rows[1:]
    if not top:
        return False
    side = [row[0] for row in below]
    is_named = not is_number(top[-1]) or is_counting(top[1:])
    if top == ["", "0"] and all(map(is_number, side)):  # An unnamed series, or several joined.
        return True
    if width > 1 and not top[0] and is_named and all(side) and len(set(side)) == len(side):
        return width == 2 or is_counting(side) or not is_number(side[0])
    last = [row[min(width, len(row)) - 1] for row in below]
    if not _is_value(top[-1]) and all(map(_is_value, last)):
        return True
    if not any(map(_is_value, top)) and all(map(is_number, side)):
        return True
    if len(top) == width - 1:
        return width == 2 or is_automatic(top)
    if width > 2 and is_automatic(top):
        if not is_counting(top):
            return True
        raise InputError(
            f"its first row, {', '.join(top[:3])}, …, may be a header or labels. "
            "Set header = true or header = false."
        )
    if width == 2 and not _is_value(top[0]) and is_counting(side):
        return True
    headings = {cell for cell in top if HEADING.fullmatch(cell)}
    return bool(headings) and not any(cell in headings for row in below for cell in row)


def written_label(cell: str) -> int | float | str | None:
    cell = trim(cell)
    if SPREADSHEET_ERROR.fullmatch(cell):
        raise InputError(f"it holds {cell}. Mend it; write -1 for no state.")
    if cell in MISSING:
        return None
    if re.fullmatch(r"[+-]?\d{1,100}", cell):
        return int(cell)
    # Only the spellings of a whole number: "5%" and "1d2" are names.
    if re.fullmatch(r"[-+−]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]{1,3})?", cell):
        return to_number(cell.replace(",", "."), ".")
    return unescape_cell(cell)
