"""Short steps, one idiom each, by their start. `lockstep` holds them against Python."""

import bisect
import copy
import dataclasses
import enum
import functools
import itertools
import math
import os
import random
import types
from typing import NamedTuple

import attrs
import numba
import numpy as np
import scipy.special

RATES = np.array([0.5, 1.5, 0.25])
MATRIX = np.array([[0.9, 0.1, 0.0], [0.2, 0.5, 0.3], [0.0, 0.4, 0.6]])
NEIGHBOURS = {0: [1, 2], 1: [0, 2], 2: [0, 1]}
RAGGED = [[1], [0, 2, 3], [1, 3], [1, 2]]
SMALL = np.array([3, -4, 100], dtype=np.int8)
MOODS = {"calm": ("calm", "wary"), "wary": ("calm", "wild"), "wild": ("wary", "wild")}
SIGNS = itertools.cycle([0, 1])
STEPS = {}


class Drawn:
    def __get__(self, instance, owner):
        return random.random()


NOISY = type("Noisy", (), {"size": Drawn()})()


def starting(start):
    def register(step):
        STEPS[step.__name__] = step, start
        return step

    return register


def add(start, **steps):
    STEPS.update({name: (step, start) for name, step in steps.items()})


add(
    0.3,
    periodic=lambda x, rng: (x + rng.normal() + math.pi) % (2 * math.pi) - math.pi,
    nearest_image=lambda x, rng: (y := x + 2 * rng.normal()) - 3 * round(y / 3),
    float_floor=lambda x, rng: (x + 3 * rng.normal()) // 0.7 + math.fmod(x - 2, 0.9),
    clipped_to_integers=lambda x, rng: max(0, min(1, x + rng.normal())),
    bool_times_float=lambda x, rng: x + (rng.random() < 0.5) * 2.0 - 1,
    short_circuit=lambda x, rng: x + (rng.random() < 0.5 and rng.normal() or -rng.random()),  # noqa: RUF021
    chained=lambda x, rng: x + (0.2 < rng.random() < rng.random() < 0.9),
    sign=lambda x, rng: x - 0.1 * np.sign(x) + math.copysign(0.1, rng.normal()),
    powers=lambda x, rng: abs(x) ** 1.5 * 0.2 + 2 ** rng.normal() / 10 + (x + 9) ** -1,
    special=lambda x, rng: scipy.special.expit(x) + math.erf(rng.normal()) + math.atan2(x, 2),
    interpolated=lambda x, rng: np.interp(x + rng.normal(), [-1, 0, 2], [1.0, -1.0, 0.5]),
    polynomial=lambda x, rng: np.tanh(np.polyval([1, 0, -1], x)) + rng.standard_t(3),
    size_one=lambda x, rng: float(x + rng.normal(size=1)[0]),
    choice_of_floats=lambda x, rng: x + rng.choice([-0.5, 0.5]),
    mixture=lambda x, rng: rng.normal(*[(0, 1), (x, 0.1)][rng.integers(2)]),
    hyperbolic=lambda x, rng: np.arcsinh(x) + np.log1p(rng.exponential()) - np.expm1(-x * x),
    rounded=lambda x, rng: round(x + rng.normal(), 2),
    fsum=lambda x, rng: math.fsum([x / 2, rng.normal()]),
    close=lambda x, rng: 1.0 if math.isclose(x, 0.0, abs_tol=0.2) else rng.normal(),
    numpy_close=lambda x, rng: 1.0 if np.isclose(x, 0.0, atol=0.2) else rng.normal(),
    median=lambda x, rng: np.median(rng.normal(x, 1, 3)) + np.median(rng.random(4)),
    selected=lambda x, rng: float(np.select([x < 0, x < 1], [1, -x], 0.5)) + rng.normal(),
    endless=lambda x, rng: x + any(SIGNS) * rng.normal(),
    described=lambda x, rng: x + NOISY.size,
    infinite_wall=lambda x, rng: min(x + rng.normal(), float("inf") if x < 0 else 1.0),
)
add(
    2,
    negative_remainder=lambda n, rng: (n - rng.integers(9)) % 5 - (n - 7) // 3,
    negative_divisor=lambda n, rng: sum(divmod(n + int(rng.integers(-9, 9)), -4)),
    truncated=lambda n, rng: int(n / 2 + 3 * rng.normal()),
    bool_difference=lambda n, rng: n + (rng.random() < 0.5) - (rng.random() < 0.5),
    alternating=lambda n, rng: n + (-1) ** int(rng.integers(2)),
    integer_to_float=lambda n, rng: n + 1 if rng.random() < 0.8 else n / 2,
    from_the_end=lambda n, rng: int(4 * RATES[-1 - n % 3]) + rng.integers(3),
    narrow_table=lambda n, rng: int(SMALL[n % 3] // 3) + int(rng.integers(3)),
    neighbours=lambda n, rng: rng.choice(NEIGHBOURS[n]),
    ragged=lambda n, rng: RAGGED[n][rng.integers(len(RAGGED[n]))],
    ragged_choice=lambda n, rng: int(rng.choice(RAGGED[n])),
    row=lambda n, rng: int(np.argmax(rng.random() < MATRIX[n].cumsum())),
    bisected=lambda n, rng: bisect.bisect(np.cumsum(MATRIX[n]), 0.999 * rng.random()),
    thinned=lambda n, rng: rng.binomial(n, 0.7) + rng.poisson(2),
    survivors=lambda n, rng: sum(rng.random() < 0.7 for _ in range(n)) + 1,
    coin_flips=lambda n, rng: int((rng.random(5) < 0.1 * (n + 1)).sum()),
    bits=lambda n, rng: (n << 1 | int(rng.integers(2))) & 0xFF,
    bit_count=lambda n, rng: n.bit_count() + int(rng.integers(40)),
    beyond_a_word=lambda n, rng: (n * 6364136223846793005 + int(rng.integers(9))) % 1009,
    combinations=lambda n, rng: math.comb(n, 2) % 7 + int(rng.integers(3)),
    membership=lambda n, rng: n + 1 if n in {1, 2, 5} else int(rng.integers(6)),
)
add(True, flipped=lambda on, rng: not on if rng.random() < 0.3 else on)
add("calm", strings=lambda mood, rng: MOODS[mood][rng.integers(2)])
add("a", chosen_string=lambda letter, rng: rng.choice(["a", "b", "c"], p=[0.2, 0.3, 0.5]))
add(
    np.array([0.3, -0.2, 0.9]),
    normalised=lambda x, rng: (y := x + rng.normal(size=3)) / np.linalg.norm(y),
    softmax=lambda x, rng: (e := np.exp(x + rng.normal(size=3))) / e.sum(),
    laplacian=lambda x, rng: x + 0.1 * (np.roll(x, 1) + np.roll(x, -1) - 2 * x) + rng.random(3),
    pairs=lambda x, rng: np.sin(x[:, None] - x[None, :]).mean(axis=1) + rng.normal(0, RATES),
    outer=lambda x, rng: np.tanh(np.subtract.outer(x, x)).sum(0) + rng.normal(size=3),
    einsum=lambda x, rng: np.einsum("ij,j->i", MATRIX, x) + rng.normal(size=3),
    correlated=lambda x, rng: rng.multivariate_normal(x, MATRIX @ MATRIX.T),
    cholesky=lambda x, rng: x + np.linalg.cholesky(MATRIX @ MATRIX.T) @ rng.normal(size=3),
    comprehension=lambda x, rng: np.array([v + rng.normal() if v > 0 else -v for v in x]),
    concatenated=lambda x, rng: np.concatenate([x[1:], [x.mean() + rng.normal()]]),
    ordered=lambda x, rng: np.sort(x + rng.normal(size=3)),
    ranked=lambda x, rng: x[np.argsort(x)] + rng.normal(size=3),
    permuted=lambda x, rng: rng.permutation(x) * RATES,
    masked_sum=lambda x, rng: rng.normal(size=3) + x[x > 0].sum() / 3,
    triangles=lambda x, rng: (
        (np.triu(y := np.outer(x, RATES), 1) - np.tril(y)).sum(0) + rng.random(3)
    ),
    crossed=lambda x, rng: np.cross(x, RATES) / 2 + rng.uniform(-1, 1, 3),
    differences=lambda x, rng: np.append(np.diff(x), rng.normal()) / 2,
    diagonal=lambda x, rng: np.diag(np.tanh(x)) @ RATES + rng.normal(size=3),
    weighted=lambda x, rng: np.average(x, weights=RATES) + rng.normal(size=3),
    simplex=lambda x, rng: rng.dirichlet(np.abs(x) + 1),
    product=lambda x, rng: np.cumprod(np.tanh(x)) + rng.normal(size=3),
    extremes=lambda x, rng: np.maximum(x, 0) - np.ptp(x) / 2 + rng.normal(size=3),
)
add(
    np.array([3, 0, 5]),
    moved_counts=lambda n, rng: rng.multinomial(n.sum(), (n + 1) / (n + 1).sum()),
    integers_to_floats=lambda n, rng: n / 2 + rng.integers(0, 2, 3),
    cast=lambda n, rng: (n * 0.7 - 3 * rng.random(3)).astype(int),
    vector_remainder=lambda n, rng: (n - rng.integers(9, size=3)) % 4 + n // -2,
    vector_binomial=lambda n, rng: rng.binomial(n, 0.5) + rng.poisson(RATES),
)
add(np.array([1, -1, 1], np.int8), narrow=lambda s, rng: np.where(rng.random(3) < 0.3, -s, s))
add(np.array([True, False, True]), flags=lambda s, rng: s ^ (rng.random(3) < 0.3) | ~s[::-1])
add(
    (0.1, 2),
    rebuilt=lambda x, rng: tuple(v + rng.integers(2) for v in x),
    swapped_types=lambda x, rng: x[::-1] if rng.random() < 0.5 else (x[0] + 1, x[1]),
    starred=lambda x, rng: (*x[1:], x[0] + rng.normal()),
)


@starting(np.array([0.3, -0.2, 0.9]))
def undone(x, rng):
    i = rng.integers(3)
    old = x[i]
    x[i] += rng.normal()
    if x @ x > 2:
        x[i] = old
    return x


@starting(np.array([0.3, -0.2, 0.9]))
def forgot_to_copy(x, rng):
    proposal = x
    proposal += rng.normal(size=3)
    return proposal if rng.random() < 0.5 else x


@starting(np.arange(6.0).reshape(3, 2))
def rows_swapped_wrongly(x, rng):
    i, j = rng.choice(3, 2, replace=False)
    x[i], x[j] = x[j], x[i]
    x[i] += rng.normal(size=2)
    return x


@starting(np.arange(6.0).reshape(3, 2))
def rows_in_a_loop(x, rng):
    for row in x:
        row += rng.normal(size=2)
    q, p = x.T
    q -= 0.1 * p
    return x


@starting(np.array([3, 0, 5]))
def repeated_indices(n, rng):
    n[rng.integers(3, size=4)] += 1
    n[rng.integers(3)] -= 0.5
    return n


@starting(np.array([3, 0, 5]))
def accumulated(n, rng):
    np.add.at(n, rng.integers(3, size=4), 1)
    return n


@starting(np.array([0, 1, 1, 0, 1]))
def infected_at_random(s, rng):
    ill = np.flatnonzero(s)
    s[rng.choice(ill) if len(ill) > 2 else rng.integers(5)] ^= 1
    return s


@starting(np.array([0.3, -0.2, 0.9]))
def reflected_by_masks(x, rng):
    x = x + rng.normal(size=3)
    x[x > 1] = 2 - x[x > 1]
    x[x < -1] *= -0.5
    return x


@starting(0.3)
def written_through_out(x, rng):
    force = np.zeros(3)
    if x > 0:
        np.multiply(RATES, 2.0, out=force)
    if x > 1:
        np.add(force, RATES, force)
    return force[0] - x / 2 + rng.normal()


@starting(0.3)
def scratch_in_a_loop(x, rng):
    for _ in range(rng.integers(3)):
        scratch = np.ones(2)
        scratch[rng.integers(2)] += x
        x = scratch[0] / scratch.sum()
    return x + rng.random()


@starting(np.ones((8, 8), dtype=int))
def long_position(spins, rng):
    i, j = rng.integers(0, 8, 2)
    field = sum(spins[(i + a) % 8, (j + b) % 8] for a, b in [(0, 1), (1, 0), (0, -1), (-1, 0)])
    if field * spins[i, j] <= 0 or rng.random() < math.exp(-0.2 * field * spins[i, j]):
        spins[i, j] = -spins[i, j]
    return spins


@starting(np.linspace(0, 1, 60))
def long_and_shifted(x, rng):
    x[1:] = x[:-1]
    return x[::-1] if rng.random() < 0.5 else x + rng.normal(size=60)


@starting(0.3)
def caught(x, rng):
    try:
        chance = math.exp(400 * x)
    except OverflowError:
        chance = math.inf
    return rng.normal() if rng.random() < chance else x + 0.5


@starting(0.3)
def draws_after_an_exception(x, rng):
    try:
        return math.sqrt(x) + rng.normal()
    except ValueError:
        return rng.vonmises(1, 2)


@starting(0.3)
def while_else(x, rng):
    tries = 0
    while tries < 3:
        tries += 1
        if rng.random() < 0.3:
            continue
        x += rng.normal()
        if x > 1:
            break
    else:
        x = -x
    return x


@starting(0.3)
def nested_breaks(x, rng):
    for i in range(40):
        for j in range(i):
            if rng.random() < 0.05:
                break
            x += 0.01 * j
        else:
            continue
        if rng.random() < 0.5:
            break
    return x / 2 + i - j


@starting(np.zeros(4))
def views_and_copies(x, rng):
    np.asarray(x)[0] += 1
    np.array(x)[1] += 1
    x.astype(float, copy=False)[2] += rng.random()
    x[[3]][0] += 1
    return x


@starting(0.3)
def finally_block(x, rng):
    try:
        y = x + rng.normal()
    finally:
        x = 0.5
    with np.errstate(over="ignore"):
        return x * y


@starting(0.3)
def nested_function(x, rng):
    total = 0.0

    def kick(size=0.5):
        nonlocal total
        total += size * rng.normal()

    kick()
    if total > 0:
        kick(size=x)
    return total


@starting(0.3)
def late_binding(x, rng):
    forces = [lambda y: y / k for k in (2, 3, 4)]  # noqa: B023
    return forces[rng.integers(3)](x) + rng.normal()


@starting(0.3)
def lazy_generator(x, rng):
    y = np.array([x, 0.1, 0.2])
    for i, force in enumerate(y.sum() * k for k in (0.1, 0.2, 0.3)):
        if x > 1:
            y[i] -= force
    return y.sum() / 2 + rng.normal()


@starting(0.3)
def spent_iterator(x, rng):
    pairs = zip(RATES, (1, 2, 3), strict=True)
    total = sum(a * b for a, b in pairs)
    if x > 1:
        total += sum(a for a, _ in pairs)
    return total / 10 + rng.normal()


@starting(2)
def matched(n, rng):
    match int(rng.integers(4)):
        case 0:
            return n + 1
        case 1 | 2 if n > 0:
            return n - 1
        case _:
            return n


@starting((5, 1))
def gillespie(x, rng):
    a, b = x
    events = [(1.0, (1, 0)), (0.1 * a, (-1, 1)), (0.3 * b, (0, -1))]
    threshold = rng.random() * sum(rate for rate, _ in events)
    for rate, (da, db) in events:
        threshold -= rate
        if threshold < 0:
            return a + da, b + db
    raise RuntimeError(f"no event at {x}")


@starting((5, 1))
def running_totals(x, rng):
    totals = list(itertools.accumulate([1.0, 0.1 * x[0], 0.3 * x[1]]))
    event = bisect.bisect(totals, rng.random() * totals[-1])
    return x[0] + (1, -1, 0)[event], x[1] + (0, 1, -1)[event]


@starting([0, 0, 0])
def list_in_place(queues, rng):
    shortest = queues.index(min(queues))
    queues[shortest] += 1
    queues[rng.integers(-3, 3)] //= 2
    return queues


@starting({"prey": 10, "wolves": 2.0})
def dictionary(x, rng):
    x = dict(x)
    x["prey"] += rng.poisson(1) - (x["wolves"] > 2)
    return {**x, "wolves": x["wolves"] + rng.normal()}


class Gate(enum.Enum):
    SHUT, OPEN = range(2)


class Spin(enum.IntEnum):
    DOWN, UP = -1, 1


class Channel(NamedTuple):
    gate: Gate
    charge: float

    def leak(self):
        return 0.9 * self.charge


@starting(Channel(Gate.SHUT, 0))
def enumerated(x, rng):
    if x.gate is Gate.OPEN:
        return Channel(Gate.SHUT if rng.random() < 0.4 else x.gate, x.charge + x.gate.value)
    return x._replace(gate=Gate(int(rng.integers(2))), charge=x.leak())


@starting(0.3)
def integer_enumeration(x, rng):
    spin = Spin.UP if rng.random() < 0.5 else Spin.DOWN
    return x * Spin.DOWN + spin


@dataclasses.dataclass(slots=True)
class Particle:
    q: np.ndarray
    p: np.ndarray
    bound: int | None = None

    def __post_init__(self):
        self.q = self.q % 5

    @property
    def energy(self):
        return self.p @ self.p / 2


@starting(Particle(np.zeros(2), np.ones(2)))
def optional_field(x, rng):
    if x.bound is None:
        return Particle(x.q + x.p, -x.p, 3 if rng.random() < x.energy / 2 else None)
    x.bound = x.bound - 1 or None
    return x


@starting(Particle(np.zeros(2), np.ones(2)))
def shallow_copy(x, rng):
    new = copy.copy(x)
    new.q += rng.normal(size=2)
    new.p = new.p + 1
    return new if rng.random() < 0.5 else x


@starting(Particle(np.zeros(2), np.ones(2)))
def deep_copy(x, rng):
    new = copy.deepcopy(x)
    new.q += rng.normal(size=2)
    return new if rng.random() < 0.5 else x


@attrs.frozen
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, factor):
        return Vector(factor * self.x, factor * self.y)


