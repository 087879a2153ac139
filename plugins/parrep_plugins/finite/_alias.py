"""Walker's alias method: a step costs one draw and two look-ups, however long the row."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

AliasTables = tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64], NDArray[np.int32]]
"""Each row's first slot and number of slots; each slot's threshold, and its two targets."""

_WORTH_COMPILING = 500_000


def alias_step(x: Any, uniform: Any, normal: Any, data: Any) -> None:
    starts, widths, thresholds, targets = data
    row = np.uint64(x[0])
    slot = starts[row] + np.int64(uniform[0] * widths[row])
    x[0] = targets[np.uint64(2 * slot + (uniform[0] >= thresholds[np.uint64(slot)]))]


def alias_tables(matrix: csr_array[np.float64]) -> AliasTables:
    bounds = matrix.indptr.astype(np.int64)
    widths = np.diff(bounds)
    starts, width = np.repeat(bounds[:-1], widths), np.repeat(widths, widths)
    share, alias = matrix.data * width, np.arange(matrix.nnz)
    if matrix.nnz > _WORTH_COMPILING:
        import numba

        numba.njit(cache=True)(_pair_slots)(bounds, share, alias)
    else:
        shares, aliases = share.tolist(), alias.tolist()
        _pair_slots(bounds.tolist(), shares, aliases)
        share, alias = np.array(shares), np.array(aliases)
    thresholds = (np.arange(matrix.nnz) - starts + share) / width
    targets = np.stack([matrix.indices, matrix.indices[alias]], axis=1).astype(np.int32)
    return bounds[:-1], widths.astype(np.float64), thresholds, targets.ravel()


def _pair_slots(bounds: Any, share: Any, alias: Any) -> None:
    """Top up each slot short of 1 from one in surplus. A rare entry's share is untouched."""
    for row in range(len(bounds) - 1):
        donor, stop = bounds[row], bounds[row + 1]
        for first in range(bounds[row], stop):
            short = first
            while share[short] < 1 and alias[short] == short:
                while donor < stop and share[donor] <= 1:
                    donor += 1
                if donor == stop:
                    break  # what is missing is rounding
                alias[short] = donor
                share[donor] -= 1 - share[short]
                short = donor
