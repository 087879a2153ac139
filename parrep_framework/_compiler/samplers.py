"""One draw from each law, in the Python that the compiler takes. Each is exact but for rounding."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

_SMALL_MEAN = 10.0
"""Below this, a count is found by adding up its probabilities."""
_NEGLIGIBLE = 1e-20
"""Ends that search if rounding has left the sum short of the uniform draw."""
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(16)])
_HALF_LOG_2PI = math.log(2 * math.pi) / 2


def require(condition: Any, message: str) -> None:
    if not condition:
        raise ValueError(message)


def unit(rng: Any) -> Any:
    return rng.uniform_bits(53)


def uniform(rng: Any, low: Any, high: Any) -> Any:
    width = float(high) - float(low)
    require(0.0 <= width < math.inf, "high - low must be finite and not negative")
    return float(low) + width * unit(rng)


def normal(rng: Any, loc: Any, scale: Any) -> Any:
    require(not scale < 0, "scale < 0")
    return float(loc) + float(scale) * rng.next_normal()


def lognormal(rng: Any, mean: Any, sigma: Any) -> Any:
    return float(np.exp(normal(rng, mean, sigma)))


def integer(rng: Any, low: Any, high: Any) -> Any:
    count = int(high) - int(low)
    require(count > 0, "low >= high")
    if count <= 2**24:
        # Each probability is within 2**-53 of the truth, as that of `random() < p` is.
        return np.int64(int(low) + int(unit(rng) * count))
    mask = count - 1
    for shift in 1, 2, 4, 8, 16, 32:
        mask |= mask >> shift
    while (offset := rng.next_word() & mask) >= count:
        pass
    return np.int64(int(low) + offset)


def exponential(rng: Any, scale: Any) -> Any:
    require(not scale < 0, "scale < 0")
    return float(scale) * standard_exponential(rng)


def standard_exponential(rng: Any) -> Any:
    return 0.0 - float(np.log(1.0 - unit(rng)))


def laplace(rng: Any, loc: Any, scale: Any) -> Any:
    return float(loc) + math.copysign(exponential(rng, scale), unit(rng) - 0.5)


def logistic(rng: Any, loc: Any, scale: Any) -> Any:
    return gumbel(rng, loc, scale) - gumbel(rng, 0.0, scale)


def gumbel(rng: Any, loc: Any, scale: Any) -> Any:
    require(not scale < 0, "scale < 0")
    while (draw := standard_exponential(rng)) == 0:
        pass
    return float(loc) - float(scale) * math.log(draw)


def weibull(rng: Any, shape: Any) -> Any:
    require(not shape < 0, "a < 0")
    return 0.0 if shape == 0 else float(np.power(standard_exponential(rng), 1 / shape))


def pareto(rng: Any, shape: Any) -> Any:
    require(shape > 0, "a <= 0")
    return float(np.expm1(standard_exponential(rng) / shape))


def rayleigh(rng: Any, scale: Any) -> Any:
    require(not scale < 0, "scale < 0")
    return float(scale) * math.sqrt(2 * standard_exponential(rng))


def triangular(rng: Any, left: Any, mode: Any, right: Any) -> Any:
    require(left <= mode <= right and left < right, "left <= mode <= right does not hold")
    # The larger of two uniform draws has a density that rises in a straight line.
    foot = left if unit(rng) * (right - left) < mode - left else right
    return float(foot + (mode - foot) * max(unit(rng), unit(rng)))


def cauchy(rng: Any) -> Any:
    return rng.next_normal() / rng.next_normal()


def geometric(rng: Any, p: Any) -> Any:
    require(0 < p <= 1, "p <= 0, p > 1 or p is NaN")
    return 1 if p == 1 else int(standard_exponential(rng) / -math.log1p(-p)) + 1


def gamma(rng: Any, shape: Any, scale: Any) -> Any:
    """Marsaglia and Tsang's method. A shape below 1 is reached from the one that is 1 larger."""
    require(shape >= 0 and not scale < 0, "shape < 0, scale < 0 or shape is NaN")
    if shape == 0:
        return 0.0
    d = float(shape + 1.0 if shape < 1 else shape) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z, chance = rng.next_normal(), 1.0 - unit(rng)
        root = 1 + c * z
        v = root * root * root
        if v > 0 and np.log(chance) < 0.5 * z * z + d * (1 - v + np.log(v)):
            break
    if shape < 1:
        v *= float(np.exp(-standard_exponential(rng) / shape))
    return d * v * float(scale)


def chi_square(rng: Any, df: Any) -> Any:
    require(df > 0, "df <= 0")
    return gamma(rng, df / 2, 2.0)


def student(rng: Any, df: Any) -> Any:
    return float(rng.next_normal() / np.sqrt(chi_square(rng, df) / df))


def log_gamma(rng: Any, shape: Any) -> Any:
    """The logarithm of a gamma draw, which does not underflow for a small shape."""
    require(shape > 0, "a shape is not positive")
    return np.log(gamma(rng, shape + 1.0, 1.0)) - standard_exponential(rng) / shape


def beta(rng: Any, a: Any, b: Any) -> Any:
    first, second = log_gamma(rng, a), log_gamma(rng, b)
    return float(1 / (1 + np.exp(second - first)))