add(Vector(0, 0), overloaded=lambda v, rng: 0.5 * v + Vector(rng.normal(), rng.normal()))


@starting(types.SimpleNamespace(x=0.0, age=0))
def namespace(cell, rng):
    cell.x, cell.age = (0, 0) if rng.random() < 0.2 else (cell.x + rng.normal(), cell.age + 1)
    return cell


@numba.njit
def _jitted_kick(x, rng):
    return x / 2 + rng.normal()


@functools.cache
def _rate(n):
    return 1 / (1 + n * n)


def _passed_on(function):
    @functools.wraps(function)
    def wrapper(*args, **keywords):
        return function(*args, **keywords)

    return wrapper


add(0.3, jitted_draw=lambda x, rng: _jitted_kick(x, rng))
add(2, cached=lambda n, rng: n + (1 if rng.random() < _rate(n) else -1))
add(0.3, decorated=_passed_on(lambda x, rng: x + rng.normal(scale=0.1)))
add(0.3, reduced=lambda x, rng: functools.reduce(lambda a, b: a / 2 + b, rng.normal(size=3), x))


# In these, Python's objects stay shared from one step to the next.


@starting((np.zeros(2), np.zeros(2)))
def shared_by_chance(x, rng):
    now, best = x
    now += rng.normal(size=2)
    return now, now if rng.random() < 0.3 else best


