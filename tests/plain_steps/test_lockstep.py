"""On the same draws, compiled code gives what Python gives, or is refused."""

import pytest
from plain_steps import idioms
from plain_steps.lockstep import assert_is_python
from plain_steps.random_programs import START, random_step

from parrep_framework._compiler import numbers
from parrep_framework._machine import machine_code
from parrep_framework.lanes import NoLanes

REFUSED = {
    "fsum": "math.fsum, which has no compiled form",
    "combinations": "math.comb, which has no compiled form",
    "endless": "uses up an iterator",
    "described": "a random generator other than rng",
    "lazy_generator": "changes what a running generator uses",
    "spent_iterator": "goes through an iterator twice",
    "written_by_position": "write to an array",
    "shared_by_chance": "one object twice",
    "shared_list": "one object twice",
    "shared_from_the_start": "one object twice",
    "rows_that_are_one_list": "one object twice",
    "reset_to_the_model": "returns a part of the model",
    "remembers_an_exception": "sets step after an exception",
    "caught_in_a_long_position": "catches an exception",
    "caught_within_python": "raises KeyError.*even if it is caught",
}
PARTLY_IN_PYTHON = {"beyond_a_word", "caught", "draws_after_an_exception"}
COMPILED = [name for name in idioms.STEPS if name not in REFUSED]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (at % 3 > 0))
        for at, name in enumerate(COMPILED)
    ],
)
def test_an_idiom_is_pythons(name):
    assert (assert_is_python(*idioms.STEPS[name]) > 0) == (name in PARTLY_IN_PYTHON)


@pytest.mark.parametrize("name", REFUSED)
def test_an_idiom_is_refused_with_its_line(name):
    with pytest.raises(NoLanes, match=rf"line \d+ of idioms.py .*{REFUSED[name]}"):
        assert_is_python(*idioms.STEPS[name])


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 60), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_programs_are_pythons(seeds):
    refused = 0
    for seed in seeds:
        step, source = random_step(seed)
        try:
            assert assert_is_python(step, START, [(1,), (8,), (8,)][seed % 3]) == 0, source
        except NoLanes:
            refused += 1
    assert refused <= len(seeds) / 2


@pytest.mark.parametrize("name", ["hyperbolic", "row", "softmax"])
def test_the_code_for_other_processors_is_pythons(name, monkeypatch):
    cpu, features = machine_code.host_cpu()
    monkeypatch.setattr(
        machine_code, "host_cpu", lambda: (cpu, features.replace("+avx512", "-avx512"))
    )
    assert assert_is_python(*idioms.STEPS[name]) == 0


def test_a_wrong_translation_is_noticed(monkeypatch):
    right = numbers._divide_floats
    monkeypatch.setattr(numbers, "_divide_floats", lambda x, y: right(abs(x), y))
    with pytest.raises(AssertionError):
        assert_is_python(*idioms.STEPS["periodic"])


def sometimes_in_python(x, rng):
    try:
        return x + rng.normal() / rng.choice([0, 1, 2, 3]).item()
    except ZeroDivisionError:
        return -x


@pytest.mark.parametrize("count", [1, 8, 9, 16, 17, 24, 25, 32, 33, 41, 56, 57, 64, 65])
def test_any_number_of_lanes_is_shared_out_among_the_widths(count):
    assert 0 < assert_is_python(sometimes_in_python, 0.5, (32, 16, 8), count) < 1
