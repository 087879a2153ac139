"""Small chains with exact answers, and results cut from one long run."""

import attrs
import numpy as np

from parrep_plugins.finite import FiniteChain, Labels

# Two wells and a gap in no state. The edges of the wells recross the gap in bursts.
MATRIX = np.array(
    [
        [0.97, 0.03, 0.0, 0.0, 0.0],
        [0.2, 0.1, 0.5, 0.2, 0.0],
        [0.0, 0.45, 0.1, 0.45, 0.0],
        [0.0, 0.2, 0.5, 0.1, 0.2],
        [0.0, 0.0, 0.0, 0.05, 0.95],
    ]
)
WELLS = FiniteChain(MATRIX), Labels([0, 0, -1, 1, 1])


def pieces(trajectory, count):
    """Consecutive stretches of equal length, as if each were a run of its own."""
    starts, length = trajectory.starts, trajectory.durations.sum() // count
    for begin in np.arange(count) * length:
        first, last = np.searchsorted(starts, [begin, begin + length - 1], "right") - 1
        cuts = np.concatenate([[begin], starts[first + 1 : last + 1], [begin + length]])
        index = trajectory.state_index[first : last + 1]
        yield attrs.evolve(trajectory, state_index=index, durations=np.diff(cuts))


def with_visits(trajectory, states, durations):
    labels = tuple(dict.fromkeys(states))
    places = {label: place for place, label in enumerate(labels)}
    index = np.array([places[state] for state in states])
    return attrs.evolve(trajectory, labels=labels, state_index=index, durations=np.array(durations))
