"""Worker processes that live exactly as long as the main process wants them to.

Ctrl-C and batch queues signal a whole process group, and only the main process should react.
Loky's processes do not run the user's script again and inherit no open files.
"""

from __future__ import annotations

import ctypes
import faulthandler
import importlib.util
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker

from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend import resource_tracker as loky_tracker
from joblib.externals.loky.backend.utils import kill_process_tree

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_PR_SET_PDEATHSIG = 1


class Child:
    """A process that calls `target(*args)`, with `environment` added to its own."""

    def __init__(
        self, target: Callable[..., None], *args: object, environment: dict[str, str]
    ) -> None:
        self._process = get_context("loky").Process(
            target=_run, args=(os.getpid(), target, args), env=environment
        )

    def start(self) -> None:
        with _stop_signals_held():
            self._process.start()

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def ending(self) -> str:
        """How the process ended, to follow its name in a sentence."""
        self._process.join(1.0)
        code = self._process.exitcode
        if code is None:
            return "stopped answering"
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"exited with status {code}"

    def kill(self) -> None:
        """Kill the process, and any program that the kernel has started in it."""
        if self.is_alive():
            if os.name != "posix" or importlib.util.find_spec("psutil") or shutil.which("pgrep"):
                kill_process_tree(self._process)
            else:  # Loky has no way to list descendants here, and would warn.
                os.kill(self._process.pid, signal.SIGKILL)
            self._process.join()


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Processes started inside inherit the mask, so no signal reaches them while they start."""
    if sys.platform == "win32":
        yield
        return
    # A tracker is launched with the first process, and launching it clears the mask.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run(parent: int, target: Callable[..., None], args: tuple[object, ...]) -> None:
    _follow_parent(parent)
    target(*args)


def _follow_parent(parent: int) -> None:
    """In a worker: ignore requests to stop, and end when the process `parent` does."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with suppress(AttributeError, OSError, RuntimeError, ValueError):  # There is no stderr.
        faulthandler.enable()
    if sys.platform == "win32":
        return  # There a worker ends when it loses its connection.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a kernel that never lets go of the GIL.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)
