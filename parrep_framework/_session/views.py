"""Refuses a start in which one array is a view of another, since its copies lose that link."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._contents import leaves
from parrep_framework._engine.stepwise import private_copy
from parrep_framework._errors import InputError
from parrep_framework._ticks import one_move

_MOST_VIEWS, _TRIAL_STEPS = 64, 256


def refuse_views(kernel: Any, start: Any) -> None:
    """Only if a step changes one of the two in place, and keeps both."""
    found = None
    with contextlib.suppress(Exception, SystemExit):  # the run will meet it, and can say where
        if pairs := list(_overlapping(start)):
            found = _changed_pair(kernel, private_copy(start), pairs)
    if found:
        raise InputError(
            f"In the start, {found[0]} and {found[1]} share memory, and the step changes it in "
            "place. Runs work on copies, in which the two would part. Keep one array, and take the "
            "view of it within the step or in a property."
        )


def _arrays(x: Any) -> dict[str, NDArray[Any]]:
    return {path: leaf for path, leaf in leaves(x) if isinstance(leaf, np.ndarray)}


def _overlapping(x: Any) -> Iterator[tuple[str, str]]:
    arrays, by_owner = _arrays(x), collections.defaultdict(list)
    for path, array in arrays.items():
        by_owner[id(array if array.base is None else array.base)].append(path)
    for paths in by_owner.values():
        for a, b in itertools.combinations(paths[:_MOST_VIEWS], 2):
            if arrays[a] is not arrays[b] and np.shares_memory(arrays[a], arrays[b]):
                yield a, b


def _changed_pair(kernel: Any, x: Any, pairs: list[tuple[str, str]]) -> tuple[str, str] | None:
    arrays, rng = _arrays(x), np.random.default_rng(0)
    # A __deepcopy__ of the user's own may have made the view again.
    pairs = [(a, b) for a, b in pairs if not np.shares_memory(arrays[a], arrays[b])]
    before = {path: arrays[path].tobytes() for pair in pairs for path in pair}
    for _ in range(_TRIAL_STEPS):
        if not pairs:
            break
        x, _ = one_move(kernel, x, rng)
        now = _arrays(x)
        pairs = [pair for pair in pairs if all(now.get(path) is arrays[path] for path in pair)]
        for pair in pairs:
            if any(arrays[path].tobytes() != before[path] for path in pair):
                return pair
    return None
