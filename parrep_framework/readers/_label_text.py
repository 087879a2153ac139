"""Labels in delimited text: a list, a column beside row names, or a table."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

from parrep_framework._errors import InputError
from parrep_framework.readers._escape import unescape_cell
from parrep_framework.readers._lines import Lines, filled, split, trim
from parrep_framework.readers._names import as_names, is_automatic, is_counting
from parrep_framework.readers._numbers import MISSING, SPREADSHEET_ERROR, is_number, to_number

_HEADING = re.compile(
    r"(macro|meta|metastable)?[ _]?(label|state|cluster|set|basin|group|class|assignment|dtraj)s?"
    r"([ _]?(id|name|label))?",
    re.IGNORECASE,
)

_KEY_HEADING = re.compile(r"|name|id|index|node|position|row|micro[ _]?state", re.IGNORECASE)
_LAYOUTS = (
    'Set layout = "list" for one label a line, "named" for a row name and a label, or "table" for '
    "a lattice."
)


def parse_labels(
    text: str, *, header: bool | None, layout: str | None
) -> tuple[object, list[str] | None]:
    """The labels as an array or nested lists, and the row names beside them if there are any."""
    lines = Lines.of(text)
    if not header and layout in (None, "list") and "_" not in text:
        with suppress(ValueError, OverflowError):  # Trajectories run to millions of lines.
            return np.array(lines.texts, dtype=np.int64), None
    delimiter = "\n" if layout == "list" else lines.declared_delimiter or _find_delimiter(lines)
    rows = [_cells(line, delimiter) for line in lines.texts]
    if delimiter == " " and layout is None and '"' not in text and _are_phrases(rows):
        delimiter, rows = "\n", [_cells(line, "\n") for line in lines.texts]
    above, rows = _header_and_body(rows, lines, header)
    width = len(rows[0])

    names = None
    if layout != "table" and above and (picked := _named_columns(above, width)):
        rows, width, layout = [[row[column] for column in picked] for row in rows], 2, "named"
    if layout == "named" and width != 2:
        raise InputError(f'layout = "named" needs two columns, name and label, got {width}.')
    if layout == "named" or (layout is None and _has_names(rows, above, delimiter)):
        names, rows, width = as_names(row[0] for row in rows), [row[1:] for row in rows], width - 1
    known = {cell: _label(cell) for cell in {cell for row in rows for cell in row}}
    if width == 1:
        return [known[row[0]] for row in rows], names
    table = [[known[cell] for cell in row] for row in rows]
    return table[0] if len(table) == 1 and layout != "table" else table, None


def _header_and_body(
    rows: list[list[str]], lines: Lines, header: bool | None
) -> tuple[list[str] | None, list[list[str]]]:
    """The header if there is one, and the rows below it, all of one length."""
    width = max(1, *(len(filled(row)) for row in rows[len(rows) // 2 :]))
    # A last column that is empty in its lower half is still a column.
    width = max(width, min(max(len(filled(row)) for row in rows), len(rows[-1])))
    start = _below_title(rows, lines, width)
    has_header = _has_header(rows[start:], width) if header is None else header
    above = filled(rows[start]) if has_header else None
    start += has_header
    if start == len(rows):
        raise InputError("it has a header and no labels. Save it again.")
    for row, number in zip(rows[start:], lines.numbers[start:], strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"line {number} has {len(filled(row))} cells where {width} were expected. Mend it, "
                'or if each whole line is one label, set layout = "list".'
            )
        if SPREADSHEET_ERROR.fullmatch(cell := max(row, key=lambda c: c.startswith("#"))):
            raise InputError(f"line {number} holds {cell}. Mend it; write -1 for no state.")
    return above, [row[:width] for row in rows[start:]]


def _find_delimiter(lines: Lines) -> str:
    sample = lines.sample()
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


def _named_columns(above: list[str], width: int) -> tuple[int, int] | None:
    """The columns of row names and of labels, if the header says which they are."""
    labels = [i for i, cell in enumerate(above) if _HEADING.fullmatch(cell)]
    keys = [i for i, cell in enumerate(above) if _KEY_HEADING.fullmatch(cell)]
    # pandas puts its own numbering first, before a column of real names.
    return (keys[-1], labels[0]) if keys and len(labels) == 1 and len(above) == width else None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != "\n":
        return split(line, delimiter)
    line = trim(line)
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return [quoted[1].replace('""', '"') if quoted else line]


def _is_value(cell: str) -> bool:
    return cell.isdigit() or cell in MISSING or is_number(cell)


def _below_title(rows: list[list[str]], lines: Lines, width: int) -> int:
    """The first row of the table: its header if it has one."""
    if len(rows) > 1 and all(map(_is_value, rows[-1])):
        # Above a table of numbers, every line of text but the last is a title.
        start = next(i for i, row in enumerate(rows) if all(map(_is_value, row)))
        if 0 < start <= 5 and all(_is_value(row[-1]) for row in rows[start:]):
            is_header = len(filled(rows[start - 1])) in (width - 1, width)
            return start - (is_header and not lines.gap_before(start) and bool(rows[start][0]))
    for start in range(1, min(5, len(rows) - 1)):
        if width == 1 and _HEADING.fullmatch(rows[start][0]) and _has_header(rows[start:], width):
            return start
        if width > 1 and len(filled(rows[start - 1])) > 1:
            break
        if width > 1 and len(filled(rows[start])) == width:
            # R's write.table leaves the corner out, so its header is one cell short.
            return start - (width == 2 and not _has_header(rows[start:], width))
    return 0


def _has_header(rows: list[list[str]], width: int) -> bool:
    if len(rows) < 2:
        return False
    top, below = filled(rows[0]), rows[1:]
    if not top:
        return False
    side = [row[0] for row in below]
    is_named = not is_number(top[-1]) or is_counting(top[1:])
    if width > 1 and not top[0] and is_named and all(side) and len(set(side)) == len(side):
        return width == 2 or is_counting(side) or not is_number(side[0])
    last = [row[min(width, len(row)) - 1] for row in below]
    if not _is_value(top[-1]) and all(map(_is_value, last)):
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
    headings = {cell for cell in top if _HEADING.fullmatch(cell)}
    return bool(headings) and not any(cell in headings for row in below for cell in row)


def _has_names(rows: list[list[str]], above: list[str] | None, delimiter: str) -> bool:
    width, first = len(rows[0]), [row[0] for row in rows]
    if width == 1:
        return False
    if width > 2 and above and not is_automatic([cell for cell in above if cell]):
        raise InputError(
            f"it has the columns {', '.join(above)}. Keep only the row names and the labels, "
            'or if it is a table of labels for a lattice, set layout = "table".'
        )
    if above and (not above[0] or len(above) == width - 1):
        return True
    if len(rows) == 1 or width > 2:
        return False
    if len(set(first)) < len(first):
        if not above or is_automatic(above):
            return False
    elif above and not is_automatic(above):
        return True
    elif len(rows) > 2:
        if all(cell.isdecimal() and len(cell) < 20 for cell in first):
            if is_counting(sorted(first, key=int)):
                return True
        elif not any(map(_is_value, first)) and (delimiter != " " or _is_value(rows[0][1])):
            return True
    raise InputError(
        f"its rows, such as {delimiter.join(rows[0])!r}, can be read in several ways. {_LAYOUTS}"
    )


def _label(cell: str) -> int | float | str | None:
    if cell in MISSING:
        return None
    if re.fullmatch(r"[+-]?\d{1,100}", cell):
        return int(cell)
    # Only the spellings of a whole number: "5%" and "1d2" are names.
    if re.fullmatch(r"[-+−]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]{1,3})?", cell):
        return to_number(cell.replace(",", "."), ".")
    return unescape_cell(cell)
