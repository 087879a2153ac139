"""A loop that stays a loop. Lanes may leave it at different passes, and by different exits."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import attrs

from parrep_framework._compiler import arrays, forms
from parrep_framework._compiler.arrays import Buffer, Picked, View
from parrep_framework._compiler.code import Loop, Op, Variable, constant
from parrep_framework._compiler.errors import Unsupported
from parrep_framework._compiler.forms import Block, Form, Same
from parrep_framework._compiler.merging import split
from parrep_framework._compiler.trace import Mask, Path, guard, trace
from parrep_framework._compiler.values import Either, Marker, Ref, Scalar, Symbolic, like, lower

Pass = Callable[[], tuple[Path | None, dict[int, Path]]]
"""Translates the body once. Gives the path that goes round again, and the others by target."""

_MOST_WIDENINGS = 12
_MOST_PASSES = 10**9
"""After this many, Python takes the step over, since only Python can be interrupted."""


class _Widened(Exception):
    pass


def run_loop(one_pass: Pass, trips: int | None) -> dict[int, Path]:
    """The paths that leave the loop. `trips` is the most passes, if that is known."""
    loop = _Loop(one_pass, trips)
    for _ in range(_MOST_WIDENINGS):
        try:
            with trace().attempt():
                return loop.translate()
        except _Widened:
            continue
    raise Unsupported(
        "has a loop in which a list or an array changes its length", "Use an array of fixed size"
    )


class _Loop:
    def __init__(self, one_pass: Pass, trips: int | None) -> None:
        self._one_pass, self._trips = one_pass, trips
        self._before = dict(trace().path.cells)
        self._forms: dict[Any, Form] = {}
        """Of the cells that change from pass to pass."""
        self._diverges = False
        self._sources: dict[Buffer, list[Any]] = {}

    def translate(self) -> dict[int, Path]:
        now = trace()
        entry = now.path.mask
        places = {key: list(map(_place_for, forms.slots(f))) for key, f in self._forms.items()}
        self._sources.clear()
        self._keep(places, {key: self._before.get(key, Marker.UNBOUND) for key in places})
        running, passes, taken = Variable("b"), Variable("i", uniform=True), Variable("i")
        running.set(True if entry.lanes is None else entry.lanes)
        passes.set(0)
        began = now.count
        now.loop_depth += 1
        try:
            with now.nested() as body:
                header = Mask(running.get() if self._diverges else entry.lanes)
                now.enter(Path(header, dict(self._before)))
                for key, form in self._forms.items():
                    leaves = map(_read, forms.slots(form), places[key])
                    now.path.cells[key] = forms.assemble(form, leaves, copied=True)
                back, exits = self._one_pass()
                again = self._go_round(header, back, places)
                now.lanes = header.lanes
                if self._trips is None:
                    passes.set(count := passes.get() + 1)
                    guard(count >= _MOST_PASSES, "has a loop that does not seem to end")
                    again = again & (count < _MOST_PASSES)
                if self._diverges:
                    again = again & ~now.add(Op("failed", "b", uniform=False))
                    running.set(again)
                kept = [self._latched(path, taken, at) for at, path in enumerate(exits.values())]
        finally:
            now.loop_depth -= 1
        now.enter(Path(entry, {}))
        now.add(Op("loop", "b", (), Loop(body, again, header.lanes, self._trips or 8)))
        _link_copies(self._sources, began)
        left = {}
        for at, (target, read) in enumerate(zip(exits, kept, strict=True)):
            is_last = at == len(kept) - 1
            own, rest = (now.path, now.path) if is_last else split(taken.get().equals(at))
            now.enter(own)
            left[target] = Path(own.mask, {key: value() for key, value in read.items()})
            now.enter(rest)
        return left

    def _go_round(self, header: Mask, back: Path | None, places: dict[Any, list[Any]]) -> Op:
        """Keep what the next pass needs, and give the lanes that take it."""
        now = trace()
        if back is None:
            return constant(False, "b")
        now.lanes = header.lanes
        condition = back.mask.within(header)[0]
        condition = constant(True, "b") if condition is None else condition
        now.enter(back)
        settled = self._diverges or condition.uniform
        self._diverges = self._diverges or not condition.uniform
        for key in self._before | back.cells:
            if key in self._before or not isinstance(key, Ref):
                form = self._forms.get(key) or Same(self._before.get(key, Marker.UNBOUND))
                wider = forms.widen(form, back.cells.get(key, Marker.UNBOUND))
                if wider is not form:
                    self._forms[key], settled = wider, False
        if not settled:
            raise _Widened
        self._keep(places, {key: back.cells.get(key, Marker.UNBOUND) for key in places})
        if not self._diverges:
            return condition
        assert back.mask.lanes is not None
        return back.mask.lanes

    def _keep(self, places: dict[Any, list[Any]], values: dict[Any, Any]) -> None:
        pairs: list[tuple[Any, Any]] = []
        for key, value in values.items():
            pairs += zip(places[key], forms.flatten(self._forms[key], value), strict=True)
            for box in forms.boxes_in(self._forms[key], value):
                if box in self._forms:
                    raise Unsupported("has a loop that both changes an object and replaces it")
                box.copied = True
        pairs = [(place, leaf) for place, leaf in pairs if place is not leaf]
        targets = {place.store for place, _ in pairs if isinstance(place, View)}
        for at, (place, leaf) in enumerate(pairs):
            if isinstance(place, View):
                assert isinstance(place.store, Buffer)
                self._sources.setdefault(place.store, []).extend(leaf.stores())
                # As in `a, b = b, a`, all is read before anything is written.
                pairs[at] = place, arrays.copy(leaf) if targets & set(leaf.stores()) else leaf
        for place, leaf in pairs:
            if isinstance(place, View):
                arrays.overwrite(place, leaf)
            else:
                place.set(lower(leaf, place.kind))

    def _latched(self, path: Path, taken: Variable, number: int) -> dict[Any, Callable[[], Any]]:
        """Save what the lanes on `path` take with them. The results read it after the loop."""
        taken.set_where(path.mask.lanes, constant(number, "i"))
        # If all lanes leave in the last pass, what that pass saves is right for all.
        lanes = path.mask.lanes if self._diverges else None
        return {
            key: _latch(value, self._before.get(key), lanes) for key, value in path.cells.items()
        }


def _place_for(slot: forms.Slot) -> Any:
    if isinstance(slot, Block):
        return arrays.allocate(slot.shape, slot.dtype)
    return Variable(slot.kind, slot.uniform)


def _read(slot: forms.Slot, place: Any) -> Any:
    return place if isinstance(slot, Block) else Scalar(place.get(), slot.types)


def _latch(value: Any, before: Any, lanes: Op | None) -> Callable[[], Any]:
    def all_of(parts: Iterable[Any]) -> Callable[[], list[Any]]:
        earlier = before if isinstance(before, tuple) else ()
        padded = itertools.chain(earlier, itertools.repeat(None))
        readers = [_latch(part, old, lanes) for part, old in zip(parts, padded, strict=False)]
        return lambda: [read() for read in readers]

    if value is before:
        return lambda: value
    if isinstance(value, Op):
        variable = Variable(value.kind, value.uniform and lanes is None)
        variable.set_where(lanes, value)
        return variable.get
    if isinstance(value, tuple):
        items = all_of(value)
        return lambda: like(value, items())
    if isinstance(value, Scalar | Either | View | Picked):
        fields = all_of(attrs.astuple(value, recurse=False))
        return lambda: type(value)(*fields())
    if isinstance(value, Symbolic) and not isinstance(value, Ref):
        raise Unsupported("takes a function or an iterator out of the loop that made it")
    return lambda: value


def _link_copies(sources: dict[Buffer, list[Any]], began: int) -> None:
    """Python gives an array a second name where the loop made a copy. Refuse if that can show."""
    for place, origins in sources.items():
        group = {origin for origin in origins if isinstance(origin, Buffer)}
        place.read_only = any(not isinstance(o, Buffer) or o.read_only for o in origins)
        if place.read_only and place.written >= began:
            raise arrays.shared_array()
        for twin in group.union(*(origin.twins for origin in group)) - {place}:
            place.twins.add(twin)
            twin.twins.add(place)
    for place in sources:
        for twin in place.twins:
            if twin.made <= began or twin in sources:
                for changed, other in (place, twin), (twin, place):
                    if changed.written >= began:
                        if other.read >= began or other in sources:
                            raise arrays.shared_array()
                        other.stale = True
