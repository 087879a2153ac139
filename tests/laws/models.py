"""Small chains with exact answers. Each is left quickly, so that N·p is large and errors show."""

import functools

import attrs
import numpy as np

from parrep_framework import ParRep
from parrep_framework.exact import analyze
from parrep_plugins.backends import Serial
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk

# Not reversible. The states {0, 1, 2}, {3, 4} and {5} are entered only at 0, 3 and 5.
MATRIX = np.array(
    [
        [0.50, 0.45, 0.05, 0.00, 0.00, 0.00],
        [0.10, 0.40, 0.44, 0.06, 0.00, 0.00],
        [0.35, 0.10, 0.37, 0.03, 0.00, 0.15],
        [0.01, 0.00, 0.00, 0.59, 0.40, 0.00],
        [0.05, 0.00, 0.00, 0.30, 0.60, 0.05],
        [0.05, 0.00, 0.00, 0.05, 0.00, 0.90],
    ]
)
LABELS = [0, 0, 0, 1, 1, 2]
ENTRIES = {0: 0, 1: 3, 2: 5}


@attrs.frozen(slots=False)
class Case:
    kernel: object
    partition: object
    start: object

    @functools.cached_property
    def chain(self):
        return analyze(self.kernel, self.partition, self.start)

    @property
    def state(self):
        return self.chain.state(self.chain.state_of(self.start))

    @functools.cached_property
    def relaxed(self):
        """Steps after which the distance to the QSD is far below what any test here resolves."""
        return self.state.decorrelation_time(1e-4)

    def parrep(self, **settings):
        return ParRep(self.kernel, self.partition, **{"backend": Serial(), **settings})


FINITE = Case(FiniteChain(MATRIX), Labels(LABELS), 0)
CASES = {
    "finite": FINITE,
    "walk": Case(RandomWalk(0.75), Grid(origin=-1.5, width=3), 1),
    "diffusion": Case(EulerMaruyama("-2*cos(pi*x)", beta=0.5, dt=0.05), Grid(-1, 2), 0.5),
    "lattice": Case(
        MetropolisLattice([[0.0, 0.3, 1.0], [0.2, 0.5, 0.8], [1.5, 0.4, np.inf]]),
        Grid(origin=0, width=2),
        [0, 1],
    ),
}
