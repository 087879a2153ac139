"""Whether an exit is certain to come."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from parrep_framework._protocols import StatePartition
from parrep_framework.exact import _graph
from parrep_framework.exact._form import MatrixForm, find_row, labels_of, restrict


def can_be_trapped(form: MatrixForm, partition: StatePartition[Any, Hashable], start: Any) -> bool:
    """True if the chain can reach, within the state of `start`, a position with no way out."""
    labels, row = labels_of(partition, form.positions), find_row(form.positions, start)
    assert row is not None
    rows = np.flatnonzero([label == labels[row] for label in labels])
    within, leaks = restrict(form.matrix, rows)
    reached = _graph.depths(within, np.flatnonzero(rows == row)) >= 0
    return not _graph.can_reach(within, leaks > 0)[reached].all()
