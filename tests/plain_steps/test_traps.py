"""Where machine code differs from Python, a run must give Python's answer or an error.

The chains take no draws, so each has one right answer. The trap springs late, after any trial of
the first steps.
"""

import dataclasses
import math
import warnings

import numpy as np
import pytest

from parrep_framework import Direct, ParRepError, SimulationError

LATE = 5000
TABLE = np.array([1.0, 2.0, 3.0])
SINGLE = np.array([0.1, 0.7], dtype=np.float32)
SMALL = np.array([100, 120], dtype=np.int8)
GRID = np.arange(6.0).reshape(2, 3)
SCALE = 1.0


class Late:
    """The position is (time, value). At the time LATE, `trap(k)` sets the value, with k = 0."""

    def __init__(self, trap):
        self.trap = trap

    def step(self, x, rng):
        time, value = x
        if time == LATE:
            value = self.trap(time - LATE)
        return time + 1, value


def outcome(trap, value, **settings):
    sim = Direct(Late(trap), lambda x: x[0] > LATE, **settings)
    return sim.exits((0, value), 1, seed=1).positions[0][1]


def unbound(k):
    if k > 0:
        found = 1.0
    return found


def asserts(k):
    assert k > 0
    return 1.0


def raises(k):
    if k == 0:
        raise ValueError("no particles are left")
    return 1.0


def writes_past(k):
    scratch = np.zeros(3)
    scratch[k + 3] = 1.0
    return scratch.sum()


ERRORS = {
    "division": lambda k: 1 / k,
    "float division": lambda k: 1.0 / float(k),
    "floor division": lambda k: float(1 // k),
    "remainder": lambda k: float(1 % k),
    "negative power of zero": lambda k: float(k) ** -1,
    "logarithm": lambda k: math.log(k),
    "root": lambda k: math.sqrt(k - 1),
    "hidden root": lambda k: 1.0 if math.sqrt(k - 1) > 2 else 0.0,
    "overflow of exp": lambda k: 1 / math.exp(1000 + k),
    "integer of infinity": lambda k: float(int(1e308 * (k + 10))),
    "index": lambda k: TABLE[k + 3],
    "negative index": lambda k: TABLE[k - 4],
    "index of a row": lambda k: GRID[0, k + 3],
    "index of a tuple": lambda k: (1.0, 2.0)[k + 2],
    "store": writes_past,
    "key": lambda k: {1: 1.0, 2: 2.0}[k],
    "unbound variable": unbound,
    "assert": asserts,
    "raise": raises,
}


@pytest.mark.parametrize("name", ERRORS)
def test_what_python_refuses_is_an_error(name):
    with pytest.raises(SimulationError):
        outcome(ERRORS[name], 0.0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, k: rng.normal(0, k - 1),
        lambda rng, k: rng.poisson(k - 1),
        lambda rng, k: rng.binomial(3, k + 1.5),
        lambda rng, k: rng.gamma(k - 1),
        lambda rng, k: rng.exponential(k - 1),
        lambda rng, k: rng.integers(k),
        lambda rng, k: rng.choice(2, p=[0.5, 0.6 + k]),
    ],
    ids=["normal", "poisson", "binomial", "gamma", "exponential", "integers", "choice"],
)
def test_an_impossible_draw_is_an_error(draw):
    def step(x, rng):
        return x + 1 + (0 * draw(rng, int(x) - LATE) if x == LATE else 0)

    with pytest.raises(SimulationError):
        Direct(step, lambda x: x > LATE).exits(0.0, 1, seed=1)


def aliased(k):
    a = np.ones(2) + k
    b = a
    b += 1
    a[0] = 5.0
    return a[1] + b[0]


def viewed(k):
    a = np.arange(4.0) + k
    tail = a[1:]
    a[1:] = a[:-1]
    tail *= 2
    return a @ np.array([1, 10, 100, 1000])


def truncated(k):
    counts = np.zeros(2, dtype=int)
    counts[k] = -2.7
    return float(counts[0])


def changed_by_a_helper(k):
    def kick(v):
        v[0] += 1.0

    v = np.zeros(2) + k
    kick(v)
    return v[0]


def aliased_in_a_branch(k):
    a, b = np.zeros(2), np.zeros(2)
    chosen = a if k == 0 else b
    chosen[0] = 1.0
    return a[0] + 2 * b[0]


def loop_else(k):
    for i in range(k):
        if i > 5:
            break
    else:
        return 7.0
    return 1.0


