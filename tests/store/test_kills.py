"""Real processes, killed at seeded random moments. PARREP_KILLS sets how often (see the manual)."""

import contextlib
import importlib.util
import itertools
import os
import random
import signal
import sys
import time
from collections import Counter
from subprocess import DEVNULL, PIPE

import psutil
import pytest
from backends.launching import environment, isolated, require

from parrep_framework import StorageError
from parrep_framework._store.folder import require_checkpoint

KILLS = int(os.environ.get("PARREP_KILLS", "4"))
LENGTH = max(100, 3 * KILLS)
"""In mean visits, so that no run ends before its last kill."""
BACKENDS = ["serial", "loky", "threads", "dask"]
COMMAND = [sys.executable, "-m", "parrep_framework"]
MODEL = """
import os
import time

class Hop:
    def step(self, x, rng):
        if pause := os.environ.get("PAUSE"):
            time.sleep(float(pause))
        return float((int(x) + (rng.random() < 0.01)) % 3 + rng.random())
"""
RUN_FILE = """
kernel = {name = "model.py:Hop"}
partition = {name = "grid"}
sampler = {name = "%s"}
observables = {x = "x"}
[run]
start = 0.5
steps = %d
samples = %d
replicas = 3
t_corr = 30
seed = 1
checkpoint_seconds = 0.001
"""
SCENARIOS = [
    ("run", "rejection", "run.recycle=true"),
    ("run", "fleming-viot", "run.recycle=false"),
    ("exits", "rejection", "run.t_poll=5"),
    ("exits", "fleming-viot", "run.t_poll=1"),
]


def write_model(folder, sampler="rejection"):
    (folder / "model.py").write_text(MODEL)
    (folder / "model.toml").write_text(RUN_FILE % (sampler, 200 * LENGTH, LENGTH))
    return folder / "model.toml"


def launch(arguments, folder, pause, launcher=()):
    """A process that has written a checkpoint of its own."""

    def stamp():
        try:
            return (folder / "checkpoint.bin").stat().st_mtime_ns
        except FileNotFoundError:
            return None

    before, words = stamp(), [*launcher, *COMMAND, *map(str, arguments)]
    process = psutil.Popen(
        words, env=environment(PAUSE=str(pause)), stdin=DEVNULL, stdout=DEVNULL, stderr=PIPE
    )
    while stamp() in (before, None):
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)
    return process


def assert_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(alive, processes)):
        assert time.monotonic() < deadline, "a worker was left behind"
        time.sleep(0.02)


def phase_of(folder):
    progress = require_checkpoint(folder, False).progress
    if hasattr(progress, "batches"):
        return next((batch.step for batch in progress.batches if batch.step), "decorrelation")
    supply = progress.supplies.kept.get(progress.visit.state)
    if progress.reference.stay[0] < 30:
        return "decorrelation"
    return "the parallel step" if supply and supply.dephased else "dephasing"


def wait_for_steps(process, folder, steps):
    """Until the checkpoint shows so many more."""
    goal, deadline = None, time.monotonic() + 120
    while True:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "the run has stalled"
        with contextlib.suppress(FileNotFoundError, StorageError):  # between two renames
            taken = require_checkpoint(folder, False, only="kernel_steps")
            goal = goal or taken + steps
            if taken >= goal:
                return
        time.sleep(0.01)


def workers_of(process):
    children = process.children(recursive=True)
    return [child for child in children if "resource_tracker" not in " ".join(child.cmdline())]


def mpi_launcher():
    """None where MPI cannot be had, in which case the other backends share its kills."""
    with contextlib.suppress(pytest.skip.Exception):
        if importlib.util.find_spec("mpi4py"):
            require("mpiexec")
            return [*isolated(), "mpiexec", "-n", "3"]
    return None


