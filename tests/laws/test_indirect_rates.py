"""A rate that missed stays can explain in full still has an interval."""

import numpy as np

from parrep_framework._estimates.missed import Missed
from parrep_framework._estimates.stays import Flows, as_stays


def test_a_rate_explained_by_missed_stays_keeps_an_upper_limit():
    # States 0 and 2 are left at the rate 0.01, directly for each other one time in fifty.
    rng, states = np.random.default_rng(1), [0]
    jumps = np.array([[0, 0.98, 0.02], [0.5, 0, 0.5], [0.02, 0.98, 0]])
    for _ in range(3000):
        states.append(rng.choice(3, p=jumps[states[-1]]))
    visits = np.array(states), rng.geometric(0.01, len(states))
    flows = Flows.of(lambda: as_stays([visits]), 3)
    missed = Missed(flows, np.ones(3), np.array([0, 0.2, 0]), np.zeros(3))
    rates = missed.real_rates(flows.rates())
    direct = rates[abs(flows.source - flows.target) == 2]
    assert direct[:, :2].tolist() == [[0, 0], [0, 0]]
    assert (direct[:, 2] > 0).all()
    assert (rates[:, 2] > rates[:, 1]).all()
