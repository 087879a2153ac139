"""Runs with default settings, each number held against the truth."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from parrep_framework import ParRep
from parrep_plugins.backends import Serial

from .models import Model
from .truth import ANY_STATE

KINDS = ("lifetime", "mean visit", "share", "average", "mean exit time")
FAR_OUT = 4.0
"""In standard errors."""
_Z = 1.96


@attrs.frozen
class Number:
    kind: str
    state: Hashable
    value: float
    truth: float
    weight: float
    """The time behind it."""
    z: float | None
    """Its error over its standard error, unless the run gave no interval."""


@attrs.frozen
class Trial:
    numbers: list[Number]
    doubts: set[str]
    parallel: float
    """The share of its time that came from the parallel step."""

    @property
    def is_wrong(self) -> bool:
        return any(number.z is not None and abs(number.z) > FAR_OUT for number in self.numbers)


def trajectory(model: Model, lifetimes: int, seed: int, **settings: Any) -> Trial:
    """The unit of length is the mean of the states' lifetimes, weighted by their shares."""
    truth = model.truth
    weights = [truth.share.get(state, 1.0) for state in truth.lifetime]
    steps = round(lifetimes * np.average(list(truth.lifetime.values()), weights=weights))
    length: dict[str, Any] = {"time" if _has_jumps(model) else "steps": steps}
    method = ParRep(model.kernel, model.partition, backend=Serial(), **settings)
    run = method.run(model.start, **length, seed=seed, observables={"f": model.observable})
    average = run.averages["f"]
    z = (average.mean - truth.average) / average.stderr
    numbers = [Number("average", None, average.mean, truth.average, steps, None if z != z else z)]
    for entry in run.summary["states"]:
        numbers += _of_state(model, entry, steps)
    if (pooled := run.summary.get("pooled_lifetime")) and (true := truth.lifetime.get(ANY_STATE)):
        numbers.append(Number("lifetime", ANY_STATE, pooled["mean"], true, steps, _z(pooled, true)))
    if true := truth.mean_visit.get(ANY_STATE, 0.0):
        visit = steps / max(1, len(run.durations) - 1)
        numbers.append(Number("mean visit", ANY_STATE, visit, true, steps, None))
    return _trial(numbers, run)


def exits(model: Model, samples: int, seed: int, **settings: Any) -> Trial:
    """Every other seed leaves about a third of its samples unfinished."""
    true = model.truth.mean_exit
    assert true is not None
    method = ParRep(model.kernel, model.partition, backend=Serial(), **settings)
    run = method.exits(model.start, samples, seed=seed, max_steps=round(true) if seed % 2 else None)
    time = run.summary["exit_time"]
    number = Number("mean exit time", None, time["mean"], true, time["mean"], _z(time, true))
    trial = _trial([number], run)
    return attrs.evolve(trial, doubts=trial.doubts - {"unfinished"})


def _has_jumps(model: Model) -> bool:
    return hasattr(model.kernel, "jump")


def _trial(numbers: list[Number], run: Any) -> Trial:
    doubts = {advice.code for advice in run.warnings if advice.about == "answer"}
    return Trial(
        numbers, doubts, run.steps.parallel / (run.steps.parallel + run.steps.decorrelation)
    )


def _of_state(model: Model, entry: Mapping[str, Any], steps: int) -> Iterator[Number]:
    state, truth = entry["state"], model.truth
    for kind, found, true, weight in (
        ("lifetime", entry["lifetime"], truth.lifetime, entry["time"]),
        ("mean visit", entry["exit_time"], truth.mean_visit, entry["time"]),
        ("share", entry["share"], truth.share, steps),
    ):
        if state in true and found and found["mean"] is not None:
            z = _z(found, true[state], special.logit if kind == "share" else math.log)
            yield Number(kind, state, found["mean"], true[state], weight, z)


def _z(found: Mapping[str, Any], true: float, scale: Any = math.log) -> float | None:
    """On the given scale, by the side of the interval that faces the truth."""
    limit = found["high"] if true > found["mean"] else found["low"]
    if not limit:
        return None
    return float(
        _Z * (scale(found["mean"]) - scale(true)) / abs(scale(limit) - scale(found["mean"]))
    )


def covered(trials: Sequence[Trial], kind: str) -> list[bool]:
    """For each interval of that kind, whether it holds the truth."""
    numbers = (number for trial in trials for number in trial.numbers)
    return [abs(n.z) <= _Z for n in numbers if n.kind == kind and n.z is not None]


def pooled_biases(trials: Sequence[Trial]) -> Iterator[tuple[str, float, float]]:
    """Of each time and share over all the trials: its name, relative bias and standard error."""
    groups: dict[tuple[str, Hashable], list[Number]] = {}
    for number in (number for trial in trials for number in trial.numbers):
        if number.kind != "average":
            groups.setdefault((number.kind, number.state), []).append(number)
    for (kind, state), numbers in groups.items():
        value, weight = np.array([(n.value / n.truth, n.weight) for n in numbers]).T
        # Times pool as total time over total events.
        above, below = (value * weight, weight) if kind == "share" else (weight, weight / value)
        ratio = above.sum() / below.sum()
        error = np.std(above - ratio * below, ddof=1) * math.sqrt(len(value)) / below.sum()
        yield kind if state is None else f"{kind} of {state}", ratio - 1, error
