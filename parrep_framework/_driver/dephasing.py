"""The dephasing step: from a sampler's answer to N replicas in the QSD."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.crew import Crew, has_failed
from parrep_framework._driver.model import Model, new_walkers
from parrep_framework._driver.task import Task
from parrep_framework._engine import walkers as w
from parrep_framework._engine.walkers import Rules, Walkers
from parrep_framework._errors import SimulationError
from parrep_framework._sampling import Dephasing
from parrep_framework.arguments import whole_number


@attrs.define(eq=False)
class Replicas:
    """One or more groups of N replicas, group after group, and where they restart from."""

    walkers: Walkers
    rules: Rules
    exits: list[Walkers] = attrs.Factory(list)
    """Exits that the driver has yet to look at."""


class Sampling:
    """Asks the sampler, and refuses a position outside the state."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._checked: tuple[object, Hashable] = None, None

    def ask(self, task: Task) -> Dephasing[Any] | None:
        sampler = self._model.sampler
        assert sampler is not None
        answer = sampler.dephase(task)
        if answer is None or (answer is self._checked[0] and task.state == self._checked[1]):
            return answer
        if problem := self._problem(answer, task):
            raise SimulationError(f"The sampler {type(sampler).__name__} {problem}.")
        self._checked = answer, task.state
        return answer

    def _problem(self, answer: object, task: Task) -> str | None:
        if not isinstance(answer, Dephasing) or not len(answer.origins):
            return f"must return None or a Dephasing with at least one origin, not {answer!r}"
        if type(answer.t_phase) is not int or answer.t_phase < 0:
            whole_number("t_phase", answer.t_phase)
        if answer.weights is not None:
            weights = np.asarray(answer.weights)
            if (
                weights.shape != (len(answer.origins),)
                or not (weights >= 0).all()
                or not weights.any()
            ):
                return "must give one weight, not negative, for each origin"
        ready = answer.replicas
        if ready is not None and len(ready) != task.replicas:
            return f"returned {len(ready)} replicas where {task.replicas} were asked for"
        for positions in (
            answer.origins,
            () if ready is None or ready is answer.origins else ready,
        ):
            flat = isinstance(positions, np.ndarray) and positions.ndim == 1
            for x in np.asarray(positions).tolist() if flat else positions:
                if x is not task.position and self._model.state_of(x) != task.state:
                    return f"returned the position {x!r}, which is outside the state {task.state!r}"
        return None


def place_replicas(
    model: Model,
    answers: Sequence[Dephasing[Any]],
    state: NDArray[Any],
    streams: NDArray[np.int64],
    on_exit: int,
) -> Replicas:
    """A group of replicas for each answer, yet to survive t_phase."""
    engine, size = model.engine, model.replicas
    origins: list[Any] = []
    cumulative: list[float] = []
    pools: dict[int, tuple[int, int]] = {}
    groups = []
    for group, answer in enumerate(answers):
        if id(answer.origins) not in pools:
            pools[id(answer.origins)] = len(origins), len(origins) + len(answer.origins)
            flat = isinstance(answer.origins, np.ndarray) and answer.origins.ndim == 1
            origins += np.asarray(answer.origins).tolist() if flat else list(answer.origins)
            cumulative += _cumulative(answer)
        status = w.RESTART if answer.replicas is None else w.ACTIVE
        groups.append((status, answer.t_phase, *pools[id(answer.origins)], group))

    encoded = engine.encode(origins)
    walkers = new_walkers(engine, encoded[:1], state, streams)
    by_group = walkers.table.reshape(len(answers), size, w.COLUMNS)
    by_group[:, :, w.STATUS : w.GROUP + 1] = np.array(groups, dtype=np.int64)[:, None]
    for group, answer in enumerate(answers):
        if answer.replicas is not None:
            walkers.positions[group * size : (group + 1) * size] = engine.encode(answer.replicas)
    return Replicas(walkers, Rules(on_exit, encoded, np.array(cumulative)))


def dephase(crew: Crew, replicas: Replicas) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """Wait for every replica's own success: taking the first N to finish would be biased.

    Gives, for each group, whether it succeeded and the steps that it took.
    """
    walkers, size = replicas.walkers, crew.model.replicas
    expected = len(walkers) * int(walkers.table[0, w.T_PHASE])
    crew.advance(walkers, replicas.rules, replicas.exits, steps=expected, phase="dephasing")
    failed, work = has_failed(walkers).reshape(-1, size), walkers.table[:, w.WORK].reshape(-1, size)
    if failed.any():
        # Replicas after the first failure may or may not have run, so they are not counted.
        work = work * (np.cumsum(failed, axis=1) - failed == 0)
    steps = work.sum(axis=1)
    walkers.table[:, w.WORK] = 0
    return ~np.asarray(failed.any(axis=1)), steps


def _cumulative(answer: Dephasing[Any]) -> list[float]:
    if len(answer.origins) == 1:
        return [1.0]
    total = np.cumsum(np.ones(len(answer.origins)) if answer.weights is None else answer.weights)
    return list((total / total[-1]).tolist())
