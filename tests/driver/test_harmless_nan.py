"""NaN that a model only carries along changes nothing. NaN that wrecks the model stops the run."""

import dataclasses
import math
import types

import numpy as np
import pytest

from parrep_framework import Direct, ParRep, SimulationError, testing
from parrep_framework._engine.translated import TranslatedEngine
from parrep_plugins.backends import Serial

WAYS = ["lanes", "step"]


@dataclasses.dataclass
class Point:
    x: float
    extra: float = 0.0


def pulled(x):
    return 3 * x / (1 + 2 * abs(x))


def moved(x, rng):
    return pulled(x) + 0.3 * rng.normal()


def side(point):
    return point.x > 0


def passing(mark):
    def step(point, rng):
        x = moved(point.x, rng)
        return Point(x, mark if x > 2.0 else x)

    return step


def lasting(mark):
    def step(point, rng):
        x = moved(point.x, rng)
        return Point(x, point.extra + (mark if x > 2.0 else 0.0))

    return step


def cached(mark):
    def step(point, rng):
        is_stale = math.isnan(point.extra) or point.extra == 99
        x = (pulled(point.x) if is_stale else point.extra) + 0.3 * rng.normal()
        return Point(x, mark if x > 2.0 else pulled(x))

    return step


def run(step, start, way, state_of=side, steps=40_000, **options):
    method = ParRep(
        step, state_of, t_corr=20, replicas=4, way=way, recycle="always", backend=Serial()
    )
    return method.run(start, steps, seed=1, **options)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("model", [passing, lasting, cached])
def test_a_harmless_nan_changes_no_visit(model, way):
    def marks(point):
        return point.extra >= 99

    start = Point(1.0, pulled(1.0))
    with_number = run(model(99.0), start, way, observables={"marks": marks})
    assert with_number.averages["marks"].mean > 0
    assert list(run(model(math.nan), start, way).durations) == list(with_number.durations)


def test_a_nan_that_stays_is_carried_by_compiled_code(monkeypatch):
    calls, own = [], TranslatedEngine.step_in_python
    monkeypatch.setattr(TranslatedEngine, "step_in_python", lambda *a: calls.append(1) or own(*a))
    result = Direct(lasting(math.nan), side, way="lanes").run(Point(1.0), 10**5, seed=1)
    assert math.isnan(result.exit_positions[-2].extra)
    assert len(calls) < 500


def diverging(point, rng):
    x = moved(point.x, rng)
    return Point(math.nan if x > 2.0 else x)


def spreading(point, rng):
    x = moved(point.x, rng) + 0.0 * point.extra
    return Point(x, math.nan if x > 2.0 else 0.0)


def freezing(point, rng):
    """Metropolis moves, none of which is accepted once the stored energy is NaN."""
    x = point.x + 0.5 * rng.normal()
    energy = 4 * (x * x - 1) ** 2
    if energy - point.extra < rng.exponential():
        return Point(x, energy if x < 1.45 else math.nan)
    return point


@pytest.mark.parametrize("way", ["auto", "step"])
@pytest.mark.parametrize("step", [diverging, spreading, freezing])
def test_a_harmful_nan_stops_the_run(step, way):
    with pytest.raises(SimulationError, match="diverged"):
        run(step, Point(1.0), way)


@pytest.mark.parametrize("way", WAYS)
def test_a_nan_that_an_observable_reads_stops_the_run(way):
    with pytest.raises(SimulationError, match="diverged"):
        run(lasting(math.nan), Point(1.0), way, observables={"high": lambda p: p.extra > 0})


def test_a_nan_that_changes_only_the_waiting_times_stops_the_run():
    class Process:
        def jump(self, point, rng):
            extra = math.nan if rng.random() < 0.01 else point.extra
            return Point(-point.x, extra), rng.exponential(1.0 if extra > 0 else 9.0)

    with pytest.raises(SimulationError, match="diverged"):
        Direct(Process(), side).run(Point(1.0, 1.0), time=10_000.0, seed=1)


def long_step(mark, entry=None):
    def step(point, rng):
        x = 0.9 * point.x + 0.3 * rng.normal(size=64)
        if x[0] > 2.6 and entry is not None:
            x[entry] = mark
        return Point(x, mark if x[0] > 2.6 else point.extra)

    return step


def first_side(point):
    return point.x[0] > 0


@pytest.mark.parametrize("mark", [math.nan, math.inf])
def test_a_long_position_may_carry_nan_or_infinity(mark):
    plain, marked = (
        Direct(long_step(value), first_side, way="lanes").run(Point(np.zeros(64)), 10**5, seed=1)
        for value in (99.0, mark)
    )
    assert plain.exit_positions[-2].extra == 99
    assert list(marked.durations) == list(plain.durations)


def test_a_long_position_that_diverges_stops_the_run():
    with pytest.raises(SimulationError, match="diverged"):
        run(long_step(math.nan, entry=5), Point(np.zeros(64)), "lanes", first_side, 10**6)


def test_the_contract_checks_allow_a_harmless_nan():
    class Kernel:
        def step(self, point, rng):
            return Point(moved(point.x, rng), math.nan)

    class Frozen:
        def step(self, point, rng):
            return Point(moved(point.x, rng) if point.extra < 1 else point.x, math.nan)

    testing.check(Kernel(), start=Point(1.0))
    for kernel in Frozen(), types.SimpleNamespace(step=lambda x, rng: Point(math.nan, math.nan)):
        with pytest.raises(testing.ContractError, match="without NaN"):
            testing.check(kernel, start=Point(1.0))
