"""Whatever type holds a variable, the automatic time sees it, and so does the check for NaN."""

import array
import collections
import dataclasses
import datetime
import decimal
import logging
import math
import os
import subprocess
import sys
import types

import attrs
import numpy as np
import pandas as pd
import pytest

from laws.checks import FALSE_ALARM, mean_p_value
from parrep_framework import Direct, InputError, ParRep, SimulationError
from parrep_framework._contents import leaves
from parrep_framework._driver.coordinates import Coordinates
from parrep_framework._engine.choose import choose_engine
from parrep_plugins.backends import Serial


class Plain:
    def __init__(self, value):
        self.value = value


class Callable(Plain):
    def __call__(self):
        return self.value


class Other(Plain):
    pass


class Private:
    __slots__ = ("__value",)

    def __init__(self, value):
        self.__value = value


class Sites(list):
    pass


@dataclasses.dataclass
class Record:
    value: float
    energy: float = 0.0


@attrs.define
class Slotted:
    value: float
    energy: float = 0.0


def with_attribute(value):
    sites = Sites([1, 2])
    sites.value = value
    return sites


def nested(value):
    for _ in range(9):
        value = [value]
    return value


def ring(value):
    nodes = [Plain(0) for _ in range(12)]
    for index, node in enumerate(nodes):
        node.neighbours = [nodes[index - 1], nodes[(index + 1) % 12]]
    nodes[6].value = value
    return nodes[0]


def in_jax(value):
    return pytest.importorskip("jax.numpy").array([value])


HOLDERS = {
    "JAX array": in_jax,
    "matrix": lambda value: np.array([[value, 1.0]]).view(np.matrix),
    "series": lambda value: pd.Series([value]),
    "deque": lambda value: collections.deque([value]),
    "array.array": lambda value: array.array("d", [value]),
    "decimal": decimal.Decimal,
    "structured array": lambda value: np.array([(value, 1)], "f8, i4"),
    "row of a structured array": lambda value: np.array([(value, 1)], "f8, i4")[0],
    "complex array": lambda value: np.array([1j * value]),
    "plain object": Plain,
    "callable object": Callable,
    "private slot": Private,
    "attribute of a list": with_attribute,
    "nested": nested,
    "ring": ring,
}
FLAGS = HOLDERS | {
    "bytearray": lambda flag: bytearray([flag]),
    "class": lambda flag: (Plain, Other)[flag],
    "class of an object": lambda flag: (Plain, Other)[flag](0),
    "function": lambda flag: (math.sin, math.cos)[flag],
    "range": range,
    "duration": datetime.timedelta,
    "date": lambda flag: np.datetime64(flag, "D"),
    "key": lambda flag: {"ab"[flag]: 1},
    "length": lambda flag: [0] * flag,
    "None": lambda flag: (None, 0.0)[flag],
    "set with the same sum": lambda flag: ({1, 4}, {2, 3})[flag],
    "swap in a long array": lambda flag: np.arange(1000) == flag,
}


def rows_of(start, positions):
    still = types.SimpleNamespace(step=lambda x, rng: x, state_of=lambda x: 0)
    engine, _ = choose_engine(still, still, start, "step", {})
    return Coordinates(engine, start).of(engine.encode(positions))


@pytest.mark.parametrize("start", [0, 1, None])
@pytest.mark.parametrize("name", FLAGS)
def test_positions_differ_in_their_coordinates_just_if_they_differ(name, start):
    hold = FLAGS[name]
    rows = rows_of((0, None if start is None else hold(start)), [(0, hold(f)) for f in (0, 1, 1)])
    assert (rows[0] != rows[1]).any()
    assert (rows[1] == rows[2]).all()


@pytest.mark.parametrize("start", [0, 2**80])
def test_the_last_bit_of_a_long_integer_counts(start):
    rows = rows_of(start, [2**80, 2**80 + 1])
    assert (rows[0] != rows[1]).any()


def test_each_letter_of_a_sequence_is_a_coordinate():
    rows = rows_of("AAAA", ["AAAA", "AAAC", "GAAC"])
    assert (rows[:, 1:5] == [[65, 65, 65, 65], [65, 65, 65, 67], [71, 65, 65, 67]]).all()


def test_nothing_outside_the_position_is_read():
    position = Plain((logging.getLogger("a.chain"), np.sin, {Plain(1): 2}))
    before = rows_of(position, [position])
    logging.getLogger("a.chain").isEnabledFor(logging.INFO)
    logging.getLogger("another.chain")
    assert (rows_of(position, [position]) == before).all()


class OnLattice:
    def __init__(self, spins, lattice):
        self.spins, self.lattice = spins, lattice

    def __deepcopy__(self, memo):
        return OnLattice(self.spins, self.lattice)


