"""Keeps a run's model on every worker of a Dask cluster, those that join later included."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import distributed

from parrep_framework import InputError, SimulationError
from parrep_plugins.backends._remote import ATTEMPTS, Receiver

_CLEANUP_SECONDS = 2.0


class _Model(distributed.WorkerPlugin):  # type: ignore[misc]
    """Unpickled by the first task, so that a bad model fails this run and not a shared worker."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._receiver: Receiver | None = None

    def setup(self, worker: object) -> None:
        self._lock = threading.Lock()

    def receiver(self) -> Receiver:
        with self._lock:
            if self._receiver is None:
                self._receiver = Receiver(self._pickled)
                self._pickled = b""
            return self._receiver


class _Janitor(distributed.SchedulerPlugin):  # type: ignore[misc]
    """Takes the model off the cluster when its client vanishes, as after kill -9."""

    def __init__(self, name: str, client: str) -> None:
        self.name = name
        self._client = client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.loop.add_callback(self._sweep, scheduler)

    async def _sweep(self, scheduler: Any) -> None:
        with suppress(ValueError, OSError):  # It is gone already, or a worker has died.
            scheduler.remove_plugin(self.name)
            await scheduler.unregister_worker_plugin(None, self.name)


def serve(requests: list[bytes], *, model: str) -> tuple[bytes, list[bytes]]:
    """The task: the report on loading the model, and the replies if it loaded."""
    receiver = distributed.get_worker().plugins[model].receiver()
    return receiver.load_report, list(map(receiver.reply, requests)) if receiver.loaded else []


@contextmanager
def published(client: Any, pickled: bytes) -> Iterator[str]:
    """Yield the model's name on the cluster, which no other run shares."""
    name = f"parrep-{uuid.uuid4().hex}"
    try:
        _register(client, name, pickled)
        yield name
    finally:
        for remove in (client.unregister_worker_plugin, client.unregister_scheduler_plugin):
            # A broken cluster must neither delay the end nor hide the error that caused it.
            with suppress(Exception):
                client.sync(remove, name, callback_timeout=_CLEANUP_SECONDS)


def _register(client: Any, name: str, pickled: bytes) -> None:
    for attempt in range(1, ATTEMPTS + 1):
        try:
            client.register_plugin(_Janitor(name, client.id), name=name)
            client.register_plugin(_Model(pickled), name=name)
        except ImportError as error:
            raise InputError(
                f"The Dask cluster cannot import what the run needs ({error}). Start its scheduler "
                "and workers in the same Python environment as this program."
            ) from error
        except OSError as error:  # A worker died while the model was on its way.
            if attempt == ATTEMPTS:
                raise SimulationError(
                    f"Sending the model to the Dask cluster failed {ATTEMPTS} times ({error}). "
                    f"Check that its workers are alive and have room for {len(pickled):,} bytes."
                ) from error
        else:
            return
