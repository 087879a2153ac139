"""The plain way: `kernel.step` on any picklable position, one walker after another."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import _walkers as w
from parrep_framework._engine.base import NOT_FINITE, Fault, Outcome
from parrep_framework._engine.divergence import Divergence
from parrep_framework._engine.generator import walkers_generator
from parrep_framework._engine.stray_draws import StrayDraws
from parrep_framework._engine.system_exit import explain_exit
from parrep_framework._labels import unboxed
from parrep_framework._protocols import StatePartition
from parrep_framework._ticks import BadStep, JumpInTicks
from parrep_framework._walkers import Rules, Walker, Walkers, Way, object_array

_IMMUTABLE = {int, float, bool, complex, str, bytes, np.int64, np.float64}
_CLOCK_READING_SECONDS = 0.005
RETURNED_NONE = (
    "got None from the kernel's step. It must return the next position on every path, even if it "
    "changes x in place."
)
_HOLD_DATA = "Keep only data in it. With PyTorch, return x.detach()."


@attrs.frozen
class StepEngine:
    kernel: Any
    partition: StatePartition[Any, Hashable]
    observables: tuple[Callable[[Any], Any], ...]
    moments: bool
    sum_count: int
    jump: JumpInTicks | None = None
    """For a jump process."""
    has_vectors: bool = False
    stray_draws: StrayDraws = attrs.field(eq=False, kw_only=True)
    divergence: Divergence = attrs.field(eq=False, kw_only=True)
    batch_size: int = attrs.field(default=0, kw_only=True)
    way: ClassVar[Way] = "step"

    @stray_draws.default
    def _watch_generators(self) -> StrayDraws:
        return StrayDraws(self.kernel, self.partition, *self.observables)

    def sums_so_far(self, walkers: Walkers) -> NDArray[np.float64]:
        if self.jump is None:
            return walkers.sums
        return with_unfinished_waits(walkers, self.decode, self.observables, self.moments)

    def encode(self, positions: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        if isinstance(positions, np.ndarray) and positions.ndim == 1:
            return positions.astype(object)
        return object_array(list(positions))

    def decode(self, positions: NDArray[Any]) -> list[Any]:
        return [private_copy(x) for x in positions]

    def column(self, positions: NDArray[Any]) -> NDArray[Any]:
        return positions

    def stacked(self, positions: NDArray[Any]) -> None:
        return None

    def state_of(self, position: Any) -> NDArray[Any]:
        return object_array([unboxed(self.partition.state_of(position))])

    def keys(self, states: NDArray[Any]) -> list[Hashable]:
        return list(states)

    def lookup_table(self, t_corr: Mapping[Hashable, int]) -> Any:
        return dict(t_corr)

    def advance(self, walkers: Walkers, rules: Rules, seconds: float) -> Outcome:
        run = (_Run if self.jump is None else _JumpRun)(self, rules, time.perf_counter() + seconds)
        for index in range(len(walkers)):
            try:
                if not run.advance_walker(walkers, index):
                    return run.outcome(False)
            except (Exception, SystemExit) as error:
                return run.outcome(False, run.fault(error))
        return run.outcome(True)


def notes_on_draws(engine: object) -> list[str]:
    """Whether the steps so far have drawn from another generator than their own."""
    return engine.stray_draws.notes if isinstance(engine, StepEngine) else []


def _abandon_group(walkers: Walkers, failed: int) -> None:
    """Spare the later replicas of a dephasing that has failed already."""
    group, status = walkers.group, walkers.status
    for index in range(failed + 1, len(walkers)):
        if group[index] != group[failed] or status[index] == w.FAILED:
            break
        status[index] = w.FAILED


Log = list[tuple[bytes, Any, Hashable, list[float]]]
"""Exits and samples, each as its row of the table, its position, its state and its sums."""


def logged(log: Log) -> list[Walkers]:
    if not log:
        return []
    rows, positions, states, sums = zip(*log, strict=True)
    table = np.frombuffer(bytearray().join(rows), np.int64).reshape(len(rows), -1)
    return [Walkers(table, object_array(positions), object_array(states), np.array(sums, float))]


class Walk:
    """Keeps the books of one walker at a time. It is written back whole, or not at all."""

    def __init__(self, engine: StepEngine, rules: Rules, log: Log) -> None:
        self.engine, self.rules, self.log = engine, rules, log
        self.rng = walkers_generator()
        self.x: Any = None

    def load(self, walkers: Walkers, index: int) -> bool:
        """False if that walker has nothing to do."""
        self.index, self.walker, self.state = index, walkers.row(index), walkers.states[index]
        if self.walker.status != w.RESTART and not self._allowance():
            return False
        self._load_stream(self.walker)
        self.x = private_copy(walkers.positions[index])
        self.sums: list[float] = walkers.sums[index].tolist()
        self._found: Log = []
        return True

    def prepare(self) -> int:
        """Restart it if that is due. Gives the steps that it may now take."""
        if self.walker.status == w.RESTART:
            assert self.rules.origins is not None
            origin = w.restart(self.walker, self.rules.cumulative, self.rng.random())
            self.x = private_copy(self.rules.origins[origin])
        return self._allowance()

    @property
    def counted_sums(self) -> list[float] | None:
        """None if its next steps add to no sum."""
        return None if self.walker.to_survive or not self.sums else self.sums

    def book(self, taken: int, entered: Hashable) -> None:
        """So many steps have brought it to `x`, in the state `entered`."""
        walker, on_exit, entered = self.walker, self.rules.on_exit, unboxed(entered)
        if self.engine.divergence.shows_in(self.x):
            raise BadStep(NOT_FINITE)
        has_left = w.account(walker, taken, bool(entered != self.state))
        if w.is_sampled(walker):
            (sample := Walker.from_buffer_copy(walker)).status = w.SAMPLED
            self._found.append((bytes(sample), private_copy(self.x), entered, self.sums))
            w.plan_sample(walker)
        if has_left:
            if on_exit != w.FOLLOW:
                self._store_stream(walker)
            self._found.append((bytes(walker), private_copy(self.x), entered, self.sums))
            self.sums = self.sums if on_exit == w.STOP else [0.0] * len(self.sums)
            self.state = entered if on_exit == w.FOLLOW else self.state
            w.after_exit(walker, on_exit)

    def store(self, walkers: Walkers) -> None:
        index, walker = self.index, self.walker
        self._store_stream(walker)
        walkers.table[index] = np.frombuffer(bytes(walker), np.int64)
        walkers.positions[index], walkers.states[index] = private_copy(self.x), self.state
        walkers.sums[index] = self.sums
        self.log += self._found
        if walker.status == w.FAILED and walker.limit == 0:
            _abandon_group(walkers, index)

    def fault(self, error: Exception | SystemExit) -> Fault:
        walker, dephasing = self.walker.index, self.walker.to_survive > 0
        if isinstance(error, SystemExit):
            return Fault(explain_exit(error), walker, dephasing, error)
        if isinstance(error, BadStep):
            return Fault(str(error), walker, dephasing)
        if self.engine.divergence.shows_in(self.x, infinite_too=True):
            return Fault(NOT_FINITE, walker, dephasing)
        if not _can_be_copied(self.x):
            problem = f"reached a position that cannot be copied ({error}). {_HOLD_DATA}"
            return Fault(problem, walker, dephasing, error)
        return Fault.of(error, walker, dephasing)

    def _allowance(self) -> int:
        rules = self.rules
        follows = rules.on_exit == w.FOLLOW
        return w.allowance(
            self.walker, rules.t_corr.get(self.state, rules.default_t_corr) if follows else w.NEVER
        )

    def observe(self, x: Any, sums: list[float]) -> None:
        engine = self.engine
        if engine.moments or engine.has_vectors:
            values = observed_values(engine.observables, x)
            if len(values) * (3 if engine.moments else 1) != len(sums):
                raise BadStep("found an observable with more or fewer entries than at the start.")
            add_values(sums, values, engine.moments)
        else:
            for entry, observable in enumerate(engine.observables):
                sums[entry] += float(observable(x))

    def _load_stream(self, walker: Walker) -> None:
        self._set_generator(np.frombuffer(bytes(walker.stream), np.uint64), walker.leftover)

    def _store_stream(self, walker: Walker) -> None:
        state = self.rng.bit_generator.state
        walker.stream = w.Stream.from_buffer(state["state"]["state"])
        if self.engine.jump is None:
            walker.leftover = state["has_uint32"] << 32 | state["uinteger"]

    def _set_generator(self, words: NDArray[np.uint64], spare_bits: int = 0) -> None:
        self.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": words},
            "has_uint32": spare_bits >> 32,
            "uinteger": spare_bits & 0xFFFFFFFF,
        }


class _Run(Walk):
    """One call of `advance`."""

    def __init__(self, engine: StepEngine, rules: Rules, deadline: float) -> None:
        super().__init__(engine, rules, [])
        self.deadline = deadline
        self.steps = 0
        self.jumps: int | None = None
        self.stride = 1
        self.generators = engine.stray_draws.states()

    def outcome(self, done: bool, fault: Fault | None = None) -> Outcome:
        self.engine.stray_draws.compare(self.generators)
        return Outcome(logged(self.log), done, self.steps, fault, self.jumps)

    def advance_walker(self, walkers: Walkers, index: int) -> bool:
        if not self.load(walkers, index):
            return True
        while allowance := self.prepare():
            began = time.perf_counter()
            if began > self.deadline and self.steps:
                break
            taken, entered = self._walk(self.walker, self.state, allowance, self.counted_sums)
            if (
                taken < allowance
                and entered == self.state
                and time.perf_counter() - began < _CLOCK_READING_SECONDS
            ):
                self.stride *= 2
            if not self.steps and self.engine.stray_draws.may_repeat:
                self.engine.stray_draws.compare(self.generators)  # before many draws are repeated
            self.steps += taken
            self.book(taken, entered)
            if len(walkers) == 1 and self._has_dear_exit(began, taken):
                self.deadline = 0.0
        self.store(walkers)
        return not allowance

    def _has_dear_exit(self, began: float, taken: int) -> bool:
        """Such a replica is better reported at once than replaced first."""
        has_exit = self.walker.status == w.RESTART and not self.walker.to_survive
        return has_exit and time.perf_counter() - began > _CLOCK_READING_SECONDS * taken

    def _walk(
        self, walker: Walker, state: Hashable, allowance: int, sums: list[float] | None
    ) -> tuple[int, Hashable]:
        """Up to `stride` steps. Gives the number taken, and the state at their end."""
        step, state_of = self.engine.kernel.step, self.engine.partition.state_of
        x, rng, steps = self.x, self.rng, min(allowance, self.stride)
        try:
            if sums is None:
                for taken in range(1, steps + 1):
                    if (x := step(x, rng)) is None:
                        raise BadStep(RETURNED_NONE)
                    if (entered := state_of(x)) != state:
                        return taken, entered
            else:
                for taken in range(1, steps + 1):
                    self.observe(x, sums)
                    if (x := step(x, rng)) is None:
                        raise BadStep(RETURNED_NONE)
                    if (entered := state_of(x)) != state:
                        return taken, entered
        finally:
            self.x = x
        return steps, state


class _JumpRun(_Run):
    def _load_stream(self, walker: Walker) -> None:
        self._set_generator(np.frombuffer(bytes(walker.stream), np.uint64))

    def _walk(
        self, walker: Walker, state: Hashable, allowance: int, sums: list[float] | None
    ) -> tuple[int, Hashable]:
        """Up to `stride` jumps. Gives the ticks that have passed, and the state at their end."""
        engine, bits = self.engine, self.rng.bit_generator
        assert engine.jump is not None
        waited, uncounted = walker.leftover, w.uncounted_wait(walker)
        room, entered, walker.leftover = waited + allowance, state, 0
        for _ in range(self.stride):
            before = bits.state
            if before["has_uint32"]:  # a walker has no place for it
                self._set_generator(before["state"]["state"])
            x, wait = engine.jump(private_copy(self.x), self.rng)
            if wait <= waited:
                # The jump has come out otherwise than last time, so it draws from a generator of
                # its own. A wait has no memory, so a new one from now on has the right law.
                x, wait = engine.jump(private_copy(self.x), self.rng)
                wait += waited
            self.jumps = (self.jumps or 0) + 1
            if x is None:
                raise BadStep(RETURNED_NONE)
            if wait > room:
                self._set_generator(before["state"]["state"])
                walker.leftover = room
                return allowance, state
            if sums is not None:
                values = observed_values(engine.observables, self.x)
                add_values(sums, values, engine.moments, float(wait - uncounted))
            self.x, room, waited, uncounted = x, room - wait, 0, 0
            if (entered := engine.partition.state_of(x)) != state:
                break
        return allowance - room, entered


def add_values(sums: Any, values: Sequence[float], moments: bool, weight: float = 1.0) -> None:
    for entry, value in enumerate(values):
        if moments:
            deviation = value - sums[3 * entry + 2]
            sums[3 * entry] += deviation * weight
            sums[3 * entry + 1] += deviation * deviation * weight
        else:
            sums[entry] += value * weight


def with_unfinished_waits(
    walkers: Walkers,
    decode: Callable[[NDArray[Any]], list[Any]],
    observables: Sequence[Callable[[Any], Any]],
    moments: bool,
) -> NDArray[np.float64]:
    sums, waited = walkers.sums.copy(), np.minimum(walkers.leftover, walkers.stay)
    rows = np.flatnonzero(waited * bool(observables))
    for row, x in zip(rows, decode(walkers.positions[rows]), strict=True):
        add_values(sums[row], observed_values(observables, x), moments, float(waited[row]))
    return sums


def observed_values(observables: Sequence[Callable[[Any], Any]], x: Any) -> list[float]:
    return [float(value) for observable in observables for value in np.ravel(observable(x))]


def _can_be_copied(x: Any) -> bool:
    try:
        private_copy(x)
    except Exception:
        return False
    return True


def private_copy(x: Any) -> Any:
    """A position that a kernel may change in place without harm to any other walker."""
    if type(x) in _IMMUTABLE or (type(x) is tuple and _IMMUTABLE.issuperset(map(type, x))):
        return x
    if isinstance(x, np.ndarray) and not x.dtype.hasobject:
        return x.copy()
    return copy.deepcopy(x)
