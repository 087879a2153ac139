"""Labels such as f"well {k}", which compiled code tells apart by their integers alone."""

from __future__ import annotations

import re
from typing import Any

import attrs

from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.values import Either, Scalar, Symbolic

_INTEGER = r"(-?\d+)"


@attrs.frozen(eq=False)
class Text(Symbolic):
    """A string with values in it that are not known. It can be a label or an error's message."""

    parts: tuple[str | Scalar, ...] | None = None
    """Strings and integers, or None if it holds anything else."""


class Spelled(tuple[Any, ...]):
    """A label's pattern, and then its integers."""


def spelled(label: Any) -> Any:
    """With a `Spelled` for the `Text`, provided that no other label can read the same."""
    options = label.options if isinstance(label, Either) else ((None, label),)
    texts = [option for _, option in options if isinstance(option, Text)]
    if not texts:
        return label
    parts = texts[0].parts or ()
    pattern = "".join(re.escape(part) if isinstance(part, str) else _INTEGER for part in parts)
    gaps = pattern.split(_INTEGER)[1:-1]
    if (
        len(texts) > 1
        or not parts
        or any(not gap or gap[0].isdigit() or gap[-1].isdigit() for gap in gaps)
        or any(isinstance(other, str) and re.fullmatch(pattern, other) for _, other in options)
    ):
        raise Unsupported(
            "spells out a label that cannot be read back", "Return the numbers, as a tuple"
        )
    own = Spelled([pattern, *(part for part in parts if isinstance(part, Scalar))])
    if not isinstance(label, Either):
        return own
    return Either(tuple((lanes, own if one is texts[0] else one) for lanes, one in label.options))


def read_back(pattern: str, label: str) -> tuple[Any, ...]:
    """Empty if the label does not fit the pattern."""
    found = re.fullmatch(pattern, label)
    return () if found is None else (pattern, *map(int, found.groups()))
