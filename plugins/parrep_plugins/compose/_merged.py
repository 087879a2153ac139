from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar, cast

import attrs
import numpy as np

from parrep_framework import InputError, StatePartition
from parrep_framework.lanes import LaneValue, NoLanes, where
from parrep_plugins._codes import LaneFunction, as_tuple
from parrep_plugins.compose._parts import lane_form, require, with_part_for

X = TypeVar("X")
S = TypeVar("S", bound=Hashable)
Old = TypeVar("Old", bound=Hashable)
New = TypeVar("New", bound=Hashable)


@attrs.frozen(init=False, eq=False)
class Merged(Generic[X, S]):
    """The states of another partition under new names. States with the same name become one.

    Args:
        partition: The original states.
        into: The new label for each old one. A state that is not listed keeps its label. As a key
            or a value, None stands for no state.
    """

    partition: StatePartition[X, Hashable]
    into: Mapping[Hashable, Hashable]

    def __init__(
        self: Merged[X, Old | New],
        partition: StatePartition[X, Old],
        into: Mapping[Any, New | None],
    ) -> None:
        require("partition", partition, "state_of")
        if not isinstance(into, Mapping) or not into:
            raise InputError(f"into must map old labels to new ones, got {into!r}.")
        self.__attrs_init__(partition, dict(into))

    def for_kernel(self, kernel: object) -> Self:
        return with_part_for(kernel, self, "partition")

    def validate(self, kernel: object) -> None:
        if hasattr(self.partition, "validate"):
            self.partition.validate(kernel)

    @property
    def notes(self) -> Sequence[str]:
        return getattr(self.partition, "notes", ())

    def state_of(self, x: X) -> S | None:
        label: Any = self.partition.state_of(x)
        if hasattr(label, "__dlpack__"):  # an array of one entry, which a dictionary cannot find
            label = label.item()
        return cast("S | None", self.into.get(label, label))

    def lane_value(self, x: X) -> LaneValue:
        inner: LaneValue = lane_form(self.partition, "lane_value", x)
        if (old_code := inner.code_of) is None:
            raise NoLanes(f"the LaneValue of {type(self.partition).__name__} has no code_of")
        sources = {old: old_code(old) for old in self.into}
        if unknown := [old for old, code in sources.items() if code is None]:
            raise InputError(f"into lists {unknown[0]!r}, which is no state of the partition.")

        def code_of(new: Hashable) -> Any:
            """A merged state takes the code of one of its members, which no other state has."""
            if new not in self.into and (kept := old_code(new)) is not None:
                return kept
            return next((sources[old] for old in self.into if self.into[old] == new), None)

        codes = {new: code_of(new) for new in set(self.into.values())}
        tables = (
            np.array([np.ravel(code) for code in column], dtype=np.float64)
            for column in (sources.values(), [codes[new] for new in self.into.values()])
        )
        example = inner.function(np.ravel(cast("Any", x)), inner.data)
        function = inner.function if np.ndim(example) else _as_one_entry(inner.function)
        recoded = _recoded(function, inner.size, len(sources))
        return LaneValue(recoded, (*tables, *inner.data), size=inner.size, code_of=code_of)


def _as_one_entry(function: LaneFunction) -> LaneFunction:
    def entries(x: Any, data: Any) -> Any:
        code = function(x, data)
        return (-np.inf if code is None else code + 0.0,)

    return entries


def _recoded(function: LaneFunction, size: int, count: int) -> LaneFunction:
    def entry(place: int) -> LaneFunction:
        def recoded_entry(code: Any, tables: Any) -> Any:
            old, new = tables
            result = code[place] + 0.0
            for row in range(count):
                same = True
                for axis in range(size):
                    same = same & (code[axis] == old[row, axis])
                result = where(same, new[row, place], result)
            return result

        return recoded_entry

    recode = as_tuple(map(entry, range(size)))
    return lambda x, data: recode(function(x, data[2:]), data[:2])
