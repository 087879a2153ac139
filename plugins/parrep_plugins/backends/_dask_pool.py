"""Runs items as Dask tasks, and never waits without bound for a cluster that cannot run them."""

from __future__ import annotations

import asyncio
import concurrent.futures
import math
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import distributed

from parrep_framework import InputError, SimulationError
from parrep_plugins.backends._dask_local import LocalWorkers
from parrep_plugins.backends._dask_model import serve
from parrep_plugins.backends._remote import Sender, keeps_dying

_CONNECT_SECONDS = 30.0
_WATCH_SECONDS = 0.25
_CENSUS_SECONDS = 0.5
_LARGE_BYTES = 1_000_000
# A task costs the scheduler milliseconds, so items share tasks. Two a worker still even out loads.
_TASKS_PER_WORKER = 2


@contextmanager
def connect(scheduler: Any, timeout: float) -> Iterator[Any]:
    """A client for an address, closed afterwards, or the user's own client, left open."""
    if not isinstance(scheduler, str):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError(
                f"The Dask client must be running and synchronous, got {scheduler!r}. "
                "Make a new distributed.Client, or pass the scheduler's address."
            )
        yield scheduler
        return
    seconds = min(timeout, _CONNECT_SECONDS)
    try:
        client = distributed.Client(scheduler, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot connect to a Dask scheduler at {scheduler!r} ({error}). Give the address that "
            "the scheduler prints, such as 'tcp://node:8786', or none for a local cluster."
        ) from error
    try:
        yield client
    finally:
        client.close()


class DaskPool:
    def __init__(
        self, client: Any, model: str, sender: Sender, timeout: float, local: LocalWorkers | None
    ) -> None:
        self._client = client
        self._model = model
        self._sender = sender
        self._timeout = timeout
        self._local = local
        self._threads = 0
        self._counted_at = -math.inf
        self._probe: list[Any] = []

    @property
    def count(self) -> int:
        return self._local.count if self._local else max(1, self._cluster_threads())

    def check_model(self) -> None:
        """Load the model on one worker, and wait for the outcome if the cluster is already up."""
        # Keeping this task also keeps its group: the scheduler never frees a finished one, and
        # would otherwise make a group for every map.
        self._probe = self._submit([[]])
        if not self._local and self._cluster_threads():
            [(report, _)] = self._collect(self._probe)
            self._sender.check_loaded(report)

    def close(self) -> None:
        for future in self._probe:
            future.release()

    def map(self, items: Sequence[Any], /) -> list[Any]:
        requests = [self._sender.request(item) for item in items]
        if not requests:
            return []
        if self._local:
            self._local.fill()
        tasks = min(len(requests), _TASKS_PER_WORKER * self.count)
        futures = self._submit([requests[first::tasks] for first in range(tasks)])
        try:
            results = self._collect(futures)
        finally:
            for future in futures:
                future.release()
        if self._local:
            self._local.deaths_since_progress = 0
        replies = [b""] * len(requests)
        for first, (report, bundle) in enumerate(results):
            self._sender.check_loaded(report)
            replies[first::tasks] = bundle
        return [self._sender.output(reply) for reply in replies]

    def _submit(self, bundles: list[list[bytes]]) -> list[Any]:
        keys = [f"parrep-{uuid.uuid4().hex}" for _ in bundles]
        large = sum(len(request) for bundle in bundles for request in bundle) > _LARGE_BYTES
        with self._explaining_loss(), _no_size_warning() if large else nullcontext():
            return list(self._client.map(serve, bundles, key=keys, model=self._model))

    def _collect(self, futures: list[Any]) -> list[tuple[bytes, list[bytes]]]:
        async def gather() -> list[tuple[bytes, list[bytes]]]:
            return list(await self._client.gather(futures, asynchronous=True))

        # Even finished work is lost with its worker, so the watch lasts until the replies are here.
        with self._explaining_loss():
            replies = asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)
            staffed_at = time.monotonic()
            try:
                while not concurrent.futures.wait([replies], _WATCH_SECONDS).done:
                    if self._local:
                        self._local.fill()
                    if self._cluster_threads():
                        staffed_at = time.monotonic()
                    elif time.monotonic() - staffed_at > self._timeout:
                        raise SimulationError(
                            f"The Dask cluster has had no worker for {self._timeout:g} s. Check "
                            "the workers' logs, or raise timeout if they wait in a batch queue."
                        )
                return replies.result()
            finally:
                replies.cancel()

    def _cluster_threads(self) -> int:
        if time.monotonic() - self._counted_at > _CENSUS_SECONDS:
            with self._explaining_loss():
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads

    @contextmanager
    def _explaining_loss(self) -> Iterator[None]:
        try:
            yield
        except SimulationError:
            raise
        except distributed.KilledWorker as error:
            ending = f"was at {error.last_worker.address}"
            times = error.allowed_failures + 1
            raise keeps_dying("on the same piece of work", ending, times) from error
        except Exception as error:
            # The function's own exceptions travel as replies, so this one is the cluster's.
            raise SimulationError(
                f"The Dask cluster failed ({type(error).__name__}: {error}). Check that its "
                "scheduler is still running, and that the client was not closed or restarted."
            ) from error


@contextmanager
def _no_size_warning() -> Iterator[None]:
    """Dask advises scattering large arguments, but scattered data is lost with its worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
