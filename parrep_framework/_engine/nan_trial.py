"""Tells a NaN that a model only carries along, as in a diagnostic, from one that has wrecked it."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from parrep_framework._contents import digest, edited, leaves

_STEPS = 32
_STAND_INS = (-1e30, 1.0, 1e30)
"""A comparison with NaN is false, and one of these makes it true."""
Finder = Callable[[Any], set[str]]


@attrs.frozen
class NanTrial:
    step: Callable[[Any, Any], Any]
    readers: Sequence[Callable[[Any], Any]]
    """The partition and the observables."""
    jumps: bool = False

    def excused(self, x: Any, find: Finder) -> set[str]:
        """The parts that hold NaN at `x`, or none if they do harm."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                return self._excused(x, find)
            except (Exception, SystemExit):
                return set()

    def _excused(self, x: Any, find: Finder) -> set[str]:
        found = []
        for position, _ in self._walk(x):
            found.append(find(position))
            masked = edited(position, dict.fromkeys(found[-1], lambda _: object()))
            if find(masked) or not _rest(position, found[-1]):
                return set()  # it cannot be masked, or nothing else is left
            for reader in self.readers:
                reader(masked)  # which raises if it uses such a part
        ever, lasting = set.union(*found), set.intersection(*found)
        # A NaN that stays can freeze the chain, as a stored energy does in a Metropolis test.
        starts = [x, *(_filled(x, lasting, value) for value in _STAND_INS)] if lasting else []
        return found[0] if len({self._course(start, ever) for start in starts}) <= 1 else set()

    def _course(self, x: Any, ignored: set[str]) -> int:
        return digest([(wait, _rest(position, ignored)) for position, wait in self._walk(x)])

    def _walk(self, x: Any) -> Iterator[tuple[Any, Any]]:
        """Each position and the wait for it, always with the same noise."""
        rng, wait = np.random.default_rng(0), 0
        for _ in range(_STEPS):
            yield copy.deepcopy(x), wait
            moved = self.step(copy.deepcopy(x), rng)
            x, wait = moved if self.jumps else (moved, 1)


def _rest(x: Any, ignored: set[str]) -> list[Any]:
    return [leaf for path, leaf in leaves(x) if path not in ignored and not isinstance(leaf, type)]


def _filled(x: Any, paths: set[str], value: float) -> Any:
    return edited(x, dict.fromkeys(paths, functools.partial(_without_nan, value=value)))


def _without_nan(part: Any, value: float) -> Any:
    return np.where(np.isnan(part), value, part) if np.ndim(part) else value
