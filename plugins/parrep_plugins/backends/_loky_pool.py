"""Hands items to loky processes, and replaces those that die.

Each worker has a pipe of its own. Loky's executor shares one among all, so there a worker killed
in the middle of a reply hangs the pool, and any other death costs every worker its loaded model.
"""

from __future__ import annotations

import atexit
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

from parrep_plugins.backends._cores import thread_limits
from parrep_plugins.backends._loky_worker import LokyWorker
from parrep_plugins.backends._remote import ATTEMPTS, Sender, keeps_dying

# A death shows as the end of the pipe, unless a fork of the worker holds it open.
_LIVENESS_SECONDS = 1.0


@contextmanager
def loky_pool(function: Callable[[Any], Any], count: int) -> Iterator[_Pool]:
    pool = _Pool(Sender(function), count)
    # At exit multiprocessing waits for its children, for ever if the context was never left.
    atexit.register(pool.close)
    try:
        pool.fill()
        yield pool
    finally:
        pool.close()
        atexit.unregister(pool.close)


class _Round:
    """The progress of one `map`."""

    def __init__(self, requests: list[bytes]) -> None:
        self.requests = requests
        self.waiting = deque(range(len(requests)))
        self.running: dict[LokyWorker, int] = {}
        self.replies: dict[int, bytes] = {}
        self.deaths: Counter[int] = Counter()


class _Pool:
    def __init__(self, sender: Sender, count: int) -> None:
        self.count = count
        self._sender = sender
        self._environment = thread_limits(count)
        self._starting: set[LokyWorker] = set()
        self._ready: list[LokyWorker] = []
        self._failed_starts = 0

    def fill(self) -> None:
        while len(self._starting) + len(self._ready) < self.count:
            worker = LokyWorker(self._environment)
            self._starting.add(worker)
            worker.start(self._sender.model)

    def close(self) -> None:
        for worker in [*self._starting, *self._ready]:
            self._remove(worker)

    def map(self, items: Sequence[Any], /) -> list[Any]:
        work = _Round([self._sender.request(item) for item in items])
        try:
            while len(work.replies) < len(items):
                self._hand_out(work)
                self.fill()
                self._listen(work)
        finally:
            # After an interruption their replies would be taken for those of the next call.
            for worker in work.running:
                self._remove(worker)
        return [self._sender.output(work.replies[index]) for index in range(len(items))]

    def _hand_out(self, work: _Round) -> None:
        for worker in [worker for worker in self._ready if worker not in work.running]:
            if not work.waiting:
                return
            index = work.running[worker] = work.waiting.popleft()
            try:
                worker.pipe.send_bytes(work.requests[index])
            except OSError:
                # One that has served before died while idle, which is not this item's doing.
                self._bury(worker, work, blame_item=not worker.has_served)

    def _listen(self, work: _Round) -> None:
        expected = {worker.pipe: worker for worker in (*work.running, *self._starting)}
        if not expected:
            return
        readable = wait(list(expected), _LIVENESS_SECONDS)
        for pipe, worker in expected.items():
            if pipe in readable:
                self._receive(worker, work)
            elif not readable and not worker.process.is_alive():
                self._bury(worker, work)

    def _receive(self, worker: LokyWorker, work: _Round) -> None:
        # Counts as running until its whole message is read, so that an interruption removes it.
        index = work.running.setdefault(worker, -1)
        try:
            reply = worker.pipe.recv_bytes()
        except (EOFError, OSError):
            self._bury(worker, work)
            return
        if worker in self._starting:
            self._sender.check_loaded(reply)
            self._starting.remove(worker)
            self._ready.append(worker)
            self._failed_starts = 0
        else:
            work.replies[index] = reply
            worker.has_served = True
        del work.running[worker]

    def _bury(self, worker: LokyWorker, work: _Round, *, blame_item: bool = True) -> None:
        index = work.running.pop(worker, -1)
        was_starting = worker in self._starting
        ending = worker.process.ending()
        self._remove(worker)
        if was_starting:
            self._failed_starts += 1
            # All may be killed at one blow, which is one failure each.
            if self._failed_starts >= ATTEMPTS + self.count - 1:
                raise keeps_dying("while loading the model", ending, self._failed_starts)
            return
        work.waiting.appendleft(index)
        work.deaths[index] += blame_item
        if work.deaths[index] >= ATTEMPTS:
            raise keeps_dying("on the same piece of work", ending, work.deaths[index])

    def _remove(self, worker: LokyWorker) -> None:
        worker.stop()
        self._starting.discard(worker)
        if worker in self._ready:
            self._ready.remove(worker)
