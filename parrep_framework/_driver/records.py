"""What the driver puts out: one row for each finished visit, or for each exit sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine.walkers import take

# The columns of `Records.table`. STATE is the visit's state, or the sample's next state, which is
# -1 if it never left.
STATE, DECORRELATION, DEPHASING, PARALLEL, WINNER, PERIODS, AGE = range(7)
COLUMNS = 7


@attrs.define(eq=False)
class Records:
    table: NDArray[np.int64]
    positions: NDArray[Any]
    """The exit positions."""
    sums: NDArray[np.float64]
    """Each observable's sum over the reference's steps, then each one's over the winner's life.

    Where the replicas served this visit alone, the first cover all of it and the second are NaN.
    """

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Records:
        return Records(take(self.table, rows), take(self.positions, rows), take(self.sums, rows))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.table, self.positions, self.sums

    @property
    def durations(self) -> NDArray[np.int64]:
        return self.table[:, DECORRELATION] + self.table[:, PARALLEL]

    @staticmethod
    def blank(positions: NDArray[Any], observables: int) -> Records:
        count = len(positions)
        return Records(
            np.zeros((count, COLUMNS), dtype=np.int64),
            positions,
            np.zeros((count, 2 * observables)),
        )

    @staticmethod
    def join(parts: Sequence[Records]) -> Records:
        if len(parts) == 1:
            return parts[0]
        return Records(
            np.concatenate([part.table for part in parts]),
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.sums for part in parts]),
        )
