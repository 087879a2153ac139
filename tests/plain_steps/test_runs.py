"""Compiled plain steps in whole runs: labels, backends, checkpoints, settings and subclasses."""

import copy
import dataclasses

import numpy as np
import pytest
from plain_steps import idioms, physics, populations

from parrep_framework import Direct, InputError, ParRep, Store
from parrep_framework._bare import StateFunction, StepFunction
from parrep_framework._compiler import numbers
from parrep_framework._driver.coordinates import Coordinates
from parrep_framework._engine.choose import choose_engine
from parrep_framework._machine import machine_code
from parrep_framework.exact import analyze
from parrep_framework.formulas import Formula
from parrep_framework.lanes import LaneStep, own_member
from parrep_framework.testing import check
from parrep_plugins.backends import Loky, Serial, Threads
from parrep_plugins.compose import Merged, OnVariable, Repeated
from parrep_plugins.dephasing import FlemingViot, GelmanRubin
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.partitions import Boxes, Function, Grid, NearestCentre
from parrep_plugins.walk import RandomWalk

CASES = physics.CASES | populations.CASES


@dataclasses.dataclass(frozen=True)
class Basin:
    index: int


def drift(x, rng):
    return x + 0.25


@pytest.mark.parametrize(
    "state_of",
    [
        lambda x: np.round(x),  # -0.0 and 0.0 are one state
        lambda x: f"well {round(x)}" if x < 2 else None,
        lambda x: f"{int(x // 2)}-{int(x > 0)}",
        lambda x: str(int(x)),
        lambda x: Basin(int(x)),
        lambda x: ("far", int(x)) if abs(x) > 1 else 0,
        lambda x: ["low", "middle", "high"][np.digitize(x, [-1, 1])],
        Merged(Function(lambda x: "left" if x < 0 else int(x)), {1: "left"}),
        OnVariable(lambda x: (x, x * x), NearestCentre({"a": [-2, 4], "b": [2, 4]}, 3)),
    ],
)
def test_labels_are_pythons(state_of):
    ours, python = (Direct(drift, state_of, way=way).run(-3.0, 25) for way in ("lanes", "step"))
    assert (list(ours.states), list(ours.durations)) == (
        list(python.states),
        list(python.durations),
    )


@pytest.mark.parametrize(
    "state_of",
    [lambda x: f"{int(x)}{int(4 * x)}", lambda x: "n1" if x < 0 else f"n{int(x)}", "{:.0f}".format],
)
def test_a_label_that_cannot_be_read_back_stays_in_python(state_of):
    with pytest.raises(InputError, match="Return the numbers"):
        Direct(drift, state_of, way="lanes").run(-3.0, 25)


@pytest.mark.parametrize(
    "partition", [Grid(0, 0.5), Boxes({1: [0, 0.5]}), NearestCentre([0, 1]), Merged(Grid(), {0: 1})]
)
def test_built_in_partitions_compile_on_a_field_of_a_position(partition):
    def step(cell, rng):
        return physics.Swimmer(cell.position, cell.heading + 0.25)

    states = OnVariable(lambda cell: cell.heading, partition)
    ours, python = (
        Direct(step, states, way=way).run(physics.Swimmer(), 9) for way in ("lanes", "step")
    )
    assert list(ours.states) == list(python.states)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baoab", "queue", "run and tumble"])
def test_automatic_times_give_one_result_on_every_backend_and_after_a_resume(name, tmp_path):
    case = CASES[name]

    def run(backend, steps=30_000, **more):
        sim = ParRep(case.kernel, case.partition, backend=backend)
        return sim.run(case.start, steps, seed=1, **more)

    whole = run(Serial())
    assert (whole.info.way, whole.info.notes) == ("lanes", ())
    assert run(Loky(2)) == whole
    run(Threads(2), 10_000, store=tmp_path)
    assert run(Threads(2), store=Store(tmp_path, resume=True, allow_pickle=True)) == whole


@pytest.mark.parametrize("sampler", [FlemingViot(), GelmanRubin(0.3)])
@pytest.mark.parametrize("name", ["baoab", "queue"])
def test_samplers_move_compiled_positions(name, sampler):
    case = CASES[name]
    exits = ParRep(case.kernel, case.partition, sampler=sampler).exits(case.start, 5, seed=1)
    assert (exits.info.way, exits.info.notes) == ("lanes", ())
    assert [case.partition.state_of(x) for x in exits.positions] == list(exits.next_states)


@pytest.mark.parametrize(
    "name",
    [
        *("row", "flags", "rows_in_a_loop", "long_position", "strings", "swapped_types"),
        *("dictionary", "list_in_place", "enumerated", "optional_field", "deep_copy", "namespace"),
    ],
)
def test_the_coordinates_of_compiled_positions_are_pythons(name):
    step, start = idioms.STEPS[name]
    model = StepFunction(step), StateFunction(lambda x: 0), start
    ours, python = (choose_engine(*model, way, {})[0] for way in ("lanes", "step"))
    rng = np.random.default_rng(1)
    positions = ours.decode(ours.encode([step(copy.deepcopy(start), rng) for _ in range(9)]))
    found, expected = (
        Coordinates(engine, *ours.decode(ours.encode([start]))).of(engine.encode(positions))
        for engine in (ours, python)
    )
    assert np.array_equal(found, expected)
    assert np.ptp(found, axis=0).any()


