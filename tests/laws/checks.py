"""Statistical tests against exact laws. Each gives a p-value, to be held against `FALSE_ALARM`.

With fewer than 1,000 such comparisons in the suite, a correct product fails on new seeds less than
once in 1,000 runs. The chi-squared tests are asymptotic, with at least 20 expected in each cell.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6
_FEWEST_EXPECTED = 20


def counts_p_value(counts, probabilities):
    """Pearson's test of counts against a discrete law, with rare outcomes pooled."""
    counts, probabilities = np.asarray(counts), np.asarray(probabilities)
    assert abs(probabilities.sum() - 1) < 1e-6
    if counts[probabilities == 0].any():
        return 0.0
    expected = probabilities / probabilities.sum() * counts.sum()
    order = np.argsort(expected, kind="stable")
    rare = max(
        np.count_nonzero(expected < _FEWEST_EXPECTED),
        np.searchsorted(np.cumsum(expected[order]), _FEWEST_EXPECTED) + 1,
    )
    cells = [0, *range(rare, len(order))]
    assert len(cells) > 1, "too few samples for this test to fail"
    pooled = (np.add.reduceat(values[order], cells) for values in (counts, expected))
    return stats.chisquare(*pooled).pvalue


def outcomes_p_value(outcomes, law):
    """Hashable outcomes against a mapping from outcome to probability."""
    index = {outcome: place for place, outcome in enumerate(law)}
    found = [index.get(outcome, len(law)) for outcome in outcomes]
    return counts_p_value(np.bincount(found, minlength=len(law) + 1), [*law.values(), 0.0])


def times_p_value(times, survival, mean):
    """Whole times against `survival(n)` = P(τ > n), in cells that only the exact `mean` sets."""
    quantiles = np.concatenate([[0.001, 0.003, 0.01], np.linspace(0.03, 0.99, 25), [0.999]])
    edges = np.union1d(np.arange(4), np.ceil(-mean * np.log1p(-quantiles))).astype(np.int64)
    law = -np.diff(np.concatenate([[1.0], survival(edges), [0.0]]))
    counts = np.bincount(np.searchsorted(edges, times), minlength=len(law))
    return counts_p_value(counts, np.where(law < 1e-14, 0.0, law))


def independence_p_value(times, outcomes):
    """Whether the outcome depends on the quartile of the time."""
    quartile = np.searchsorted(np.unique(np.quantile(times, [0.25, 0.5, 0.75])), times)
    return stats.chi2_contingency(stats.contingency.crosstab(quartile, outcomes).count).pvalue


def mean_p_value(estimate, exact, standard_error):
    return 2 * stats.norm.sf(abs(estimate - exact) / standard_error)


def doubts(result):
    return {advice.code: advice for advice in result.warnings if advice.about == "answer"}
