"""Finds NaN in a position, and tells it from a field that is NaN for want of a value."""

from __future__ import annotations

import math
import numbers
import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from parrep_framework._contents import PLAIN, constants, leaves
from parrep_framework._engine.nan_trial import NanTrial

_WITHIN_A_FIELD = re.compile(r"\[\d+\]|\.(real|imag)$")


class Divergence:
    """A named field that is NaN or infinite in the start may be so in any position.

    So may one whose NaN the `trial` has found harmless.
    """

    def __init__(self, start: Any, trial: NanTrial | None = None) -> None:
        self._constants, self._trial = constants(start), trial
        self._excused: set[str] = set()
        unnamed = {"x"} if _is_bare(start) else set()
        self.unset = set(map(_field_of, self._parts(start, infinite_too=False))) - unnamed
        self._unbounded = set(map(_field_of, self._parts(start, infinite_too=True))) - unnamed

    def shows_in(self, x: Any, infinite_too: bool = False) -> bool:
        """Infinity may be a proper value, until something fails on it."""
        if not infinite_too:  # the usual positions, without the cost of naming their parts
            if type(x) in PLAIN:
                return bool(x != x)
            if type(x) in (tuple, list) and PLAIN.issuperset(map(type, x)):
                return any(map(operator.ne, x, x))
        parts = self._flaws(x, infinite_too) - self._excused
        if parts and self._trial and not infinite_too and "x" not in map(_field_of, parts):
            self._excused |= self._trial.excused(x, self._flaws)
        return not parts <= self._excused

    @property
    def notes(self) -> list[str]:
        """On the parts of a position that it passes over."""
        return [
            f"The start holds NaN in {path}, which is taken for a missing value. If the chain "
            "diverges there, the run does not stop."
            for path in sorted(self.unset)
        ] + [
            f"Copies of the start share {path}, so it is taken for a constant, and the run's "
            "checks pass over it. If a step can replace it, have __deepcopy__ copy it."
            for path in sorted(self._constants)
        ]

    def _flaws(self, x: Any, infinite_too: bool = False) -> set[str]:
        allowed = self._unbounded if infinite_too else self.unset
        return {path for path in self._parts(x, infinite_too) if _field_of(path) not in allowed}

    def _parts(self, x: Any, infinite_too: bool) -> Iterator[str]:
        found = leaves(x, skipped=self._constants)
        return (path for path, leaf in found if _is_flawed(leaf, infinite_too))


def _is_bare(x: Any) -> bool:
    """Whether it is only numbers. A deque, a Series or an object array may have gaps."""
    if isinstance(x, np.ndarray):
        return not x.dtype.hasobject
    return isinstance(x, numbers.Number | tuple | list)


def _field_of(path: str) -> str:
    """The entries of a list count as one field."""
    return _WITHIN_A_FIELD.sub("", path)


def _is_flawed(leaf: Any, infinite_too: bool) -> bool:
    if isinstance(leaf, float | np.floating):
        return not math.isfinite(leaf) if infinite_too else leaf != leaf
    if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f":
        return bool((~np.isfinite(leaf) if infinite_too else np.isnan(leaf)).any())
    return False
