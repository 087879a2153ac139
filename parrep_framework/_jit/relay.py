"""The two sides of `_engine.team`: posting calls of the scheduler, and serving them.

`translate` compiles this file, which does not run as Python.
"""

from __future__ import annotations

from parrep_framework._engine import mailbox as m
from parrep_framework._engine.mailbox import DONE
from parrep_framework._jit.memory import Pointer, address_of, call_routine, exchanged, load_shared


def lead(boxes: Pointer[int], count: int, stride: int) -> int:
    """Have the first `count` boxes served. While none has an exit, extend the round."""
    end, room = count * m.WORDS, boxes[m.ROOM]
    while True:
        for place in range(0, end, m.WORDS):
            exchanged(boxes + place + m.STATE, m.EMPTY, m.POSTED)
        # The first box has no helper. Another is still posted only if its helper is away.
        for place in range(0, end, m.WORDS):
            _run_if_posted(boxes + place)
        for place in range(0, end, m.WORDS):
            box = boxes + place
            while load_shared(box + m.STATE) != m.EMPTY:
                _give_way(box)
            if box[m.RESULT] != DONE or box[m.LOGGED]:
                room = 0
        if room == 0:
            return 0
        stride = min(2 * stride, boxes[m.LONGEST], room)
        room -= stride
        for place in range(0, end, m.WORDS):
            box = boxes + place
            box[m.NEXT], box[m.RAISE] = box[m.FIRST], stride


def serve(boxes: Pointer[int], helper: int, patience: int) -> int:
    """Run what is posted, until dismissed or until `patience` looks in a row find nothing."""
    box, looks = boxes + helper * m.WORDS, 0
    while looks < patience and not load_shared(box + m.DISMISSED):
        looks = 0 if _run_if_posted(box) else looks + 1
        _give_way(box)
    return 0


def _run_if_posted(box: Pointer[int]) -> bool:
    if load_shared(box + m.STATE) != m.POSTED or not exchanged(box + m.STATE, m.POSTED, m.TAKEN):
        return False
    box[m.RESULT] = call_routine(box[m.SCHEDULER], box[m.FRAME], box[m.CALL], address_of(box), 0)
    exchanged(box + m.STATE, m.TAKEN, m.EMPTY)
    return True


def _give_way(box: Pointer[int]) -> None:
    call_routine(box[m.YIELD], 0, 0, 0, 0)
