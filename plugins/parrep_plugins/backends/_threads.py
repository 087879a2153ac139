"""Threads that stay alive inside one joblib call and are woken through a queue."""

from __future__ import annotations

import contextvars
import multiprocessing
import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import attrs

from parrep_framework import Workers
from parrep_plugins.backends._cores import checked_workers, default_workers

Item = TypeVar("Item")
Output = TypeVar("Output")

# A thread cannot be killed. One that is still in its item after this long is left to end alone.
_PARTING_SECONDS = 1.0


@attrs.frozen
class Threads:
    """Run on threads of this process: the fastest choice for kernels that release the GIL.

    `workers` counts the calling thread, and defaults to the cores that the process may use: to
    `n_jobs` under `joblib.parallel_config`, and to 1 in a worker of another pool.
    The threads share one model, and nothing is pickled.
    """

    workers: int | None = attrs.field(default=None, converter=checked_workers)

    @contextmanager
    def start(self, function: Callable[[Item], Output], /) -> Iterator[Workers[Item, Output]]:
        import joblib

        team = _Team(function, self.workers or default_workers(processes=False))
        others = team.count - 1
        # A call of Parallel polls every 10 ms, so there is one call for the whole run. As a
        # generator it returns at once; with n_jobs=1 it would start no thread.
        parallel = joblib.Parallel(
            n_jobs=max(2, others),
            backend="threading",
            batch_size=1,
            pre_dispatch="all",
            return_as="generator",
            timeout=_PARTING_SECONDS,
            verbose=0,
        )
        # The context holds NumPy's error state, which must not differ between the threads.
        loops = [joblib.delayed(contextvars.copy_context().run)(team.serve) for _ in range(others)]
        endings = ()
        try:
            endings = parallel(loops)
            yield team
        finally:
            team.dismiss()
            with suppress(TimeoutError, multiprocessing.TimeoutError):
                list(endings)


class _Batch(Generic[Item, Output]):
    """The items of one `map`. Each thread takes the next one until none is left."""

    def __init__(self, function: Callable[[Item], Output], items: Sequence[Item]) -> None:
        self.function = function
        self.waiting = deque(enumerate(items))
        self.finished: SimpleQueue[None] = SimpleQueue()
        self.outputs: dict[int, Output] = {}
        self.errors: dict[int, BaseException] = {}

    def work(self, caught: type[BaseException]) -> None:
        while self.waiting:
            try:
                index, item = self.waiting.popleft()
            except IndexError:  # Another thread took the last one.
                return
            try:
                self.outputs[index] = self.function(item)
            except caught as error:
                self.errors[index] = error
            self.finished.put(None)


class _Team(Generic[Item, Output]):
    def __init__(self, function: Callable[[Item], Output], count: int) -> None:
        self.count = count
        self._function = function
        self._calls: SimpleQueue[_Batch[Any, Any] | None] = SimpleQueue()

    def map(self, items: Sequence[Item], /) -> list[Output]:
        batch = _Batch(self._function, items)
        try:
            for _ in range(min(self.count, len(items)) - 1):
                self._calls.put(batch)
            batch.work(Exception)  # Ctrl-C passes through.
            for _ in items:
                batch.finished.get()
        finally:
            batch.waiting.clear()
        if batch.errors:
            raise batch.errors[min(batch.errors)]
        return [batch.outputs[index] for index in range(len(items))]

    def lend(self, call: Callable[[], None], /) -> None:
        self._calls.put(_Batch(operator.call, [call]))

    def serve(self) -> None:
        while (batch := self._calls.get()) is not None:
            batch.work(BaseException)

    def dismiss(self) -> None:
        for _ in range(self.count - 1):
            self._calls.put(None)
