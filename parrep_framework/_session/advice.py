"""Reasons to doubt a run, in plain words."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._results import Advice, RunInfo
from parrep_framework._session.tally import Tally

FEWEST_EXITS = 10
_FEWEST_TESTED = 30
_FALSE_ALARM = 1e-4
"""Bounds the chance that a run with exactly geometric exits is doubted."""
_LEAST_EFFECT = 0.1
"""A relative deviation below this is not worth a warning, however significant."""
_QUANTILES = (0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99)


def advise(
    info: RunInfo[Any],
    tally: Tally,
    doubted: Sequence[Hashable],
    thinly_sampled: bool,
    unfinished: int,
    never_relaxing: Sequence[Hashable],
) -> Iterator[Advice]:
    steps = tally.steps
    if info.clock == "naive":
        yield Advice(
            "naive-clock",
            "The naive clock N·τ gives the wrong law of exit times.",
            'Use clock = "corrected" for anything but a comparison.',
        )
    elif doubted:
        yield Advice(
            "not-geometric",
            f"Exits from the parallel step do not look geometric in {_listed(doubted)}: replicas "
            "had not reached the QSD, so the times are biased.",
            "Raise t_corr and t_phase, or split the state at its inner barrier.",
        )
    if info.method == "parrep" and not steps.parallel:
        yield Advice(
            "no-parallel-step",
            "The run never reached the parallel step, so it is exact but no faster than direct "
            "simulation.",
            "Run for longer, choose states that are more metastable, or lower t_corr if it is "
            "safe.",
        )
    elif steps.dephasing > steps.parallel:
        yield Advice(
            "costly-dephasing",
            f"Dephasing took {steps.dephasing:,} steps, more than the {steps.parallel:,} that the "
            "parallel step gained.",
            "Use fewer replicas, recycle = true on a longer trajectory, or direct simulation.",
        )
    if info.failed_dephasings:
        yield Advice(
            "failed-dephasing",
            f"Dephasing gave up {info.failed_dephasings:,} time(s), and direct simulation took "
            "over.",
            "Use the fleming-viot sampler, or a shorter t_phase.",
        )
    if never_relaxing:
        yield Advice(
            "never-relaxes",
            f"No t_corr is long enough for {_listed(never_relaxing)}, which was simulated "
            "directly.",
            "The state is periodic or reducible: parrep analyze names the cause.",
        )
    if thinly_sampled:
        yield Advice(
            "few-transitions",
            f"Much of the time is in states left fewer than {FEWEST_EXITS} times, too few for the "
            "intervals and error bars shown.",
            "Raise steps or samples; parrep resume can extend a stored run.",
        )
    if unfinished:
        yield Advice(
            "unfinished",
            f"{unfinished:,} sample(s) had not left by max_steps, so the times are only the "
            "shorter ones.",
            "Raise max_steps, or treat these samples as censored, as parrep_framework.statistics "
            "does.",
        )


def _listed(labels: Sequence[Hashable]) -> str:
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"state {', '.join(map(str, labels[:5]))}{more}"


def not_geometric(rows: NDArray[np.int64], unfinished_lives: Mapping[int, int]) -> list[int]:
    """The states whose chance of leaving changes with time, which in the QSD it does not.

    With recycled replicas, T_acc merges many lives and looks geometric whatever their law. So the
    winners' ages are tested too, for the states in `unfinished_lives`.
    """
    states, counts = np.unique(rows[:, r.STATE], return_counts=True)
    tested = states[counts >= _FEWEST_TESTED].tolist()
    threshold = math.log(4 * len(_QUANTILES) * max(1, len(tested)) / _FALSE_ALARM)
    doubted = []
    for state in tested:
        own = rows[rows[:, r.STATE] == state]
        times, left = own[:, r.PARALLEL].astype(float), own[:, r.WINNER] > 0
        evidence = _evidence(times, left, times.sum(), 0)
        if state in unfinished_lives:
            ages = own[:, r.AGE].astype(float)
            evidence = max(evidence, _evidence(ages, left, times.sum(), unfinished_lives[state]))
        if evidence > threshold:
            doubted.append(state)
    return doubted


def _evidence(
    lives: NDArray[np.float64], left: NDArray[np.bool_], total: float, unseen: int
) -> float:
    """The log likelihood ratio for another rate of exits before some age than after it.

    Given their number, exits fall before an age in proportion to the time spent there. `unseen`
    lives of unknown length leave that time uncertain, and the null gets the benefit of the doubt.
    """
    exits, strongest = int(left.sum()), 0.0
    for quantile in _QUANTILES if exits else ():
        age = math.ceil(-math.log1p(-quantile) * total / exits)
        least = np.minimum(lives, age).sum() / total
        found = np.count_nonzero(left & (lives <= age)) / exits
        expected = float(np.clip(found, least, min(1.0, least + unseen * age / total)))
        if 0 < expected < 1 and abs(found - expected) > _LEAST_EFFECT * min(expected, 1 - expected):
            pairs = (found, expected), (1 - found, 1 - expected)
            strongest = max(strongest, exits * sum(p * math.log(p / q) for p, q in pairs if p))
    return strongest
