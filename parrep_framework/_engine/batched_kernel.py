"""The plain way for a `BatchedKernel`: many walkers in each call of its `step_batch`.

Libraries round otherwise for another shape of batch, and for another row of it. So every batch is
full, and a walker's row depends on that walker alone, never on those that run beside it.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import cloudpickle
import numpy as np

from parrep_framework._engine.base import Fault, Outcome
from parrep_framework._engine.stepwise import Log, StepEngine, Walk, logged, private_copy
from parrep_framework._engine.system_exit import explain_exit
from parrep_framework._errors import InputError
from parrep_framework._members import own_member
from parrep_framework._protocols import padded_step
from parrep_framework._ticks import BadStep
from parrep_framework._walkers import PARTICLES, Rules, Walkers
from parrep_framework.arguments import whole_number

_ROUNDING = 0.01
"""Positions that differ by less than this share of a step's move are taken to be the same."""
_WALKS_A_ROW = 4
"""So many are kept in hand, so that most rows find one."""


def batch_size_of(kernel: Any) -> int:
    """0 unless the kernel is batched."""
    if not (hasattr(kernel, "batch_size") and own_member(kernel, "step_batch")):
        return 0
    return whole_number("the kernel's batch_size", kernel.batch_size, least=1)


@attrs.frozen
class BatchedEngine(StepEngine):
    replicas_keep_rows: bool = attrs.field(default=True, kw_only=True)
    """False if the row that a replica's index gives would depend on how samples are batched."""

    def advance(self, walkers: Walkers, rules: Rules, seconds: float) -> Outcome:
        deadline, generators = time.perf_counter() + seconds, self.stray_draws.states()
        log: Log = []
        waiting, count = iter(range(len(walkers))), _WALKS_A_ROW * self.batch_size
        walks = [Walk(self, rules, log) for _ in range(min(count, len(walkers)))]
        walks = [walk for walk in walks if _take_next(walk, walkers, waiting)]
        steps, fault = 0, None
        while walks and not (steps and time.perf_counter() > deadline):
            rows = {self._row(walk): walk for walk in walks}
            if fault := self._step(rows):
                break
            if not steps and self.stray_draws.may_repeat:
                self.stray_draws.compare(generators)  # before many draws are repeated
            steps += len(rows)
            # Those that had to wait go last, and so have the first claim on their rows.
            moved = dict.fromkeys(rows.values())
            others = [walk for walk in walks if walk not in moved]
            walks = [walk for walk in moved if _goes_on(walk, walkers, waiting)] + others
        for walk in () if fault else walks:
            walk.store(walkers)
        self.stray_draws.compare(generators)
        return Outcome(logged(log), not walks, steps, fault)

    def _row(self, walk: Walk) -> int:
        """A reference's index depends on the schedule, so its stream picks a row for each step."""
        walker = walk.walker
        if walker.group == PARTICLES or (walker.end_origin and self.replicas_keep_rows):
            return walker.index % self.batch_size
        return int(walk.rng.bit_generator.state["state"]["state"][0]) % self.batch_size

    def _step(self, rows: Mapping[int, Walk]) -> Fault | None:
        at_work: Walk | None = None
        try:
            for at_work in rows.values():
                if (sums := at_work.counted_sums) is not None:
                    at_work.observe(at_work.x, sums)
            at_work = None
            moved = padded_step(self.kernel, {row: (one.x, one.rng) for row, one in rows.items()})
            for row, at_work in rows.items():
                at_work.x = private_copy(moved[row])  # it may lie in a buffer of the kernel's
                if at_work.x is None:
                    raise BadStep("got None from step_batch. It must return every next position.")
                at_work.book(1, self.partition.state_of(at_work.x))
        except (Exception, SystemExit) as error:
            if at_work is not None:
                return at_work.fault(error)
            if isinstance(error, SystemExit):
                return Fault(explain_exit(error), error=error)
            return Fault.of(error, dephasing=all(one.walker.to_survive for one in rows.values()))
        return None


