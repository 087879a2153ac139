"""Chains that must run as Python. A comment marks each line that a note may name."""

import click
import numpy as np
from plain_steps.case import Case
from scipy import optimize

MARK = "# stays in Python"
HISTORY = []
CALLS = 0


def side(x):
    return x < 0


class CountsAcceptances:
    def __init__(self):
        self.accepted = 0

    def step(self, x, rng):
        y = x + rng.normal()
        if abs(y) < 2:
            self.accepted += 1  # stays in Python
            return y
        return x


class FillsHistogram:
    def __init__(self):
        self.counts = np.zeros(2)

    def step(self, x, rng):
        self.counts[int(x > 1)] += 1  # stays in Python
        return 0.5 * x + rng.normal()


def keeps_history(x, rng):
    x = 0.5 * x + rng.normal()
    if x > 2.5:
        HISTORY.append(x)  # stays in Python
    return x


def counts_calls(x, rng):
    global CALLS
    CALLS += 1  # stays in Python
    return 0.5 * x + rng.normal()


def prints_rarely(x, rng):
    if x > 50:
        print("far out:", x)  # stays in Python
    return 0.5 * x + rng.normal()


def residual(y, target):
    return y + y**3 - target


def implicit_euler(x, rng):
    target = x + rng.normal()
    return optimize.brentq(residual, -9, 9, args=(target,), xtol=1e-3)  # stays in Python


def uses_a_package(x, rng):
    return 0.5 * x + rng.normal() + len(click.unstyle("\x1b[1m"))  # stays in Python


CASES = {
    "package": Case(uses_a_package, side, 1.0),
    "attribute of self": Case(CountsAcceptances(), side, 1.0),
    "array of self": Case(FillsHistogram(), side, 1.0),
    "global list": Case(keeps_history, side, 1.0),
    "global number": Case(counts_calls, side, 1.0),
    "print": Case(prints_rarely, side, 1.0),
    "scipy": Case(implicit_euler, side, 1.0),
}
