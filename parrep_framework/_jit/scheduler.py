"""Keeps the lanes of any model full of walkers, and attends to those that leave or fall due.

It sees positions as raw words and calls the lane loop by address, so it is compiled once.
`translate` compiles this file, which does not run as Python.
"""

from __future__ import annotations

import math

from parrep_framework._engine import mailbox as m
from parrep_framework._engine import walkers as w
from parrep_framework._engine.mailbox import DONE, NOT_FINITE, PAUSED, RAISED
from parrep_framework._jit.memory import (
    FloatRows,
    FloatVector,
    Frame,
    IntRows,
    IntVector,
    Pointer,
    as_floats,
    call_routine,
    copy,
    float_with_bits,
    lowest_set_bit,
    unsigned_shift,
    vector_range,
)

# The rows of `Lanes.slots`: each lane's walker, when it came and when it falls due, and free lanes.
_OCCUPANT, _SINCE, _DUE, _GAPS = range(4)
_BITS_OF_ONE = 0x3FF0000000000000


class Walkers(Frame):
    table: IntRows
    positions: IntRows
    states: FloatRows
    sums: FloatRows


class Lanes(Frame):
    """What `_engine.workspace.Workspace` packs. The offsets into `work` are those of `Layout`."""

    work: IntVector
    stride: int
    home: int
    code: int
    sums: int
    x: int
    x_step: int
    slots: IntRows
    float_count: int
    loop: int
    work_address: int
    data_address: int
    log: Walkers


class Call(Frame):
    """What `_engine.compiled.Caller` packs: walkers, and their rules."""

    walkers: Walkers
    on_exit: int
    origins: IntRows
    cumulative: FloatVector
    codes: FloatRows
    t_corr: IntVector
    default_t_corr: int


