"""The backend's workers, and the jobs that are out on them."""

from __future__ import annotations

import itertools
import logging
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import attrs

from parrep_framework._driver.model import Model
from parrep_framework._errors import InputError
from parrep_framework._protocols import Backend, Workers
from parrep_framework._schedule.pace import Pace
from parrep_framework._schedule.vetting import Report, Reporter, Vetting, note_on_failure

if TYPE_CHECKING:
    from parrep_framework._engine.lane_threads import LaneThreads


class Job(Protocol):
    def run(self, model: Model) -> Any: ...


class Reply(NamedTuple):
    result: Any
    seconds: float
    idle_seconds: float
    """Since the worker's job before, and infinite for its first."""
    report: Report | None = None


@attrs.frozen
class Worker:
    """The function that a backend applies to jobs."""

    model: Model
    _last_ended: dict[int, float] = attrs.Factory(dict)
    """By thread."""
    _reporter: Reporter = attrs.Factory(Reporter)

    def __call__(self, job: Job) -> Reply:
        thread = threading.get_ident()
        trials = None if thread in self._last_ended else self._reporter.report(self.model)
        began = time.perf_counter()
        idle = began - self._last_ended.get(thread, -math.inf)
        result = job.run(self.model)
        ended = self._last_ended[thread] = time.perf_counter()
        return Reply(result, ended - began, idle, trials)


@attrs.frozen
class _ThisProcess:
    worker: Worker
    count: int = 1

    def map(self, jobs: Sequence[Job], /) -> list[Reply]:
        return [self.worker(job) for job in jobs]


