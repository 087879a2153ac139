"""Metropolis dynamics on a lattice, as in Figure 1 of the paper."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from parrep_framework import Component, InputError, hookimpl
from parrep_framework.arguments import numbers, positive_number
from parrep_framework.lanes import LaneStep, where
from parrep_framework.readers import read_array

if TYPE_CHECKING:
    from parrep_framework.exact import MatrixForm

__all__ = ["MetropolisLattice"]


@attrs.frozen(init=False, slots=False, eq=False)
class MetropolisLattice:
    """Pick one of the 2d directions, and move there with probability min(1, exp(-beta ΔV)).

    `energy` is an array with any number of axes, or a file. Sites of energy inf or NaN are walls,
    as is all beyond the array. A position is an index: an int on one axis, else an array of ints.
    """

    energy: NDArray[np.float64]
    beta: float
    finite: ClassVar[bool] = True

    def __init__(
        self, energy: ArrayLike | Path, beta: float = 1.0, *, array: str | None = None
    ) -> None:
        values = read_array(energy, array=array)
        if np.isneginf(values).any() or not np.isfinite(values).any():
            raise InputError("energy must hold finite numbers, with inf or NaN for walls.")
        self.__attrs_init__(
            np.where(np.isnan(values), np.inf, values), positive_number("beta", beta)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.energy.shape

    @functools.cached_property
    def _acceptance(self) -> NDArray[np.float64]:
        """By site, then by move: 2a goes down axis a, and 2a + 1 up."""
        padded = np.pad(self.energy, 1, constant_values=np.inf)
        inner = (slice(1, -1),) * padded.ndim
        there = np.stack(
            [np.roll(padded, by, axis)[inner] for axis in range(padded.ndim) for by in (1, -1)], -1
        )
        here = np.where(np.isfinite(self.energy), self.energy, -np.inf)[..., None]
        return np.ascontiguousarray(np.exp(np.minimum(0.0, self.beta * (here - there))))

    def position(self, value: object) -> Any:
        x = numbers("start", value).ravel()
        if (
            len(x) != len(self.shape)
            or (x != np.floor(x)).any()
            or (x < 0).any()
            or (x >= self.shape).any()
        ):
            raise InputError(
                f"start must be an index into the lattice of shape {self.shape}, counted from 0, "
                f"got {value!r}."
            )
        site = x.astype(np.int64)
        if not np.isfinite(self.energy[tuple(site)]):
            raise InputError(f"start {value!r} is a wall. Choose a site of finite energy.")
        return site if len(site) > 1 else int(site[0])

    def step(self, x: Any, rng: np.random.Generator) -> Any:
        site = np.array(x, ndmin=1)
        move = int(rng.random() * 2 * len(site))
        if rng.random() < self._acceptance[(*site, move)]:
            site[move // 2] += 2 * (move % 2) - 1
        return site if len(site) > 1 else int(site[0])

    def lane_step(self, x: Any) -> LaneStep:
        axes = len(self.shape)

        def step(x: Any, uniform: Any, normal: Any, data: Any) -> None:
            acceptance, extents = data
            site = x[0]
            for axis in range(1, axes):
                site = site * extents[axis] + x[axis]
            # One draw serves twice: its whole part is the move, and its fraction is still uniform.
            scaled = uniform[0] * (2 * axes)
            move = np.int64(scaled)
            accepted = scaled - move < acceptance[np.uint64(site * (2 * axes) + move)]
            shift = where(accepted, 2 * (move & 1) - 1, 0)
            for axis in range(axes):
                x[axis] += where(move >> 1 == axis, shift, 0)

        data = self._acceptance.ravel(), np.array(self.shape)
        return LaneStep(step, data, uniforms=1, dtype=int)

    def matrix_form(self, partition: object, start: object) -> MatrixForm:
        from scipy import sparse

        from parrep_framework.exact import MatrixForm

        is_open, axes = np.isfinite(self.energy), len(self.shape)
        sites, chances = np.argwhere(is_open), self._acceptance[is_open] / (2 * axes)
        row_of = np.cumsum(is_open).reshape(self.shape) - 1
        rows, moves = np.nonzero(chances)
        targets = sites[rows]
        targets[np.arange(len(rows)), moves // 2] += 2 * (moves % 2) - 1
        entries = chances[rows, moves], (rows, row_of[tuple(targets.T)])
        staying = sparse.diags_array((1 / (2 * axes) - chances).sum(axis=1))
        matrix = sparse.csr_array(entries, shape=(len(sites),) * 2) + staying
        return MatrixForm(matrix, sites if axes > 1 else sites[:, 0])


@hookimpl
def parrep_components() -> list[Component]:
    return [Component("kernel", "lattice", MetropolisLattice)]
