"""The two sides of `_engine.helpers`: posting calls to other threads, and serving them."""

from __future__ import annotations

from typing import Any

from numba import types

from parrep_framework._engine import mailbox as m
from parrep_framework._jit.intrinsics import call_routine, exchanged, inlined, load_shared

SIGNATURE = (types.CPointer(types.int64), types.int64, types.int64, types.int64)


def lead(boxes: Any, count: int, routine: int, call: int) -> int:
    """Have `routine(frame, call)` run for the frames in the first `count` boxes."""
    for box in range(0, count * m.WORDS, m.WORDS):
        boxes[box + m.ROUTINE], boxes[box + m.CALL] = routine, call
        exchanged(boxes, box + m.STATE, m.EMPTY, m.POSTED)
    # The first box has no helper. Another is still posted only if its helper is away.
    for box in range(0, count * m.WORDS, m.WORDS):
        _run_if_posted(boxes, box)
    for box in range(0, count * m.WORDS, m.WORDS):
        while load_shared(boxes, box + m.STATE) != m.EMPTY:
            _give_way(boxes)
    return 0


def serve(boxes: Any, helper: int, patience: int, unused: int) -> int:
    """Run what is posted, until dismissed or until `patience` looks in a row find nothing."""
    box, looks = helper * m.WORDS, 0
    while looks < patience and not load_shared(boxes, box + m.DISMISSED):
        looks = 0 if _run_if_posted(boxes, box) else looks + 1
        _give_way(boxes)
    return 0


@inlined
def _run_if_posted(boxes: Any, box: int) -> bool:
    if not exchanged(boxes, box + m.STATE, m.POSTED, m.TAKEN):
        return False
    routine, frame, call = boxes[box + m.ROUTINE], boxes[box + m.FRAME], boxes[box + m.CALL]
    boxes[box + m.RESULT] = call_routine(routine, frame, call, 0, 0)
    exchanged(boxes, box + m.STATE, m.TAKEN, m.EMPTY)
    return True


@inlined
def _give_way(boxes: Any) -> None:
    call_routine(boxes[m.YIELD], 0, 0, 0, 0)