class Pool:
    def __init__(self, model: Model, pace: Pace) -> None:
        self._model, self._pace = model, pace
        self.workers: Workers[Job, Reply] | None = None
        self.count = 1
        """Workers come and go. Their number is read between plans, so that each sees only one."""
        self.lane_threads: LaneThreads | None = None
        """Threads that share the compiled lanes' rounds, without any message."""
        self.why_alone: tuple[str, ...] = ()
        """A note, if the model has proved unfit for the backend's workers."""
        self._exchange: Callable[[Mapping[int, Job], float], Mapping[int, Reply]] | None = None
        self._start_later: tuple[float, Callable[[], None]] | None = None
        self._numbers = itertools.count()
        self._maps = 0
        self._unsent: dict[int, Job] = {}
        self._out: dict[int, tuple[Job, float, Callable[[Any, float], None]]] = {}
        self._vetting = Vetting(model)
        self._is_vetted = False

    def employ(self, backend: Backend, stack: ExitStack, after_seconds: float = 0.0) -> None:
        """Start `backend` now, or, if it can be had, once that much work has been done here."""

        def start() -> None:
            workers = self.workers = stack.enter_context(backend.start(Worker(self._model)))
            self._exchange = getattr(workers, "exchange", None)
            self._count_workers()
            compiled = self._model.engine.way == "lanes" and os.name == "posix"
            if compiled and hasattr(workers, "lend") and self.count > 1:
                from parrep_framework._engine.lane_threads import LaneThreads

                self.lane_threads = LaneThreads(self.count, workers.lend)
                stack.callback(self.lane_threads.dismiss)

        self._vetting.is_users_choice = not after_seconds
        if after_seconds:
            self._start_later = after_seconds, start
        else:
            start()

    def has_started(self) -> bool:
        """Start the backend if it is due, and see that the model can use it."""
        if self._start_later is not None and self._pace.busy_seconds > self._start_later[0]:
            start, self._start_later = self._start_later[1], None
            try:
                start()
            except InputError as error:  # nobody asked for processes, so a model need not pickle
                self._go_on_alone(note_on_failure(error))
        self._count_workers()
        # Not at the start, since a direct trajectory sends nothing, and may have a memory.
        if self.workers is not None and not self._is_vetted:
            self._is_vetted = True
            if why := self._vet(self.workers):
                self._go_on_alone(why)
        return self.workers is not None

    def _count_workers(self) -> None:
        if self.workers is not None:
            self.count = max(1, self.workers.count)

    @property
    def has_barriers(self) -> bool:
        """Whether jobs go out and come back all together, through `map`."""
        return self._exchange is None

    @property
    def capacity(self) -> int:
        """The jobs to keep out. A worker that holds a second starts it while its reply travels.

        With two for every worker, a slow one would always get back the walkers that it delayed.
        """
        return self.count if self.has_barriers else self.count + (self.count + 1) // 2

    @property
    def jobs_a_sweep(self) -> int:
        return self.count if self.has_barriers else 2 * self.count

    @property
    def out(self) -> int:
        return len(self._out)

    @property
    def has_room(self) -> bool:
        return self.out < self.capacity

    @property
    def longest_job(self) -> float:
        are_threads = hasattr(self.workers, "lend")
        return self._pace.longest_job(can_be_left=not (self.has_barriers or are_threads))

    def send(self, job: Job, on_return: Callable[[Any, float], None]) -> None:
        """`on_return` gets the result and its seconds, within a later `receive`."""
        number = next(self._numbers)
        self._unsent[number], self._out[number] = job, (job, time.perf_counter(), on_return)

    def receive(self, seconds: float) -> None:
        """Take in the replies that have come, and wait up to `seconds` if there is none."""
        if self.workers is None or not self._out:
            return
        if self.lane_threads is not None:
            self.lane_threads.dismiss()
        jobs, self._unsent = self._unsent, {}
        if self._exchange is None:
            replies = self._map(self.workers, jobs)
        else:
            replies = self._exchange(jobs, seconds)
        if why := self._vet_reports(replies.values()):
            return self._go_on_alone(why)
        self._count_workers()
        now, workers = time.perf_counter(), self.count
        for number, reply in replies.items():
            _, sent, on_return = self._out.pop(number)
            # A worker's first job waits for it to start. Some backends make every job a first.
            if self._exchange is not None and (
                reply.idle_seconds < math.inf or number > 4 * workers
            ):
                # Neither a wait for work to exist nor one behind another job is the message's cost.
                self._pace.note_message(
                    min(reply.idle_seconds, now - sent - reply.seconds), self.out
                )
            on_return(reply.result, reply.seconds)

    def _vet(self, workers: Workers[Job, Reply]) -> str | None:
        take_turns = self.count == 1 and self.has_barriers
        if take_turns or self._model.engine.way != "step":
            return None
        replies: list[Reply] = []

        def ask(job: Job) -> Any:
            replies.extend(workers.map([job]))
            return replies[-1].result

        why = self._vetting.before_any_job(ask, are_threads=hasattr(workers, "lend"))
        return why or self._vet_reports(replies)

    def _vet_reports(self, replies: Iterable[Reply]) -> str | None:
        reasons = (self._vetting.of_report(reply.report) for reply in replies if reply.report)
        return next(filter(None, reasons), None)

    def _go_on_alone(self, why: str) -> None:
        """The jobs that are out are done once more."""
        logging.getLogger("parrep_framework").warning(why)
        self.why_alone, self.count = (why,), 1
        self.workers, self._exchange = _ThisProcess(Worker(self._model)), None
        self._unsent = {number: job for number, (job, _, _) in self._out.items()}

    def _map(self, workers: Workers[Job, Reply], jobs: Mapping[int, Job]) -> Mapping[int, Reply]:
        began, replies = time.perf_counter(), workers.map(list(jobs.values()))
        seconds = [reply.seconds for reply in replies]
        self._maps += 1
        if self._maps > 2:  # the first ones wait for the workers to start
            work = max(*seconds, sum(seconds) / self.count)
            self._pace.note_message(time.perf_counter() - began - work, out=0)
        return dict(zip(jobs, replies, strict=True))
