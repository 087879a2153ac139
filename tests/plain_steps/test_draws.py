"""Each method of `rng`, compiled, against its exact law."""

import numpy as np
import pytest
from scipy import stats

from laws.checks import FALSE_ALARM, counts_p_value
from parrep_framework import Direct

SAMPLES = 100_000
QUANTILES = [3e-4, 1e-3, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999, 1 - 3e-4]


class Draw:
    """One step, which draws with the given parameters and leaves the state."""

    def __init__(self, draw, *parameters):
        self.draw, self.parameters = draw, parameters

    def step(self, x, rng):
        x[0], x[1] = 1.0, self.draw(rng, *self.parameters)
        return x


def p_value(kernel, law):
    exits = Direct(kernel, lambda x: x[0] > 0).exits(np.zeros(2), SAMPLES, seed=1)
    assert exits.info.way == "lanes", exits.info.notes
    edges = np.unique(law.ppf(QUANTILES))
    cells = np.searchsorted(edges, np.array(exits.positions.tolist())[:, 1])
    chances = np.diff([0, *law.cdf(edges), 1])
    return counts_p_value(np.bincount(cells, minlength=len(chances)), chances)


def table(values, chances):
    return stats.rv_discrete(values=(values, chances))


def poisson(rng, mean):
    return rng.poisson(mean)


def binomial(rng, n, p):
    return rng.binomial(n, p)


def gamma(rng, shape, scale):
    return rng.gamma(shape, scale)


def integers(rng, low, high):
    return rng.integers(low, high)


LAWS = {
    "random": (Draw(lambda rng: rng.random(3).max()), stats.beta(3, 1)),
    "uniform": (Draw(lambda rng: rng.uniform(high=5, low=-2)), stats.uniform(-2, 7)),
    "normal": (Draw(lambda rng: rng.normal([1, 2], [3, 4]).sum()), stats.norm(3, 5)),
    "independent normals": (
        Draw(lambda rng: (rng.standard_normal((2, 2)) ** 2).sum() + rng.standard_normal() ** 2),
        stats.chi2(5),
    ),
    "exponential": (Draw(lambda rng: rng.exponential(2.0, 3).sum()), stats.gamma(3, scale=2)),
    "integers": (Draw(integers, -3, 4), stats.randint(-3, 4)),
    "wide integers": (Draw(integers, 0, 3 * 2**61), stats.uniform(0, 3 * 2**61)),
    "low bits": (Draw(lambda rng: rng.integers(2**60) % 4), stats.randint(0, 4)),
    "endpoint": (Draw(lambda rng: rng.integers(1, 6, endpoint=True)), stats.randint(1, 7)),
    "choice": (Draw(lambda rng: rng.choice([2, 5, 7])), table([2, 5, 7], [1 / 3] * 3)),
    "weighted choice": (
        Draw(lambda rng, p: rng.choice(len(p), p=p), np.array([0.5, 0, 0.499, 0.001])),
        table(range(4), [0.5, 0, 0.499, 0.001]),
    ),
    "choices": (Draw(lambda rng: rng.choice(2, size=5, p=[0.7, 0.3]).sum()), stats.binom(5, 0.3)),
    "lognormal": (Draw(lambda rng: rng.lognormal(1, 0.5)), stats.lognorm(0.5, scale=np.e)),
    "laplace": (Draw(lambda rng: rng.laplace(1, 2)), stats.laplace(1, 2)),
    "logistic": (Draw(lambda rng: rng.logistic(1, 2)), stats.logistic(1, 2)),
    "gumbel": (Draw(lambda rng: rng.gumbel(1, 2)), stats.gumbel_r(1, 2)),
    "weibull": (Draw(lambda rng: rng.weibull(1.7)), stats.weibull_min(1.7)),
    "pareto": (Draw(lambda rng: rng.pareto(2.5)), stats.lomax(2.5)),
    "rayleigh": (Draw(lambda rng: rng.rayleigh(3)), stats.rayleigh(0, 3)),
    "triangular": (Draw(lambda rng: rng.triangular(-1, 0, 3)), stats.triang(0.25, -1, 4)),
    "cauchy": (Draw(lambda rng: rng.standard_cauchy()), stats.cauchy()),
    "student": (Draw(lambda rng: rng.standard_t(2.5)), stats.t(2.5)),
    "chi-square": (Draw(lambda rng: rng.chisquare(1.5)), stats.chi2(1.5)),
    "beta": (Draw(lambda rng: rng.beta(0.4, 2)), stats.beta(0.4, 2)),
    "dirichlet": (Draw(lambda rng: rng.dirichlet([0.5, 1, 2])[1]), stats.beta(1, 2.5)),
    "geometric": (Draw(lambda rng: rng.geometric(0.2)), stats.geom(0.2)),
    "negative binomial": (
        Draw(lambda rng: rng.negative_binomial(2.5, 0.3)),
        stats.nbinom(2.5, 0.3),
    ),
    "multinomial": (
        Draw(lambda rng: rng.multinomial(30, [0.2, 0.1, 0.3, 0.4])[1::2].sum()),
        stats.binom(30, 0.5),
    ),
    "correlated normals": (
        Draw(lambda rng: rng.multivariate_normal([1, 2], [[2, -1], [-1, 3]]) @ [1, 2]),
        stats.norm(5, 10**0.5),
    ),
    "without replacement": (
        Draw(lambda rng: (rng.choice(9, 4, replace=False) < 5).sum()),
        stats.hypergeom(9, 5, 4),
    ),
    "weighted, without replacement": (
        Draw(lambda rng: rng.choice(3, 2, replace=False, p=[0.5, 0.25, 0.25])[1]),
        table(range(3), [1 / 3] * 3),
    ),
    "permutation": (
        Draw(lambda rng: rng.permutation(3) @ [0, 1, 3]),
        table([1, 2, 3, 5, 6, 7], [1 / 6] * 6),
    ),
    **{f"poisson {m}": (Draw(poisson, m), stats.poisson(m)) for m in (0.02, 9.9, 10.1, 800.0, 1e9)},
    **{
        f"binomial {n} {p}": (Draw(binomial, n, p), stats.binom(n, p))
        for n, p in [(1, 0.3), (25, 0.97), (100, 0.31), (5000, 0.8), (10**9, 2e-9), (10**9, 0.5)]
    },
    **{f"gamma {k}": (Draw(gamma, k, 3.0), stats.gamma(k, scale=3)) for k in (0.05, 1.0, 1.5, 1e4)},
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (at % 4 > 0)) for at, name in enumerate(LAWS)],
)
def test_a_draw_has_its_law(name):
    assert p_value(*LAWS[name]) > FALSE_ALARM


def test_a_wrong_law_is_noticed():
    assert p_value(Draw(poisson, 10.1), stats.poisson(10.0)) < FALSE_ALARM
    assert p_value(Draw(gamma, 1.53, 3.0), stats.gamma(1.5, scale=3)) < FALSE_ALARM
