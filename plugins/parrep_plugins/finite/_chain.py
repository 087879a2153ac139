from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs
import numpy as np

from parrep_framework import InputError
from parrep_framework.arguments import suggest, whole_number
from parrep_framework.lanes import LaneStep
from parrep_framework.readers import read_matrix
from parrep_plugins.finite._alias import AliasTables, alias_draw, alias_lane_step, alias_tables

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from parrep_framework.exact import MatrixForm


@attrs.frozen(init=False, slots=False, eq=False)
class FiniteChain:
    """A chain on the positions 0 to n - 1. Rows of `matrix` are from-positions.

    `matrix` holds probabilities or counts: a file, an array, a sparse matrix (never made dense), or
    a deeptime or QuantEcon model. The options are those of `parrep_framework.readers.read_matrix`.
    """

    matrix: csr_array[np.float64]
    names: tuple[str, ...] | None = attrs.field(repr=False, eq=False)
    notes: tuple[str, ...] = attrs.field(repr=False, eq=False)
    finite: ClassVar[bool] = True

    def __init__(
        self,
        matrix: Path | object,
        *,
        array: str | None = None,
        transpose: bool = False,
        dt: float | None = None,
        lag: int | None = None,
        counts: bool | None = None,
        layout: Literal["matrix", "triplets"] | None = None,
        first_index: int | None = None,
        header: bool | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
    ) -> None:
        read = read_matrix(
            matrix,
            array=array,
            transpose=transpose,
            dt=dt,
            lag=lag,
            counts=counts,
            layout=layout,
            first_index=first_index,
            header=header,
            decimal=decimal,
            encoding=encoding,
        )
        self.__attrs_init__(read.matrix, read.names, read.notes)

    @property
    def shape(self) -> tuple[int]:
        return (self.matrix.shape[0],)

    @functools.cached_property
    def _tables(self) -> AliasTables:
        return alias_tables(self.matrix)

    def position(self, value: object) -> int:
        """A row number, counted from 0, or a row name."""
        if not isinstance(value, str):
            return whole_number("start", value, most=self.shape[0] - 1)
        if self.names is None:
            raise InputError(f"start is {value!r}, but the rows have no names. Give a row number.")
        if value not in self.names:
            raise InputError(f"start {value!r} names no row. {suggest(value, self.names)}")
        return self.names.index(value)

    def step(self, x: int, rng: np.random.Generator) -> int:
        return alias_draw(self._tables, x, rng.random())

    def lane_step(self, x: int) -> LaneStep:
        return alias_lane_step(self._tables)

    def matrix_form(self, partition: object, start: Any) -> MatrixForm:
        from parrep_framework.exact import MatrixForm

        return MatrixForm(self.matrix, np.arange(self.shape[0]))
