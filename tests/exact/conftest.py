import numpy as np
import pytest

from parrep_framework.exact import MatrixForm, analyze
from parrep_plugins.finite import Labels


class Given:
    """A kernel whose matrix is used to the bit, with no reader in between."""

    def __init__(self, matrix):
        self.matrix = matrix

    def matrix_form(self, partition, start):
        return MatrixForm(self.matrix, np.arange(np.shape(self.matrix)[0]))


@pytest.fixture
def chain_of():
    return lambda matrix, labels, start=None: analyze(Given(matrix), Labels(labels), start)


@pytest.fixture
def state_of(chain_of):
    """The state with the given inner transitions, whose leak goes to one absorbing position."""

    def build(inner, leak=None):
        size = len(inner)
        matrix = np.eye(size + 1)
        matrix[:size, :size] = inner
        matrix[:size, size] = np.round(1 - np.sum(inner, axis=1), 14) if leak is None else leak
        return chain_of(matrix, [0] * size + [1]).state(0)

    return build
