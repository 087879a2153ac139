"""By default, a plain step is compiled and has the law of its Python, or says why not."""

import dataclasses
import inspect
import re

import numpy as np
import pytest
from plain_steps import awkward, physics, populations
from plain_steps.case import differences

from parrep_framework import ParRep
from parrep_plugins.backends import Serial

COMPILED = physics.CASES | populations.CASES
IN_PYTHON = {"way": "step", "backend": Serial()}


def structure(x):
    """The types that a user sees, with NumPy's scalars as Python's."""
    if dataclasses.is_dataclass(x):
        return type(x), structure(dataclasses.astuple(x))
    if isinstance(x, tuple | list):
        return type(x), [structure(part) for part in x]
    return np.shape(x), np.asarray(x).dtype.kind


@pytest.mark.parametrize("samples", [1000, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", COMPILED)
def test_a_plain_step_compiles_and_keeps_its_law(name, samples):
    case = COMPILED[name]
    ours, python = case.exits(4 * samples, 1), case.exits(samples, 2, **IN_PYTHON)
    assert ours.info.way == "lanes", ours.info.notes
    assert python.unfinished < samples / 10
    assert not differences(ours, python)
    assert structure(ours.positions[0]) == structure(python.positions[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPILED)
def test_a_trajectory_is_compiled_and_the_same_on_one_thread(name):
    case = COMPILED[name]
    ours, serial = (
        ParRep(case.kernel, case.partition, backend=backend).run(case.start, 2000, seed=1)
        for backend in (None, Serial())
    )
    assert ours.info.way == "lanes", ours.info.notes
    assert ours == serial
    state_of = getattr(case.partition, "state_of", case.partition)
    assert [state_of(x) for x in ours.exit_positions] == list(ours.states[1:])


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("switch", physics.DrivenSwitch(0.15)),
        ("super", physics.Switch()),
        ("baoab", physics.Baoab(dt=0.15)),
        ("wright-fisher", populations.WrightFisher(200, 0.07, 0.01)),
    ],
)
def test_a_wrong_chain_is_noticed(name, wrong):
    case = COMPILED[name]
    planted = dataclasses.replace(case, kernel=wrong)
    assert differences(planted.exits(4000, 1), case.exits(1000, 2, **IN_PYTHON))


@pytest.mark.parametrize("name", awkward.CASES)
def test_what_cannot_be_compiled_runs_as_python_and_names_its_line(name):
    case = awkward.CASES[name]
    ours = case.exits(50, 1)
    assert ours.info.way == "step"
    assert np.array_equal(ours.positions, case.exits(50, 1, **IN_PYTHON).positions)
    lines, first = inspect.getsourcelines(getattr(case.kernel, "step", case.kernel))
    (marked,) = [first + at for at, line in enumerate(lines) if awkward.MARK in line]
    (note,) = ours.info.notes
    assert "awkward.py" in note
    assert re.search(rf"(line |\.py:){marked}\b", note), note


def test_side_effects_happen_once_for_each_step():
    kernel = awkward.FillsHistogram()
    exits = dataclasses.replace(awkward.CASES["array of self"], kernel=kernel).exits(50, 1)
    assert kernel.counts.sum() == exits.times.sum()
