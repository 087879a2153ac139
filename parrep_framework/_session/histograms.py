"""Histograms from the counts of their samples, with standard errors that allow for correlation.

A state's own histogram has the noise of its samples, which their batches measure. The overall one
adds that of how time is shared among states, which batches of real transitions measure.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from parrep_framework._driver.records import Records
from parrep_framework._driver.samples import BATCHES, BinCounts, Ints, summed
from parrep_framework._estimates.intervals import student, variance_of_sum
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._histogram import Histogram
from parrep_framework._session.averages import batches_of
from parrep_framework._session.binning import Axes, Axis, Floats

_FEWEST_STATES, _MOST_NUMBERS = 16, 2**18
"""Those with the most time get histograms of their own: as many as fit."""


def histograms(
    axes: Axes,
    counts: BinCounts,
    order: Mapping[int, int],
    labels: Sequence[Hashable],
    chunks: Callable[[], Iterator[Records]],
    visits: int,
    batch_starts: Floats | None,
    sharing: Sharing,
) -> dict[str, Histogram[Hashable]]:
    """`order` takes the driver's numbers of states to those of `labels`."""
    if not axes:
        return {}
    time = np.zeros((BATCHES, len(labels)))
    for chunk, _, batch in batches_of(chunks, visits, batch_starts):
        np.add.at(time, (batch, chunk.state), chunk.durations.astype(float))
    renumbered = np.zeros(max(order) + 1, np.int64)
    renumbered[list(order)] = list(order.values())
    found = {}
    for which, (name, own) in enumerate(axes.items()):
        shape = tuple(len(axis.edges) - 1 for axis in own)
        if not counts.cells:  # a run of a few steps
            found[name] = _histogram(own, shape, *np.full((2, np.prod(shape) + 1), np.nan))
            continue
        size = int(np.prod(shape)) + 1
        state, rest = np.divmod(counts.cells[which], BATCHES * size)
        cells, weights = summed(renumbered[state] * BATCHES * size + rest, counts.weights[which])
        states = _ByState.of(cells, weights.astype(float), len(labels), size)
        most = max(_FEWEST_STATES, _MOST_NUMBERS // size)
        listed = np.sort(np.argsort(-states.weight, kind="stable")[:most])
        by_state = {
            labels[state]: _histogram(own, shape, *states.row(state))
            for state in listed.tolist()
            if states.weight[state]
        }
        overall = states.overall(time, sharing, counts.squares)
        found[name] = _histogram(own, shape, *overall, by_state)
    return found


@attrs.frozen
class _ByState:
    weight: Floats
    probability: Any
    variance: Any
    """These two are sparse, by state and bin."""
    has_error: Any
    """False for a state whose samples are nearly all in one batch."""

    @classmethod
    def of(cls, cells: Ints, weights: Floats, states: int, size: int) -> _ByState:
        row, place = np.divmod(cells, size)
        state, by_batch = row // BATCHES, np.bincount(row, weights, states * BATCHES)
        weight = by_batch.reshape(states, BATCHES).sum(axis=1)
        share = by_batch / np.maximum(weight, 1).repeat(BATCHES)
        squares = (share**2).reshape(states, BATCHES).sum(axis=1)
        has_error = (weight > 0) & (squares < 0.75)
        batches = np.count_nonzero(share.reshape(states, BATCHES), axis=1)
        factor = has_error * student(batches) ** 2 / np.where(has_error, 1 - squares, 1)

        pairs, pair = np.unique(state * size + place, return_inverse=True)
        part, of = weights / weight[state], pairs // size
        mean, own, mixed = (np.bincount(pair, part * x) for x in (1, part, share[row]))
        variance = np.maximum(0, own - 2 * mean * mixed + mean**2 * squares[of]) * factor[of]
        matrices = (
            sparse.csr_array((values, (of, pairs % size)), (states, size))
            for values in (mean, variance)
        )
        return cls(weight, next(matrices), next(matrices), has_error)

    def row(self, state: int) -> tuple[Floats, Floats]:
        probability, variance = (m[[state]].toarray()[0] for m in (self.probability, self.variance))
        return probability, np.sqrt(variance) if self.has_error[state] else probability * np.nan

    def overall(self, time: Floats, sharing: Sharing, squares: int) -> tuple[Floats, Floats]:
        total, h = self.weight.sum(), self.probability
        share = self.weight / total
        mean = share @ h

        time = time * (self.weight > 0) / time.sum()
        whole = time.sum(axis=1)
        centre = time.sum(axis=0) @ h / whole.sum()
        residuals = (time @ h - whole[:, None] * centre).T
        between = variance_of_sum(residuals, whole) / whole.sum() ** 2
        if np.count_nonzero(self.weight) == 1:
            between = np.full_like(mean, 0.0 if self.has_error.any() else np.nan)
        between = np.maximum(between, sharing.variance(share, h))
        # Samples also miscount the time of visits that are no longer than their gaps.
        sampling = np.maximum(0, share @ h.power(2) - mean**2) * (squares / total - 1) / total
        return mean, np.sqrt(share**2 @ self.variance + between + sampling)


def _histogram(
    axes: Sequence[Axis],
    shape: tuple[int, ...],
    probability: Floats,
    stderr: Floats,
    by_state: dict[Hashable, Histogram[Hashable]] | None = None,
) -> Histogram[Hashable]:
    return Histogram(
        of=tuple(axis.name for axis in axes),
        edges=axes[0].edges if len(axes) == 1 else tuple(axis.edges for axis in axes),
        probability=probability[:-1].reshape(shape),
        stderr=stderr[:-1].reshape(shape),
        outside=float(probability[-1]),
        by_state=by_state or {},
    )
