"""The `rng` of a compiled step: NumPy's laws under NumPy's names, by other algorithms.

This code is both compiled and run as Python. So Python can repeat any step on the same draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parrep_framework._compiler import normals, samplers

_WORD = 2**64 - 1


class Stream:
    def __init__(self, words: Sequence[int] = ()) -> None:
        self._state = [int(word) & _WORD for word in words]

    @property
    def words(self) -> list[int]:
        return list(map(_signed, self._state))

    def __getattr__(self, name: str) -> Any:
        """NumPy's other laws, for an `except` clause, which only Python ever runs."""
        if name.startswith("_") or not hasattr(np.random.Generator, name):
            raise AttributeError(name)
        return getattr(np.random.default_rng(self.next_word() & _WORD), name)

    # The compiler has its own form of the next four methods.

    def next_word(self) -> int:
        """SFC64, which needs no multiplication."""
        a, b, c, counter = self._state
        word = (a + b + counter) & _WORD
        following = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + word, counter + 1
        self._state = [part & _WORD for part in following]
        return _signed(word)

    def uniform_bits(self, bits: int) -> float:
        return math.ldexp((self.next_word() & _WORD) >> 64 - bits, -bits)

    def next_normal(self) -> float:
        word = float(self.next_word())
        half, exponent = math.frexp(abs(word))
        if exponent == 64:
            return 0.0
        if exponent <= 63 - normals.OCTAVES:
            return math.copysign(normals.remainder(self), word)
        value = 0.0
        for coefficient in normals.POLYNOMIALS[63 - exponent].tolist():
            value = value * 2 * half + coefficient
        return math.copysign(value, word)

    def each(self, draw: Callable[..., Any], size: Any, *parameters: Any) -> Any:
        """`draw(self, *parameters)`, once or for each entry of an array."""
        if size is None and not any(map(np.ndim, parameters)):
            return draw(self, *parameters)
        shape = np.broadcast_shapes(*(map(np.shape, parameters) if size is None else [size]))
        spread = [np.broadcast_to(parameter, shape) for parameter in parameters]
        drawn = [draw(self, *(one[index] for one in spread)) for index in np.ndindex(shape)]
        return np.array(drawn).reshape(shape)

    def random(self, size: Any = None) -> Any:
        return self.each(samplers.unit, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.uniform, size, low, high)

    def standard_normal(self, size: Any = None) -> Any:
        return self.each(Stream.next_normal, size)

    def normal(self, loc: Any = None, scale: Any = None, size: Any = None) -> Any:
        if loc is None and scale is None:
            return self.standard_normal(size)
        loc, scale = 0.0 if loc is None else loc, 1.0 if scale is None else scale
        return self.each(samplers.normal, size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.lognormal, size, mean, sigma)

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:  # fmt: skip
        if high is None:
            low, high = 0, low
        drawn = self.each(samplers.integer, size, low, np.add(high, 1) if endpoint else high)
        return drawn if dtype is np.int64 else drawn.astype(dtype)

    def standard_exponential(self, size: Any = None) -> Any:
        return self.exponential(1.0, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.exponential, size, scale)

    def standard_gamma(self, shape: Any, size: Any = None) -> Any:
        return self.gamma(shape, 1.0, size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.gamma, size, shape, scale)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return self.each(samplers.chi_square, size, df)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self.each(samplers.beta, size, a, b)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        return self.each(samplers.student, size, df)

    def standard_cauchy(self, size: Any = None) -> Any:
        return self.each(samplers.cauchy, size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.laplace, size, loc, scale)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.logistic, size, loc, scale)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.gumbel, size, loc, scale)

    def weibull(self, a: Any, size: Any = None) -> Any:
        return self.each(samplers.weibull, size, a)

    def pareto(self, a: Any, size: Any = None) -> Any:
        return self.each(samplers.pareto, size, a)

    def rayleigh(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.rayleigh, size, scale)

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        return self.each(samplers.triangular, size, left, mode, right)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return self.each(samplers.negative_binomial, size, n, p)

    def geometric(self, p: Any, size: Any = None) -> Any:
        return self.each(samplers.geometric, size, p)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self.each(samplers.poisson, size, lam)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return self.each(samplers.binomial, size, n, p)

    def multinomial(self, n: Any, pvals: Any) -> Any:
        return samplers.multinomial(self, n, np.asarray(pvals, dtype=float))

    def dirichlet(self, alpha: Any) -> Any:
        logarithms = self.each(samplers.log_gamma, None, np.asarray(alpha, dtype=float))
        shares = np.exp(logarithms - logarithms.max())
        return shares / shares.sum()

    def multivariate_normal(self, mean: Any, cov: Any) -> Any:
        variances, axes = np.linalg.eigh(cov)
        samplers.require(variances.min() > -1e-8, "cov is not positive semidefinite")
        return mean + axes * np.sqrt(np.abs(variances)) @ self.standard_normal(len(mean))

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
        is_count = np.ndim(a) == 0
        count = a if is_count else len(a)
        if p is not None and not replace:
            index = samplers.distinct_by_weight(self, count, size, p)
        elif p is not None:
            index = samplers.by_weight(self, count, size, p)
        elif replace or size is None:
            index = self.integers(count, size=size)
        else:
            index = samplers.distinct(self, count, size)
        if is_count:
            return int(index) if size is None else index
        return np.asarray(a)[index]

    def shuffle(self, x: Any) -> None:
        if np.ndim(x) > 1:
            x[:] = x[self.permutation(len(x))]
            return
        for last in range(len(x) - 1, 0, -1):
            other = self.integers(last + 1)
            x[last], x[other] = x[other], x[last]

    def permutation(self, x: Any) -> Any:
        if np.ndim(x) > 1:
            return np.asarray(x)[self.permutation(len(x))]
        shuffled = np.arange(x) if np.ndim(x) == 0 else np.array(x)
        self.shuffle(shuffled)
        return shuffled


def _signed(word: int) -> int:
    return word - (word >> 63 << 64)
