"""The two sides of `_engine.team`: posting calls of the scheduler, and serving them."""

from __future__ import annotations

from typing import Any

from numba import types

from parrep_framework._engine import mailbox as m
from parrep_framework._engine.routines import DONE
from parrep_framework._jit.intrinsics import (
    address_at,
    call_routine,
    exchanged,
    inlined,
    load_shared,
)

SIGNATURE = (types.CPointer(types.int64), types.int64, types.int64)


def lead(boxes: Any, count: int, stride: int) -> int:
    """Have the first `count` boxes served. While none has an exit, extend the round."""
    end, room = count * m.WORDS, boxes[m.ROOM]
    while True:
        for box in range(0, end, m.WORDS):
            exchanged(boxes, box + m.STATE, m.EMPTY, m.POSTED)
        # The first box has no helper. Another is still posted only if its helper is away.
        for box in range(0, end, m.WORDS):
            _run_if_posted(boxes, box)
        for box in range(0, end, m.WORDS):
            while load_shared(boxes, box + m.STATE) != m.EMPTY:
                _give_way(boxes, box)
            if boxes[box + m.RESULT] != DONE or boxes[box + m.LOGGED]:
                room = 0
        if room == 0:
            return 0
        stride = min(2 * stride, boxes[m.LONGEST], room)
        room -= stride
        for box in range(0, end, m.WORDS):
            boxes[box + m.NEXT], boxes[box + m.RAISE] = boxes[box + m.FIRST], stride


def serve(boxes: Any, helper: int, patience: int) -> int:
    """Run what is posted, until dismissed or until `patience` looks in a row find nothing."""
    box, looks = helper * m.WORDS, 0
    while looks < patience and not load_shared(boxes, box + m.DISMISSED):
        looks = 0 if _run_if_posted(boxes, box) else looks + 1
        _give_way(boxes, box)
    return 0


@inlined
def _run_if_posted(boxes: Any, box: int) -> bool:
    if load_shared(boxes, box + m.STATE) != m.POSTED:
        return False
    if not exchanged(boxes, box + m.STATE, m.POSTED, m.TAKEN):
        return False
    frame, call, own = boxes[box + m.FRAME], boxes[box + m.CALL], address_at(boxes, box)
    boxes[box + m.RESULT] = call_routine(boxes[box + m.SCHEDULER], frame, call, own, 0)
    exchanged(boxes, box + m.STATE, m.TAKEN, m.EMPTY)
    return True


@inlined
def _give_way(boxes: Any, box: int) -> None:
    call_routine(boxes[box + m.YIELD], 0, 0, 0, 0)