def schedule(lanes: Lanes, call: Call, box: Pointer[int]) -> int:
    """Advance the box's walkers until all are done, its budget is spent or the log is full."""
    walkers, slots = call.walkers, lanes.slots
    occupant, since, due, gaps = slots[_OCCUPANT], slots[_SINCE], slots[_DUE], slots[_GAPS]
    now = count = logged = 0
    waiting, stop, budget, spent = box[m.NEXT], box[m.STOP], box[m.BUDGET], box[m.SPENT]
    for index in range(waiting, stop if box[m.RAISE] else 0):
        walkers.table[index][w.LIMIT] += box[m.RAISE]

    while True:
        while count < slots.width and waiting < stop:
            steps = _prepare(call, waiting)
            if steps:
                _load(lanes, count, walkers, waiting)
                occupant[count], since[count], due[count] = waiting, now, now + steps
                count += 1
            waiting += 1
        pausing = spent >= budget or logged + count > lanes.log.table.length
        if count == 0 or pausing:
            break

        soonest = now + 1 + (budget - spent) // count
        for lane in vector_range(count):
            soonest = min(soonest, due[lane])
        taken = call_routine(
            lanes.loop, lanes.work_address, count, soonest - now, lanes.data_address
        )
        if taken < 0:
            box[m.LOGGED], box[m.SPENT] = logged, spent
            return RAISED
        now += taken
        spent += taken * count

        # From the top down, so that the lane moved into a gap has been seen already.
        for first in range((count - 1) // 64 * 64, -1, -64):
            flagged = _flag(lanes, walkers.states.width, now, first, min(64, count - first))
            found = 0
            while flagged:
                lane = first + lowest_set_bit(flagged)
                flagged &= flagged - 1
                index = occupant[lane]
                if not _is_finite(lanes, lane, walkers):
                    box[m.NEXT] = index
                    box[m.LOGGED], box[m.SPENT] = logged, spent
                    return NOT_FINITE
                logged += _attend(lanes, lane, call, now - since[lane], logged)
                steps = _prepare(call, index)
                while steps == 0 and waiting < stop:
                    index, steps = waiting, _prepare(call, waiting)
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
            _attend(lanes, lane, call, now - since[lane], logged)
    box[m.NEXT] = waiting
    return PAUSED if count else DONE


def _flag(lanes: Lanes, code_size: int, now: int, first: int, count: int) -> int:
    """A bit for each of up to 64 lanes that has left its state or fallen due."""
    due, flagged = lanes.slots[_DUE] + first, 0
    for entry in range(code_size):
        floats = as_floats(lanes.work.start) + first + entry * lanes.stride
        home, code = floats + lanes.home, floats + lanes.code
        for bit in vector_range(count):
            flagged |= ((home[bit] != code[bit]) | (due[bit] == now)) << bit
    return flagged


def _prepare(call: Call, index: int) -> int:
    """Restart the walker if it is to dephase, and give its allowance."""
    walkers = call.walkers
    row = walkers.table[index]
    if row[w.STATUS] == w.RESTART:
        origin = w.restart(row, call.cumulative.start, _next_uniform(row))
        _copy_entries(walkers.positions[index], 1, call.origins[origin], 1, walkers.positions.width)
    t_corr = _look_up(call, walkers.states[index]) if call.on_exit == w.FOLLOW else w.NEVER
    return w.allowance(row, t_corr)


def _next_uniform(stream: Pointer[int]) -> float:
    """One step of SFC64, and 52 of its bits."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    bits = a + b + counter
    stream[0] = b ^ unsigned_shift(b, 11)
    stream[1] = c + (c << 3)
    stream[2] = ((c << 24) | unsigned_shift(c, 40)) + bits
    stream[3] = counter + 1
    return float_with_bits(unsigned_shift(bits, 12) | _BITS_OF_ONE) - 1.0


def _look_up(call: Call, state: Pointer[float]) -> int:
    """The state's t_corr, by bisection among the sorted codes."""
    low, high, size = 0, call.codes.length, call.walkers.states.width
    while low < high:
        middle, entry = (low + high) // 2, 0
        code = call.codes[middle]
        while entry < size and state[entry] == code[entry]:
            entry += 1
        if entry == size:
            return call.t_corr.start[middle]
        if state[entry] < code[entry]:
            high = middle
        else:
            low = middle + 1
    return call.default_t_corr


def _position(lanes: Lanes, lane: int) -> Pointer[int]:
    return lanes.work.start + lanes.x + lane * lanes.x_step


def _entry_stride(lanes: Lanes) -> int:
    """From one entry of a position to the next."""
    return lanes.stride if lanes.x_step == 1 else 1


def _copy_entries(
    target: Pointer[int], target_stride: int, source: Pointer[int], source_stride: int, count: int
) -> None:
    if target_stride == 1 and source_stride == 1 and count > 8:
        copy(target, source, count)
    else:
        for entry in range(count):
            target[entry * target_stride] = source[entry * source_stride]


def _load(lanes: Lanes, lane: int, walkers: Walkers, index: int) -> None:
    words, stride = lanes.work.start + lane, lanes.stride
    floats, positions = as_floats(words), walkers.positions
    for entry in range(4):
        words[entry * stride] = walkers.table[index][entry]
    _copy_entries(
        _position(lanes, lane), _entry_stride(lanes), positions[index], 1, positions.width
    )
    for entry in range(walkers.states.width):
        code = walkers.states[index][entry]
        floats[lanes.home + entry * stride] = floats[lanes.code + entry * stride] = code
    for entry in range(walkers.sums.width):
        floats[lanes.sums + entry * stride] = walkers.sums[index][entry]


def _is_finite(lanes: Lanes, lane: int, walkers: Walkers) -> bool:
    x, finite = as_floats(_position(lanes, lane)), True
    for entry in range(lanes.float_count):
        value = x[entry * _entry_stride(lanes)]
        finite &= (-math.inf < value) & (value < math.inf)
    for entry in range(walkers.states.width):
        value = as_floats(lanes.work.start)[lanes.code + entry * lanes.stride + lane]
        finite &= value == value
    return finite


def _attend(lanes: Lanes, lane: int, call: Call, steps: int, logged: int) -> int:
    """Store the lane in its walker and book its steps. Gives the number of exits logged."""
    walkers, log, on_exit = call.walkers, lanes.log, call.on_exit
    words, stride, index = lanes.work.start + lane, lanes.stride, lanes.slots[_OCCUPANT][lane]
    row, position = walkers.table[index], walkers.positions[index]
    state, sums = walkers.states[index], walkers.sums[index]
    code, left = as_floats(words) + lanes.code, False
    for entry in range(4):
        row[entry] = words[entry * stride]
    _copy_entries(
        position, 1, _position(lanes, lane), _entry_stride(lanes), walkers.positions.width
    )
    for entry in range(walkers.states.width):
        left |= code[entry * stride] != state[entry]
    if row[w.SETTLE] == 0:
        for entry in range(walkers.sums.width):
            sums[entry] = as_floats(words)[lanes.sums + entry * stride]
    if not w.account(row, steps, left):
        return 0

    copy(log.table[logged], row, w.COLUMNS)
    _copy_entries(log.positions[logged], 1, position, 1, walkers.positions.width)
    for entry in range(walkers.states.width):
        entered = code[entry * stride] + 0.0  # -0.0 and 0.0 are one code
        log.states[logged][entry] = entered
        if on_exit == w.FOLLOW:
            state[entry] = entered
    for entry in range(walkers.sums.width):
        log.sums[logged][entry] = sums[entry]
        if on_exit != w.STOP:
            sums[entry] = 0.0
    w.after_exit(row, on_exit)
    return 1


def _move(lanes: Lanes, source: int, target: int, walkers: Walkers) -> None:
    work, start = lanes.work.start, 0
    while start < lanes.sums + walkers.sums.width * lanes.stride:
        work[start + target] = work[start + source]
        start += lanes.stride
    step, entries = _entry_stride(lanes), walkers.positions.width
    _copy_entries(_position(lanes, target), step, _position(lanes, source), step, entries)
    for row in range(_GAPS):
        lanes.slots[row][target] = lanes.slots[row][source]
