"""A worker must simulate the model that the script has set up, or not be used."""

import ctypes
import decimal
import os
import sys
import threading
import types

import numpy as np
import pytest

from parrep_framework import ParRep, ParRepError
from parrep_framework._schedule import replay
from parrep_framework._schedule.pool import Pool
from parrep_plugins.backends import Loky, Serial

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it calls a POSIX C library")


@pytest.fixture(autouse=True)
def settings_that_are_not_sent(monkeypatch):
    """Both are 2 here. A new process has 1 and 28."""
    monkeypatch.setattr("parrep_framework._schedule.pace.Pace.is_worth_sending", lambda *_, **__: 1)
    monkeypatch.setenv("PYTHONHASHSEED", "random")
    variable = ctypes.c_int.in_dll(ctypes.CDLL(None), "opterr")
    before, variable.value = variable.value, 2
    with decimal.localcontext(prec=2):
        yield
    variable.value = before


def in_c():
    return ctypes.c_int.in_dll(ctypes.CDLL(None), "opterr").value


def diffusion(x, rng):
    return 0.9 * x + rng.normal() / in_c()


def walk(x, rng):
    return (x + 1) % 4 - 2 if rng.random() < 0.4 / in_c() else x


def with_global_draws(x, rng):
    return 0.9 * x + np.random.normal() / in_c()  # noqa: NPY002


def by_a_library(x, rng):
    return float(decimal.Decimal(0.9 * x + rng.normal()) / 1)


def plain(x, rng):
    return 0.9 * x + rng.normal()


def side(x):
    return int(np.ravel(x)[0] > 0)


def run(step, backend, partition=side, start=1.0, **more):
    method = ParRep(step, partition, replicas=4, t_corr=2, backend=backend, way="step")
    return method.run(start, 2000, seed=1, **more)


@pytest.mark.parametrize(
    "given",
    [
        {"step": diffusion},
        *(
            pytest.param(given, marks=pytest.mark.slow)
            for given in (
                {"step": walk},
                {"step": by_a_library},
                {"step": plain, "partition": lambda x: x > in_c() - 1},
                {"step": plain, "partition": lambda x: hash("LR"[side(x)])},
                {"step": plain, "observables": {"f": lambda x: x * in_c()}},
            )
        ),
    ],
)
def test_the_run_is_that_of_the_main_process(given, caplog):
    result, serial = run(backend=Loky(2), **given), run(backend=Serial(), **given)
    assert result.info.notes[-1] == replay.OTHER_STEPS
    assert replay.OTHER_STEPS in caplog.text
    assert np.array_equal(result.durations, serial.durations)
    assert result.averages == serial.averages


@pytest.mark.slow
def test_without_the_trial_it_would_be_another(monkeypatch):
    monkeypatch.setattr(Pool, "_vet_reports", lambda *_: None)
    assert list(run(diffusion, Loky(2)).durations) != list(run(diffusion, Serial()).durations)


@pytest.mark.slow
def test_a_global_generator_does_not_hide_the_difference():
    assert run(with_global_draws, Loky(2)).info.notes[-1] == replay.OTHER_STEPS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "start"),
    [
        (lambda x, rng: 0.9 * x + np.random.normal(), 1.0),  # noqa: NPY002
        (lambda x, rng: plain(x, rng) * (1 + 1e-12 * in_c()), 1.0),
        (lambda x, rng: (plain(x[0], rng), os.getpid()), (1.0, 0)),
    ],
    ids=["global draws", "rounding", "a tag"],
)
def test_workers_that_take_the_same_steps_are_kept(step, start):
    assert run(step, Loky(2), start=start).info.workers == 2


def needs_the_setting(x, rng):
    return plain(x, rng) * {2: 1}[in_c()]


def holds_a_lock():
    lock = threading.Lock()
    return lambda x, rng: plain(x, rng) * (not lock.locked())


def from_a_lost_module(monkeypatch):
    module = types.ModuleType("lost")
    exec("def step(x, rng):\n    return 0.9 * x + rng.normal()", vars(module))
    monkeypatch.setitem(sys.modules, "lost", module)
    return module.step


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda _: needs_the_setting, "a step failed in a worker (KeyError: 1)"),
        (lambda _: holds_a_lock(), "pickling fails on the lock"),
        pytest.param(from_a_lost_module, "No module named 'lost'", marks=pytest.mark.slow),
        pytest.param(
            lambda _: lambda x, rng: plain(x, rng) if in_c() == 2 else os._exit(3),
            "exited with status 3",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_default_backend_does_not_stop_a_model_that_runs_here(make, cause, monkeypatch):
    monkeypatch.setattr("parrep_framework._session.session._SECONDS_BEFORE_PROCESSES", 1e-9)
    step = make(monkeypatch)
    result = run(step, None)
    assert cause in result.info.notes[-1]
    assert np.array_equal(result.durations, run(step, Serial()).durations)
    with pytest.raises(ParRepError):
        run(step, Loky(2))