def test_a_list_may_stand_for_an_array_in_the_coordinates():
    model = StepFunction(lambda x, rng: x + rng.normal(size=2)), StateFunction(lambda x: 0)
    engine, _ = choose_engine(*model, [0, 1], "lanes", {})
    assert Coordinates(engine, [0, 1]).of(engine.encode([[3, 4]])).tolist() == [[3, 4, 0, 0]]


def test_observables_are_averaged_as_in_python():
    def step(x, rng):
        return x[0] + 0.25, x[1] + 1

    observables = {"formula": "x*y", "function": lambda x: max(x[0], 1) * (x[1] % 2)}
    ours, python = (
        Direct(step, lambda x: x[1] // 7, way=way).run((0.0, 0), 20, observables=observables)
        for way in ("lanes", "step")
    )
    for name in observables:
        assert ours.averages[name].by_state == python.averages[name].by_state


def test_a_changed_number_needs_no_new_compilation(monkeypatch):
    Direct(populations.Voters(10, 1.1), lambda yes: yes > 5).run(2, 100)
    monkeypatch.setattr(machine_code, "assemble", None)
    assert Direct(populations.Voters(12, 0.7), lambda yes: yes > 5).run(3, 100).info.way == "lanes"


def test_the_trial_keeps_a_wrong_translation_out_of_a_run(monkeypatch):
    right = numbers._divide_floats
    monkeypatch.setattr(numbers, "_divide_floats", lambda x, y: right(abs(x), y))
    info = Direct(lambda x, rng: (x + rng.normal()) % 3, lambda x: x < 1).run(0.5, 9).info
    assert info.way == "step"
    assert "another result compiled than in Python" in info.notes[0]


def test_a_failure_of_the_compiler_is_a_note(monkeypatch):
    monkeypatch.setattr(numbers, "binary", None)
    run = Direct(drift, lambda x: x < 1).run(0.0, 9)
    assert (run.info.way, list(run.durations)) == ("step", [4, 5])
    assert "the compiler failed" in run.info.notes[0]


def test_box_muller_leaves_a_plain_step_in_python():
    case = CASES["switch"]
    earlier, python = case.exits(20, 1, normals="box-muller"), case.exits(20, 1, way="step")
    assert earlier.info.way == "step"
    assert np.array_equal(earlier.positions, python.positions)


class Onward(RandomWalk):
    def step(self, x, rng):
        return x + 1


class Wrapper:
    def __init__(self, kernel):
        self.kernel = kernel

    def __getattr__(self, name):
        return getattr(vars(self).get("kernel"), name)


class OnwardWrapper(Wrapper):
    step = Onward.step


class Still:
    def pace(self):
        return 0

    def step(self, x, rng):
        return x + self.pace()

    def lane_step(self, x):
        return LaneStep(lambda x, uniform, normal, data: None, dtype=int)


class Paced(Still):
    def pace(self):
        return 1


@pytest.mark.parametrize(
    "kernel", [Onward(), Repeated(Onward(), 1), OnwardWrapper(RandomWalk()), Paced()]
)
def test_a_lane_form_of_another_chain_is_not_used(kernel):
    exits = Direct(kernel, Grid(0, 50)).exits(0, 3, seed=1, max_steps=99)
    assert list(exits.times) == [50] * 3
    assert own_member(Wrapper(RandomWalk()), "lane_step") is not None


def test_a_subclass_is_checked_and_analysed_as_itself():
    class Lazy(FiniteChain):
        def step(self, x, rng):
            return x if rng.random() < 0.9 else super().step(x, rng)

    class Halved(Grid):
        def state_of(self, x):
            return super().state_of(2 * x)

    lazy = Lazy([[0.5, 0.5], [0.5, 0.5]])
    for kernel in lazy, Repeated(lazy, 2):
        assert not own_member(kernel, "finite")
        with pytest.raises(InputError, match="matrix"):
            analyze(kernel, Labels([0, 1]))
    check(Onward(), start=0)
    walk = RandomWalk(0.5)
    ours, plain = (analyze(walk, states, 0).state(0) for states in (Halved(0, 8), Grid(0, 4)))
    assert ours.exit_probability == pytest.approx(plain.exit_probability)
    assert Direct(Onward(), Halved(0, 8)).exits(0, 1).times[0] == 4


def test_a_subclass_of_a_formula_is_observed_as_itself():
    class Doubled(Formula):
        def __call__(self, x):
            return 2 * super().__call__(x)

    sim = Direct(EulerMaruyama("x^2", dt=0.1), Grid())
    averages = sim.run(0.0, 99, observables={"one": "x", "two": Doubled("x")}).averages
    assert averages["two"].mean == pytest.approx(2 * averages["one"].mean)


def test_a_large_finite_chain_goes_to_numba_if_it_can_and_has_the_same_sample():
    chain, halves = FiniteChain(np.full((40, 40), 1 / 40)), Labels([0] * 20 + [1] * 20)
    first, second = (
        Direct(chain, states).run(0, 200, seed=1) for states in (halves, lambda x: x // 20)
    )
    assert [run.info.settings["normals"] for run in (first, second)] == ["box-muller", "polynomial"]
    assert (first.info.way, second.info.way) == ("lanes", "lanes")
    assert np.array_equal(first.exit_positions, second.exit_positions)
