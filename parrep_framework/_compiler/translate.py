"""From a chain and its start to the code of one step, and the forms of positions and labels."""

from __future__ import annotations

import os.path
import sys
from collections.abc import Callable
from typing import Any

import attrs

from parrep_framework._compiler import arrays, containers, forms, numbers, sharing
from parrep_framework._compiler.arrays import Array, View
from parrep_framework._compiler.calls import call
from parrep_framework._compiler.chain import Chain
from parrep_framework._compiler.code import Memory, Op, constant, cost, operations
from parrep_framework._compiler.encoding import (
    LARGEST_CODE,
    Encoding,
    Misfit,
    kind_in_words,
    leaves,
    lifted,
)
from parrep_framework._compiler.errors import Raises, Unsupported
from parrep_framework._compiler.forms import Block, Form, Same
from parrep_framework._compiler.instructions import NEWEST_PYTHON
from parrep_framework._compiler.lane_loop import Step, finished_step, load_stream, output
from parrep_framework._compiler.merging import one_of, over_options
from parrep_framework._compiler.spelling import spelled
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import Restart, Trace, guard, trace
from parrep_framework._compiler.values import Either, Scalar, is_number, kind_of, lower, types_of
from parrep_framework._machine.layout import is_in_place

_MOST_ATTEMPTS = 100
_STACK_WORDS = 2**15
"""256 KiB, which any thread's stack has room for."""
_VECTOR = 8


@attrs.frozen(eq=False)
class Translation:
    step: Step
    data: list[Any]
    positions: Encoding
    labels: Form
    code_size: int
    sum_count: int
    given_rng: list[Any]
    is_in_place: bool
    """Whether a step changes the workspace as it goes, so that it cannot be repeated."""

    @property
    def cost(self) -> int:
        return cost(self.step.block)

    @property
    def stack_words(self) -> int:
        used = {op.detail for op in operations(self.step.block) if op.name == "store"}
        return sum(memory.size for memory in used if memory.field is None)

    def widths(self, has_avx512: bool) -> tuple[int, ...]:
        """A short step waits for its own arithmetic, which four registers at once can overlap."""
        widest = _VECTOR if self.cost >= 400 else 32 if has_avx512 else 16
        words = self.stack_words
        fitting = tuple(w for w in (32, 16, _VECTOR) if w <= widest and w * words <= _STACK_WORDS)
        return fitting if fitting and not self.is_in_place else (1,)


class _Wider(Exception):
    def __init__(self, form: Form) -> None:
        self.form = form


def translate(chain: Chain, start: Any) -> Translation:
    """Raises `Unsupported`."""
    if sys.version_info[:2] > NEWEST_PYTHON:
        # A newer one may give an old instruction a new meaning.
        newest = ".".join(map(str, NEWEST_PYTHON))
        raise Unsupported("runs on a Python that the compiler does not know", f"Use {newest}")
    with Trace(call).active():
        form = first = forms.form_of(lifted(start))
    written_sites: set[Any] = set()
    for _ in range(_MOST_ATTEMPTS):
        now = Trace(call)
        now.written_sites = written_sites
        try:
            with now.active():
                made = _translate(chain, form, start, is_first=form is first)
        except Restart:
            continue
        except _Wider as wider:
            form = wider.form
            continue
        except Raises as error:
            remedy = "Keep that out of the usual step, even if it is caught"
            refusal = Unsupported(str(error), remedy)
            refusal.place = now.last_place
            raise refusal from None
        if made.stack_words > _STACK_WORDS:
            raise _at(chain.step, Unsupported("makes large arrays", "NumPy is as fast on those"))
        return made
    raise _at(chain.step, _changes_form())


def _changes_form() -> Unsupported:
    return Unsupported("gives positions of ever new forms", "Keep their length and types fixed")


def _at(function: Any, error: Unsupported) -> Unsupported:
    error.place = error.place or place_of(function)
    return error


def place_of(function: Any) -> str:
    function = getattr(function, "jump", function)
    function = getattr(getattr(function, "form", None), "function", function)
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    if code is None:
        return ""
    return f"the function at line {code.co_firstlineno} of {os.path.basename(code.co_filename)}"


def _translate(chain: Chain, form: Form, start: Any, is_first: bool) -> Translation:
    """The first `form` is only that of the start, and may give way to that of the step."""
    now, positions = trace(), Encoding(form)
    now.data.append(0)  # the address at which Python is called
    in_place = is_in_place(positions.size, chain.jumps)
    now.is_repeatable = not in_place
    load_stream()
    held = _load(positions, in_place)
    x = forms.assemble(form, iter(held))
    sum_count, given = 0, sharing.owners(x)
    if chain.jumps:
        values = [_entries(_called(observable, x)) for observable in chain.observables]
        x, wait = containers.unpacked(_called(chain.step, x, Stream()), 2)
        weight = _pass_time(lower(wait, "i"))
        for value in values:
            sum_count += _add_up(value, sum_count, chain.moments, in_place, weight)
    else:
        for observable in chain.observables:
            sum_count += _add_up(_called(observable, x), sum_count, chain.moments, in_place)
        x = _called(chain.step, x, Stream())
    x = _without_none(x)
    try:
        _require_form(form, lifted(x), start if is_first else None)
        sharing.refuse_shared_parts(given, x, start)
    except Unsupported as error:
        raise _at(chain.step, error) from None
    label = _called(chain.state_of, x)
    _store(positions, held, forms.flatten(form, lifted(x)), in_place)
    try:
        labels, code_size = _test_state(lifted(spelled(label), is_label=True))
    except Unsupported as error:
        raise _at(chain.state_of, error) from None
    step = finished_step()
    return Translation(
        step, now.data, positions, labels, code_size, sum_count, now.given_rng, in_place
    )


