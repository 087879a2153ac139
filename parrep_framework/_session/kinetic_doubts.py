"""Reasons to doubt a trajectory's lifetimes and shares, however well its times were chosen."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from parrep_framework._driver.audit import depth
from parrep_framework._driver.glance import correlations
from parrep_framework._driver.probe import youngest
from parrep_framework._driver.survey import survey
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._estimates.intervals import Floats
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._results import Advice
from parrep_framework._session.doubts import FEWEST_EXITS, SPLIT, Chunks, listed
from parrep_framework._session.tally import Tally

_LONGER = "Run for longer by raising steps or time; parrep resume can extend a stored run."
_MOST_EXPLORED, _MOST_NOTED = 3, 8
_LEAST_SHARE, _LEAST_UNSEEN_SHARE = 0.02, 0.05
_MOST_STAYS_TO_SURVEY = 300
_RELAXATIONS = 8
"""A state that lasts fewer has no one lifetime."""
_MOST_BLUR = 0.08
"""About that of a well of 1 kT."""


def few_transitions(labels: Sequence[Hashable], kinetics: Kinetics) -> Iterator[Advice]:
    time, exits = kinetics.flows.time.sum(axis=1), kinetics.stays
    thin = np.flatnonzero((exits < FEWEST_EXITS) & (time > 0))
    if 4 * time[thin].sum() < time.sum():
        return
    thin = thin[np.argsort(-time[thin], kind="stable")]
    which = listed([labels[state] for state in thin.tolist()]) if len(thin) else "no state"
    fewest = int(exits[thin[:1]].sum())
    size = f"{200 / math.sqrt(fewest):.0f}% or more" if fewest else "any amount"
    yield Advice(
        "few-transitions",
        f"The run saw too few transitions. It spent much of its time in {which}, and saw fewer "
        f"than {FEWEST_EXITS} transitions out of each such state. Lifetimes, shares and averages "
        f"may be wrong by {size}.",
        _LONGER,
    )


def unexplored(
    driver: TrajectoryDriver,
    labels: Sequence[Hashable],
    chunks: Chunks,
    kinetics: Kinetics,
    tally: Tally,
) -> Iterator[Advice]:
    """A state that the chain has only touched may hold a well that would change every share."""
    time, total, scale = tally.time[:-1], int(tally.time.sum()), driver.model.scale
    is_thin = (kinetics.stays < FEWEST_EXITS / 2) & (10 * time < total)
    thin = [place for place in np.flatnonzero(is_thin).tolist() if labels[place] is not None]
    thin.sort(key=lambda place: -tally.count[place])
    for place in thin[:_MOST_EXPLORED] if driver.model.sampler else ():
        if (entrance := _entrance(chunks, place)) is None:
            continue
        # Where states touch, about half of the exits come straight back.
        least = max(time[place], _LEAST_SHARE * total)
        lifetime = 2 * depth(
            driver.model, driver.schedule, labels[place], entrance[0], total, least / 2
        )
        if lifetime > least:
            yield Advice(
                "few-transitions",
                f"The chain spent only {scale.words(time[place])} in {listed([labels[place]])}, "
                f"but a single stay there can last {scale.number(lifetime)} or more. Shares and "
                f"averages may be wrong by {lifetime / (total + lifetime):.0%} or more.",
                _LONGER,
            )
            return


def untaken_paths(
    driver: TrajectoryDriver,
    states: list[int],
    kinetics: Kinetics,
    tally: Tally,
    shares: Floats,
    visits: Floats,
) -> Iterator[Advice]:
    """`shares` and `visits` have each state's share and mean visit, with their limits."""
    if kinetics.stays.sum() > _MOST_STAYS_TO_SURVEY:
        return
    model, known, time = driver.model, driver.progress.supplies.origins, int(tally.time.sum())
    origins = [(known[s], int(tally.time[place])) for place, s in enumerate(states) if s in known]
    if not (found := survey(model, driver.schedule, origins, time, int(tally.count.sum()))):
        return
    labels, total = [driver.progress.states.labels[state] for state in states], found.time.total()
    check = f"A check by plain simulation, for {model.scale.words(total)},"
    most = np.where(shares[:, 2] < 1, shares[:, 2], 3 * shares[:, 0])
    allowed = dict(zip(labels, np.where(kinetics.stays < FEWEST_EXITS / 2, most, 1), strict=True))
    missed = [s for s, t in found.time.items() if s is not None and t > allowed.get(s, 0) * total]
    missed.sort(key=lambda label: (-found.time[label], repr(label)))
    if (share := sum(found.time[label] for label in missed) / total) > _LEAST_UNSEEN_SHARE:
        yield Advice(
            "few-transitions",
            f"The run saw little or nothing of {listed(missed)}. {check} spent {share:.0%} of its "
            "time there. Shares and averages may be wrong by that much or more.",
            _LONGER,
        )
        return
    for label, (mean, low, _) in zip(labels, visits.tolist(), strict=True):
        # Its walkers began relaxed, so it can only show that visits are shorter.
        checked = found.time[label] / max(1, found.exits[label])
        if found.exits[label] >= FEWEST_EXITS and checked < min(low * low / mean, mean / 2):
            yield Advice(
                "few-transitions",
                f"The run missed a rare path with many short visits to {listed([label])}. {check} "
                f"gave a mean visit there that is {mean / checked:.1f} times shorter.",
                _LONGER,
            )
            return


