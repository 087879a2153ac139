"""How uncertain the sharing of time among states is, if the settled stays form a Markov chain.

Batches measure this too, but they show far too little if the run seldom crossed some bottleneck.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from parrep_framework._estimates.intervals import FEWEST_FOR_SPREAD, Floats
from parrep_framework._estimates.stays import Flows

_MOST_ROUTED = 256


@attrs.frozen(eq=False)
class Sharing:
    covariance: Any
    """Sparse, by two states: of the relative errors of their times."""

    @classmethod
    def of(cls, flows: Flows) -> Sharing:
        stays, lengths = flows.exits.sum(axis=1), flows.length_variances
        if stays.sum() < 2 * FEWEST_FOR_SPREAD:  # too few to show that they are not exponential
            lengths = (stays > 0) / np.maximum(stays, 1)
        covariance = sparse.diags_array(lengths, format="csr")
        if 2 < len(settled := np.union1d(flows.source, flows.target)) <= _MOST_ROUTED:
            rows, columns = np.meshgrid(settled, settled)
            entries = _routes(flows, settled).ravel(), (rows.ravel(), columns.ravel())
            covariance = covariance + sparse.csr_array(entries, covariance.shape)
        return cls(covariance)

    def variance(self, shares: Floats, values: Any) -> Floats:
        """Of the mean of each column of `values`, which has a row for each state."""
        values, weights = sparse.csr_array(values), sparse.diags_array(shares)
        both = weights @ self.covariance @ weights
        mean, each = shares @ values, both.sum(axis=0)
        squares = values.multiply(both @ values).sum(axis=0)
        return np.asarray(
            np.maximum(0, squares - 2 * mean * (each @ values) + mean**2 * each.sum())
        )


def _routes(flows: Flows, settled: Any) -> Floats:
    """The covariance that comes from the choice of each next state."""
    size, time = len(settled), flows.time.sum(axis=1)[settled]
    counts = np.zeros((size, size))
    ends = settled.searchsorted(flows.source), settled.searchsorted(flows.target)
    counts[ends] = flows.found.sum(axis=1)
    # One more transition, from the last state to the first, makes the counts stationary.
    surplus = counts.sum(axis=0) - counts.sum(axis=1)
    counts[surplus.argmax(), surplus.argmin()] += surplus.max()
    stays = counts.sum(axis=1)
    onward = counts / stays[:, None]
    each_stay = (np.eye(size) - (time / time.sum())[:, None]) / stays[:, None]
    to_come = np.linalg.solve(np.eye(size) - onward + stays / stays.sum(), each_stay)
    return np.asarray(to_come.T @ (np.diag(stays) - counts.T @ onward) @ to_come)