VALUES = {
    "negative index": lambda k: TABLE[k - 1],
    "floor division": lambda k: float((k - 7) // 2),
    "remainder": lambda k: float((k - 7) % 3 + 10 * ((k + 7) % -3)),
    "float remainder": lambda k: (k - 7.5) % 2 + (k - 7.5) // 2,
    "truncation": lambda k: float(int(k - 2.7)),
    "rounding to even": lambda k: float(round(k + 2.5) + np.round(k - 0.5)),
    "negative power": lambda k: (k + 2) ** -2,
    "power of a negative": lambda k: (k - 2.0) ** (k + 3),
    "sum of booleans": lambda k: float((k == 0) + (k < 1)),
    "sum of NumPy booleans": lambda k: float((TABLE[k] > 0) + (TABLE[k] > 0)),
    "inverted booleans": lambda k: float(np.sum(~(k + 1.5 < TABLE))),
    "or": lambda k: k or 2.5,
    "short circuit": lambda k: float(k > 0 and 1 / k > 0),
    "guarded index": lambda k: TABLE[k + 3] if k + 3 < len(TABLE) else -1.0,
    "max with NaN": lambda k: max(1.0, math.nan + k),
    "single precision": lambda k: float(SINGLE[k] * 3 == np.float32(0.3)),
    "sine of a large angle": lambda k: math.sin(1e17 + k),
    "tiny exp": lambda k: math.log(math.exp(k - 740.0)),
    "integer and float compared": lambda k: float(2**53 + 1 + k > 2.0**53),
    "alias": aliased,
    "alias in a branch": aliased_in_a_branch,
    "overlapping views": viewed,
    "integer array": truncated,
    "helper": changed_by_a_helper,
    "else of a loop": loop_else,
}


@pytest.mark.parametrize("name", VALUES)
def test_a_value_is_pythons(name):
    assert outcome(VALUES[name], 0.0) == pytest.approx(VALUES[name](0), rel=1e-12)


BEYOND_A_WORD = {
    "sum": (lambda k: (2**63 - 1 + (k + 1)) // 4, 0),
    "product": (lambda k: (k + 2**40) * (k + 2**40) % 1000, 0),
    "power": (lambda k: (k + 3) ** 50 % 1000, 0),
    "shift": (lambda k: (1 << (k + 70)) >> 68, 0),
    "conversion": (lambda k: int(1e30 + k) % 1000, 0),
    "odd and large": (lambda k: 2**60 + 1 + k, 0),
    "narrow": (lambda k: int((SMALL + SMALL)[k]), 0),
    "float in an integer's place": (lambda k: k + 0.5, 0),
    "NumPy's division": (lambda k: float(1 / (1 / (TABLE[k] - 1))), 1.0),
}


@pytest.mark.parametrize("name", BEYOND_A_WORD)
def test_a_value_that_machine_code_cannot_hold_is_pythons_or_an_error(name):
    trap, start = BEYOND_A_WORD[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            found = outcome(trap, start)
        except ParRepError:
            return
        assert found == trap(0)


def test_an_integer_start_does_not_round_a_chain_of_floats():
    exits = Direct(lambda x, rng: x + 0.25, lambda x: x < 1).exits(0, 1)
    assert (exits.times[0], exits.positions[0]) == (4, 1.0)
    exits = Direct(lambda x, rng: x + 0.25, lambda x: x[0] < 1).exits(np.zeros(2, int), 1)
    assert exits.times[0] == 4


@dataclasses.dataclass
class Pair:
    now: np.ndarray
    before: np.ndarray


def test_parts_of_a_position_that_share_an_array_go_on_sharing_it():
    def step(x, rng):
        x.now += 1
        x.before = x.now
        return x

    start = Pair(np.zeros(1), np.zeros(1))
    assert Direct(step, lambda x: x.before[0] < 9).exits(start, 1).times[0] == 9
    assert start.now[0] == 0

    def shares_from_the_second_step(x, rng):
        x.now += 1
        total = x.before + x.now
        return Pair(total, total)

    sim = Direct(shares_from_the_second_step, lambda x: x.now[0] < 20)
    assert sim.exits(start, 1).positions[0].now[0] == 22  # 1, 4, 10, 22


def test_a_kernel_that_remembers_is_not_frozen():
    class Accelerating:
        speed = 0.0

        def step(self, x, rng):
            self.speed += 1.0
            return x + self.speed

    exits = Direct(Accelerating(), lambda x: x < 55).exits(0.0, 1)
    assert (exits.info.way, exits.times[0]) == ("step", 10)


def test_a_step_that_returns_none_late_is_an_error():
    def step(x, rng):
        if x < LATE:
            return x + 1

    with pytest.raises(SimulationError):
        Direct(step, lambda x: 0).run(0, 2 * LATE)


def test_changed_numbers_take_effect(monkeypatch):
    class Drift:
        speed, table = 1.0, np.ones(1)

        def step(self, x, rng):
            return x + self.speed * self.table[0] * SCALE * closed

    kernel, closed = Drift(), 1.0
    sim = Direct(kernel, lambda x: x < 48)
    times = [sim.exits(0.0, 1).times[0]]
    kernel.speed = 2
    times.append(sim.exits(0.0, 1).times[0])
    kernel.table[0] = 2
    times.append(sim.exits(0.0, 1).times[0])
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    times.append(sim.exits(0.0, 1).times[0])
    closed = 2.0
    assert [*times, sim.exits(0.0, 1).times[0]] == [48, 24, 12, 6, 3]


@pytest.mark.parametrize(
    "labels",
    [
        ("a", "b", None, "a"),
        (2**60, 2**60 + 1, -1, None),
        ((0, 1), (1, 0), None, (0, 1, 2)),
        (0, "0", (0,), 0.5),
        (math.inf, None, -math.inf, 0),
    ],
)
def test_distinct_labels_stay_distinct(labels):
    trajectory = Direct(lambda x, rng: x + 1, lambda x: labels[x // LATE]).run(0, 4 * LATE)
    assert list(trajectory.states) == list(labels)


def test_equal_labels_are_one_state():
    labels = 1, 1.0, True, 2
    trajectory = Direct(lambda x, rng: x + 1, lambda x: labels[x // LATE]).run(0, 4 * LATE)
    assert list(trajectory.durations) == [3 * LATE, LATE]
