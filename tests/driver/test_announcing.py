"""A script that reads only the numbers still hears of a doubt about them, and why it is slow."""

import math
import subprocess
import sys

import pytest
from scipy import optimize

from parrep_framework import Direct, ParRep, sweep
from parrep_framework._session import session

SCRIPT = """
from parrep_framework import ParRep

def step(x, rng):
    return 3 * x / (1 + 2 * abs(x)) + 0.1 * rng.normal()

print(ParRep(step, lambda x: x > 0).run(1.0, 10**4, seed=1, observables={"x": "x"}).averages)
"""


def switch(noise):
    return ParRep(lambda x, rng: 3 * x / (1 + 2 * abs(x)) + noise * rng.normal(), lambda x: x > 0)


def test_a_script_hears_it_and_goes_on_though_warnings_are_errors():
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    assert done.stderr.startswith("ParRep warning (few-transitions): The run saw too few")
    assert "Run for longer" in done.stderr
    assert done.stdout.startswith("{'x': Average(")


def test_exits_tell_each_doubt(caplog):
    exits = switch(0.1).exits(1.0, 5, seed=1, max_steps=100)
    doubts = [advice for advice in exits.warnings if advice.about == "answer"]
    assert [advice.code for advice in doubts] == ["few-transitions", "unfinished"]
    assert caplog.messages == [f"ParRep warning ({one.code}): {one}" for one in doubts]


def test_a_sound_run_is_silent_though_it_is_slow(caplog):
    sound = switch(0.3)
    run = ParRep(sound.kernel, sound.partition, t_corr=10**6).run(1.0, 10**6, seed=1)
    assert [advice.about for advice in run.warnings] == ["speed"]
    assert not caplog.messages


def test_a_sweep_names_the_point(caplog):
    sweep(switch, {"noise": [0.3, 0.1]}, 1.0, 10**6, seed=1)
    switch(0.1).run(1.0, 100, seed=1)
    of_sweep, afterwards = caplog.messages
    assert of_sweep.startswith("With noise = 0.1: ParRep warning (few-transitions)")
    assert afterwards.startswith("ParRep warning")


class Coloured:
    noise = 0.0

    def step(self, x, rng):
        self.noise = 0.9 * self.noise + 0.08 * rng.normal()
        return 3 * x / (1 + 2 * abs(x)) + self.noise


def flat_barrier(x, rng):
    pull = 0.1 * (abs(x) > 20) * (30 - abs(x)) * (1 if x > 0 else -1)
    return x + pull + rng.normal()


@pytest.mark.parametrize(
    ("method", "steps", "code"),
    [
        (ParRep(Coloured(), lambda x: x > 0, t_corr=20), 10**4, "not-markov"),
        (ParRep(flat_barrier, lambda x: x > 0, t_corr=10), 10**8, "short-t-corr"),
        (ParRep(flat_barrier, lambda x: x > 0), 10**8, None),
        (Direct(Coloured(), lambda x: x > 0), 10**4, None),
    ],
)
def test_a_stream_of_visits_is_checked_before_its_last(method, steps, code, caplog):
    next(visit for visit in method.visits(1.0, steps, seed=1) if not visit.finished)
    assert f"({code})" in caplog.text if code else not caplog.text


def with_a_solver(x, rng):
    return optimize.brentq(lambda y: 2 * y - x, -100, 100) + rng.normal()


@pytest.mark.parametrize(
    ("step", "way", "seconds", "times"),
    [
        (with_a_solver, "auto", 0.0, 1),
        (with_a_solver, "auto", math.inf, 0),
        (with_a_solver, "step", 0.0, 0),
        (flat_barrier, "auto", 0.0, 0),
    ],
)
def test_a_long_run_says_early_why_it_is_uncompiled(step, way, seconds, times, caplog, monkeypatch):
    monkeypatch.setattr(session, "_SECONDS_BEFORE_SAYING_WHY_SLOW", seconds)
    ParRep(step, lambda x: x > 0, way=way, t_corr=2, replicas=2).run(1.0, 500, seed=1)
    said = [message for message in caplog.messages if message.startswith("ParRep speed")]
    assert len(said) == times
    assert all("of 500 steps done" in message and "brentq" in message for message in said)


@pytest.mark.parametrize(
    ("steps", "observables", "is_told"),
    [(10**8, None, False), (10**8, {"x": "x"}, True), (10, None, True)],
)
def test_a_first_passage_is_not_told_of_its_few_transitions(steps, observables, is_told, caplog):
    run = switch(0.25).run(1.0, steps, seed=1, until=[False], observables=observables)
    assert "few-transitions" in [advice.code for advice in run.warnings]
    assert ("few-transitions" in caplog.text) == is_told


@pytest.mark.parametrize("new_noise", [0.3, 0.5])
def test_a_loop_over_visits_hears_if_a_compiled_step_ignores_its_change(new_noise, caplog):
    class Switch:
        def __init__(self):
            self.noise = 0.3

        def step(self, x, rng):
            return 3 * x / (1 + 2 * abs(x)) + self.noise * rng.normal()

    kernel = Switch()
    for _ in Direct(kernel, lambda x: x > 0, way="lanes").visits(1.0, 10**5, seed=1):
        kernel.noise = new_noise
    assert caplog.text.count("has changed Switch.noise") == (new_noise != 0.3)
