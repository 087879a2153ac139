"""Random streams, derived from the seed and a place in the algorithm, never from a worker."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

REFERENCE, REPLICA, PARTICLE, SAMPLER = range(4)
_SPLIT, *_FACTORS = (
    np.array(word, dtype=np.uint64)
    for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_SHIFTS = [np.array(bits, dtype=np.uint64) for bits in (30, 27, 31)]


def streams(
    seed: np.random.SeedSequence, role: int, task: int, first: int, count: int, key: int = 0
) -> NDArray[np.int64]:
    """SFC64 states for walkers `first` onward: each is the Philox block that its place numbers."""
    counter = np.array([first, task, key, role], dtype=np.uint64)
    words = np.random.Philox(seed, counter=counter).random_raw(4 * count)
    return words.view(np.int64).reshape(count, 4)


def generator(seed: np.random.SeedSequence, task: int, key: tuple[int, ...]) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed.entropy, spawn_key=(SAMPLER, task, len(key), *key))
    )


def split(states: NDArray[np.int64]) -> NDArray[np.int64]:
    """A new stream from the state of one that goes on: each word through SplitMix64."""
    words: Any = states.view(np.uint64) + _SPLIT
    words = (words ^ (words >> _SHIFTS[0])) * _FACTORS[0]
    words = (words ^ (words >> _SHIFTS[1])) * _FACTORS[1]
    return np.asarray(words ^ (words >> _SHIFTS[2])).view(np.int64)
