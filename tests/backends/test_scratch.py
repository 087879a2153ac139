"""Workers must not share the files or the work arrays through which a step passes its data."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from parrep_framework import Direct, ParRep
from parrep_framework._schedule.pool import Pool
from parrep_plugins.backends import Loky, Serial, Threads

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX shell")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("table.txt").write_text("1")


def moved(x, rng):
    return (x + int(rng.integers(-1, 2))) % 12


def by_numpy(x, rng):
    np.savetxt("x.txt", [moved(x, rng)])
    return int(np.loadtxt("x.txt"))


def by_a_program(x, rng):
    Path("in.dat").write_text(str(moved(x, rng)))
    return int(subprocess.check_output(["cat", "in.dat"]))


def from_a_program(x, rng):
    os.system(f"echo {moved(x, rng)} > out.dat")
    found = int(Path("out.dat").read_text())
    os.remove("out.dat")
    return found


def in_a_new_folder(x, rng):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "x").write_text(str(moved(x, rng)))
        return int(Path(folder, "x").read_text())


def by_process(x, rng):
    (file := Path(f"x-{os.getpid()}")).write_text(str(moved(x, rng)))
    return int(file.read_text())


def with_a_table_and_logs(x, rng):
    with Path("log.txt").open("a") as log, Path(os.devnull).open("w") as nothing:
        print(x, file=log), print(x, file=nothing)
    Path("latest.txt").write_text(str(x))
    return moved(x, rng) * int(Path("table.txt").read_text())


class WorkArray:
    def __init__(self):
        self.work = np.zeros(1)

    def step(self, x, rng):
        self.work[0] = moved(x, rng)
        time.sleep(1e-4)  # as in a call that lets other threads run
        return int(self.work[0])


class Counting:
    def __init__(self):
        self.calls, self.known, self.table = 0, {}, None

    def step(self, x, rng):
        self.calls += 1
        if self.table is None:
            self.table = np.arange(12)
        return self.known.setdefault(to := moved(x, rng), int(self.table[to]))


def run(step, backend):
    method = ParRep(step, lambda x: x // 6, replicas=4, t_corr=2, backend=backend, way="step")
    return method.run(3, 120, seed=1)


def assert_is_serial(result, step):
    plain = run(step, Serial())
    assert np.array_equal(result.durations, plain.durations)
    assert list(result.exit_positions) == list(plain.exit_positions)


@pytest.mark.parametrize(
    ("step", "backend", "name"),
    [
        (by_numpy, Loky(2), "x.txt"),
        pytest.param(by_a_program, Threads(2), "in.dat", marks=[posix, pytest.mark.slow]),
        pytest.param(from_a_program, Threads(2), "out.dat", marks=posix),
        (by_process, Threads(2), "x-"),
        (WorkArray(), Threads(2), "WorkArray.work"),
    ],
)
def test_a_run_with_shared_scratch_stays_on_one_core(step, backend, name, caplog):
    result = run(step, backend)
    assert (result.info.backend, result.info.workers) == ("Serial", 1)
    assert f"through {name}" in result.info.notes[-1]
    assert result.info.notes[-1] in caplog.text
    assert_is_serial(result, step)


def test_on_two_it_would_be_wrong(monkeypatch):
    monkeypatch.setattr(Pool, "_vet", lambda *_: None)
    with pytest.raises(AssertionError):
        assert_is_serial(run(WorkArray(), Threads(2)), WorkArray())


@pytest.mark.parametrize(
    ("step", "backend"),
    [
        (in_a_new_folder, Threads(2)),
        (with_a_table_and_logs, Threads(2)),
        (Counting(), Threads(2)),
        pytest.param(by_process, Loky(2), marks=pytest.mark.slow),
        pytest.param(WorkArray(), Loky(2), marks=pytest.mark.slow),
    ],
)
def test_scratch_that_is_not_shared_keeps_its_workers(step, backend):
    result = run(step, backend)
    assert result.info.workers == 2
    assert_is_serial(result, step)


def test_a_direct_trajectory_takes_no_trial_step_for_its_workers():
    kernels = Counting(), Counting()
    for kernel, backend in zip(kernels, (Serial(), Threads(2)), strict=True):
        Direct(kernel, lambda x: x // 6, backend=backend, way="step").run(3, 50, seed=1)
    assert kernels[0].calls == kernels[1].calls
