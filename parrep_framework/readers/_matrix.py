"""Transition matrices, from any source."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import attrs
import numpy as np

from parrep_framework._errors import InputError
from parrep_framework.arguments import positive_number, whole_number
from parrep_framework.readers._checks import check_choice, check_positions, naming
from parrep_framework.readers._labels import Labelling, labelling_of
from parrep_framework.readers._layout import Named, assemble, from_table
from parrep_framework.readers._objects import from_object
from parrep_framework.readers._sources import Delimited, load
from parrep_framework.readers._table import read_table

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@attrs.frozen(eq=False)
class TransitionMatrix:
    """A stochastic matrix whose rows are the from-positions."""

    matrix: csr_array[np.float64]
    """Sorted indices, no duplicates, no stored zeros, and rows that sum to 1."""
    names: tuple[str, ...] | None
    """The name of each position, if the source gave any."""
    notes: tuple[str, ...]
    """What was done to the numbers, in sentences that do not depend on the source's form."""


def read_matrix(
    source: object,
    *,
    array: str | None = None,
    transpose: bool = False,
    dt: float | None = None,
    lag: int | None = None,
    counts: bool | None = None,
    layout: Literal["matrix", "triplets"] | None = None,
    first_index: int | None = None,
    header: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> TransitionMatrix:
    """Read probabilities, counts or rates. The same numbers give the same bytes in any form.

    Args:
        source: A path, an array, nested lists, a sparse matrix, a data frame, or a deeptime or
            QuantEcon model. It is never modified.
        array: Which array to take from a file of several.
        transpose: Columns, not rows, are the from-positions.
        dt: The source is a rate matrix Q, and the chain is I + dt Q.
        lag: The source is a discrete trajectory. Count its transitions over this many steps.
        counts: Whether to divide rows by their sums, whatever these are. By default, only whole
            numbers are counts.
        layout: Whether a table is the matrix itself or row-column-value triplets.
        first_index: Whether triplets count from 0 or 1. By default, the lowest index they use.
        header: Whether a text table starts with a header.
        decimal: The decimal mark of a text table.
        encoding: The encoding of a text file that has no byte-order mark.
    """
    from parrep_framework.readers._stochastic import make_stochastic

    check_choice("transpose", transpose, True, False)
    check_choice("counts", counts, None, True, False)
    check_choice("layout", layout, None, "matrix", "triplets")
    check_choice("first_index", first_index, None, 0, 1)
    check_choice("header", header, None, True, False)
    check_choice("decimal", decimal, None, ".", ",")
    dt = None if dt is None else positive_number("dt", dt)
    lag = None if lag is None else whole_number("lag", lag, least=1)
    if lag and (dt or transpose or layout):
        raise InputError("lag reads a trajectory, so remove dt, transpose and layout.")
    if dt and counts:
        raise InputError("dt reads rates and counts = true reads counts. Remove one of them.")

    notes = []
    with naming(source, "matrix"):
        content = load(source, array=array, encoding=encoding, fits=_is_line if lag else _is_square)
        if lag:
            named = _count_transitions(labelling_of(content, header=header, layout=None), lag)
            notes.append(f"The chain was estimated from a trajectory, at a lag of {lag}.")
            counts = True
        elif isinstance(content, Delimited):
            table = read_table(content.text, decimal=decimal, header=header)
            named = from_table(table, layout=layout, header=header, first_index=first_index)
        else:
            named = from_object(content, layout=layout, first_index=first_index)
            # pandas nests JSON by columns and people by rows; counts cannot show which.
            if isinstance(content, dict) and "data" not in content and counts is None:
                counts = False
        matrix, changes = make_stochastic(
            named.values, named.names, transpose=transpose, dt=dt, counts=counts
        )
    return TransitionMatrix(matrix, tuple(named.names) if named.names else None, (*notes, *changes))


def _is_square(name: str, shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 1


def _is_line(name: str, shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) == 1


def _count_transitions(trajectory: Labelling, lag: int) -> Named:
    """Count every pair of frames `lag` apart, except those with a frame in no position."""
    if sum(length > 1 for length in trajectory.index.shape) > 1:
        raise InputError(
            f"with lag it must be one discrete trajectory, but its shape is "
            f"{trajectory.index.shape}. For a matrix, remove lag."
        )
    frames, labels = trajectory.index.ravel(), trajectory.labels
    numbers = [label for label in labels if isinstance(label, int)]
    names, size = None, len(labels)
    if len(numbers) < len(labels):
        names = [str(label) for label in labels]
    elif numbers:
        if numbers[0] < 0:
            raise InputError(f"it visits {numbers[0]}. Number positions from 0, with -1 for none.")
        size = numbers[-1] + 1
        check_positions(size)
        frames = np.array([*numbers, -1])[frames]
    before, after = frames[:-lag], frames[lag:]
    known = (before >= 0) & (after >= 0)
    if not known.any():
        raise InputError(f"its {len(frames):,} frames hold no transition at lag = {lag}. Lower it.")
    return Named(assemble(before[known], after[known], np.ones(known.sum()), size), names)