@starting(([0.0], [0.0]))
def shared_list(x, rng):
    x[0][0] += rng.normal()
    return (x[0], x[0]) if rng.random() < 0.3 else x


@starting((_one := np.zeros(2), _one))
def shared_from_the_start(x, rng):
    if rng.random() < 0.3:
        x[0][0] += 1
    return x


@starting((np.zeros(2), np.zeros(2)))
def shared_but_unchanged(x, rng):
    now = x[0] + rng.normal(size=2)
    return now, now if rng.random() < 0.3 else x[1]


@starting([[0.0, 0.0]] * 2)
def rows_that_are_one_list(x, rng):
    if rng.random() < 0.3:
        x[0][1] += 1
    return x


@starting((np.zeros(2), np.ones(2)))
def replicas_exchanged(x, rng):
    cold, hot = x
    cold += rng.normal(size=2)
    return (hot, cold) if rng.random() < 0.3 else (cold, hot)


@starting((np.zeros(2), np.ones(2)))
def halves_of_one_array(x, rng):
    x[0][0] += rng.normal()
    whole = np.concatenate(x) / 2
    return whole[:2], whole[2:]


@starting(np.zeros(3))
def reset_to_the_model(x, rng):
    x += rng.normal(size=3)
    return RATES if x[0] > 9 else x


@starting(np.zeros(3))
def reset_to_a_new_array(x, rng):
    x += rng.normal(size=3)
    return np.zeros(3) if x[0] > 1 else x


@starting(0.3)
def written_by_position(x, rng):
    totals = np.zeros(3)
    if x > 1:
        np.cumsum(RATES, 0, None, totals)
    return totals[0] + rng.normal()


@starting(0.3)
def remembers_an_exception(x, rng, settings=types.SimpleNamespace(step=1.0)):  # noqa: B008
    try:
        return math.sqrt(x) + settings.step * rng.normal()
    except ValueError:
        settings.step /= 2
        return 1.0


@starting(np.ones(60))
def caught_in_a_long_position(x, rng):
    x[0] += rng.normal()
    try:
        x[1] = math.log(x[0])
    except ValueError:
        x[1] = 0.0
    return x


@starting(0.3)
def caught_within_python(x, rng):
    return x + float(os.environ.get("A_VARIABLE_THAT_IS_NOT_SET", 1)) * rng.normal()