def kill_a_rank(process, rng):
    """The launcher then ends the job. Gives the victim's role."""
    children, rank = process.children(recursive=True), rng.choice("0012")
    next(child for child in children if child.environ().get("PMI_RANK") == rank).kill()
    process.communicate(timeout=60)
    assert process.returncode
    assert_gone(children)
    return "driver" if rank == "0" else "worker"


def kill_the_driver(process):
    children = process.children(recursive=True)
    process.kill()
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert_gone(children)
    return "driver"


@pytest.mark.slow
def test_kill_9_loses_and_changes_nothing(tmp_path, cli, result_files):
    rng, kills, torn = random.Random(1), Counter(), 0
    mpiexec = mpi_launcher()
    backends = ["mpi"] * bool(mpiexec) + BACKENDS
    for number, (kind, sampler, setting) in enumerate(SCENARIOS):
        (place := tmp_path / str(number)).mkdir()
        start = [kind, write_model(place, sampler), "--set", setting, "--out"]
        cli(*start, place / "unbroken", "--set", "run.checkpoint_seconds=60")
        folder, arguments = place / "killed", [*start, place / "killed"]
        for backend in itertools.islice(itertools.cycle(backends), number, None):
            if kills.total() >= KILLS * (number + 1) / len(SCENARIOS):
                break
            settings = [f"--set=backend.name={backend}"]
            settings += [f"--set=backend.workers={1 + (backend != 'serial')}"] * (backend != "mpi")
            launcher = mpiexec if backend == "mpi" else ()
            process = launch([*arguments, *settings], folder, 1e-3, launcher)
            wait_for_steps(process, folder, rng.randint(1, 400))
            if backend in ("loky", "dask"):
                rng.choice(workers_of(process)).kill()
                kills["worker", backend, phase_of_running(folder)] += 1
                wait_for_steps(process, folder, rng.randint(1, 400))
            victim = kill_a_rank(process, rng) if launcher else kill_the_driver(process)
            kills[victim, backend, phase_of(folder)] += 1
            torn += any(folder.glob(".*.partial"))
            arguments = ["resume", folder]
        serial = "backend.name=serial", "backend.workers=1", "run.checkpoint_seconds=60"
        cli(*arguments, *(f"--set={setting}" for setting in serial))
        assert result_files(folder) == result_files(place / "unbroken")
    print(f"{kills.total()} kills, {torn} during a write:", *sorted(kills.items()), sep="\n")
    assert len({(victim, phase) for victim, _, phase in kills}) == 6 or KILLS < 200


def phase_of_running(folder):
    while True:
        with contextlib.suppress(FileNotFoundError, StorageError):
            return phase_of(folder)


@pytest.mark.parametrize(
    ("stop", "backend"),
    [
        (signal.SIGINT, "loky"),
        pytest.param(signal.SIGTERM, "threads", marks=pytest.mark.slow),
        pytest.param(None, "serial", marks=pytest.mark.slow),
    ],
)
def test_a_signal_or_the_time_limit_writes_a_checkpoint(stop, backend, tmp_path, cli, result_files):
    file, folder = write_model(tmp_path), tmp_path / "stopped"
    settings = ["run.checkpoint_seconds=1000", f"backend.name={backend}"]
    settings += ["run.max_seconds=0.5"] * (stop is None)
    process = launch(
        ["run", file, "--out", folder, *(f"--set={s}" for s in settings)], folder, 0.002
    )
    time.sleep(0.4)
    workers = process.children(recursive=True)
    if stop is not None:
        process.send_signal(stop)
    message = process.communicate()[1].decode()
    assert process.returncode == (75 if stop is None else 128 + stop)
    assert "can be resumed" in message
    assert "Traceback" not in message
    assert_gone(workers)
    assert require_checkpoint(folder, False).kernel_steps > 0
    cli("resume", folder, "--set", "backend.name=serial")
    cli("run", file, "--out", tmp_path / "unbroken", "--set", "run.checkpoint_seconds=60")
    assert result_files(folder) == result_files(tmp_path / "unbroken")
