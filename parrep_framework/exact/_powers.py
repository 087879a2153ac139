"""The chain conditioned to stay in a small state, at any time, by repeated squaring."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework.exact._form import Floats, Matrix

LEVELS = 63
# Products of smaller entries would be subnormal, which slows a matrix product a hundredfold.
_NEGLIGIBLE = 1e-150
_SETTLED = 1e-13


@attrs.frozen(eq=False)
class Survivors:
    """For each of several starts: log P(still in the state), and the law given that it is.

    Keeping the two apart preserves an exit probability far below the rounding error of a row sum.
    """

    laws: Floats
    log_alive: Floats

    @classmethod
    def after_step(cls, inner: Floats, leak: Floats) -> Survivors:
        staying = inner.sum(axis=1)
        with np.errstate(divide="ignore"):
            log_alive = np.where(leak < 0.5, np.log1p(-np.minimum(leak, 0.5)), np.log(staying))
        return cls(_normalised(inner), log_alive)

    def __getitem__(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Survivors:
        return Survivors(self.laws[rows], self.log_alive[rows])

    def log_alive_then(self, later: Floats) -> Floats:
        """Log survival through a further stretch, whose log survival by position is `later`."""
        lost = self.laws @ -np.expm1(later)
        result = np.log1p(-np.minimum(lost, 0.5))
        if (most := lost > 0.5).any():
            top = later.max() if np.isfinite(later.max()) else 0.0
            with np.errstate(divide="ignore"):
                result[most] = top + np.log((self.laws @ np.exp(later - top))[most])
        return self.log_alive + result

    def then(self, stride: Survivors) -> Survivors:
        """Carry on through `stride`, which has one row for each position."""
        later = stride.log_alive
        top = later.max() if np.isfinite(later.max()) else 0.0
        weights = self.laws * np.exp(later - top)
        laws = _normalised(_normalised(weights) @ stride.laws)
        return Survivors(laws, self.log_alive_then(later))

    def distances(self, qsd: Floats) -> Floats:
        """Total variation to `qsd`. NaN for a start that cannot have survived."""
        return np.where(self.laws.any(axis=1), np.abs(self.laws - qsd).sum(axis=1) / 2, np.nan)


def _normalised(weights: Floats) -> Floats:
    laws: Floats = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-305)
    laws[laws < _NEGLIGIBLE] = 0
    return laws


class Powers:
    """Strides of 1, 2, 4, … steps from every position."""

    def __init__(self, inner: Matrix, leak: Floats) -> None:
        self._strides = [Survivors.after_step(inner.toarray(), leak)]
        self._settled = False

    def stride(self, level: int) -> Survivors:
        """2**level steps."""
        while len(self._strides) <= level:
            last = self._strides[-1]
            if self._settled:
                # The laws no longer change, so all further levels share one matrix.
                self._strides.append(Survivors(last.laws, last.log_alive_then(last.log_alive)))
                continue
            new = last.then(last)
            self._settled = bool(np.allclose(new.laws, last.laws, rtol=_SETTLED, atol=1e-140))
            self._strides.append(new)
        return self._strides[level]

    def advance(self, start: Survivors, steps: int) -> Survivors:
        for level in range(steps.bit_length()):
            if steps >> level & 1:
                start = start.then(self.stride(level))
        return start

    def everywhere(self, steps: int) -> Survivors:
        """`steps` steps from every position."""
        if steps == 0:
            size = len(self._strides[0].log_alive)
            return Survivors(np.eye(size), np.zeros(size))
        top = steps.bit_length() - 1
        return self.advance(self.stride(top), steps - 2**top)

    def log_survival(self, start: Survivors, times: NDArray[np.int64]) -> Floats:
        """From one start, at sorted distinct times. Times with the same high bits share work."""
        batch = max(1, 2**22 // start.laws.shape[1])
        parts = [self._descend(start, times[i : i + batch]) for i in range(0, len(times), batch)]
        return np.concatenate(parts) if parts else np.empty(0)

    def _descend(self, nodes: Survivors, times: NDArray[np.int64]) -> Floats:
        prefixes = np.zeros(1, dtype=np.int64)
        for level in reversed(range(int(times[-1]).bit_length())):
            longer = np.unique(times >> level)
            nodes = nodes[np.searchsorted(prefixes, longer >> 1)]
            if (odd := longer % 2 == 1).any():
                moved = nodes[odd].then(self.stride(level))
                nodes.laws[odd], nodes.log_alive[odd] = moved.laws, moved.log_alive
            prefixes = longer
        return nodes.log_alive

    def worst_distance(self, qsd: Floats, steps: int) -> float:
        return float(np.fmax.reduce(self.everywhere(steps).distances(qsd)))

    def decorrelation_time(self, qsd: Floats, tolerance: float) -> int | None:
        """Double the time until every start is close, then bisect on the starts that were not."""
        if 1 - qsd.min() <= tolerance:
            return 0
        for level in range(LEVELS):
            if not (self.stride(level).distances(qsd) > tolerance).any():
                break
        else:
            return None
        if level == 0:
            return 1
        steps, far = 1 << (level - 1), self.stride(level - 1)
        for lower in reversed(range(level - 1)):
            far = far[far.distances(qsd) > tolerance]
            later = far.then(self.stride(lower))
            if (later.distances(qsd) > tolerance).any():
                steps, far = steps + (1 << lower), later
        return steps + 1