def _stirling_rest(k: Any) -> Any:
    """log k! - (k + 1/2) log(k + 1) + (k + 1), for a whole float k."""
    if k < 16:
        return _LOG_FACTORIALS[int(k)] - (k + 0.5) * np.log(k + 1) + (k + 1)
    inverse = 1 / (k + 1)
    square = inverse * inverse
    series = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    return _HALF_LOG_2PI + inverse * series


def poisson(rng: Any, lam: Any) -> Any:
    """For a large mean, Hörmann's transformed rejection with squeeze."""
    mean = float(lam)
    require(0 <= mean < 9.2e18, "lam < 0, lam is NaN or lam is too large")
    if mean < _SMALL_MEAN:
        k, chance, rest = 0.0, float(np.exp(-mean)), unit(rng)
        while rest >= chance > _NEGLIGIBLE:
            k, rest = k + 1, rest - chance
            chance *= mean / k
        return int(k)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, height, sure = -0.059 + 0.02483 * b, 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2)
    while True:
        u, v = unit(rng) - 0.5, unit(rng)
        margin = np.float64(0.5 - abs(u))
        k = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= sure:
            return int(k)
        if k >= 0 and (margin >= 0.013 or v <= margin):
            # The logarithm of the probability, with its large terms cancelled beforehand.
            excess = k + 1 - mean
            exponent = excess - k * np.log1p(excess / mean) - _stirling_rest(k)
            if np.log(v * height * np.sqrt(k + 1) / (a / (margin * margin) + b)) <= exponent:
                return int(k)


def negative_binomial(rng: Any, n: Any, p: Any) -> Any:
    require(n > 0 and 0 < p <= 1, "n <= 0, p <= 0, p > 1 or p is NaN")
    return poisson(rng, gamma(rng, n, (1 - p) / p))


def binomial(rng: Any, n: Any, p: Any) -> Any:
    require(n >= 0 and 0 <= p <= 1, "n < 0, p < 0, p > 1 or p is NaN")
    trials, chance = float(int(n)), float(min(p, 1 - p))
    if trials * chance < _SMALL_MEAN:
        odds, k, rest = chance / (1 - chance), 0.0, unit(rng)
        term = float(np.exp(trials * np.log1p(-chance)))
        while rest >= term > _NEGLIGIBLE and k < trials:
            k, rest = k + 1, rest - term
            term *= odds * (trials - k + 1) / k
    else:
        k = _large_binomial(rng, trials, chance)
    return int(n) - int(k) if p > 0.5 else int(k)


def _large_binomial(rng: Any, n: float, p: float) -> Any:
    """Hörmann's transformed rejection with squeeze, for p <= 1/2."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, height, sure = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * spread, 0.92 - 4.2 / b
    odds, mode = p / (1 - p), np.floor((n + 1) * p)
    while True:
        u, v = unit(rng) - 0.5, unit(rng)
        margin = np.float64(0.5 - abs(u))
        k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
        if margin >= 0.07 and v <= sure:
            return float(k)
        if 0 <= k <= n:
            # The logarithm of the probability over that of the mode.
            exponent = (
                (mode + 0.5) * np.log((mode + 1) / (odds * (n - mode + 1)))
                + (n + 1) * np.log1p((k - mode) / (n - k + 1))
                + (k + 0.5) * np.log(odds * (n - k + 1) / (k + 1))
            )
            for count, sign in (mode, 1), (n - mode, 1), (k, -1), (n - k, -1):
                exponent += sign * _stirling_rest(count)
            if np.log(v * height / (a / (margin * margin) + b)) <= exponent:
                return float(k)


def multinomial(rng: Any, n: Any, chances: Any) -> Any:
    require(np.all(chances >= 0) and chances[:-1].sum() <= 1 + 1e-12, "pvals is no distribution")
    counts, left, mass = np.zeros(len(chances), dtype=np.int64), int(n), 1.0
    for outcome in range(len(chances) - 1):
        chance = chances[outcome]
        counts[outcome] = binomial(rng, left, chance / mass if chance < mass else 1.0)
        left, mass = left - int(counts[outcome]), mass - chance
    counts[-1] = left
    return counts


def _weights(count: Any, p: Any) -> Any:
    weights = np.asarray(p, dtype=float)
    require(len(weights) == count, "a and p must have the same size")
    require(np.all(weights >= 0), "the probabilities must not be negative or NaN")
    require(abs(weights.sum() - 1) <= 1.5e-8, "the probabilities do not sum to 1")
    return weights


def by_weight(rng: Any, count: Any, size: Any, p: Any) -> Any:
    cumulative = np.cumsum(_weights(count, p))
    return np.searchsorted(cumulative, rng.random(size) * cumulative[-1], side="right")


def distinct_by_weight(rng: Any, count: Any, size: Any, p: Any) -> Any:
    weights, drawn = _weights(count, p).copy(), np.zeros(1 if size is None else size, np.int64)
    flat = drawn.ravel()
    for place in range(len(flat)):
        cumulative = np.cumsum(weights)
        require(cumulative[-1] > 0, "p has fewer entries above 0 than size")
        flat[place] = np.searchsorted(cumulative, unit(rng) * cumulative[-1], side="right")
        weights[flat[place]] = 0.0
    return flat[0] if size is None else drawn


def distinct(rng: Any, count: Any, size: Any) -> Any:
    drawn = np.full(size, -1)
    flat = drawn.ravel()
    require(len(flat) <= count, "a sample without replacement cannot exceed the population")
    for place in range(len(flat)):
        while np.any(flat == (candidate := integer(rng, 0, count))):
            pass
        flat[place] = candidate
    return drawn
