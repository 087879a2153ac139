"""Positions as rows of coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parrep_framework import InputError

MOST_LOOPED = 128
"""With more numbers than this to compare one position with, NumPy is faster than a loop."""


def as_floats(position: Any) -> list[float]:
    """One position's coordinates, as `as_rows` gives them."""
    if isinstance(position, float | int):
        return [float(position)]
    coordinates: list[float] = np.asarray(position, dtype=np.float64).ravel().tolist()
    return coordinates


def as_rows(positions: ArrayLike, dimension: int | None, what: str) -> NDArray[np.float64]:
    """One row a position. `dimension` is what `what` was given in, or None if any will do."""
    rows: NDArray[Any] = np.asarray(positions, dtype=np.float64)
    rows = rows.reshape(len(rows), -1)
    if dimension not in (None, rows.shape[1]):
        raise InputError(
            f"The position has {rows.shape[1]} coordinate(s), but {what} {dimension}. "
            "Give both the same number."
        )
    return rows
