"""Delimited text as lines and cells, before any meaning is given to them."""

from __future__ import annotations

import csv
import re

import attrs

from parrep_framework._errors import InputError

DELIMITERS = ("\t", ";", ",", "|", " ")

# A spreadsheet's error value, such as #DIV/0!, is a cell and not a comment.
_COMMENT = re.compile(r'"?#(?!N/A|[A-Z/0]+[!?])|%|//')
_BLANK = " \t,;\u00a0"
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
        declared = re.fullmatch(r'"?sep=(.)"?[ ,;\t]*', every[0])
        numbers = [
            number
            for number, line in enumerate(every, 1)
            if line[:1].isdigit()
            or (line.replace('""', "").strip(_BLANK) and not _COMMENT.match(line.lstrip()))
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


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line. The delimiter " " stands for any run of blanks."""
    if delimiter == " ":
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line.strip())]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"the line {line[:40]!r} is not CSV ({error}). Mend it.") from None
    return [cell.strip() for cell in cells]


def filled(cells: list[str]) -> list[str]:
    """`cells` without the empty ones that a spreadsheet pads a row with."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
