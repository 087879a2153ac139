"""Turns Ctrl-C, SIGTERM and the wall-time limit into a stop at the next safe point."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

from parrep_framework._errors import Interrupted


class Interrupts:
    def __init__(self, max_seconds: float | None) -> None:
        self._deadline = time.monotonic() + (max_seconds or float("inf"))
        self._signal: int | None = None

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {
            number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: object) -> None:
        if number == self._signal == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait for a checkpoint
        self._signal = number

    def check(self, folder: object) -> None:
        if self._signal is None and time.monotonic() < self._deadline:
            return
        cause = "the time limit" if self._signal is None else signal.Signals(self._signal).name
        error = Interrupted(f"Stopped by {cause}. The checkpoint in {folder} can be resumed.")
        error.signal = self._signal
        raise error
