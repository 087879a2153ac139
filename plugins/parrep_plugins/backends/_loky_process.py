"""One loky process, seen from outside and from inside."""

from __future__ import annotations

import importlib.util
import multiprocessing
import os
import shutil
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from parrep_plugins.backends._remote import Receiver
from parrep_plugins.backends._signals import follow_parent, stop_signals_held


class WorkerProcess:
    """Its first message says whether the model loaded. Each later one answers a request."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.pipe, self._far_end = multiprocessing.Pipe()
        self.has_served = False
        self._courier: threading.Thread | None = None
        self._process = get_context("loky").Process(
            target=_serve, args=(self._far_end, os.getpid()), env=environment
        )

    def start(self, model: bytes) -> None:
        """Return at once: the model follows in the background, when the process can read it."""
        with stop_signals_held():
            self._process.start()
            self._far_end.close()
            courier = threading.Thread(target=self._deliver, args=(model,), daemon=True)
            courier.start()
            self._courier = courier

    def _deliver(self, model: bytes) -> None:
        with suppress(OSError):  # The pool learns of a death by reading.
            self.pipe.send_bytes(model)

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def ending(self) -> str:
        """How a process that has closed its pipe ended."""
        self._process.join(1.0)
        code = self._process.exitcode
        if code is None:
            return "closed its pipe"
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"exited with status {code}"

    def stop(self) -> None:
        """Kill the process, and any program that the kernel has started in it."""
        if self.is_alive():
            if os.name != "posix" or importlib.util.find_spec("psutil") or shutil.which("pgrep"):
                kill_process_tree(self._process)
            else:  # Loky has no way to list descendants here, and would warn.
                os.kill(self._process.pid, signal.SIGKILL)
            self._process.join()
        self._far_end.close()
        if self._courier is not None:
            self._courier.join()
        self.pipe.close()


def _serve(pipe: Connection[bytes, bytes], parent: int) -> None:
    follow_parent(parent)
    if os.name == "posix":
        os.set_inheritable(pipe.fileno(), False)
    with suppress(EOFError, OSError):  # The main process has gone.
        receiver = Receiver(pipe.recv_bytes())
        pipe.send_bytes(receiver.load_report)
        while True:
            reply = receiver.reply(pipe.recv_bytes())
            # The process ends by SIGKILL, which would lose what a kernel has printed.
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError, AttributeError):
                    stream.flush()
            pipe.send_bytes(reply)
