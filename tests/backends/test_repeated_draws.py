"""A generator beside `rng` must not give two processes the same noise."""

import ctypes
import os
import random
import sys

import numpy as np
import pytest

from parrep_framework import Direct, ParRep, Store
from parrep_framework._schedule import own_noise
from parrep_framework._schedule.pool import Pool
from parrep_framework._session.request import Request
from parrep_framework._session.setup import set_up
from parrep_plugins.backends import Loky, Threads

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it calls a POSIX C library")
SAMPLES = 3000


@pytest.fixture(autouse=True)
def all_work_is_sent(monkeypatch):
    monkeypatch.setattr("parrep_framework._schedule.pace.Pace.is_worth_sending", lambda *_, **__: 1)


def in_c(seeding):
    """Each step adds 48 random bits, so two samples end alike only if they had the same noise."""

    def step(x, rng):
        library = ctypes.CDLL(None)
        library.drand48.restype = ctypes.c_double
        if seeding == "each step" or (seeding and os.environ.get("SEEDED") != str(os.getpid())):
            own = int.from_bytes(os.urandom(4)) if seeding == "system" else rng.integers(2**31)
            library.srand48(ctypes.c_long(int(own)))
            os.environ["SEEDED"] = str(os.getpid())
        return x + 1 + library.drand48()

    return step


def exits(step, backend):
    """One step a sample, so that the workers' draws cannot be out of phase."""
    return Direct(step, lambda x: x > 0, backend=backend).exits(0.0, SAMPLES, seed=1)


def slowly(step):
    """Long enough for both workers to take part."""

    def slow(x, rng):
        import time

        time.sleep(3e-4)
        return step(x, rng)

    return slow


def repeats(result):
    return SAMPLES - len(set(result.positions))


def test_workers_that_repeat_each_other_are_given_up(caplog):
    ctypes.CDLL(None).srand48(12345)  # apart from the workers, as after a few seconds of a run
    result = exits(slowly(in_c(None)), Loky(2))
    assert repeats(result) == 0
    assert (result.info.backend, result.info.workers) == ("Serial", 1)
    assert "starts alike in every process" in result.info.notes[-1]
    assert result.info.notes[-1] in caplog.text


@pytest.mark.slow
def test_they_would_give_the_same_exits(monkeypatch):
    monkeypatch.setattr(Pool, "_vet_reports", lambda *_: None)
    assert repeats(exits(slowly(in_c(None)), Loky(2))) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeding", "backend"),
    [("system", Loky(2)), ("first step", Loky(2)), ("each step", Loky(2)), (None, Threads(2))],
)
def test_workers_with_draws_of_their_own_are_kept(seeding, backend):
    result = exits(slowly(in_c(seeding)), backend)
    assert result.info.workers == 2
    assert repeats(result) == 0


@pytest.mark.slow
def test_a_trajectory_goes_on_alone_and_a_resumed_one_warns(tmp_path):
    draw = slowly(in_c(None))

    def step(x, rng):
        return x ^ int(draw(0, rng) < 1.02)

    def codes(steps):
        method = ParRep(step, lambda x: x, t_corr=1, backend=Loky(2))
        result = method.run(0, steps, seed=1, store=Store(tmp_path, resume=True))
        assert (result.durations.sum(), result.info.workers) == (steps, 1)
        return [advice.code for advice in result.warnings]

    assert "shared-noise" not in codes(5000)
    assert "shared-noise" in codes(10_000)


def next_draws(step):
    method = Direct(step, lambda x: 0, way="step")
    return own_noise.next_draws(set_up(method, Request.of("run", 0, 1, 1), 1).model)


@pytest.mark.parametrize(
    "move",
    [
        lambda x, u, rng: x + u,
        lambda x, u, rng: x + u + rng.random(),
        lambda x, u, rng: x + (1 if u < 0.8 else -1),
        lambda x, u, rng: x ^ int(u < 0.2),
        lambda x, u, rng: (x[0] + 1, u < 0.5) if isinstance(x, tuple) else (0, False),
    ],
    ids=["continuous", "beside rng", "biased walk", "flip", "with a clock"],
)
def test_the_path_tells_generators_apart(move):
    def path(seed):
        unseen = iter(np.random.default_rng(seed).random(10**5))
        return next_draws(lambda x, rng: move(x, next(unseen), rng))

    assert path(1) == path(1) != path(2)


@pytest.mark.parametrize(
    "step",
    [
        lambda x, rng: x + rng.random(),
        lambda x, rng: x + random.random(),
        lambda x, rng: x + rng.random() + 1e-12 * random.SystemRandom().random(),
        lambda x, rng: x + 1,
        lambda x, rng: x,
    ],
    ids=["rng", "a watched generator", "rounding", "no noise", "no move"],
)
def test_a_step_without_an_unseen_generator_has_no_path(step):
    assert next_draws(step) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "workers"),
    [(in_c("system"), 1), (in_c("each step"), 2), (lambda x, rng: x + 1 + random.random(), 2)],
)
def test_by_default_only_steps_that_can_be_checked_get_workers(step, workers, monkeypatch):
    monkeypatch.setattr("parrep_framework._session.session._SECONDS_BEFORE_PROCESSES", 1e-9)
    monkeypatch.setattr("joblib.cpu_count", lambda *_, **__: 2)
    assert exits(slowly(step), None).info.workers == workers


def test_a_resumed_script_does_not_repeat_the_draws_of_its_first_part(tmp_path):
    def step(x, rng):
        return 1 - x // 1 + np.random.random() / 2  # noqa: NPY002

    def script(steps):
        np.random.seed(0)  # noqa: NPY002
        method = Direct(step, lambda x: int(x))
        return method.run(0.0, steps, seed=1, store=Store(tmp_path, resume=True)).exit_positions

    script(200)
    noise = np.array(list(script(400))) % 1
    # The generator is seen to be in use after one step, which is thus repeated.
    assert len(noise) - len(set(noise.round(12))) <= 1
