"""A chain that is bound to leave long before it does, so that dephasing fails at some positions."""

import numpy as np
import pytest
from driver.test_unseen_chains import doubts, method
from scipy import stats

from laws.checks import FALSE_ALARM
from parrep_framework._driver import exit_batch

WAIT, DELAY = 200, 30
SAMPLES = 20_000  # the bias of 7% is then about twice the threshold
MATRIX = np.roll(np.eye(2 * DELAY + 2), 1, axis=1)
for site in 0, DELAY + 1:
    MATRIX[site, site : site + 2] = 1 - 1 / WAIT, 1 / WAIT
LABELS = ["A"] * (DELAY + 1) + ["B"] * (DELAY + 1)


def is_right(times):
    """An exit takes a geometric wait, and then the delay."""
    z = (times.mean() - WAIT - DELAY) / np.sqrt(WAIT * (WAIT - 1) / len(times))
    return abs(z) < stats.norm.isf(FALSE_ALARM / 2)


def test_default_exits_have_the_right_mean():
    run = method(MATRIX, LABELS, replicas=8).exits(0, SAMPLES, seed=1)
    assert run.steps.parallel > run.steps.decorrelation / 4
    assert is_right(run.times)
    assert not run.info.failed_dephasings
    assert not doubts(run)


def test_they_would_not_without_a_second_try(monkeypatch):
    monkeypatch.setattr(exit_batch, "Automatic", type(None))
    assert not is_right(method(MATRIX, LABELS, replicas=8).exits(0, SAMPLES, seed=1).times)


@pytest.mark.parametrize("kind", ["exits", "run"])
def test_with_other_settings_the_bias_is_doubted(kind):
    literal = method(MATRIX, LABELS, replicas=8, t_corr=40, recycle=False)
    run = literal.exits(0, 500, seed=1) if kind == "exits" else literal.run(0, 60_000, seed=1)
    assert "failed for only some visits to state" in doubts(run)["not-geometric"].message
