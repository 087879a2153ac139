"""Keeps the lanes of any model full of walkers, and attends to those that leave or fall due.

It sees positions as raw words and calls the lane loop by address, so it is compiled once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types

from parrep_framework._engine import mailbox as m
from parrep_framework._engine import walkers as w
from parrep_framework._engine.routines import DONE, NOT_FINITE, PAUSED, RAISED
from parrep_framework._jit import draws
from parrep_framework._jit.intrinsics import (
    as_floats,
    as_unsigned,
    call_routine,
    frame_reader,
    inlined,
    lowest_set_bit,
    outlined,
    row_of,
)
from parrep_framework._jit.user_code import jit

SIGNATURE = (types.CPointer(types.int64),) * 3

_INT, _INTS, _ROWS, _FLOAT_ROWS = ("int64", 0), ("int64", 1), ("int64", 2), ("float64", 2)
_WALKERS = (_ROWS, _ROWS, _FLOAT_ROWS, _FLOAT_ROWS)

# The frame of a workspace: see `_engine.workspace.Workspace`.
_read_lanes = frame_reader((_INTS, *[_INT] * 6, _ROWS, _INT))
_read_calls = frame_reader((_INT, _INT, _INT), 12)
_read_log = frame_reader(_WALKERS, 15)
# The frame of one call.
_read_walkers = frame_reader(_WALKERS)
_read_rules = frame_reader((_INT, _ROWS, ("float64", 1), _FLOAT_ROWS, _INTS, _INT), 12)

_allowance, _account = jit(w.allowance), jit(w.account)
_after_exit, _restart = jit(w.after_exit), jit(w.restart)


def schedule(workspace: Any, call: Any, box: Any) -> int:
    """Advance the box's walkers until all are done, its budget is spent or the log is full."""
    lanes, log = _read_lanes(workspace), _read_log(workspace)
    loop, work_address, data_address = _read_calls(workspace)
    walkers, rules = _read_walkers(call), _read_rules(call)
    work, stride, home, code, _, _, _, slots, _ = lanes
    occupant, since, due, gaps = (
        row_of(slots, 0),
        row_of(slots, 1),
        row_of(slots, 2),
        row_of(slots, 3),
    )
    codes = as_floats(row_of(work, 0))
    code_size, width = walkers[2].shape[1], slots.shape[1]
    now = count = logged = 0
    waiting, stop, budget, spent = box[m.NEXT], box[m.STOP], box[m.BUDGET], box[m.SPENT]
    for index in range(waiting, stop if box[m.RAISE] else 0):
        row_of(walkers[0], index)[w.LIMIT] += box[m.RAISE]

    while True:
        while count < width and waiting < stop:
            steps = _prepare(walkers, waiting, rules)
            if steps:
                _load(lanes, count, walkers, waiting)
                occupant[count], since[count], due[count] = waiting, now, now + steps
                count += 1
            waiting += 1
        pausing = spent >= budget or logged + count > len(log[0])
        if count == 0 or pausing:
            break

        soonest = now + 1 + (budget - spent) // count
        for lane in range(count):
            soonest = min(soonest, due[lane])
        taken = call_routine(loop, work_address, count, soonest - now, data_address)
        if taken < 0:
            box[m.LOGGED], box[m.SPENT] = logged, spent
            return RAISED
        now += taken
        spent += taken * count

        # From the top down, so that the lane moved into a gap has been seen already.
        for first in range((count - 1) // 64 * 64, -1, -64):
            flagged = _flag(codes, home, code, stride, code_size, due, now, first, count)
            found = 0
            while flagged:
                lane = first + lowest_set_bit(flagged)
                flagged &= flagged - 1
                index = occupant[lane]
                if not _is_finite(lanes, lane, walkers):
                    box[m.NEXT] = index
                    box[m.LOGGED], box[m.SPENT] = logged, spent
                    return NOT_FINITE
                logged += _attend(lanes, lane, walkers, now - since[lane], rules[0], log, logged)
                steps = _prepare(walkers, index, rules)
                while steps == 0 and waiting < stop:
                    index, steps = waiting, _prepare(walkers, waiting, rules)
                    waiting += 1
                if steps:
                    _load(lanes, lane, walkers, index)
                    occupant[lane], since[lane], due[lane] = index, now, now + steps
                else:
                    gaps[found] = lane
                    found += 1
            for gap in range(found - 1, -1, -1):
                count -= 1
                _move(lanes, count, gaps[gap], walkers)

    box[m.LOGGED], box[m.SPENT] = logged, spent
    for lane in range(count):
        if not _is_finite(lanes, lane, walkers):
            box[m.NEXT] = occupant[lane]
            return NOT_FINITE
        waiting = min(waiting, occupant[lane])
        if since[lane] < now:
            _attend(lanes, lane, walkers, now - since[lane], rules[0], log, logged)
    box[m.NEXT] = waiting
    return PAUSED if count else DONE


@inlined
def _flag(
    codes: Any, home: int, code: int, stride: int, size: int,
    due: Any, now: int, first: int, count: int,
) -> int:  # fmt: skip
    """A bit for each of up to 64 lanes that has left its state or fallen due."""
    flagged = 0
    for entry in range(size):
        was, now_is = home + entry * stride, code + entry * stride
        for bit in range(min(64, count - first)):
            lane = first + bit
            wanted = (codes[was + lane] != codes[now_is + lane]) | (due[lane] == now)
            flagged |= int(wanted) << bit
    return flagged


@inlined
def _prepare(walkers: Any, index: int, rules: Any) -> Any:
    """Restart the walker if it is to dephase, and give its allowance."""
    table, positions, states, _ = walkers
    on_exit, origins, cumulative, codes, times, default = rules
    row = row_of(table, index)
    if row[w.STATUS] == w.RESTART:
        origin = _restart(row, cumulative, draws.next_uniform(as_unsigned(row)))
        for entry in range(positions.shape[1]):
            row_of(positions, index)[entry] = row_of(origins, origin)[entry]
    t_corr = _look_up(states[index], codes, times, default) if on_exit == w.FOLLOW else w.NEVER
    return _allowance(row, t_corr)


@outlined
def _look_up(state: Any, codes: Any, times: Any, default: int) -> Any:
    low, high = 0, len(codes)
    while low < high:
        middle, entry = (low + high) // 2, 0
        while entry < len(state) and state[entry] == codes[middle, entry]:
            entry += 1
        if entry == len(state):
            return times[middle]
        if state[entry] < codes[middle, entry]:
            high = middle
        else:
            low = middle + 1
    return default


@inlined
def _load(lanes: Any, lane: int, walkers: Any, index: int) -> None:
    words, stride, home, code, sums_at, x, x_step, _, _ = lanes
    work = row_of(words, 0)
    table, positions, states, sums = walkers
    floats = as_floats(work)
    x, x_stride = _position_of(lane, x, x_step, stride)
    for entry in range(4):
        work[entry * stride + lane] = row_of(table, index)[entry]
    for entry in range(positions.shape[1]):
        work[x + entry * x_stride] = row_of(positions, index)[entry]
    for entry in range(states.shape[1]):
        floats[home + entry * stride + lane] = row_of(states, index)[entry]
        floats[code + entry * stride + lane] = row_of(states, index)[entry]
    for entry in range(sums.shape[1]):
        floats[sums_at + entry * stride + lane] = row_of(sums, index)[entry]


@inlined
def _position_of(lane: int, x: int, x_step: int, stride: int) -> tuple[int, int]:
    return x + lane * x_step, stride if x_step == 1 else 1


@inlined
def _is_finite(lanes: Any, lane: int, walkers: Any) -> Any:
    words, stride, _, code, _, x, x_step, _, float_count = lanes
    floats = as_floats(row_of(words, 0))
    x, x_stride = _position_of(lane, x, x_step, stride)
    finite = True
    for entry in range(float_count):
        finite &= abs(floats[x + entry * x_stride]) < np.inf
    for entry in range(walkers[2].shape[1]):
        finite &= not np.isnan(floats[code + entry * stride + lane])
    return finite


@inlined
def _attend(
    lanes: Any, lane: int, walkers: Any, steps: int, on_exit: int, log: Any, logged: int
) -> int:
    """Store the lane in its walker and book its steps. Gives the number of exits logged."""
    words, stride, _, code, sums_at, x, x_step, slots, _ = lanes
    work = row_of(words, 0)
    table, positions, states, sums = walkers
    floats, index = as_floats(work), row_of(slots, 0)[lane]
    x, x_stride = _position_of(lane, x, x_step, stride)
    row, left = row_of(table, index), False
    for entry in range(4):
        row[entry] = work[entry * stride + lane]
    for entry in range(positions.shape[1]):
        row_of(positions, index)[entry] = work[x + entry * x_stride]
    for entry in range(states.shape[1]):
        left |= floats[code + entry * stride + lane] != row_of(states, index)[entry]
    if row[w.SETTLE] == 0:
        for entry in range(sums.shape[1]):
            row_of(sums, index)[entry] = floats[sums_at + entry * stride + lane]
    if not _account(row, steps, left):
        return 0

    for entry in range(w.COLUMNS):
        row_of(log[0], logged)[entry] = row[entry]
    for entry in range(positions.shape[1]):
        row_of(log[1], logged)[entry] = row_of(positions, index)[entry]
    for entry in range(states.shape[1]):
        entered = floats[code + entry * stride + lane] + 0.0  # -0.0 and 0.0 are one code
        row_of(log[2], logged)[entry] = entered
        if on_exit == w.FOLLOW:
            row_of(states, index)[entry] = entered
    for entry in range(sums.shape[1]):
        row_of(log[3], logged)[entry] = row_of(sums, index)[entry]
        if on_exit != w.STOP:
            row_of(sums, index)[entry] = 0.0
    _after_exit(row, on_exit)
    return 1


@inlined
def _move(lanes: Any, source: int, target: int, walkers: Any) -> None:
    words, stride, _, _, sums_at, x, x_step, slots, _ = lanes
    work = row_of(words, 0)
    for start in range(0, sums_at + walkers[3].shape[1] * stride, stride):
        work[start + target] = work[start + source]
    origin, x_stride = _position_of(source, x, x_step, stride)
    goal, _ = _position_of(target, x, x_step, stride)
    for entry in range(walkers[1].shape[1]):
        work[goal + entry * x_stride] = work[origin + entry * x_stride]
    for column in range(3):
        row_of(slots, column)[target] = row_of(slots, column)[source]
