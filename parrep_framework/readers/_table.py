"""Find the table of numbers in delimited text, below its title and header."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._lines import DELIMITERS, Lines, filled, split
from parrep_framework.readers._names import is_counting
from parrep_framework.readers._numbers import (
    MISSING,
    SPREADSHEET_ERROR,
    decimal_mark,
    is_number,
    to_number,
)


@attrs.frozen
class Table:
    """Numbers, the columns of text to their left, and the line of text above them."""

    values: NDArray[np.float64]
    keys: list[list[str]]
    header: list[str] | None
    lines: list[int]
    delimiter: str
    has_points: bool


def read_table(text: str, *, decimal: str | None, header: bool | None) -> Table:
    """Parse `text`. A header of numbers stays in `values`, unless `header` is true."""
    lines = Lines.of(text)
    delimiter = lines.declared_delimiter or _find_delimiter(lines.sample(), decimal)
    sample = [filled(split(line, delimiter)) for line in lines.sample()]
    numeric = [row for row in sample if any(map(is_number, row))] or sample
    width = Counter(map(len, reversed(numeric))).most_common(1)[0][0]
    start, stop = _find_body(lines, delimiter, width)
    for line in lines.texts[:start]:
        if re.fullmatch(r"\s*1\.0e[+-]\d+ \*\s*", line):
            raise InputError(
                f"it is MATLAB's display, scaled by {line.strip()!r}. Save it with writematrix."
            )
    above = filled(split(lines.texts[start - 1], delimiter)) if start else []
    if header and len(above) not in (max(width - 1, 1), width):
        above, start = filled(split(lines.texts[start], delimiter)), start + 1
    if start >= stop:
        raise InputError("it has a header and no numbers. Save it again.")
    body, numbers = lines.texts[start:stop], lines.numbers[start:stop]
    is_header = header is not False and len(above) in (max(width - 1, 1), width)
    values, keys, margin = _parse(body, numbers, delimiter, decimal, above)
    if margin and not any(above[:margin]):
        above = above[margin:]
    has_points = any("." in line or ", " in line for line in body)
    return Table(values, keys, above if is_header else None, numbers, delimiter, has_points)


def _find_delimiter(sample: list[str], decimal: str | None) -> str:
    def score(delimiter: str) -> tuple[int, int]:
        rows = [filled(split(line[:2000], delimiter)) for line in sample]
        counts = [sum(map(is_number, row)) for row in rows]
        # A wrong delimiter leaves pieces such as "5;0", which hold digits and are no numbers.
        pieces = sum(
            not is_number(cell) and bool(re.fullmatch(r"[-+\d.,;%eE|\s]*\d[.,;%\s]*", cell))
            for row in rows
            for cell in row
        )
        # Spaces group thousands only between delimiters: a whole line "1 234" is two numbers.
        splits = sum(len(row) > 1 for row in rows)
        spaced = delimiter != " " and not splits
        return sum(counts) - 2 * pieces - spaced, splits

    candidates = [delimiter for delimiter in DELIMITERS if delimiter != decimal]
    if decimal == "," and any('",' in line or ',"' in line for line in sample):
        candidates.append(",")
    # Words and numbers within names must not make spaces win over a mark on every line.
    for mark in ("\t", ";"):
        rows = [filled(split(line[:2000], mark))[1:-1] for line in sample[-2:]]
        if all(row and all(map(is_number, row)) for row in rows):
            return mark
    return max(candidates, key=score)


def _find_body(lines: Lines, delimiter: str, width: int) -> tuple[int, int]:
    def is_data(row: int) -> bool:
        cells = filled(split(lines.texts[row], delimiter))
        if len(cells) == 1 and width == 1:
            # A mistyped number must be refused, not skipped as a header.
            is_mistyped = re.fullmatch(r"\W?\d\S*", cells[0]) or SPREADSHEET_ERROR.match(cells[0])
            return cells[0] in MISSING or is_number(cells[0]) or bool(is_mistyped)
        count = sum(is_number(cell) or cell in MISSING - {""} for cell in cells)
        if count == len(cells):
            return True
        if len(cells) == width == 3 and is_number(cells[2]):
            return True
        return 2 * count > len(cells) or (len(cells) == width and 2 * count == width)

    def is_preamble(row: int) -> bool:
        cells = split(lines.texts[row], delimiter)
        if cells == [""]:  # A blank row under a title, or else a missing value.
            return row + 1 < len(lines.texts) and not is_data(row + 1)
        if all(is_number(cell) for cell in filled(cells)[1:]):
            return False
        # A header may mix numbers and words, if the rows below bear those names.
        side = {split(line, delimiter)[0] for line in lines.texts[row + 1 : row + width]}
        return len(side) == width - 1 > 1 and side <= set(cells)

    rows = range(len(lines.texts))
    start = next((row for row in rows if is_data(row) and not is_preamble(row)), None)
    if start is None:
        raise InputError(
            f"no table of numbers was found; line {lines.numbers[-1]} is "
            f"{lines.texts[-1][:60]!r}. Separate numbers by commas, semicolons, tabs or spaces."
        )
    stop = next(row for row in reversed(rows) if is_data(row)) + 1
    # Text below the table is a footnote only if it is set apart.
    return start, stop if stop == len(rows) or lines.gap_before(stop) else len(rows)


def _parse(
    body: list[str], numbers: list[int], delimiter: str, decimal: str | None, above: list[str]
) -> tuple[NDArray[np.float64], list[list[str]], int]:
    """The numbers, the columns of text before them, and how many empty columns come first."""
    if decimal == "." or (decimal is None and delimiter != ";"):
        with suppress(ValueError):
            separator = None if delimiter == " " else delimiter
            return np.loadtxt(body, delimiter=separator, comments=None, ndmin=2), [], 0

    rows = [split(line, delimiter) for line in body]
    width = max(1, *(len(filled(row)) for row in rows))
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < width:
            widest = next(n for r, n in zip(rows, numbers, strict=True) if len(r) >= width)
            raise InputError(
                f"the table is ragged: line {number} has {len(row)} cells and line {widest} has "
                f"{width}. Give every row the same number of cells."
                + (' For one column with decimal commas, set decimal = ",".' * (width == 2))
            )
    margin = next((c for c in range(width) if any(row[c] for row in rows)), 0)
    first = margin
    if first < width - 1 and _holds_names(rows, first, above):
        first += 1
        if first == width - 2 and not any(is_number(row[first]) for row in rows):
            first += 1  # Triplets of two names and a value.
    mark = decimal or decimal_mark((cell for row in rows for cell in row[first:]), delimiter)
    known: dict[str, float | None] = {}
    values = np.empty((len(rows), width - first))
    for i, row in enumerate(rows):
        cells = row[first:width]
        known.update((cell, to_number(cell, mark)) for cell in cells if cell not in known)
        parsed = [known[cell] for cell in cells]
        if None in parsed:
            column = parsed.index(None)
            raise InputError(
                f"line {numbers[i]}, column {first + column + 1} holds {cells[column][:40]!r}, "
                f"which is not a number with the decimal mark {mark!r}. Mend the cell, or start "
                "the line with # if it is a comment."
            )
        values[i] = parsed
    return values, [[row[c] for row in rows] for c in range(margin, first)], margin


def _holds_names(rows: list[list[str]], column: int, above: list[str]) -> bool:
    """Whether a column names the rows. One mistyped number must not make it seem to."""
    cells = [row[column] for row in rows]
    words = [cell for cell in cells if cell not in MISSING and not is_number(cell)]
    if 2 * len(words) > len(cells) or (words and set(cells) <= set(above)):
        return True
    # Or the first row is a header of numbers, with a corner that is none.
    corner, *side = cells
    top = filled(rows[0][column + 1 :])
    if is_number(corner) or corner in MISSING - {""} or len(set(side)) < max(len(side), 2):
        return False
    if all(cell.isdecimal() or cell in words for cell in side):
        return sorted(top) == sorted(side) or is_counting(top)
    return not corner and top == side