def test_a_lattice_that_copies_share_is_named_and_not_read():
    start = OnLattice((0,) * 300, {site: [site - 1, site + 1] for site in range(1000)})
    rows = rows_of(start, [start, OnLattice((1,) * 300, start.lattice)])
    assert rows[:, -1] == pytest.approx([0, 300 / 301], rel=1e-9)  # the mean entry, to nine digits
    run = Direct(lambda x, rng: (rng.random(), x)[1], lambda x: 0, way="step").run(
        start, 10, seed=1
    )
    (note,) = run.info.notes
    assert "share x.lattice," in note


def test_coordinates_are_the_same_in_every_process():
    program = (
        "from driver.test_position_types import *\n"
        "x = {frozenset('abcd'): 1, Plain(3): 2}, {'a', 'bc', ('d', 0.1)}\n"
        "print(rows_of(0, [x]).tolist())"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", program],
            env=os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        for seed in "12"
    }
    assert len(printed) == 1


HOP = 0.002


def test_a_slow_variable_in_an_unusual_type_gets_the_right_law():
    """The outer two of three wells share a state."""

    def step(x, rng):
        (site,) = x[0]
        if rng.random() < HOP:
            site = 2 * (rng.random() < 0.5) if site == 1 else 1
        return collections.deque([site]), rng.random()

    length = 400_000
    method = ParRep(step, lambda x: x[0][0] == 1, replicas=16, backend=Serial())
    run = method.run(
        (collections.deque([0]), 0.5), length, observables={"site": lambda x: x[0][0]}, seed=1
    )
    # The site has variance 1/2, and its correlation falls by the factor 1 − HOP a step.
    error = math.sqrt((1 - HOP / 2) / HOP / length)
    assert mean_p_value(run.averages["site"].mean, 1, error) > FALSE_ALARM


@pytest.mark.parametrize("name", HOLDERS)
def test_nan_in_any_type_is_an_error(name):
    sound, diverged = HOLDERS[name](1), HOLDERS[name](math.nan)

    def step(x, rng):
        return (0, diverged) if rng.random() < 0.01 else x

    def state_of(x):
        assert all(leaf is not object for _, leaf in leaves(x))  # it reads every part
        return x[0]

    with pytest.raises(SimulationError, match="diverged"):
        Direct(step, state_of, way="step").run((0, sound), 10_000, seed=1)


RECORDS = [Record, Slotted, types.SimpleNamespace]


@pytest.mark.parametrize("record", RECORDS)
def test_a_field_that_starts_as_nan_is_a_missing_value(record):
    def step(x, rng):
        if rng.random() < 0.01:
            return record(value=1 - x.value, energy=rng.random() if x.value else x.energy * unset)
        return x

    runs = []
    for unset in (math.nan, 0.0):
        way = "step" if unset == 0 else "auto"
        method = ParRep(step, lambda x: x.value, t_corr=5, replicas=4, way=way, backend=Serial())
        runs.append(method.run(record(value=0, energy=unset), 5000, seed=1))
    assert list(runs[0].durations) == list(runs[1].durations)
    assert "NaN in x.energy" in " ".join(runs[0].info.notes)


@pytest.mark.parametrize("start", [complex(math.nan, 0), np.array([1, complex(0, math.nan)])])
def test_half_of_a_complex_number_is_no_field(start):
    with pytest.raises(InputError, match="start must not be NaN"):
        Direct(lambda x, rng: x, lambda x: 0, way="step").run(start, 10, seed=1)


@pytest.mark.parametrize("holder", [collections.deque, pd.Series, lambda x: np.array(x, object)])
def test_a_start_with_a_gap_among_its_entries_runs(holder):
    def step(x, rng):
        return holder([1 - x[0] if rng.random() < 0.05 else x[0], x[1]])

    method = Direct(step, lambda x: x[0], way="step")
    gap, whole = (method.run(holder([0.0, last]), 500, seed=1) for last in (math.nan, 0.0))
    assert list(gap.durations) == list(whole.durations)
    assert "The start holds NaN in x," in " ".join(gap.info.notes)


def test_nan_in_another_field_is_still_an_error():
    def step(x, rng):
        return Record(math.nan if rng.random() < 0.01 else x.value, x.energy)

    with pytest.raises(SimulationError, match="diverged"):
        Direct(step, lambda x: x.value > 0).run(Record(1.0, math.nan), 10_000, seed=1)


def test_an_infinite_field_of_the_start_hides_no_error():
    def step(x, rng):
        raise KeyError("a slip")

    with pytest.raises(SimulationError, match="a slip"):
        Direct(step, lambda x: 0, way="step").run(Plain(math.inf), 10, seed=1)
