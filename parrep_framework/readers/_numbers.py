"""Numbers as spreadsheets, R and Fortran spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from parrep_framework._errors import InputError

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "None", "null", "NULL"})

SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’", "--____")
_SPECIAL = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE)
_NUMBER = {
    decimal: re.compile(
        rf"(?P<digits>[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}_ ]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+))(?:[eEdD](?P<exponent>[+-]?\d{{1,4}}))?(?P<percent>[_ ]?%)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


def to_number(cell: str, decimal: str) -> float | None:
    """The value of `cell`, NaN if it marks a missing one, or None if it is no number."""
    if cell in MISSING:
        return math.nan
    if "_" in cell:
        return None
    if not cell.isascii():
        cell = "".join(map(narrow, cell.translate(_SIGNS)))
    cell = cell.replace("'", "_")
    match = _NUMBER[decimal].fullmatch(cell)
    if match is None:
        return float(cell) if _SPECIAL.fullmatch(cell) else None
    digits = re.sub(r"[,_ ]" if decimal == "." else r"[._ ]", "", match["digits"])
    # Shifting the exponent makes 89.1% the very float 0.891, which a division would not.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{digits.replace(',', '.')}e{exponent}")


def narrow(character: str) -> str:
    is_wide = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if is_wide else character


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark. A missing value is not."""
    return cell not in MISSING and any(to_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark used by the first cell that can be read in one way only."""
    doubtful = None
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            # Semicolons go with decimal commas, so there 1.234 may well be a thousand and more.
            if marks and ("," in cell or delimiter == ";"):
                doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"the mark in {doubtful!r} may be decimal or may group thousands. "
            'Set decimal = "," or decimal = ".".'
        )
    return "."
