from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import InputError
from parrep_framework.lanes import LaneValue, where
from parrep_framework.readers import Labelling, read_labels
from parrep_plugins._codes import numbered
from parrep_plugins.finite._chain import FiniteChain


@attrs.frozen(init=False, slots=False, eq=False)
class Labels:
    """States that are given by a label for each row of a matrix or each site of a lattice.

    Args:
        labels: A file, an array or a list. A label is an integer or a name, and -1 means no state.
            Labels that are listed beside row names are matched to the kernel's rows by name.
        kernel: The kernel whose rows are labelled. A run supplies it.
        array: Which array or sheet to take from a file that has several, or which column of a
            table.
        layout: Whether each line of a text file is one label, a row name and a label, or a row of a
            lattice.
        header: Whether a text table starts with a header. By default this is detected.
        encoding: The encoding of a text file that has no byte-order mark.
    """

    index: NDArray[np.int64]
    labels: tuple[int | str, ...]
    _source: Labelling = attrs.field(repr=False, eq=False)

    def __init__(
        self,
        labels: Path | object,
        *,
        kernel: object = None,
        array: str | None = None,
        layout: Literal["list", "named", "table"] | None = None,
        header: bool | None = None,
        encoding: str | None = None,
    ) -> None:
        if array is None and _lists_members(labels):
            raise InputError(
                'labels lists the rows of each state. Give the state of each row, as in {"row": '
                '"state"}, with None for a row in no state.'
            )
        read = read_labels(labels, array=array, layout=layout, header=header, encoding=encoding)
        self.__attrs_init__(_fitted(read, kernel).index, read.labels, read)

    @functools.cached_property
    def _table(self) -> tuple[int | str | None, ...]:
        return (*self.labels, None)

    def all_states(self) -> tuple[int | str, ...]:
        return self.labels

    def for_kernel(self, kernel: object) -> Self:
        """A copy in the order of the kernel's rows."""
        index = _fitted(self._source, kernel).index
        notes = self._source.notes + self._notes_on_order(getattr(kernel, "names", None))
        if np.array_equal(index.ravel(), self.index.ravel()) and not notes:
            return self
        fitted = copy.copy(self)
        object.__setattr__(fitted, "index", index)
        object.__setattr__(fitted, "notes", notes)
        return fitted

    def _notes_on_order(self, names: Sequence[str] | None) -> tuple[str, ...]:
        """A cross-tabulation sorts its rows by name, which may not be the order of the list."""
        if self._source.names is not None or not names or all(map(str.isdecimal, names)):
            return ()
        pairs = [f"{name} in {self.state_of(row)}" for row, name in enumerate(names[:8])]
        return (
            "The labels have no row names, so they follow the order of the matrix's rows: "
            f"{', '.join(pairs)}{', …' * (len(names) > 8)}. To match them by name, give each "
            "row's name beside its label, as a dict or as two columns.",
        )

    def validate(self, kernel: object) -> None:
        fitted = _fitted(self._source, kernel).index
        if not np.array_equal(fitted.ravel(), self.index.ravel()):
            raise InputError(
                "The labels list other rows than the matrix does, or in another order. "
                "Use Labels(labels, kernel=kernel) to match them by name."
            )

    def state_of(self, x: int | NDArray[np.int64]) -> int | str | None:
        """A position beyond the array is in no state."""
        if isinstance(x, int) and self.index.ndim == 1:
            return self._table[self.index.item(x)] if 0 <= x < len(self.index) else None
        return self.states_of(np.asarray(x)[None])[0]

    def states_of(self, positions: NDArray[Any]) -> list[int | str | None]:
        sites = positions.reshape(len(positions), -1)
        if sites.dtype.kind not in "iu" or sites.shape[1] != self.index.ndim:
            raise InputError(
                f"Labels of shape {self.index.shape} need positions of {self.index.ndim} "
                f"integer(s), got {positions[0]}. For real positions, use the grid, boxes or "
                "centres partition."
            )
        inside = np.all((sites >= 0) & (sites < self.index.shape), axis=1)
        found = np.where(inside, self.index[tuple((sites * inside[:, None]).T)], -1)
        return [self._table[entry] for entry in found.tolist()]

    def lane_value(self, x: object) -> LaneValue:
        axes = self.index.ndim

        def code(x: Any, data: Any) -> Any:
            codes, extents, beyond = data
            site, inside = x[0], np.uint64(x[0]) < np.uint64(extents[0])
            for axis in range(1, axes):
                site = site * extents[axis] + x[axis]
                inside = inside & (np.uint64(x[axis]) < np.uint64(extents[axis]))
            return codes[np.uint64(where(inside, site, beyond))]

        codes = np.append(self.index, -1).astype(np.float64)
        data = codes, np.array(self.index.shape), self.index.size
        return LaneValue(code, data, code_of=numbered(self.labels))


def _lists_members(labels: object) -> bool:
    if not isinstance(labels, Mapping) or len(labels) < 2:
        return False
    members = [row for rows in labels.values() if isinstance(rows, list | set) for row in rows]
    are_names = all(isinstance(row, str) for row in members)
    return are_names and len(set(members)) == len(members) > 0 and "labels" not in labels


def _fitted(labelling: Labelling, kernel: object) -> Labelling:
    shape = getattr(kernel, "shape", None)
    if shape is None:
        return labelling
    if isinstance(kernel, FiniteChain):
        return kernel._fitted(labelling)
    if len(shape) == 1:
        return labelling.aligned(shape[0], getattr(kernel, "names", None))
    if labelling.index.shape != tuple(shape):
        raise InputError(
            f"The labels have shape {labelling.index.shape}, but the lattice has shape {shape}. "
            "Give one label for each site, with -1 for no state."
        )
    return labelling
