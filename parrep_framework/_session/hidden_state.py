"""Notices a model that remembers something outside its position, which all replicas then share."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import Outcome, Step, Stepper, as_a_trial
from parrep_framework._engine.variables import Variables
from parrep_framework._fingerprint import OWN_PACKAGES
from parrep_framework._results import Advice
from parrep_framework._session.watch import Watch, variables_of

_MOST_PLACES, _FEWEST_STEPS, _MOST_STEPS, _UNLIKELY_STEPS = 3, 32, 1024, 256
_SHARE_OF_A_REPLICA = 1 / 16
_FEWEST_REPEATS, _REPEATS_OVER_STEPS = 64, 16
_BEYOND_CHANCE = 5.6
"""In standard errors. Independent results are so correlated about once in 10⁸ times."""
_MOST_NAMED = 4


def hidden_state(
    model: Model, watch: Watch, places: Iterable[Any], length: int
) -> Iterator[Advice]:
    """`places` are positions that the run has met, and `length` is its simulated time."""
    is_built_in = type(model.kernel).__module__.partition(".")[0] in OWN_PACKAGES
    if not (watch.moments or (model.has_dear_steps and not is_built_in)):
        return
    steps = int(length / model.scale.typical / model.replicas * _SHARE_OF_A_REPLICA)
    found = None
    with as_a_trial(), contextlib.ExitStack() as stack:
        if watch.moments:
            stack.callback(variables_of(model).restore)
            starts = [model.start, *itertools.islice(places, _MOST_PLACES)]
            found = _Trial(model, steps).remembered(watch, starts)
        else:
            found = _Trial(model, steps).remembered_by_engine()
    if found:
        yield Advice(
            "not-markov",
            f"The model remembers something outside its position: {found}. The same position and "
            "random numbers gave another result after other steps. Replicas, samples and trial "
            "steps share that memory, and no checkpoint holds it, so times, shares and averages "
            "may be wrong by any amount.",
            "Keep all that changes in the position, as in (x, v), and draw only from rng. Let the "
            "state depend on the position alone; return None between the cores of the states.",
        )


class _Unlikely(np.random.Generator):
    """Its first uniform numbers are often tiny, so that a rare jump happens within a trial."""

    calls_left = 8
    """A loop that draws until it accepts must still end."""

    def random(self, *arguments: Any, **options: Any) -> Any:
        self.calls_left -= 1
        return super().random(*arguments, **options) ** (1 if self.calls_left < 0 else 8)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        shape = np.broadcast(low, high).shape if size is None else size
        return low + np.subtract(high, low) * self.random(shape or None)


class _Trial(Stepper):
    def __init__(self, model: Model, steps: int) -> None:
        super().__init__(model)
        self._steps = min(_MOST_STEPS, max(_FEWEST_STEPS, steps))
        self._repeats = min(_MOST_STEPS, max(_FEWEST_REPEATS, _REPEATS_OVER_STEPS * steps))
        self.take(Step(model.start, 0, []))  # a model may set itself up in its first step

    def remembered(self, watch: Watch, starts: list[Any]) -> str | None:
        """What to tell of the memory, if there is one."""
        now = variables_of(self.model)
        steps, outcomes, names = list[Step](), list[Outcome](), set(watch.changed)
        for x in starts:
            steps.append(Step(x, len(steps), self.strays.saved()))
            outcomes.append(self.take(steps[-1]))
            names.update(now.changed())
        if not names:
            is_pure = self.agree(steps, outcomes, map(self.take, steps))
            return None if is_pure else self._in_repeats()
        now.restore()
        steps, outcomes = self._walk(starts)
        if not self.agree(steps, outcomes, self._from(now, steps)):
            return self._in_repeats()  # it has a generator or a memory that is out of reach
        if self.agree(steps, outcomes, self._at_other_moments(watch, steps)):
            steps = [attrs.evolve(step, kind=_Unlikely) for step in steps[:_UNLIKELY_STEPS]]
            outcomes, again = (self._from(now, steps) for _ in range(2))
            if not self.agree(steps, outcomes, again):
                return None
            if self.agree(steps, outcomes, self._at_other_moments(watch, steps)):
                return None
        return f"it changes {', '.join(sorted(names)[:_MOST_NAMED])}"

    def _from(self, variables: Variables, steps: list[Step]) -> list[Outcome]:
        variables.restore()
        return [self.take(step) for step in steps]

    def _at_other_moments(self, watch: Watch, steps: list[Step]) -> list[Outcome]:
        """And in another order."""
        order, found = np.random.default_rng(0).permutation(len(steps)), dict[int, Outcome]()
        shares = np.array_split(order, len(watch.moments))
        for moment, places in zip(watch.moments, shares, strict=True):
            with moment.restored():
                found |= {place: self.take(steps[place]) for place in places.tolist()}
        return [found[place] for place in range(len(steps))]

    def remembered_by_engine(self) -> str | None:
        """Its variables are out of reach, and its steps are dear."""
        steps = [Step(self.model.start, 1, self.strays.saved())]
        is_pure = self.agree(steps, [self.take(steps[0])], map(self.take, steps))
        return None if is_pure else self._in_repeats()

    def _in_repeats(self) -> str | None:
        """With noise of its own, each repeat of a step is independent. With a memory it is not.

        One seed lays a weak memory bare. Many keep a short one, such as a velocity, from fading.
        """
        for seeds in [0] * _FEWEST_REPEATS, range(self._repeats):
            steps = [Step(self.model.start, seed, []) for seed in seeds]
            rows, tolerance = self.rows(steps, map(self.take, steps))
            varies = np.ptp(rows, axis=0) > tolerance.max(axis=0)
            if any(map(_is_correlated, rows.T[varies])):
                return "a library, an iterator or compiled code may hold it"
        return None

    def _walk(self, starts: list[Any]) -> tuple[list[Step], list[Outcome]]:
        steps, outcomes = list[Step](), []
        for x in starts:
            for _ in range(self._steps // len(starts)):
                steps.append(Step(x, len(steps), self.strays.saved()))
                outcomes.append(self.take(steps[-1]))
                x = outcomes[-1].x
        return steps, outcomes


def _is_correlated(values: Floats) -> bool:
    """Whether each depends on the one before. A few rare values could seem to by chance."""
    if 2 * np.unique(values, return_counts=True)[1].max() > len(values):
        return False
    ranks = np.sort(values).searchsorted(values)
    return bool(abs(np.corrcoef(ranks[:-1], ranks[1:])[0, 1]) * len(values) ** 0.5 > _BEYOND_CHANCE)
