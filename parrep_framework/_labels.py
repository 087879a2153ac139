"""What a partition returns, as a label that is equal to the others of its state."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from parrep_framework._contents import PLAIN, is_foreign_array
from parrep_framework._errors import InputError


def plain_label(label: Any) -> Hashable:
    """`label` with the scalars of array libraries as Python's, to print and store like them."""
    if type(label) is tuple:
        return tuple(map(plain_label, label))
    result: Hashable = label.item() if isinstance(label, np.generic) else unboxed(label)
    if isinstance(result, float) and np.isnan(result):
        raise InputError("state_of returned NaN, which equals no label. Return None for no state.")
    return result


def unboxed(label: Any) -> Any:
    """The number in an array of PyTorch or JAX, which a dictionary could not find again."""
    if label is None or type(label) in PLAIN:
        return label
    if type(label) is tuple:
        return tuple(map(unboxed, label))
    if not is_foreign_array(label) or _hashes_by_value(label):
        return label
    if np.prod(label.shape) != 1:
        raise InputError(
            f"state_of must return a hashable label or None, got {label!r}. Use a tuple of its "
            "entries."
        )
    return label.item()


def refuse_if_unequal(label: Hashable, again: Hashable) -> None:
    """Both are of one position."""
    if label not in {again}:
        raise InputError(
            f"state_of gave {label!r} and {again!r} for the same position. They count as two "
            "states, because such objects are not compared by value. Return a number, a string, "
            "a tuple of those, an Enum or a frozen dataclass."
        )


def is_known_by_identity(label: Any) -> bool:
    if isinstance(label, tuple | frozenset):
        return any(map(is_known_by_identity, label))
    return label is not None and not _hashes_by_value(label)


def _hashes_by_value(label: Any) -> bool:
    try:
        return hash(label) not in (id(label), object.__hash__(label))
    except TypeError:
        return False
