"""The `rng` of a step that runs as Python. Each walker loads its own stream into it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray


class _SeedsFromStream(ISpawnableSeedSequence):
    """NumPy's own would make `rng.spawn` give the same children to every walker and every seed."""

    bits: np.random.SFC64 | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        if self.bits is None:  # it is being made
            return np.ones(n_words, dtype)
        return self._fresh().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._fresh().spawn(n_children)

    def _fresh(self) -> np.random.SeedSequence:
        assert self.bits is not None
        return np.random.SeedSequence(self.bits.random_raw(4))


def walkers_generator() -> np.random.Generator:
    seeds: Any = _SeedsFromStream()
    seeds.bits = np.random.SFC64(seeds)
    return np.random.Generator(seeds.bits)
