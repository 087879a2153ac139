"""Intervals from sums over batches, which are nearly independent even where visits are not."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

BATCHES = 32
TAIL = 0.025
"""The probability beyond each end of a 95% interval."""
FEWEST_FOR_SPREAD = 100
"""With fewer independent events, an interval is never narrower than that of a Poisson count."""


def student(batches: Any, tail: float = TAIL) -> Any:
    """What a standard error must be multiplied by, for having been estimated from so few."""
    return special.stdtrit(np.maximum(batches - 1, 1), tail) / special.ndtri(tail)


def variance_of_sum(residuals: Floats, weights: Floats, tail: float = TAIL) -> Floats:
    """Along the last axis, widened by `student`. NaN where one batch has nearly all weight."""
    with np.errstate(all="ignore"):
        freedom = 1 - (weights**2).sum(axis=-1) / weights.sum(axis=-1) ** 2
        variance = (residuals**2).sum(axis=-1) / np.where(freedom > 0.25, freedom, np.nan)
    return np.asarray(variance * student(np.count_nonzero(weights, axis=-1), tail) ** 2)


def rate_with_limits(
    found: Floats, time: Floats, events: Any, least: Floats, tail: float = TAIL
) -> Floats:
    """Rows of a rate and its limits, from rows of counts and of times by batch.

    `events` says how many independent events lie behind each count, at most. `least` is the
    relative variance that the lengths of the stays imply. Batches can show less by chance.
    """
    count = found.sum(axis=-1)
    rate = count / time.sum(axis=-1)
    variance = variance_of_sum(found - rate[..., None] * time, time, tail) / count**2
    return np.asarray(rate[..., None] * poisson_factors(np.maximum(variance, least), events, tail))


def poisson_factors(relative_variance: Any, events: Any, tail: float = TAIL) -> Floats:
    """1 and the relative limits of a Poisson count with that variance, by Jeffreys' rule."""
    unknown = np.isnan(relative_variance)
    least = np.where((events < FEWEST_FOR_SPREAD) | unknown, 1 / events, 1e-18)
    count = 1 / np.minimum(np.fmax(relative_variance, least), 4)
    low, high = (special.gammaincinv(count + 0.5, p) / count for p in (tail, 1 - tail))
    return np.stack([np.ones_like(low), low, high], axis=-1)


def share_with_limits(time: Floats, least: Floats) -> Floats:
    """Rows of a state's share and its limits, from the time by state and batch.

    `least` is the least variance of each. The interval is symmetric in the logarithm of the odds.
    """
    whole = time.sum(axis=0)
    share = time.sum(axis=1) / whole.sum()
    weights = np.broadcast_to(whole, time.shape)
    error = np.sqrt(variance_of_sum(time - share[:, None] * whole, weights)) / whole.sum()
    error = np.maximum(error, np.sqrt(least))
    with np.errstate(all="ignore"):
        # A state that few batches saw has as few degrees of freedom.
        seen = np.count_nonzero(time, axis=1)
        error *= student(seen) / student(np.count_nonzero(whole))
        spread = special.ndtri(1 - TAIL) * np.where(seen > 1, error, np.nan) / (share * (1 - share))
        limits = [special.expit(special.logit(share) + sign * spread) for sign in (-1, 1)]
    return np.column_stack([share, *limits])


def as_entry(values: Any) -> dict[str, float | None]:
    """A value and its limits as in summary.json, where what a run cannot tell is null."""
    mean, low, high = (float(value) if abs(value) < np.inf else None for value in values)
    return {"mean": mean, "low": None if high is None else low, "high": high}


def withheld(rows: Floats, where: NDArray[np.bool_]) -> Floats:
    """With limits that exclude nothing in some rows."""
    rows = rows.copy()
    rows[where, 1:] = 0, np.inf
    return rows


def widened(rows: Floats, relative_errors: Floats, tail: float = TAIL) -> Floats:
    """Rows of a value and its limits, allowing for a further error in each."""
    value, more = rows[:, :1], special.ndtri(tail) * relative_errors[:, None]
    with np.errstate(all="ignore"):
        limits = value * np.exp(np.hypot(np.log(rows[:, 1:] / value), more) * [-1, 1])
    return np.hstack([value, np.where(value * more < 0, limits, rows[:, 1:])])


def inverted(rates: Floats) -> Floats:
    """Mean times and their limits, from rates and theirs."""
    return np.asarray(1 / rates[..., [0, 2, 1]])
