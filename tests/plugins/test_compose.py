import numpy as np
import pytest

from laws.checks import FALSE_ALARM, times_p_value
from laws.models import FINITE, MATRIX
from parrep_framework import Direct, InputError, ParRep
from parrep_framework.formulas import Formula
from parrep_framework.testing import check
from parrep_plugins.compose import Merged, OnVariable, Repeated
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Boxes, Grid, NearestCentre

PLANE = EulerMaruyama("x^2 + y^2", dt=0.05)


def _p_value(times, matrix, inside):
    block = matrix[np.ix_(inside, inside)]

    def survival(steps):
        return np.array([np.linalg.matrix_power(block, n)[0].sum() for n in steps])

    return times_p_value(times, survival, np.linalg.inv(np.eye(len(block)) - block)[0].sum())


@pytest.mark.parametrize("way", ["lanes", "batch", "step"])
def test_repeated_steps_have_the_law_of_the_matrix_power(way):
    sim = ParRep(Repeated(FINITE.kernel, 3), FINITE.partition, way=way, replicas=4)
    times = sim.exits(0, 3000, seed=1).times
    assert _p_value(times, np.linalg.matrix_power(MATRIX, 3), [0, 1, 2]) > FALSE_ALARM
    assert _p_value(times, np.linalg.matrix_power(MATRIX, 2), [0, 1, 2]) < FALSE_ALARM


@pytest.mark.parametrize("way", ["lanes", pytest.param("batch", marks=pytest.mark.slow), "step"])
def test_merged_states_are_left_as_one(way):
    merged = Merged(FINITE.partition, {0: "both", 1: "both"})
    exits = ParRep(FINITE.kernel, merged, way=way, replicas=4).exits(0, 3000, seed=1)
    assert (exits.state, set(exits.next_states)) == ("both", {2})
    assert _p_value(exits.times, MATRIX, [0, 1, 2, 3, 4]) > FALSE_ALARM
    assert _p_value(exits.times, MATRIX, [0, 1, 2]) < FALSE_ALARM


RINGS = Boxes({"core": [0, 0.3], "rim": [0.6, np.inf]})
COMPOSED = {
    "function": OnVariable(lambda x: x[0] ** 2 + x[1] ** 2, RINGS),
    "formula": OnVariable(Formula("x - y"), Grid()),
    "vector": OnVariable(lambda x: (x[0] + x[1], x[0] - x[1]), Grid()),
    "merged cells": Merged(Grid(), {(0, 0): "a", (-1, 0): "a", (0, -1): (1, 1), (1, 1): None}),
    "merged gaps": Merged(NearestCentre([[0, 0], [1, 1]], radius=0.5), {None: 1}),
    "swapped": Merged(OnVariable(Formula("x^2"), RINGS), {"core": "rim", "rim": "core"}),
    "twice": Merged(Merged(OnVariable(Formula("x"), Grid()), {0: "a", 1: "a"}), {"a": -1}),
}


@pytest.mark.parametrize("name", COMPOSED)
def test_composed_partitions_keep_their_lanes(name):
    partition = COMPOSED[name]
    check(partition, kernel=PLANE, start=[0.1, 0.1])
    run = Direct(PLANE, partition).run([0.1, 0.1], 2000, seed=1)
    assert run.info.way == "lanes"
    assert len(run.states) > 20
    assert list(map(partition.state_of, run.exit_positions)) == list(run.states[1:])
    assert all(a != b for a, b in zip(run.states, run.states[1:], strict=False))


def test_repeated_keeps_its_contract():
    check(Repeated(PLANE, 3), start=[0.1, 0.1])


def test_parts_without_lanes_run_by_step():
    class Turn:
        def step(self, x, rng):
            return x[1:] + x[0]

    class First:
        def state_of(self, x):
            return x[0]

    partition = Merged(OnVariable(str.upper, First()), {"A": "vowel"})
    run = Direct(Repeated(Turn(), 2), partition).run("abc", 3, seed=1)
    assert (run.info.way, list(run.states)) == ("step", ["vowel", "C", "B"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Repeated(PLANE, 0), "steps"),
        (lambda: Repeated(EulerMaruyama, 2), "must be an instance"),
        (lambda: OnVariable("x", RINGS), "Formula"),
        (lambda: Merged(RINGS, ["core"]), "must map"),
        (
            lambda: Direct(FINITE.kernel, Merged(FINITE.partition, {7: 0})).run(0, 9),
            "7, which is no state",
        ),
    ],
)
def test_bad_parts_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
