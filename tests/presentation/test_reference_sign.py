"""The walk's second eigenvalue is negative, which is why a finite t_phase biases its parity."""

import numpy as np

from parrep_framework.exact import analyze
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk


def test_the_walks_second_eigenvalue_is_negative():
    state = analyze(RandomWalk(0.75), Grid(-5.5, 11), 0).state(0)
    first, times = 1 - state.exit_probability, np.arange(40, 60)
    changes = np.diff(state.survival(times, 0) / first**times)
    assert (changes[1:] * changes[:-1] < 0).all()
