"""Threads that wait for the next round in compiled code, where they need no GIL.

A round may last 100 µs. Waking a thread takes about as long, and far longer on a virtual machine
whose idle core has gone to another guest. So helpers stay awake between rounds, but give way to any
thread that wants their core.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence

import numpy as np

from parrep_framework._engine import frames, machine_code, routines
from parrep_framework._engine import mailbox as m

_PATIENCE = 20_000
"""Looks at an empty box before a helper goes back to its pool: a few milliseconds."""


class Helpers:
    def __init__(self, lend: Callable[[Callable[[], None]], None], threads: int) -> None:
        """`lend` starts a call on another thread. `threads` counts the calling one."""
        self.threads, self._lend = threads, lend
        self._lead, self._serve = routines.relay("lead"), routines.relay("serve")
        self._boxes = np.zeros((threads, m.WORDS), dtype=np.int64)
        self._boxes[0, m.YIELD] = machine_code.address_of(ctypes.CDLL(None).sched_yield)
        self._address = frames.address(self._boxes)
        self._present = [False] * threads

    def run(self, routine: machine_code.Routine, each: Sequence[int], call: int) -> list[int]:
        """The results of `routine(frame, call)` for `each` frame, all at once."""
        count = len(each)
        self._boxes[:count, m.FRAME] = each
        self._boxes[:count, m.DISMISSED] = False
        for helper in range(1, count):
            if not self._present[helper]:
                self._present[helper] = True
                self._lend(functools.partial(self._help, helper))
        self._lead(self._address, count, routine.address, call)
        results: list[int] = self._boxes[:count, m.RESULT].tolist()
        return results

    def dismiss(self) -> None:
        """Send the helpers back to their pool, until the next `run`."""
        self._boxes[:, m.DISMISSED] = True

    def _help(self, helper: int) -> None:
        self._serve(self._address, helper, _PATIENCE)
        self._present[helper] = False
