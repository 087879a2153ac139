"""Lifetimes and rate constants, free of recrossings.

A state's heart is where the chain has settled: the positions from which it takes at least as long
to reach another state as it does from the QSD. A transition goes from one heart to another.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import attrs
import numpy as np

from parrep_framework._estimates.transit import MOST_IN_TRANSIT
from parrep_framework.exact._form import Floats, Indices, Matrix, restrict
from parrep_framework.exact._killed import mean_times, visits, weighted

_MOST_SPREAD = 0.2
"""Of the time to leave, over the QSD. Diffusion through a flat box, not metastable, has 0.26."""
_MOST_SPREAD_IF_BRIEF = 0.17
"""A dip of 1 kT has more. Between far deeper wells, that is only a part of their barrier."""
_SHORTEST_METASTABLE = 10


@attrs.frozen(eq=False)
class Heart:
    rows: Indices
    weights: Floats
    """The QSD on them."""
    time: float
    """To reach another state, from the QSD."""
    spread: float

    @property
    def is_metastable(self) -> bool:
        return self.spread < _MOST_SPREAD and self.time >= _SHORTEST_METASTABLE


def hearts_of(matrix: Matrix, rows: Mapping[Hashable, Indices]) -> dict[Hashable, Heart]:
    """Of all states but those that the chain only passes through."""
    between = rows.get(None, np.zeros(0, dtype=np.intp))
    states = [key for key in rows if key is not None]
    while True:
        hearts = {key: _heart(matrix, rows[key], between) for key in states}
        if not (passages := _briefest_passages(hearts)):
            break
        between = np.concatenate([between, *(rows[key] for key in passages)])
        states = [key for key in states if key not in passages]
    # The squared spread is about the relaxation time over the time to leave.
    relaxations = [h.time * h.spread**2 for h in hearts.values() if h.is_metastable and h.spread]
    recrossing = 16 * max(relaxations, default=0.0)
    return {key: h for key, h in hearts.items() if h.is_metastable or h.time >= recrossing}


def _briefest_passages(hearts: Mapping[Hashable, Heart]) -> list[Hashable]:
    """Shallow states beside far deeper ones. Without them, the next briefest may prove to last."""
    longest = max((h.time for h in hearts.values() if h.is_metastable), default=0.0)
    times = {
        key: h.time
        for key, h in hearts.items()
        if h.spread > _MOST_SPREAD_IF_BRIEF and 4 * h.time < longest
    }
    least = min(times.values(), default=0.0)
    found = [key for key, time in times.items() if time <= 1.5 * least]
    return found if len(hearts) - len(found) >= 2 else []


def _heart(matrix: Matrix, own: Indices, between: Indices) -> Heart:
    killed = restrict(matrix, np.concatenate([own, between]))
    times = mean_times(*killed)[: len(own)]
    if (trapped := np.isinf(times)).any():
        return Heart(own[trapped], np.full(trapped.sum(), 1 / trapped.sum()), np.inf, 0.0)
    law = np.append(np.ones(len(own)), np.zeros(len(between)))
    for _ in range(3):  # each pass nears the QSD by the relaxation time over the time to leave
        law = visits(*killed, law / law.sum())
    qsd = law[: len(own)] / law[: len(own)].sum()
    mean = float(qsd @ times)
    deep = times >= mean * (1 - 1e-9)
    spread = float(np.sqrt(qsd @ (times / mean - 1) ** 2))
    return Heart(own[deep], qsd[deep] / qsd[deep].sum(), mean, spread)


@attrs.frozen
class Departure:
    """From one heart to the next."""

    rates: dict[Hashable, float]
    """The chance that each other heart is the next, over the mean time to reach one."""
    transit: float
    """The mean time on the last leg, outside all hearts."""


def departure_from(matrix: Matrix, hearts: Mapping[Hashable, Heart], label: Hashable) -> Departure:
    others = {key: heart.rows for key, heart in hearts.items() if key != label}
    if not others:
        return Departure({}, 0.0)
    targets = np.concatenate(list(others.values()))
    free = np.delete(np.arange(matrix.shape[0]), targets)
    start, killed = np.zeros(matrix.shape[0]), restrict(matrix, free)
    start[hearts[label].rows] = hearts[label].weights
    if (wait := weighted(start[free], mean_times(*killed))) == np.inf:
        return Departure({}, 0.0)
    time = visits(*killed, start[free])
    landing = np.asarray(matrix[free].T @ time)
    chances = {key: float(landing[rows].sum()) for key, rows in others.items()}
    # The time at a position is on the last leg if the next heart from there is another.
    is_between = ~np.isin(free, hearts[label].rows)
    between, transit = free[is_between], 0.0
    if len(between):
        onward = visits(*restrict(matrix, between), time[is_between])
        transit = float(np.asarray(matrix[between].T @ onward)[targets].sum())
    return Departure({key: chance / wait for key, chance in chances.items() if chance > 0}, transit)


def rates_from(
    departure_of: Callable[[Hashable], Departure], label: Hashable
) -> dict[Hashable, float]:
    """With the time in transit taken off, as `_estimates/transit.py` does for a run."""
    own = departure_of(label)
    if not (total := sum(own.rates.values())) or not own.transit:
        return dict(own.rates)
    back = sum(rate * departure_of(key).rates.get(label, 0.0) for key, rate in own.rates.items())
    in_transit = min(MOST_IN_TRANSIT, own.transit * (total + back / total))
    return {key: rate / (1 - in_transit) for key, rate in own.rates.items()}
