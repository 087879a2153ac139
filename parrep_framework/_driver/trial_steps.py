"""Single steps of a model that runs as Python, which can be taken again and compared."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.coordinates import Coordinates, Floats
from parrep_framework._driver.model import Model
from parrep_framework._engine.stepwise import StepEngine, observed_values, private_copy
from parrep_framework._engine.stray_draws import StrayDraws
from parrep_framework._ticks import one_move

_OF_A_MOVE, _OF_A_VALUE = 1e-4, 1e-8
"""Less is put down to rounding, or to a solver that starts from its last solution."""


@attrs.frozen
class Step:
    x: Any
    seed: int
    generators: list[Any]
    """The states of those that the model draws from beside rng. With none, they run on."""
    kind: type[np.random.Generator] = np.random.Generator


@attrs.frozen
class Outcome:
    x: Any
    label: Hashable
    numbers: list[float]
    """The wait of a jump, and the observables."""
    has_drawn: bool
    """From rng."""


@contextlib.contextmanager
def as_a_trial() -> Iterator[None]:
    """The run does not take these steps, so their errors and warnings are not its own."""
    with contextlib.suppress(Exception, SystemExit), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class Stepper:
    def __init__(self, model: Model) -> None:
        assert isinstance(model.engine, StepEngine)
        self.model, self._observables = model, model.engine.observables
        self.coordinates = Coordinates(model.engine, model.start)
        self.strays = StrayDraws(model.kernel, model.partition, *self._observables)

    def take(self, step: Step) -> Outcome:
        model, rng = self.model, step.kind(np.random.SFC64(step.seed))
        self.strays.restore(step.generators)
        unused = _words(rng)
        x, wait = one_move(model.kernel, private_copy(step.x), rng)
        x = private_copy(x)
        label, values = model.state_of(x), observed_values(self._observables, x)
        return Outcome(x, label, [wait, *values], _words(rng) != unused)

    def agree(self, steps: list[Step], first: list[Outcome], second: Iterable[Outcome]) -> bool:
        second = list(second)
        (rows, tolerance), (others, _) = self.rows(steps, first), self.rows(steps, second)
        return have_same_labels(first, second) and bool((abs(rows - others) <= tolerance).all())

    def rows(self, steps: list[Step], outcomes: Iterable[Outcome]) -> tuple[Floats, Floats]:
        """Each step's move and other numbers, and by how much they may differ."""
        outcomes = list(outcomes)
        before, after = self.coordinates_of(steps), self.coordinates_of(outcomes)
        numbers = np.nan_to_num([one.numbers for one in outcomes], posinf=0, neginf=0)
        rows = np.hstack([after - before, numbers])
        values = abs(np.hstack([after, numbers]))
        return rows, _OF_A_MOVE * abs(rows).mean(axis=0) + _OF_A_VALUE * values

    def coordinates_of(self, side: Iterable[Step | Outcome]) -> Floats:
        return self.coordinates.of(self.model.engine.encode([one.x for one in side]))


def have_same_labels(first: Iterable[Outcome], second: Iterable[Outcome]) -> bool:
    return [one.label for one in first] == [one.label for one in second]


def _words(rng: np.random.Generator) -> bytes:
    return bytes(rng.bit_generator.state["state"]["state"])
