"""How surprising a count is. Chance exceeds a surprise s, on one side, less often than exp(-s)."""

from __future__ import annotations

import math


def poisson_surprise(found: float, expected: float) -> float:
    """The log likelihood ratio of a Poisson count."""
    if not expected:
        return math.inf if found else 0.0
    return (found * math.log(found / expected) if found else 0.0) - found + expected


def share_surprise(found: float, expected: float, trials: float) -> float:
    """The log likelihood ratio of the share of successes in `trials`."""
    if not 0 < expected < 1:
        return 0.0
    pairs = (found, expected), (1 - found, 1 - expected)
    return trials * sum(p * math.log(p / q) for p, q in pairs if p)
