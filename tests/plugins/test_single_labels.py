"""`state_of` takes a shorter way than `states_of`, and must give the same labels."""

import itertools

import numpy as np
import pytest

from parrep_framework import InputError
from parrep_plugins.partitions import Boxes, NearestCentre

EDGES = [-np.inf, -1.0, -0.5, -0.0, 0.1, np.nextafter(0.5, 0), 0.5, 1.0, 1e200, np.inf, np.nan]


@pytest.mark.parametrize(
    ("partition", "axes"),
    [
        (Boxes({"a": [-np.inf, -0.5], "b": [0, 0.5], "c": [0.5, np.inf]}), 1),
        (Boxes({0: [[-1, -1], [0, 0.5]], 1: [[0, -np.inf], [1, 1]]}), 2),
        (NearestCentre({"l": -1, "r": 1}), 1),
        (NearestCentre([[0, 0], [1, 0], [0, 1]], radius=0.5), 2),
    ],
)
def test_one_position_has_the_label_that_it_has_among_many(partition, axes):
    points = np.array(list(itertools.product(EDGES, repeat=axes)))
    with np.errstate(over="ignore"):
        expected = partition.states_of(points)
    for form in np.array, tuple, lambda point: point if axes > 1 else float(point[0]):
        assert [partition.state_of(form(point)) for point in points] == expected
    with pytest.raises(InputError, match="3 coordinate"):
        partition.state_of([0, 0, 0])
