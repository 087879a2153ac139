"""The state of one translation: the path that is being followed, and where in the source it is."""

from __future__ import annotations

import contextlib
import os
import types
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, cast

import attrs

from parrep_framework._compiler.code import Builder, Op, both, builder, constant

_OWN_FOLDER = os.path.dirname(__file__)
_STANDARD_LIBRARY = os.path.dirname(contextlib.__file__) + os.sep, "<frozen"


@attrs.frozen(eq=False)
class Mask:
    """The lanes on a path, as a part of those on an earlier one."""

    lanes: Op | None = None
    parent: Mask | None = None
    condition: Op | None = None
    """Which of the parent's lanes."""
    share: Fraction = Fraction(1)
    """A branch gives half to each side, so paths whose shares add up to 1 are the whole parent."""

    def ancestors(self) -> list[Mask]:
        line = [self]
        while line[-1].parent is not None:
            line.append(line[-1].parent)
        return line

    def within(self, ancestor: Mask) -> tuple[Op | None, Fraction]:
        """The condition and the share, among the lanes of `ancestor`."""
        line, condition, share = self.ancestors(), None, Fraction(1)
        for mask in reversed(line[: line.index(ancestor)]):
            assert mask.condition is not None
            condition, share = both(condition, mask.condition), share * mask.share
        return condition, share

    def part(self, condition: Op, share: Fraction = Fraction(1, 2)) -> Mask:
        return Mask(both(self.lanes, condition), self, condition, share)


@attrs.frozen(eq=False)
class Path:
    mask: Mask
    cells: dict[Any, Any]
    """Local variables, the stacks of frames, and the content of each `Ref`."""


class Restart(Exception):
    """The translation has learned something that it should have known earlier."""


class Trace(Builder):
    def __init__(self, call: Callable[..., Any], *, with_data: bool = True) -> None:
        super().__init__(with_data=with_data)
        self.call = call
        """`call(function, *arguments)`, for the modules that the interpreter itself uses."""
        self.path = Path(Mask(), {})
        self.frames: list[tuple[types.CodeType, Any]] = []
        """Each running function, and its instruction."""
        self.loop_depth = 0
        self.lenient = False
        """In lane functions, arithmetic on floats gives inf or NaN and raises nothing."""
        self.last_error = self.last_place = ""
        self.made_at: dict[int, tuple[Any, Any]] = {}
        """For each known array that the step makes: the array, and the instruction."""
        self.written_sites: set[Any] = set()
        """Instructions whose arrays are written to later, so that each lane needs its own."""
        self.tables: dict[int, tuple[Any, Any]] = {}
        self.given_rng: list[Any] = []
        """numba's functions that draw."""
        self.touched: list[tuple[Any, bool]] = []
        """Each use of a buffer or a `Ref`, in order, and whether it is a change."""
        self.is_repeatable = True
        """False if the step changes the workspace as it goes, so that Python cannot take over."""

    def enter(self, path: Path) -> None:
        self.path, self.lanes = path, path.mask.lanes

    @property
    def site(self) -> Any:
        return tuple((code, instruction.offset) for code, instruction in self.frames)

    @property
    def place(self) -> str:
        """The innermost line that a user can edit, or else that of the model's own function."""
        found = ""
        for code, instruction in reversed(self.frames):
            if not (file := code.co_filename).startswith((_OWN_FOLDER, "<attrs")):
                line = instruction.positions.lineno or code.co_firstlineno
                found = f"line {line} of {os.path.basename(file)}"
                if not ("-packages" in file or file.startswith(_STANDARD_LIBRARY)):
                    break
        return found

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        """Forget what was emitted, if an exception ends it."""
        block, length, count, path = self.block, len(self.block), self.count, self.path
        cells = dict(path.cells)
        try:
            yield
        except Exception:
            del block[length:]
            self.count = count
            self.enter(Path(path.mask, cells))
            raise


def trace() -> Trace:
    return cast("Trace", builder())


def cells() -> dict[Any, Any]:
    return trace().path.cells


def guard(failed: Op | None, what: str) -> None:
    """Hand the step to Python in the lanes of this path where `failed` holds, or in all."""
    now = trace()
    lanes = both(now.lanes, constant(True, "b") if failed is None else failed)
    now.add(Op("guard", "b", (lanes,), f"{now.place or 'the model'} {what}", False))
