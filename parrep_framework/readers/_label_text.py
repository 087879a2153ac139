"""Labels in delimited text: a list, a column beside row names, or a table."""

from __future__ import annotations

import re
from collections import Counter

from parrep_framework._errors import InputError
from parrep_framework.readers._escape import unescape_cell
from parrep_framework.readers._lines import Lines, filled, split
from parrep_framework.readers._names import as_names, is_automatic, is_counting
from parrep_framework.readers._numbers import MISSING, is_number, to_number

Cell = int | float | str | None

_HEADING = re.compile(
    r"(macro|meta|metastable)?[ _]?(label|state|cluster|set|basin|group|class|assignment|dtraj)s?"
    r"([ _]?(id|name|label))?",
    re.IGNORECASE,
)


def parse_labels(
    text: str, *, header: bool | None, layout: str | None
) -> tuple[list[Cell] | list[list[Cell]], list[str] | None]:
    """The labels, and the row names beside them if there are any."""
    lines = Lines.of(text)
    delimiter = "\n" if layout == "list" else lines.declared_delimiter or _find_delimiter(lines)
    rows = [_cells(line, delimiter) for line in lines.texts]
    width = max(1, *(len(filled(row)) for row in rows[-max(1, len(rows) // 2) :]))
    start = _below_title(rows, lines, width)
    rows, numbers = rows[start:], lines.numbers[start:]
    if len(rows) > 1 and len(rows[0]) == 2 and not rows[0][0] and rows[0][1] and layout != "table":
        width = 2
    has_header = _has_header(rows, width) if header is None else header
    above = rows[0] if has_header else None
    if has_header:
        rows, numbers = rows[1:], numbers[1:]
    if not rows:
        raise InputError("it has a header and no labels. Save it again.")
    width = max(width, min(len(filled(rows[0])), *map(len, rows)))
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"line {number} has {len(filled(row))} cells where {width} were expected. Mend it, "
                'or if each whole line is one label, set layout = "list".'
            )

    names = None
    first = [row[0] for row in rows]
    if layout == "named" and width != 2:
        raise InputError(f'layout = "named" needs two columns, name and label, got {width}.')
    if layout == "named" or (layout is None and _has_names(first, rows, width, above, delimiter)):
        names, rows, width = as_names(first), [row[1:] for row in rows], width - 1
    known = {cell: _label(cell) for cell in {cell for row in rows for cell in row}}
    if width == 1:
        return [known[row[0]] for row in rows], names
    table = [[known[cell] for cell in row[:width]] for row in rows]
    return table[0] if len(table) == 1 and layout != "table" else table, None


def _find_delimiter(lines: Lines) -> str:
    sample = lines.sample()
    for delimiter in ("\t", ";", ",", " "):
        several = [len(split(line, delimiter)) > 1 for line in sample]
        if several[-1] and (all(several[len(sample) // 2 :]) or is_number(sample[-1].split()[-1])):
            return delimiter
    return "\n"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != "\n":
        return split(line, delimiter)
    line = line.strip()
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
    if width > 1 and not top[0] and all(row[0] for row in below):
        return True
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
    if width == 2 and not _is_value(top[0]) and is_counting([row[0] for row in below]):
        return True
    return top[-1] not in last and bool(_HEADING.fullmatch(top[-1]))


def _has_names(
    first: list[str], rows: list[list[str]], width: int, above: list[str] | None, delimiter: str
) -> bool:
    if width == 1:
        return False
    if above and (not above[0] or len(filled(above)) == width - 1):
        return True
    if width > 2 and above and not is_automatic(filled(above)):
        raise InputError(
            f"it has the columns {', '.join(above)}. Keep only the labels and the row names, "
            'or if it is a table of labels for a lattice, set layout = "table".'
        )
    if len(rows) == 1 or (width > 2 and (delimiter != " " or _is_value(first[0]))):
        return False
    distinct = Counter(first).most_common(1)[0][1] == 1
    words = delimiter == " " and not _is_value(first[0])
    if width == 2 and distinct and (above or len(rows) > 2):
        second = [row[1] for row in rows]
        is_numbered = all(map(str.isdecimal, first)) and is_counting(sorted(first, key=int))
        if above or is_numbered or (not _is_value(first[0]) and not words):
            return True
        if words and all(map(_is_value, second)):
            return True
    elif not above and not words and not distinct:
        return False
    raise InputError(
        f"its rows, such as {delimiter.join(rows[0])!r}, can be read in several ways. Set "
        'layout = "list" for one label a line, "named" for a row name and a label, or "table" '
        "for a lattice."
    )


def _label(cell: str) -> Cell:
    if cell in MISSING:
        return None
    if re.fullmatch(r"[+-]?[0-9]{1,100}", cell):
        return int(cell)
    # Only the spellings of a whole number: "5%" and "1d2" are names.
    if re.fullmatch(r"[-+−]?\d+([.,]\d*([eE][+-]?\d+)?|[eE][+-]\d+)?", cell):
        return to_number(cell.replace(",", "."), ".")
    return unescape_cell(cell)
