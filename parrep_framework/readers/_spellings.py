"""Labels that are one name typed in several ways."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

from parrep_framework.readers._names import listed
from parrep_framework.readers._numbers import narrow

_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")


def same_text(labels: Iterable[object]) -> dict[object, str]:
    """For names that differ only in how their characters are encoded: the one to keep."""
    names = sorted({label for label in labels if isinstance(label, str)})
    if all(map(str.isascii, names)):
        return {}
    kept: dict[str, str] = {}
    for name in sorted(names, key=lambda name: name != _canonical(name)):
        kept.setdefault(_canonical(name), name)
    return {name: kept[_canonical(name)] for name in names}


def notes_on_spelling(labels: Sequence[int | str]) -> tuple[str, ...]:
    """Such labels stay apart, since A and a may well be two states."""
    names = [label for label in labels if isinstance(label, str)]
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(" ".join(name.casefold().rstrip(" .,;").split()), []).append(name)
    alike = [" and ".join(map(repr, group)) for group in groups.values() if len(group) > 1]
    notes = []
    if alike:
        notes.append(
            f"Warning: {'; '.join(alike[:3])} differ only in capitals, spaces or a final stop. "
            "They were kept apart. If they mean the same, spell them alike."
        )
    if 0 < len(names) < len(labels):
        notes.append(
            f"Warning: some labels are numbers and others are not: {listed(names)}. Each was "
            "taken for a name. If it marks a missing value, write -1."
        )
    return tuple(notes)


def _canonical(name: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", "".join(map(narrow, name))))