def _take_next(walk: Walk, walkers: Walkers, waiting: Iterator[int]) -> bool:
    for index in waiting:
        if walk.load(walkers, index):
            if walk.prepare():
                return True
            walk.store(walkers)
    return False


def _goes_on(walk: Walk, walkers: Walkers, waiting: Iterator[int]) -> bool:
    """With its own walker, or else with the next that waits."""
    if walk.prepare():
        return True
    walk.store(walkers)
    return _take_next(walk, walkers, waiting)


def notes_on_grouping(kernel: Any, start: Any) -> list[str]:
    """Takes the same steps again, and beside other replicas. Raises if those change them."""
    size = batch_size_of(kernel)
    drawn_from: set[bool] = set()

    def step(rows: Mapping[int, tuple[Any, int]]) -> list[Any]:
        rngs = {row: _generator(seed) for row, (_, seed) in rows.items()}
        moved = padded_step(kernel, {row: (private_copy(rows[row][0]), rngs[row]) for row in rows})
        drawn_from.update(rngs[row].random() != _generator(rows[row][1]).random() for row in rows)
        return [private_copy(moved[row]) for row in rows]

    try:
        before = step({row: (start, row + 1) for row in range(size)})
        rows = {row: (x, size + row + 1) for row, x in enumerate(before)}
        first = step(rows)
        gap_again = _gap(first, step(rows))
        halves = [half for half in (range(size // 2), range(size // 2, size)) if half]
        apart = [x for half in halves for x in step({row: rows[row] for row in half})]
        gap_apart, move = _gap(first, apart), _gap(first, before)
    except InputError:
        raise
    except (Exception, SystemExit):
        return []  # the run will meet it, and can say where
    if move and not any(drawn_from):
        return [
            "The kernel's step_batch drew nothing from its rngs in a trial. Unless the chain is "
            "deterministic at its start, replicas share their noise, and the results are wrong."
        ]
    if gap_again:
        return [
            "The kernel's step_batch does not repeat a step, so the seed does not decide the "
            "result. That is harmless if a GPU's rounding is the cause. It is not if the kernel "
            "keeps a key or a generator of its own, since every worker would then draw the same."
        ]
    if not gap_apart:
        return []
    if not gap_apart <= _ROUNDING * move:
        raise InputError(
            "The kernel's step_batch moved a position differently when the other rows of the batch "
            "changed, so replicas would not be independent. Row i must use xs[i] and rngs[i] "
            "alone. Look for a sum over the whole batch, or one generator that serves all rows."
        )
    return [
        "The kernel's step_batch gave slightly different numbers when the other rows of the batch "
        "changed, so the seed does not decide the result. If rounding is the cause, the law is the "
        "same."
    ]


def _generator(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def _gap(a: Any, b: Any, depth: int = 0) -> float:
    """The largest difference between their numbers. It is NaN if they differ in another way."""
    if isinstance(a, np.ndarray | np.number | float | int) and np.asarray(a).dtype.kind in "biufc":
        if np.shape(a) != np.shape(b):
            return np.nan
        with np.errstate(invalid="ignore"):  # a NaN position is for the run to report
            return float(np.nan_to_num(abs(np.subtract(a, b, dtype=complex))).max(initial=0))
    if depth < 8 and type(a) is type(b):
        if isinstance(a, dict):
            return _gap([*a.items()], [*b.items()], depth + 1)
        if isinstance(a, list | tuple):
            gaps = [_gap(*pair, depth + 1) for pair in zip(a, b, strict=False)]
            return float(np.max([0, *gaps])) if len(a) == len(b) else np.nan
        if hasattr(a, "__array__") and not isinstance(a, np.ndarray | np.generic):
            return _gap(np.asarray(a), np.asarray(b), depth + 1)
        if (fields := a.__getstate__()) is not None:
            return _gap(fields, b.__getstate__(), depth + 1)
    return 0.0 if cloudpickle.dumps(a) == cloudpickle.dumps(b) else np.nan