def places_of_note(driver: TrajectoryDriver, chunks: Chunks, tally: Tally) -> Iterator[Any]:
    """Where the run ended, and where it first entered the states with the most visits."""
    yield from driver.model.engine.decode(driver.progress.reference.positions)
    for place in np.argsort(-tally.count[:-1], kind="stable")[:_MOST_NOTED].tolist():
        yield from _entrance(chunks, place) or ()


def _entrance(chunks: Chunks, place: int) -> tuple[Any] | None:
    """The position at which a state was first entered, if it ever was."""
    before: list[Any] = []
    for chunk in chunks():
        for row in np.flatnonzero(chunk.state == place).tolist():
            if found := [chunk.positions[row - 1]] if row else before:
                return (found[0].item() if isinstance(found[0], np.generic) else found[0],)
        before = list(chunk.positions[-1:]) or before
    return None


def unsettled(driver: TrajectoryDriver, states: list[int], kinetics: Kinetics) -> Iterator[Advice]:
    """A state that relaxes about as slowly as it is left has no one lifetime."""
    table, time = driver.progress.states, kinetics.flows.time.sum(axis=1)
    lifetimes, slow = kinetics.lifetimes()[:, 0], {}
    for place in np.flatnonzero(10 * time >= time.sum()).tolist():
        column, steps = table.tuning.remembered.get(states[place], (0, 0))
        if _RELAXATIONS * steps > lifetimes[place] and column not in table.tuning.free:
            slow[table.labels[states[place]]] = steps, column
    if slow:
        steps, column = max(slow.values())
        yield Advice(
            "hidden-barrier",
            f"Within {listed(list(slow))}, the chain remembers "
            f"{driver.model.coordinates.name(column)} for over {driver.model.scale.words(steps)}, "
            "which is a large part of the lifetime. The state contains a barrier or another slow "
            "motion, or is barely metastable. Its lifetime and rates are then not well defined, "
            "and may be wrong by tens of percent.",
            f"{SPLIT}, if it has one.",
        )


def too_brief(
    driver: TrajectoryDriver, labels: Sequence[Hashable], kinetics: Kinetics
) -> Iterator[Advice]:
    """As `unsettled`, for states that are left before a probe could begin."""
    model, time = driver.model, kinetics.flows.time.sum(axis=1)
    lifetimes = kinetics.lifetimes()[:, 0]
    is_brief = (10 * time >= time.sum()) & (lifetimes < youngest(model))
    if not len(places := np.flatnonzero(is_brief & (kinetics.stays >= FEWEST_EXITS))):
        return
    lag = max(1, round(lifetimes[places].min() / _RELAXATIONS))
    position = driver.progress.reference.positions
    found = correlations(model, driver.schedule, position, lag, int(time.sum()))
    for place in places.tolist():
        correlation, column = found.get(labels[place], (0.0, 0))
        if correlation > math.exp(-_RELAXATIONS * lag / lifetimes[place]):
            yield Advice(
                "hidden-barrier",
                f"The chain leaves {listed([labels[place]])} after about "
                f"{model.scale.words(lifetimes[place])}, and remembers "
                f"{model.coordinates.name(column)} for a large part of that time. So the state is "
                "not metastable. Its lifetime and rates are then not well defined, and may be "
                "wrong by tens of percent.",
                "Join it to a neighbour, or give it the label None. If the whole chain mixes this "
                "fast, use only the shares and averages.",
            )
            return


def remembered_entrances(labels: Sequence[Hashable], kinetics: Kinetics) -> Iterator[Advice]:
    """Rate constants describe the chain only if each state forgets how it was entered."""
    if len(places := np.flatnonzero(kinetics.memory.is_plain)):
        yield Advice(
            "hidden-barrier",
            f"Even after a long visit to {listed([labels[place] for place in places.tolist()])}, "
            "the chain tends to return to the state that it came from. So the state contains a "
            "barrier, or is not metastable. The rate constants out of it may be wrong by "
            f"{kinetics.memory.size[places].max():.0%} or more.",
            f"{SPLIT}. If it holds no well, join it to a neighbour, or give it the label None.",
        )


def blurred(labels: Sequence[Hashable], kinetics: Kinetics) -> Iterator[Advice]:
    """A state with little time of its own can still decide when a main state counts as left."""
    flows, time = kinetics.flows, kinetics.flows.time.sum(axis=1)
    errors = kinetics.blurred * (10 * time >= time.sum())[flows.source]
    if len(pairs := np.flatnonzero(errors > _MOST_BLUR)):
        shallow, affected = (
            listed([labels[place] for place in np.unique(places).tolist()])
            for places in (flows.target[pairs], [flows.target[pairs], flows.source[pairs]])
        )
        yield Advice(
            "hidden-barrier",
            f"Among the visits to {shallow}, recrossings last nearly as long as settled stays. So "
            "the state is barely metastable, or its border lies far from the barrier. The "
            f"lifetimes of {affected} are then not well defined, and may be wrong by "
            f"{2 * errors.max():.0%} or more.",
            "Move the border to the top of the barrier. If the state holds no well, join it to a "
            "neighbour, or give it the label None.",
        )
