from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from parrep_framework import InputError
from parrep_framework.arguments import numbers
from parrep_framework.lanes import LaneValue
from parrep_plugins._codes import as_tuple, own_code
from parrep_plugins._coordinates import Coordinates
from parrep_plugins.partitions._points import as_rows

Cell = int | tuple[int, ...]
_LONGEST_TUPLE = 12


@attrs.frozen(init=False, eq=False)
class Grid:
    """The state is floor((x - origin) / width): an int on one axis, else a tuple of them.

    `origin` and `width` are numbers, or have one entry an axis. A width of inf ignores its axis.
    """

    origin: NDArray[np.float64]
    width: NDArray[np.float64]

    def __init__(self, origin: ArrayLike = 0.0, width: ArrayLike = 1.0) -> None:
        corner, widths = numbers("origin", origin), numbers("width", width, infinite=True)
        if (widths <= 0).any():
            raise InputError(f"width must be positive, got {width!r}.")
        if corner.ndim and widths.ndim and corner.shape != widths.shape:
            raise InputError(
                f"origin has {len(corner)} entries and width {len(widths)}. Give one an axis."
            )
        self.__attrs_init__(*(array.copy() for array in np.broadcast_arrays(corner, widths)))

    def state_of(self, x: Coordinates) -> Cell:
        if isinstance(x, float | int) and self.origin.size == 1:
            return math.floor((x - self.origin.item()) / self.width.item())
        return self.states_of(np.asarray(x)[None])[0]

    def states_of(self, positions: NDArray[Any]) -> list[Cell]:
        rows = as_rows(positions, self.origin.size if self.origin.ndim else None, "the grid has")
        cells = np.floor((rows - self.origin) / self.width).tolist()
        return [tuple(map(int, cell)) if len(cell) > 1 else int(cell[0]) for cell in cells]

    def bounds(self, state: Cell) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        ignored = np.isinf(self.width)
        lower = self.origin + np.array(state, ndmin=1) * np.where(ignored, 0.0, self.width)
        return np.where(ignored, -np.inf, lower), lower + self.width

    def lane_value(self, x: Coordinates) -> LaneValue:
        size = np.size(x)
        origin, width = np.broadcast_to(self.origin, size), np.broadcast_to(self.width, size)
        axes = np.flatnonzero(np.isfinite(width)).tolist() or [0]
        is_long = len(axes) > _LONGEST_TUPLE
        axes = list(range(size)) if is_long else axes
        function = _all_cells if is_long else as_tuple(_cell_on(a, width[a]) for a in axes)

        def code_of(label: object) -> Any:
            cell = own_code(label, size)
            return None if cell is None or np.delete(cell, axes).any() else cell[axes]

        return LaneValue(function, (origin, width), size=len(axes), code_of=code_of)


def _cell_on(axis: int, width: float) -> Callable[[Any, Any], Any]:
    if math.frexp(width)[0] == 0.5 and math.isfinite(1 / float(width)):
        # The inverse of a power of two is exact, and a product is faster.
        return lambda x, data: np.floor((x[axis] - data[0][axis]) * (1 / data[1][axis]))
    return lambda x, data: np.floor((x[axis] - data[0][axis]) / data[1][axis])


def _all_cells(x: Any, data: Any) -> Any:
    return np.floor((x.T - data[0]) / data[1]).T
