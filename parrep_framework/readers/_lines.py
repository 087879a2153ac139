"""Delimited text as lines and cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import re

import attrs

from parrep_framework._errors import InputError
from parrep_framework.readers._escape import unescape_cell
from parrep_framework.readers._numbers import SPREADSHEET_ERROR

DELIMITERS = ("\t", ";", ",", "|", " ")

_COMMENT = re.compile(rf'(?!{SPREADSHEET_ERROR.pattern})"?#|%|//|```')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"([^"]|"")*$')
_BLANK = re.compile(r'([\s,;]|"")*')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+)')


@attrs.frozen
class Lines:
    """The lines that hold something, each with its number in the file."""

    texts: list[str]
    numbers: list[int]
    declared_delimiter: str | None

    @classmethod
    def of(cls, text: str) -> Lines:
        every = text.split("\n")
        if '"' in text:
            _join_quoted(every)
        declared = re.fullmatch(r'"?sep=(.)"?[ ,;\t]*', every[0])
        numbers = [
            number
            for number, line in enumerate(every, 1)
            if line[:1].isdigit()
            or (not _BLANK.fullmatch(line) and not _COMMENT.match(line.lstrip()))
            or line == '""'
        ][1 if declared else 0 :]
        if not numbers:
            raise InputError("the file holds no data. Save it again.")
        return cls([every[n - 1] for n in numbers], numbers, declared[1] if declared else None)

    def sample(self) -> list[str]:
        """Enough lines to tell the dialect by: some from the end, below any title."""
        return self.texts[-20:]

    def gap_before(self, row: int) -> bool:
        return self.numbers[row] > self.numbers[row - 1] + 1


def _join_quoted(lines: list[str]) -> None:
    """Keep a quoted cell with line breaks on the line where it starts, and blank the others."""
    opened = None
    for row, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        if opened is not None:
            joined = "\n".join(lines[opened : row + 1])
            lines[opened : row + 1] = [joined] + [""] * (row - opened)
            opened = None
        elif not _COMMENT.match(line.lstrip()) and _OPEN_QUOTE.search(line):
            opened = row
    if opened is not None:
        raise InputError(f"line {opened + 1} opens a quotation mark that never closes. Mend it.")


def trim(cell: str) -> str:
    """`cell` without padding. The blanks that end an escaped cell belong to it."""
    return cell if cell.startswith("'") and unescape_cell(cell) != cell else cell.strip()


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line. The delimiter " " stands for any run of blanks."""
    if delimiter == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line.strip())]
    if '"' not in line:
        return [trim(cell) for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A quoted line break, met while trying another delimiter than the file's.
        return [line]
    return [trim(cell) for cell in cells]


def filled(cells: list[str]) -> list[str]:
    """`cells` without the empty ones that a spreadsheet pads a row with."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
