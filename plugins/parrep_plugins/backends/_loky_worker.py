"""One worker of the loky backend, seen from outside and from inside."""

from __future__ import annotations

import multiprocessing
import os
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from parrep_plugins.backends._processes import Child
from parrep_plugins.backends._remote import Receiver


class LokyWorker:
    """Its first message says whether the model loaded. Each later one answers a request."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.pipe, self._far_end = multiprocessing.Pipe()
        self.process = Child(_serve, self._far_end, environment=environment)
        self.has_served = False
        self._courier: threading.Thread | None = None

    def start(self, model: bytes) -> None:
        """Return at once: the model follows in the background, when the process can read it."""
        self.process.start()
        self._far_end.close()
        courier = threading.Thread(target=self._deliver, args=(model,), daemon=True)
        courier.start()
        self._courier = courier

    def _deliver(self, model: bytes) -> None:
        with suppress(OSError):  # The pool learns of a death by reading.
            self.pipe.send_bytes(model)

    def stop(self) -> None:
        self.process.kill()
        self._far_end.close()
        if self._courier is not None:
            self._courier.join()
        self.pipe.close()


def _serve(pipe: Connection[bytes, bytes]) -> None:
    if os.name == "posix":
        os.set_inheritable(pipe.fileno(), False)
    with suppress(EOFError, OSError):  # The main process has gone.
        receiver = Receiver(pipe.recv_bytes())
        pipe.send_bytes(receiver.load_report)
        while True:
            pipe.send_bytes(receiver.reply(pipe.recv_bytes()))