def _called(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(function, *arguments)
    except Unsupported as error:
        raise _at(function, error) from None


def _without_none(x: Any) -> Any:
    if isinstance(x, Either):
        for lanes, option in x.options:
            if option is None:
                guard(lanes, "returns None")
                return one_of([pair for pair in x.options if pair[1] is not None])
    return x


def _require_form(form: Form, x: Any, start: Any) -> None:
    if x is None:
        raise Unsupported("returns None", "Return the next position")
    wider = forms.widen(form, x)
    if wider is form:
        return
    if start is not None:
        try:
            leaves(own := forms.form_of(x), start)
        except Misfit:
            pass
        else:
            raise _Wider(own)
    if isinstance(wider, forms.OneOf) and sum(not isinstance(o, Same) for o in wider.options) > 4:
        raise _changes_form()
    raise _Wider(wider)


def _load(positions: Encoding, in_place: bool) -> list[Any]:
    held: list[Any] = []
    for slot, start in zip(positions.slots, positions.starts, strict=True):
        if isinstance(slot, Block):
            own = arrays.allocate(slot.shape, slot.dtype, "x", start)
            held.append(own if in_place else arrays.copy(own))
        else:
            word = Memory(kind_in_words(slot), 1, "x", start).load(0)
            held.append(Scalar(word.to(slot.kind), slot.types))
    return held


def _store(positions: Encoding, held: list[Any], new: list[Any], in_place: bool) -> None:
    homes = {store for old in held if isinstance(old, View) for store in old.stores()}
    moves = []
    for slot, start, old, leaf in zip(positions.slots, positions.starts, held, new, strict=True):
        if not isinstance(leaf, Array) and in_place:
            output("x", start, lower(leaf, kind_in_words(slot)))
        elif not isinstance(leaf, Array):
            _output_entry(start, lower(leaf, kind_in_words(slot)))
        elif not in_place:
            flat = arrays.reshape(leaf, (leaf.size,))
            for at in range(leaf.size):
                _output_entry(start + at, lower(flat.get((at,)), kind_in_words(slot)))
        elif not arrays.is_same_view(leaf, old):
            moves.append((old, arrays.copy(leaf) if homes & set(leaf.stores()) else leaf))
    for old, leaf in moves:
        arrays.overwrite(old, leaf)


def _output_entry(row: int, word: Op) -> None:
    if word.kind == "f":
        output("nan", row, word.differs(word))
    output("x", row, word)


@over_options
def _entries(value: Any) -> Any:
    if value is None:
        raise Raises("gives None for an observable")
    array = containers.symbolic(value)
    return arrays.copy(arrays.reshape(array, (array.size,)), float)


def _pass_time(wait: Op) -> Op:
    """Take a wait from the lane's room, and give the ticks of it that count for observables."""
    room, uncounted = (Memory("i", 1, field).load(0) for field in ("room", "uncounted"))
    output("late", 0, wait > room)
    output("room", 0, room - wait)
    output("uncounted", 0, constant(0, "i"))
    return (wait - uncounted).to("f")


def _add_up(value: Any, first: int, moments: bool, in_place: bool, weight: Op | None = None) -> int:
    """Add an observable's entries to their sums, and give the number of those."""
    entries, width = containers.symbolic(_entries(value)), 3 if moments else 1
    sums = Memory("f", width * entries.size, "sums", first)

    def add(index: arrays.Index) -> None:
        row, term = width * index[0], lower(entries.get(index), "f")
        term = term - sums.load(row + 2) if moments else term
        for offset, addend in enumerate([term, term * term] if moments else [term]):
            total = sums.load(row + offset) + (addend if weight is None else addend * weight)
            if in_place:
                sums.store(row + offset, total)
            else:
                output("sums", first + row + offset, total)

    if in_place:
        arrays.each(entries.shape, add)
    else:
        for at in range(entries.size):
            add((at,))
    return sums.size


def _test_state(label: Any) -> tuple[Form, int]:
    form, code = forms.form_of(label), []
    for leaf in forms.flatten(form, label):
        flat = [leaf] if is_number(leaf) else containers.items(arrays.reshape(leaf, (leaf.size,)))
        for entry in flat:
            word = lower(entry, kind_of(types_of(entry)))
            if word.kind == "i" and numbers.magnitude(word) > 53:
                too_large = ~(word + LARGEST_CODE).unsigned_below(2 * LARGEST_CODE)
                guard(too_large, "gives a label of more than 53 bits")
            code.append(word.to("f"))
    code = code or [constant(0, "f")]
    for row, word in enumerate(code):
        output("code", row, word)
        output("left", row, word.differs(Memory("f", 1, "home", row).load(0)))
    return form, len(code)
