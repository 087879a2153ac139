"""The paper's random walk on the integers, as a matrix."""

from __future__ import annotations

import bisect
import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from parrep_framework import InputError, StatePartition
from parrep_framework.exact import MatrixForm

_FARTHEST = 2**20
_RAREST = 1e-40


def walk_form(
    toward_origin: float, partition: StatePartition[Any, Hashable], start: int | None
) -> MatrixForm:
    """The unbroken run of integers that share the state of `start`, and its two neighbours."""
    if start is None:
        raise InputError("The walk has infinitely many positions: give a start to pick a state.")
    if (label := partition.state_of(start)) is None:
        return _whole(toward_origin, abs(start))
    below, above = (_first_outside(partition, label, start, side) for side in (-1, 1))
    extent = max(abs(x) for x in (start, below, above) if x is not None)
    cut = _cut(toward_origin, extent) if below is None or above is None else 0
    positions = np.arange(-cut if below is None else below, (cut if above is None else above) + 1)
    return MatrixForm(
        _matrix(toward_origin, positions),
        positions,
        window=True,
        widen=partial(_whole, toward_origin, extent),
        notes=(_cut_note(cut),) if cut else (),
    )


def _whole(toward_origin: float, extent: int) -> MatrixForm:
    cut = _cut(toward_origin, extent)
    positions = np.arange(-cut, cut + 1)
    return MatrixForm(_matrix(toward_origin, positions), positions, notes=(_cut_note(cut),))


def _cut_note(cut: int) -> str:
    return f"The walk is held within {cut:,} of the origin by a reflecting wall."


def _cut(toward_origin: float, extent: int) -> int:
    """Where the stationary law is lower than at `extent` by the factor `_RAREST`."""
    if extent > _FARTHEST:
        raise InputError(f"This needs a start and a state within {_FARTHEST:,} of the origin.")
    if toward_origin == 1:
        return extent + 2
    pull = math.log(toward_origin / (1 - toward_origin)) if toward_origin > 0.5 else 0
    if pull * _FARTHEST < -math.log(_RAREST):
        raise InputError(
            f"With toward_origin = {toward_origin} nothing holds the walk near the origin, so only "
            "a bounded state can be analysed, from a start inside it."
        )
    return extent + math.ceil(-math.log(_RAREST) / pull)


def _first_outside(
    partition: StatePartition[Any, Hashable], label: Hashable, start: int, side: int
) -> int | None:
    def outside(distance: int) -> bool:
        return partition.state_of(start + side * distance) != label

    # Far from the start, look only at every power of two.
    near = 0
    for far in [*range(1, 2**12), *(2**power for power in range(12, _FARTHEST.bit_length()))]:
        if outside(far):
            return start + side * bisect.bisect_left(range(far), True, near, key=outside)
        near = far
    return None


def _matrix(toward_origin: float, positions: Any) -> Any:
    """A step off either end stays put."""
    sides, away = [positions < 0, positions > 0], 1 - toward_origin
    up = np.select(sides, [toward_origin, away], 1 / 3)
    down = np.select(sides, [away, toward_origin], 1 / 3)
    stay = np.where(positions == 0, 1 / 3, 0)
    stay[0] += down[0]
    stay[-1] += up[-1]
    return sparse.diags_array([down[1:], stay, up[:-1]], offsets=[-1, 0, 1])
