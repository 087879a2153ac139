"""A jump process with the rate matrix Q, through the chain I + h Q.

That chain has the same stationary law, QSDs and exit laws, and its mean times are those of the
process divided by h. Only such quantities are offered, so that all are exact.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.exact._form import Floats, MatrixForm
from parrep_framework.exact._state import ExitLaw, StateAnalysis


class JumpStateAnalysis:
    """The exact solution for one state of a jump process, from `JumpAnalysis.state`.

    Attributes:
        label: The label of the state.
        positions: The positions in the state.
    """

    def __init__(self, state: StateAnalysis, time_step: float) -> None:
        self._state, self._time_step = state, time_step
        self.label, self.positions = state.label, state.positions

    @property
    def obstacle(self) -> str | None:
        """Why ParRep's theory does not apply, or None."""
        return self._state.obstacle

    @property
    def qsd(self) -> Floats:
        """The quasistationary distribution, as weights on `positions`."""
        return self._state.qsd

    def mean_exit_time(self, start: Any = None) -> float:
        """The mean time to leave. From the quasistationary distribution, it is exponential.

        Args:
            start: The position at time 0, which must lie in the state. By default, the chain starts
                from the quasistationary distribution.
        """
        return self._state.mean_exit_time(start) * self._time_step

    def exit_law(self, start: Any = None) -> ExitLaw:
        """The distribution of the first position outside the state.

        Args:
            start: The position at time 0, which must lie in the state. By default, the chain starts
                from the quasistationary distribution.
        """
        return self._state.exit_law(start)


class JumpAnalysis:
    """The exact solution of a jump process, from `analyze`. Times are in the model's unit."""

    def __init__(self, chain: Any, form: MatrixForm) -> None:
        assert form.time_step is not None
        self._chain, self._form, self._time_step = chain, form, form.time_step
        self.states: tuple[Hashable, ...] = chain.states
        self.notes = form.notes
        self._refuse_use_of_held_entries("The partition", chain._partition.state_of)

    def state_of(self, x: Any) -> Hashable | None:
        """The label of the state that holds the position `x`, or None.

        Args:
            x: A position.
        """
        label: Hashable | None = self._chain.state_of(x)
        return label

    def state(self, label: Hashable) -> JumpStateAnalysis:
        """The analysis of one state.

        Args:
            label: The label of the state.
        """
        return JumpStateAnalysis(self._chain.state(label), self._time_step)

    def stationary_law(self) -> tuple[NDArray[Any], Floats]:
        """All positions, and the long-run share of time at each."""
        positions, law = self._chain.stationary_law()
        return positions, law

    def stationary_weights(self) -> dict[Hashable | None, float]:
        """The long-run share of time in each state, and under None that in no state."""
        return dict(self._chain.stationary_weights())

    def average(self, observable: Callable[[Any], float]) -> float:
        """The long-run mean of a function of the position.

        Args:
            observable: The function to average.
        """
        self._refuse_use_of_held_entries("The observable", observable)
        return float(self._chain.average(observable))

    def lifetime(self, label: Hashable) -> float:
        """The mean time from settling in a state to settling in another, less that in transit.

        Args:
            label: The label of the state.
        """
        return float(self._chain.lifetime(label)) * self._time_step

    def rates(self, label: Hashable) -> dict[Hashable, float]:
        """The rate constants out of a state, by the next state in which it settles.

        Args:
            label: The label of the state.
        """
        return {to: rate / self._time_step for to, rate in self._chain.rates(label).items()}

    def mean_passage_time(self, source: Hashable, target: Hashable) -> float:
        """The mean time to first reach one state, from equilibrium within another.

        Args:
            source: The label of the state where passages begin.
            target: The label of the state where they end.
        """
        return float(self._chain.mean_passage_time(source, target)) * self._time_step

    def mean_hitting_time(self, start: Any, target: Hashable) -> float:
        """The mean time to first reach a state from one position.

        Args:
            start: The position at time 0.
            target: The label of the state to reach.
        """
        return float(self._chain.mean_hitting_time(start, target)) * self._time_step

    def _refuse_use_of_held_entries(self, what: str, function: Callable[[Any], Any]) -> None:
        positions = self._form.positions
        for entry in self._form.held:
            for x in positions[:: len(positions) // 64 + 1]:
                moved = x + np.outer([-(10**9), 10**9], np.arange(len(x)) == entry)
                if any(function(other) != function(x) for other in moved):
                    raise InputError(
                        f"{what} depends on entry {entry} of the position, which the analysis "
                        "leaves out because no rate depends on it. Simulate it instead."
                    )
