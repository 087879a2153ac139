"""A chain and its states together."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from parrep_framework._errors import InputError
from parrep_framework._labels import unboxed
from parrep_framework._members import for_kernel, own_member
from parrep_framework._protocols import JumpKernel, MarkovKernel, StatePartition
from parrep_framework._row_names import refuse_function_of_names
from parrep_framework._ticks import makes_jumps
from parrep_framework.exact import _graph
from parrep_framework.exact._form import (
    Floats,
    Indices,
    Matrix,
    MatrixForm,
    as_matrix,
    find_row,
    labels_of,
    position_at,
    restrict,
)
from parrep_framework.exact._jumps import JumpAnalysis
from parrep_framework.exact._killed import mean_times, visits, weighted
from parrep_framework.exact._lifetimes import (
    Departure,
    Heart,
    departure_from,
    hearts_of,
    rates_from,
)
from parrep_framework.exact._perron import stationary_law
from parrep_framework.exact._state import StateAnalysis


class _Labelled:
    """A matrix form, with the rows of each state."""

    def __init__(self, form: MatrixForm, partition: StatePartition[Any, Hashable]) -> None:
        self.form, self.labels = form, labels_of(partition, form.positions)
        codes = {label: code for code, label in enumerate(dict.fromkeys(self.labels))}
        coded = np.fromiter(map(codes.__getitem__, self.labels), np.intp, len(self.labels))
        self.rows = dict(zip(codes, _graph.groups(coded), strict=True))

    def rows_of(self, label: Hashable) -> Indices:
        if label is None or label not in self.rows:
            known = [repr(known) for known in self.rows if known is not None]
            more = ", …" if len(known) > 10 else ""
            raise InputError(f"No state {label!r} is known. Known: {', '.join(known[:10])}{more}.")
        return self.rows[label]

    def next_law(self, x: Any) -> Floats:
        """The law one step after `x`."""
        if self.form.first_step is not None:
            return self.form.first_step(x)
        if (row := find_row(self.form.positions, x)) is None:
            raise InputError(f"Expected a position of the chain, got {x!r}.")
        return np.asarray(self.form.matrix[[row]].toarray()[0], dtype=np.float64)


class ChainAnalysis:
    """The exact solution of a chain, from `analyze`. Each part is computed on first use."""

    def __init__(
        self, kernel: Any, partition: StatePartition[Any, Hashable], start: Any = None
    ) -> None:
        self._kernel, self._partition, self._start = kernel, partition, start
        self._first = self._form_around(start)
        self._states: dict[Hashable, StateAnalysis] = {}
        self._hitting_times: dict[Hashable, Floats] = {}
        self._windows = {self._label(start): self._first} if self._first.form.window else {}

    def _form_around(self, x: Any) -> _Labelled:
        return _Labelled(self._kernel.matrix_form(self._partition, x), self._partition)

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels of all states. On an infinite space: just the state of the start."""
        if self._windows:
            return (next(iter(self._windows)),)
        return tuple(label for label in self._first.rows if label is not None)

    @property
    def notes(self) -> tuple[str, ...]:
        """The approximations made in turning the kernel into a matrix."""
        return self._first.form.notes

    def state_of(self, x: Any) -> Hashable | None:
        """The label of the state that holds the position `x`, or None.

        Args:
            x: A position.
        """
        return self._label(_position(self._kernel, x))

    def _label(self, position: Any) -> Hashable | None:
        label: Hashable | None = unboxed(self._partition.state_of(position))
        return label

    def state(self, label: Hashable) -> StateAnalysis:
        """The analysis of one state.

        On an infinite space, it must be the state of the start or border on one that was analysed
        before.

        Args:
            label: The label of the state.
        """
        if label not in self._states:
            source = self._first
            if self._windows and label is not None:
                if label not in self._windows:
                    seen = next((w for w in self._windows.values() if label in w.rows), source)
                    rows = seen.rows_of(label)
                    inside = position_at(seen.form.positions, int(rows[len(rows) // 2]))
                    self._windows[label] = self._form_around(inside)
                source = self._windows[label]
            rows = source.rows_of(label)
            self._states[label] = StateAnalysis(
                label, source.form, rows, source.labels, self.state_of
            )
        return self._states[label]

    @cached_property
    def _whole(self) -> _Labelled:
        form = self._first.form
        if not form.window:
            return self._first
        if form.widen is None:
            raise InputError(
                "This needs the whole chain, but the kernel gives one state at a time."
            )
        return _Labelled(form.widen(), self._partition)

    @cached_property
    def _stationary(self) -> Floats:
        first = None if self._start is None else self._whole.next_law(self._start)
        return _long_run_law(self._whole.form.matrix, first)

    def stationary_law(self) -> tuple[NDArray[Any], Floats]:
        """All positions, and the long-run share of time at each."""
        return self._whole.form.positions.copy(), self._stationary.copy()

    def stationary_weights(self) -> dict[Hashable | None, float]:
        """The long-run share of time in each state, and under None that in no state.

        If the chain has several closed classes, this is the expected share from the start.
        """
        law = self._stationary
        return {label: float(law[rows].sum()) for label, rows in self._whole.rows.items()}

    def lifetime(self, label: Hashable) -> float:
        """The mean time from settling in a state to settling in another, less that in transit.

        It is infinite if the chain may never settle in another.

        Args:
            label: The label of the state.
        """
        total = sum(self.rates(label).values())
        return 1 / total if total else np.inf

    def rates(self, label: Hashable) -> dict[Hashable, float]:
        """The rate constants per step out of a state, by the next state in which it settles.

        Args:
            label: The label of the state.
        """
        self._whole.rows_of(label)
        if label not in self._hearts:
            raise InputError(
                f"The chain only passes through state {label!r}, so it has no lifetime. Its "
                "mean_exit_time is defined."
            )
        return rates_from(self._departure_of, label)

    def _departure_of(self, label: Hashable) -> Departure:
        if label not in self._departures:
            self._departures[label] = departure_from(self._whole.form.matrix, self._hearts, label)
        return self._departures[label]

    @cached_property
    def _departures(self) -> dict[Hashable, Departure]:
        return {}

    @cached_property
    def _hearts(self) -> dict[Hashable, Heart]:
        return hearts_of(self._whole.form.matrix, self._whole.rows)

    def mean_passage_time(self, source: Hashable, target: Hashable) -> float:
        """The mean time to first reach one state, from equilibrium within another.

        Args:
            source: The label of the state where passages begin.
            target: The label of the state where they end.
        """
        rows = self._whole.rows_of(source)
        weights = self._stationary[rows]
        if not weights.any():
            raise InputError(
                f"State {source!r} is transient, so it has no equilibrium to start from. "
                "Use mean_hitting_time with a position."
            )
        return weighted(weights / weights.sum(), self._times_to(target)[rows])

    def mean_hitting_time(self, start: Any, target: Hashable) -> float:
        """The mean time to first reach a state from one position.

        Args:
            start: The position at time 0.
            target: The label of the state to reach.
        """
        start = _position(self._kernel, start)
        law, times = self._whole.next_law(start), self._times_to(target)
        return 0.0 if self._label(start) == target else 1 + weighted(law, times)

    def _times_to(self, target: Hashable) -> Floats:
        if target not in self._hitting_times:
            times = np.zeros(len(self._whole.labels))
            others = np.delete(np.arange(len(times)), self._whole.rows_of(target))
            times[others] = mean_times(*restrict(self._whole.form.matrix, others))
            self._hitting_times[target] = times
        return self._hitting_times[target]

    def average(
        self, observable: Callable[[Any], float], *, fold: Callable[[Any], Any] | None = None
    ) -> float:
        """The long-run mean of a function of the position.

        Args:
            observable: The function to average.
            fold: For a chain on an infinite periodic landscape, which has no stationary
                distribution: a function that maps a position outside the state of the start to the
                equivalent position inside it.
        """
        if not callable(observable):
            raise InputError(
                f"average takes a function of the position, not a {type(observable).__name__}. "
                "For a table, pass lambda x: values[x]."
            )
        refuse_function_of_names("The observable", observable, self._kernel)
        source = self._whole if fold is None else self._first
        points = [position_at(source.form.positions, row) for row in range(len(source.labels))]
        if fold is None:
            law = self._stationary
        else:
            if self._start is None or (home := self._label(self._start)) is None:
                raise InputError("fold needs a start that lies in a state. Give one to analyze.")
            rows = source.rows_of(home)
            matrix = sparse.lil_array(source.form.matrix)
            for row in np.delete(np.arange(len(points)), rows):
                outside, points[row] = points[row], fold(points[row])
                if self._label(points[row]) != home:
                    raise InputError(
                        f"fold must map into state {home!r}, but sent {outside} to {points[row]}."
                    )
                matrix[[row], :] = source.next_law(points[row])
            law = _long_run_law(as_matrix(matrix), source.next_law(self._start))
        return float(sum(law[row] * observable(points[row]) for row in np.flatnonzero(law)))


def _long_run_law(matrix: Matrix, first: Floats | None) -> Floats:
    classes = _graph.closed_classes(matrix)
    law, shares = np.zeros(matrix.shape[0]), [1.0]
    if len(classes) > 1:
        if first is None:
            raise InputError(
                f"The chain is reducible, with {len(classes):,} closed classes, so its long-run "
                "law depends on where it starts. Give analyze a start."
            )
        transient = np.delete(np.arange(len(law)), np.concatenate(classes))
        arrivals = first + matrix[transient].T @ visits(
            *restrict(matrix, transient), first[transient]
        )
        shares = [float(arrivals[rows].sum()) for rows in classes]
    for rows, share in zip(classes, shares, strict=True):
        if share:
            law[rows] = share * stationary_law(restrict(matrix, rows)[0])
    return law


def _position(kernel: object, x: Any) -> Any:
    convert = getattr(kernel, "position", None)
    if x is not None and convert is not None:
        return convert(x)
    return np.array(x) if isinstance(x, list) else x


@overload
def analyze(
    kernel: MarkovKernel[Any], partition: StatePartition[Any, Hashable], start: Any = None
) -> ChainAnalysis: ...
@overload
def analyze(
    kernel: JumpKernel[Any], partition: StatePartition[Any, Hashable], start: Any = None
) -> JumpAnalysis: ...
def analyze(
    kernel: Any, partition: StatePartition[Any, Hashable], start: Any = None
) -> ChainAnalysis | JumpAnalysis:
    """Solve a chain by linear algebra.

    Args:
        kernel: The dynamics. It must have the method `matrix_form(partition, start)`, as finite
            chains, lattices, reaction networks and `EulerMaruyama` do.
        partition: The definition of the states.
        start: A position. It is required on an infinite space, where it selects the state to
            analyse.
    """
    if own_member(kernel, "matrix_form") is None:
        raise InputError(
            f"Exact analysis needs a matrix, and {type(kernel).__name__} has no matrix_form "
            "method for its step. Compare ParRep with direct simulation instead."
        )
    partition = for_kernel(partition, kernel)
    if (validate := getattr(partition, "validate", None)) is not None:
        validate(kernel)
    refuse_function_of_names("The partition", partition.state_of, kernel)
    chain = ChainAnalysis(kernel, partition, _position(kernel, start))
    if makes_jumps(kernel) and chain._first.form.time_step is None:
        raise InputError("A jump kernel's matrix_form must come from MatrixForm.of_rates.")
    return JumpAnalysis(chain, chain._first.form) if makes_jumps(kernel) else chain
