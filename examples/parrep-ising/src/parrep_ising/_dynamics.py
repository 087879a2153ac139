from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework import InputError
from parrep_framework.arguments import positive_number, whole_number
from parrep_framework.lanes import LaneStep

Spins = NDArray[np.int64]


@attrs.frozen(slots=False)
class Ising:
    """Metropolis flips at random sites of a periodic lattice. One step is a sweep: size² tries.

    The coupling is 1. A position is a square array of ±1, and a start may be "down" or "up".
    """

    temperature: float
    field: float = 0.0
    size: int = 32

    def __attrs_post_init__(self) -> None:
        positive_number("temperature", self.temperature)
        if whole_number("size", self.size, least=2, most=1024).bit_count() != 1:
            raise InputError(f"size must be a power of two, got {self.size}.")
        if not math.isfinite(self.field):
            raise InputError(f"field must be a finite number, got {self.field!r}.")

    @functools.cached_property
    def _acceptance(self) -> NDArray[np.float64]:
        """At 5 (spin + 1) / 2 + the number of neighbours that point up."""
        spin, neighbours = np.repeat([-1, 1], 5), np.tile(np.arange(-4, 5, 2), 2)
        cost = 2 * spin * (neighbours + self.field)
        return np.asarray(np.exp(-np.maximum(cost, 0) / self.temperature))

    def position(self, value: Any) -> Spins:
        shape = self.size, self.size
        if isinstance(value, str) and value in ("down", "up"):
            return np.full(shape, 1 if value == "up" else -1, dtype=np.int64)
        if np.shape(value) != shape or not np.isin(value, (-1, 1)).all():
            raise InputError(f'start must be "down", "up" or an array of ±1 with shape {shape}.')
        return np.array(value, dtype=np.int64, order="C")

    def step(self, x: Spins, rng: np.random.Generator) -> Spins:
        x = np.ascontiguousarray(x)  # so that ravel gives a view
        _compiled_sweep(self.size)(x.ravel(), rng.random(x.size), (self._acceptance,))
        return x

    def lane_step(self, x: Spins) -> LaneStep:
        flip = _try_flip(self.size)
        return LaneStep(flip, (self._acceptance,), uniforms=1, dtype=int, repeat=self.size**2)


def _try_flip(size: int) -> Callable[[Any, Any, Any, Any], None]:
    sites, last_site, last_column = size * size, size * size - 1, size - 1

    def try_flip(x: Any, uniform: Any, normal: Any, data: Any) -> None:
        # The leading bits of the draw pick the site, and the rest decide.
        site = int(uniform[0] * sites)
        chance, row = uniform[0] * sites - site, site & ~last_column
        # Unsigned indices spare numba its test for negative ones.
        neighbours = (
            x[np.uint64((site + size) & last_site)]
            + x[np.uint64((site - size) & last_site)]
            + x[np.uint64(row | (site + 1) & last_column)]
            + x[np.uint64(row | (site - 1) & last_column)]
        )
        spin = x[np.uint64(site)]
        accepted = chance < data[0][np.uint64(5 * spin + neighbours + 9 >> 1)]
        x[np.uint64(site)] = spin - 2 * spin * accepted

    return try_flip


@functools.cache
def _compiled_sweep(size: int) -> Any:
    import numba  # only now, so that listing plugins stays quick

    try_flip = numba.njit(_try_flip(size), inline="always")

    def sweep(x: Spins, uniforms: NDArray[np.float64], data: Any) -> None:
        for uniform in uniforms:
            try_flip(x, (uniform,), None, data)

    return numba.njit(sweep, nogil=True)
