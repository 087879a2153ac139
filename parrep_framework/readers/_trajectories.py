"""Counts of transitions in discrete trajectories. No pair is counted across a join."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import check_positions, dense, naming, refuse_column
from parrep_framework.readers._label_text import HEADING, TIME_HEADING, read_cells
from parrep_framework.readers._labels import Labelling, factorise
from parrep_framework.readers._lines import Delimited
from parrep_framework.readers._names import Named, as_names, is_automatic, is_even, listed
from parrep_framework.readers._numbers import MISSING, is_number
from parrep_framework.readers._sources import load
from parrep_framework.readers._spellings import notes_on_spelling, same_text
from parrep_framework.readers._table import (
    Column,
    Labelled,
    Table,
    as_numbers,
    is_remark,
    structured,
)
from parrep_framework.readers._text import are_file_names, matching_files
from parrep_framework.readers._triplets import assemble

_RUN = re.compile(
    r"(traj|trajectory|run|replica|walker|chain|sim|simulation|subject|particle|file)"
    r"([ _.]?\w{1,6})?|id",
    re.IGNORECASE,
)
_TITLE = re.compile(r"(?-i:x|V1|Var1)|micro[ _]?states?|traj|trajectory", re.IGNORECASE)
_FLAWED_FRAME = re.compile(r"#.*|.* \d+|\d+\D+")


@attrs.frozen(eq=False)
class _Run(Labelling):
    """Frames, which may be of several trajectories, one after another."""

    joins: NDArray[np.intp] = attrs.field(factory=lambda: np.zeros(0, np.intp), kw_only=True)
    """The frames at which a trajectory other than the first starts."""
    note: str = attrs.field(default="", kw_only=True)


def count_transitions(
    source: object, lag: int, *, array: str | None, header: bool | None, encoding: str | None
) -> Named:
    """Count every pair of frames `lag` apart, except those with a frame in no position."""
    sources: list[Any] = [source]
    if isinstance(source, Iterator):  # Such as Path.glob gives.
        sources = [source := list(source)]
    if isinstance(source, str | os.PathLike) or are_file_names(source):
        patterns: Any = source if isinstance(source, list | tuple) else [source]
        sources = [file for pattern in patterns for file in matching_files(pattern)]
    runs: list[_Run] = []
    for one in sources:
        with naming(one, "matrix"):
            content, column = load(one, "trajectory", array=array, encoding=encoding)
            runs += _runs(content, column, header)
    with naming(source, "matrix"):
        return _counted(runs, lag)


def _counted(runs: list[_Run], lag: int) -> Named:
    kept = same_text(label for run in runs for label in run.labels)
    labels = {kept.get(label, label) for run in runs for label in run.labels}
    ordered = sorted(labels, key=lambda label: (isinstance(label, str), label))
    place = {label: i for i, label in enumerate(ordered)}
    pairs = []
    for run in runs:
        frames = np.array([*(place[kept.get(label, label)] for label in run.labels), -1])[run.index]
        before, after = frames[:-lag], frames[lag:]
        known = (before >= 0) & (after >= 0)
        if len(run.joins):
            number = np.bincount(run.joins, minlength=len(frames)).cumsum()
            known &= number[:-lag] == number[lag:]
        pairs.append((before * len(ordered) + after)[known])
    codes, counts = np.unique(np.concatenate(pairs), return_counts=True)
    if not len(codes):
        total = sum(len(run.index) for run in runs)
        remedy = "Lower it." if labels else "All of them are empty or -1: fill in the states."
        raise InputError(f"its {total:,} frames hold no transition at lag = {lag}. {remedy}")
    matrix = assemble(codes // len(ordered), codes % len(ordered), counts, len(ordered))
    if all(isinstance(label, int) for label in ordered):
        if int(ordered[0]) < 0:
            raise InputError(f"it visits {ordered[0]}. Number positions from 0, with -1 for none.")
        check_positions(int(ordered[-1]) + 1)
        named = Named.numbered(matrix, np.array(ordered), np.array(ordered))
    else:
        named = Named.of(matrix, [str(label) for label in ordered])
    count = sum(len(run.joins) + 1 for run in runs)
    what = "a trajectory" if count == 1 else f"{count:,} trajectories"
    notes = [f"The chain was estimated from {what}, at a lag of {lag}."]
    notes += [*sorted({run.note for run in runs} - {""}), *notes_on_spelling(ordered)]
    return attrs.evolve(named, notes=notes)


def _runs(content: Any, column: str | None, header: bool | None) -> list[_Run]:
    if isinstance(content, Delimited):
        content = read_cells(content, header=header, layout=None, is_long=True)
        if header is None:
            content, note = _below_title(content)
            return [
                attrs.evolve(run, note=run.note or note) for run in _from_table(content, column)
            ]
    if isinstance(content, Labelled) and content.values.ndim == 2:
        along = [bool(TIME_HEADING.fullmatch(title)) for title in content.titles]
        if along.count(True) == 1:
            content = list(content.values.T if along[0] else content.values)
    if isinstance(content, Labelled):
        content = content.values
    if isinstance(content, Table):
        return _from_table(content, column)
    if isinstance(content, np.ndarray) and content.dtype.hasobject and content.ndim == 1:
        content = content.tolist()
    if isinstance(content, list | tuple) and content and _is_several(content):
        parts = [structured(part) for part in content if len(part)]
        return [run for part in parts for run in _runs(part, column, header)]
    refuse_column(column)
    index, labels = factorise(dense(content))
    if sum(length > 1 for length in index.shape) > 1:
        raise InputError(
            f"with lag it must hold discrete trajectories, but its shape is {index.shape}. Give "
            "several as a list, such as list(array) for one a row. For a matrix, remove lag."
        )
    return [_Run(index.ravel(), labels)]


def _is_several(items: list[Any] | tuple[Any, ...]) -> bool:
    def length(item: Any) -> int | None:
        axes: int = getattr(item, "ndim", 0)
        return len(item) if axes or isinstance(item, list | tuple) else None

    if length(items[0]) is None:
        return False
    lengths = set(map(length, items))
    return None not in lengths and lengths != {1}  # Lists of one frame each are a column.


def _below_title(table: Table) -> tuple[Table, str]:
    """A first line that never comes again may be a title. Gives the table and any warning."""
    frames = table.cells[:, 0]
    if table.titles:
        title, *others = table.titles
        is_odd = not others and _FLAWED_FRAME.fullmatch(title) and not _RUN.fullmatch(title)
        note = f"Warning: the first line, {title!r}, was taken for a title and not for a frame."
        return table, note * bool(is_odd)
    if table.cells.shape[1] > 1 or len(frames) < 2 or (frames[1:] == frames[0]).any():
        return table, ""
    first = (names := as_names(frames[:1000]))[0]
    # pandas writes 0 above a series that has no name.
    if _TITLE.fullmatch(first) or (first == "0" and as_numbers(frames[1:2]) is None):
        return attrs.evolve(table, cells=table.cells[1:], titles=[first]), ""
    if first in MISSING or (first != "0" and as_numbers(frames[:1]) is not None):
        return table, ""
    doubt = f"first line, {first!r}, is never met again"
    # Such as A above B and C, or S1 above S12.
    is_alike = len({(re.sub(r"\d+|^.$", "#", name), name.islower()) for name in names}) == 1
    if first != "0" and not is_alike:
        raise InputError(
            f"its {doubt}, so it may be a title or a state. Set header = true or header = false."
        )
    note = f"Warning: the {doubt}. It was taken for a state. If it is a title, set header = true."
    return table, note * (first != "0" or len(frames) > 10)


def _from_table(table: Table, column: str | None) -> list[_Run]:
    if len(table.cells) == 1 and not table.titles:
        refuse_column(column)
        return [_Run(*factorise(table.cells[0], is_written=table.is_written))]
    columns, titles = table.columns, table.headings
    cells = [i for i in range(len(table.keys), len(titles)) if not is_remark(titles[i])]
    named = table.find(column) if column else [i for i in cells if HEADING.fullmatch(titles[i])]
    named = named or (cells if len(cells) == 1 else [])
    if (
        not column
        and named
        and TIME_HEADING.fullmatch(titles[named[0]])
        and not _repeats(columns[named[0]])
    ):
        raise InputError(f"it has only the column {titles[named[0]]!r}. Add one with the states.")
    others = [i for i in range(len(titles)) if i not in named]
    run = [i for i in others if _RUN.fullmatch(titles[i]) and not titles[i][-1].isdigit()]
    times = [i for i in others if TIME_HEADING.fullmatch(titles[i])]
    if table.titles and not is_automatic(titles):
        numbering = [i for i in others if not titles[i] and (i == 0 or i < len(table.keys))]
    else:
        first = as_numbers(columns[0])
        is_rising = len(titles) == 2 and first is not None and len(first) > 2
        numbering = [0] if is_rising and (np.diff(columns[0].astype(float)) > 0).all() else []
    states = named or [i for i in cells if i not in run + times + numbering]
    if len(states) == len(titles) == 2 and not column and not _repeats(columns[0]):
        states = [1] if _repeats(columns[1]) else states  # The first only names the frames.
    if len(states) != 1 and not (column and states):
        which = f"the columns {listed(titles)}" if table.titles else f"{len(titles)} columns"
        raise InputError(
            f"with lag it must hold discrete trajectories, but it has {which}. Title the one with "
            'the states "state", or choose it with array = TITLE; a pattern such as "run*" takes '
            "one trajectory from each column that it matches. For a matrix, remove lag."
        )
    run = [i for i in run if _repeats(columns[i])]
    numbers = [as_numbers(columns[i]) for i in times + numbering]
    clock = [column for column in numbers if column is not None and np.isfinite(column).all()]
    order, joins, note = _in_order(
        [columns[i] for i in run], next(iter(clock), None), len(table.cells)
    )
    if not clock:
        note = "".join(_note_on_broken_clock(titles[i], columns[i]) for i in times[:1])
    is_written = table.is_written
    return [
        _Run(*factorise(columns[i][order], is_written=is_written), joins=joins, note=note)
        for i in states
    ]


def _note_on_broken_clock(title: str, column: Column) -> str:
    """Dates and other text were never a clock, but numbers with a flaw among them were."""
    cells = as_names(column)
    if not any(map(is_number, cells[:: len(cells) // 8 + 1])):
        return ""
    row = next((row for row, cell in enumerate(cells) if not _is_finite(cell)), None)
    if row is None:
        return ""
    return (
        f"Warning: the column {title!r} holds {cells[row]!r} in frame {row + 1}, so it could not "
        "show where a trajectory ends. The rows were taken in their order. Mend that cell."
    )


def _is_finite(cell: str) -> bool:
    return is_number(cell) and "inf" not in cell.lower()


def _repeats(column: Column) -> bool:
    return len(set(column[:1000].tolist())) < len(column[:1000]) or len(set(column)) < len(column)


def _in_order(
    runs: list[Column], times: NDArray[np.float64] | None, size: int
) -> tuple[NDArray[np.intp], NDArray[np.intp], str]:
    """The rows by trajectory and then by time, where trajectories start, and any warning."""
    order, is_new = np.arange(size), np.zeros(size - 1, dtype=bool)
    if runs:
        codes = np.array([factorise(np.array(run, dtype=object))[0] for run in runs])
        order = np.lexsort(codes)
        is_new |= np.diff(codes[:, order]).any(axis=0)
    if times is None:
        return order, np.flatnonzero(is_new) + 1, ""
    if (np.diff(times[order])[~is_new] <= 0).any():
        by_time = order[np.lexsort([times[order], np.append(0, is_new.cumsum())])]
        if np.diff(times[by_time])[~is_new].all():  # The rows were only shuffled.
            order = by_time
    steps = np.diff(times[order])
    is_new |= steps <= 0  # A clock that starts again starts another trajectory.
    note = ""
    if not is_even(np.append(0, steps[~is_new].cumsum())):
        note = "Warning: the frames are unevenly spaced in time. Each row was taken as one step."
    return order, np.flatnonzero(is_new) + 1, note
