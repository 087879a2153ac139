"""The matrix that a kernel hands over for analysis."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from parrep_framework._errors import InputError
from parrep_framework._labels import unboxed
from parrep_framework._members import own_member
from parrep_framework._protocols import StatePartition

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"

ROW_SUM_TOLERANCE = 1e-6
HUGE = 100_000
"""In a state of more positions, shortcuts are tried before the general methods."""


def as_matrix(matrix: Any) -> Matrix:
    """A copy whose stored entries are exactly the possible transitions."""
    copy: Matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    if max(copy.nnz, *copy.shape) < 2**31:  # Products are bound by the memory that they read.
        copy.indices, copy.indptr = copy.indices.astype(np.int32), copy.indptr.astype(np.int32)
    return copy


def row_sums(matrix: Matrix) -> Floats:
    return np.asarray(matrix.sum(axis=1), dtype=np.float64)


def _as_positions(positions: Any) -> NDArray[Any]:
    return np.asarray(positions)


@attrs.frozen(eq=False)
class MatrixForm:
    """A chain as a matrix. `MatrixForm(matrix, positions)` is a whole finite chain, exactly.

    Args:
        matrix: The transition probabilities, with a row for each position that a step starts from.
        positions: The position of each row, with shape (n,) or (n, d).
        window: True if the matrix holds only the state of the start and the positions to which it
            exits. The rows of the latter are not read, and may be empty.
        first_step: For a quadrature, whose positions are nodes: maps any position to the weights on
            `positions` one step later.
        widen: For a window: builds the form of the whole chain, or raises `InputError`.
        notes: Approximations that the user should know of.
        time_step: For a jump process with the rate matrix Q: `matrix` is I + time_step Q.
        held: For a jump process: entries of the position that change but affect no rate, and that
            `positions` keeps fixed.
    """

    matrix: Matrix = attrs.field(converter=as_matrix)
    positions: NDArray[Any] = attrs.field(converter=_as_positions)
    window: bool = attrs.field(default=False, kw_only=True)
    first_step: Callable[[Any], Floats] | None = attrs.field(default=None, kw_only=True)
    widen: Callable[[], MatrixForm] | None = attrs.field(default=None, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    time_step: float | None = attrs.field(default=None, kw_only=True)
    held: tuple[int, ...] = attrs.field(default=(), kw_only=True)

    @classmethod
    def of_rates(cls, rates: Any, positions: Any, **options: Any) -> MatrixForm:
        """The matrix form of a jump process.

        Args:
            rates: The matrix of rates between different positions.
            positions: The position of each row.
            **options: Other arguments of `MatrixForm`.
        """
        rates = as_matrix(rates)
        totals = row_sums(rates)
        time_step = 0.5 / (totals.max() or 1.0)
        matrix = time_step * rates + sparse.diags_array(1 - time_step * totals)
        return cls(matrix, positions, time_step=float(time_step), **options)

    def __attrs_post_init__(self) -> None:
        if self.positions.ndim not in (1, 2) or self.matrix.shape != (len(self.positions),) * 2:
            raise InputError(
                "A matrix form needs an n × n matrix and positions of shape (n,) or (n, d), got "
                f"{self.matrix.shape} and {self.positions.shape}."
            )
        if not (self.matrix.data > 0).all():
            raise InputError("A matrix form needs probabilities, got a negative or NaN entry.")
        sums = row_sums(self.matrix)
        wrong = (np.abs(sums - 1) > ROW_SUM_TOLERANCE) & ~(self.window & (sums == 0))
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"Row {row} of the matrix form sums to {sums[row]:.9g}, not 1. Normalise the rows."
            )


def position_at(positions: NDArray[Any], row: int) -> Any:
    """One position, as a kernel would give it."""
    return positions.item(row) if positions.ndim == 1 else positions[row].copy()


def labels_of(
    partition: StatePartition[Any, Hashable], positions: NDArray[Any]
) -> list[Hashable | None]:
    """The state of each of many positions, by the partition's `states_of` if it has one.

    Args:
        partition: The definition of the states.
        positions: An array with one position in each row.
    """
    if (states_of := own_member(partition, "states_of")) is not None:
        return list(states_of(positions))
    return [
        unboxed(partition.state_of(position_at(positions, row))) for row in range(len(positions))
    ]


def find_row(positions: NDArray[Any], x: Any) -> int | None:
    wanted = np.ravel(x)
    table = positions.reshape(len(positions), -1)
    if wanted.shape != table.shape[1:]:
        return None
    rows = np.flatnonzero((table == wanted).all(axis=1))
    return int(rows[0]) if len(rows) else None


def restrict(matrix: Matrix, rows: Indices) -> tuple[Matrix, Floats]:
    """The transitions among `rows`, and each row's leak: the sum of its other entries."""
    if len(rows) == matrix.shape[1] > HUGE and (np.diff(rows) > 0).all():
        return matrix, np.zeros(len(rows))
    outside = np.ones(matrix.shape[1])
    outside[rows] = 0
    band = matrix[rows]
    return band[:, rows], np.asarray(band @ outside)
