import re

import numpy as np
from scipy import sparse

from parrep_framework._cli.analysis_text import describe
from parrep_framework.exact import analyze
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk


def text(chain, start, time):
    def fixed(label):
        return time

    return describe(chain, start=start, replicas=10, t_corr=fixed, t_phase=fixed, t_poll=10)


def test_the_walk():
    chain = analyze(RandomWalk(), Grid(-5.5, 11), 0)
    shown = text(chain, 0, 25)
    assert re.search(r"from the start +1262\n", shown)
    assert re.search(r"from the QSD +1255\.523\n", shown)
    assert "Worthwhile" in shown
    assert f"t_corr = {chain.state(0).decorrelation_time(1e-3)} (suggested)" in text(chain, 0, None)


def test_awkward_states_are_named(chain_of):
    matrix = [[0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]]
    shown = text(chain_of(matrix, [0, 0, 1, 2]), None, 5)
    assert all(words in shown for words in ("0 is reducible", "1 is never left", "No stationary"))


def test_thousands_of_states_are_cut_short(chain_of):
    ring = sparse.eye_array(2000, format="csr")[np.roll(np.arange(2000), 1)]
    shown = text(chain_of(ring, np.arange(2000)), 1234, 5)
    assert "Showing 10 of 2,000 states" in shown
    assert "State 1234:" in shown
    assert "Mean first passage times" in shown
    assert shown.count("\n") < 150
