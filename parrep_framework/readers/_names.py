"""Names of rows and columns, and the numbering that tools write in their place."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._escape import unescape_cell


def as_names(keys: Iterable[object]) -> list[str]:
    return [f"{key:.15g}" if isinstance(key, float) else unescape_cell(str(key)) for key in keys]


def is_counting(keys: Sequence[str] | NDArray[np.float64]) -> bool:
    """Whether `keys` is 0, 1, 2, … or 1, 2, 3, …"""
    if not len(keys):
        return False
    if isinstance(keys, np.ndarray):
        return keys[0] in (0, 1) and bool((keys == keys[0] + np.arange(len(keys))).all())
    first = int(keys[0] == "1")
    return all(key == str(number) for number, key in enumerate(keys, first))


def is_automatic(header: Sequence[str]) -> bool:
    """Whether a tool made `header` up, as R's V1, V2, … or MATLAB's Var1, Var2, …"""
    return is_counting([re.sub(r"^(Var|V|X|Column)", "", name) for name in header])


def check_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        raise InputError(f"the name {name!r} is used more than once. Give each row its own.")
