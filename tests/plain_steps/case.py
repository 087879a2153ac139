"""A chain of the corpus, and the test that two samples of its exits have one law."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework import Direct

MAX_STEPS = 400


@dataclasses.dataclass
class Case:
    """A chain that leaves the state of `start` within some tens of steps."""

    kernel: Any
    partition: Any
    start: Any

    def exits(self, samples, seed, **settings):
        sim = Direct(self.kernel, self.partition, **settings)
        return sim.exits(self.start, samples, seed=seed, max_steps=MAX_STEPS)


def coordinates(x):
    if dataclasses.is_dataclass(x):
        x = dataclasses.astuple(x)
    if isinstance(x, tuple | list):
        return [number for part in x for number in coordinates(part)]
    return np.ravel(x).tolist()


def _features(exits, labels):
    """For each sample: its time, then its next state, its coordinates and their sum of squares."""
    positions = np.array([coordinates(x) for x in exits.positions], dtype=float)
    states = [labels.index(label) for label in exits.labels]
    columns = [exits.times, np.take(states, exits.next_index), *positions.T, (positions**2).sum(1)]
    # Rounded, since an atom of the law may differ in its last bits between two computations.
    finished = np.column_stack(columns).astype(np.float32)
    return np.vstack([finished, np.full((exits.unfinished, len(columns)), np.inf)]).T


def differences(ours, reference):
    """The features whose laws differ. For equal laws, there are some with probability FALSE_ALARM.

    The bound is the tail of the two-sample Kolmogorov–Smirnov statistic, 2 exp(-2 D² mn/(m + n)),
    shared among the features. Ties only make it conservative.
    """
    labels = list(dict.fromkeys([*ours.labels, *reference.labels]))
    first, second = _features(ours, labels), _features(reference, labels)
    size = 1 / (1 / first.shape[1] + 1 / second.shape[1])
    bound = math.sqrt(math.log(2 * len(first) / FALSE_ALARM) / (2 * size))
    names = ["time", "next state", *(f"x[{i}]" for i in range(len(first) - 3)), "|x|²"]
    distances = [
        stats.ks_2samp(a, b, method="asymp").statistic for a, b in zip(first, second, strict=True)
    ]
    return {name: float(d) for name, d in zip(names, distances, strict=True) if d > bound}
