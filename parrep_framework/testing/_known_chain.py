"""A small chain with a known QSD, on which samplers and backends are tried."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from parrep_framework.lanes import LaneStep, LaneValue, where

if TYPE_CHECKING:
    from parrep_framework.exact import MatrixForm

START = 0
# Position 3 is outside. Exits are frequent, so that mistreating them shows in the law.
_MATRIX = np.array(
    [
        [0.70, 0.30, 0.00, 0.00],
        [0.15, 0.55, 0.30, 0.00],
        [0.00, 0.20, 0.72, 0.08],
        [0.50, 0.00, 0.00, 0.50],
    ]
)
_CUMULATIVE = _MATRIX.cumsum(axis=1)[:, :-1].copy()


class KnownChain:
    finite = True
    shape = (len(_MATRIX),)

    def step(self, x: int, rng: np.random.Generator) -> int:
        return int(np.searchsorted(_CUMULATIVE[x], rng.random(), side="right"))

    def lane_step(self, x: int) -> LaneStep:
        return LaneStep(_step, (_CUMULATIVE.ravel(),), uniforms=1, dtype=int)

    def matrix_form(self, partition: object, start: object) -> MatrixForm:
        from parrep_framework.exact import MatrixForm

        return MatrixForm(_MATRIX, np.arange(len(_MATRIX)))


class KnownStates:
    def state_of(self, x: int) -> int:
        return int(x == 3)

    def lane_value(self, x: int) -> LaneValue:
        return LaneValue(lambda x, data: where(x[0] == 3, 1.0, 0.0))


def _step(x: Any, uniform: Any, normal: Any, data: Any) -> None:
    row = 3 * x[0]
    x[0] = 0
    for column in range(3):
        x[0] += uniform[0] >= data[0][row + column]
