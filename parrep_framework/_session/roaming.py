"""A chain among countless states that are alike, such as an atom on a surface.

No state is ever left often, however long the run. What converges is the lifetime over them all.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from parrep_framework._driver.model import Model
from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._results import Average
from parrep_framework._session.state_names import all_states
from parrep_framework._timescale import Timescale

_FEWEST_STATES, _FEWEST_STAYS = 6, 20
_LEAST_EVENNESS = 0.6
"""Of the stays' lengths, where 1 is that of a single exponential law."""
_FAR_OUT = 4


def is_roaming(
    model: Model,
    labels: Sequence[Hashable],
    kinetics: Kinetics,
    averages: Iterable[Average[Hashable]],
) -> bool:
    """Whether all that the run was asked for is the same in whichever state it happens to be."""
    flows, stays = kinetics.flows, kinetics.stays.sum()
    time = flows.time.sum(axis=1)
    return bool(
        np.count_nonzero(time) >= _FEWEST_STATES
        and stays >= _FEWEST_STAYS
        and 2 * time.sum() ** 2 / flows.squares.sum() >= _LEAST_EVENNESS * stays
        and not 0 < len(all_states(model.partition)) < 4 * len(labels)
        and model.histograms is None
        and all(_is_alike(average, labels, time) for average in averages)
    )


def _is_alike(
    average: Average[Hashable], labels: Sequence[Hashable], time: Iterable[float]
) -> bool:
    """Whether most of the time is in states whose own mean agrees with the whole."""
    votes = 0.0
    for label, weight in zip(labels, time, strict=True):
        own = average.by_state[label]
        agrees = abs(own.mean - average.mean) <= _FAR_OUT * own.stderr + 1e-9 * abs(own.mean)
        votes += weight if agrees else -weight
    return votes > 0


def note_on_roaming(scale: Timescale, states: int, lifetime: Floats) -> str:
    mean, low, high = lifetime
    return (
        f"The chain keeps finding new states, {states:,} so far, whose lifetimes look alike. "
        f"Over them all, the lifetime is {scale.words(mean)} (95% interval {scale.number(low)} to "
        f"{scale.number(high)}). The shares describe only this run, so they have no interval."
    )
