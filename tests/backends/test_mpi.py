"""The mpi backend, under a real mpiexec."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from backends.launching import documented, environment, isolated, require, results, write_model
from backends.tools import PATIENCE, wait_until

from parrep_framework import InputError
from parrep_plugins.backends import MPI, _mpi_world

RUN = "parrep run run.toml --out out --set backend.name=mpi"


@pytest.fixture
def launch(tmp_path):
    """Starts a command on some ranks, in a folder with a model and its run file."""
    if importlib.util.find_spec("mpi4py") is None:
        pytest.skip("the mpi extra is not installed")
    require("mpiexec")
    write_model(tmp_path)
    jobs = []

    def start(ranks, command, **variables):
        jobs.append(
            subprocess.Popen(
                [*isolated(), "mpiexec", "-n", str(ranks), *command.split()],
                cwd=tmp_path,
                env=environment(**variables),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        )
        return jobs[-1]

    yield start
    for job in jobs:
        with job:
            job.kill()


def ending(job):
    output = job.communicate(timeout=2 * PATIENCE)[0]
    return job.returncode, output


@pytest.fixture
def script(launch, tmp_path):
    def run(ranks, code, **variables):
        (tmp_path / "script.py").write_text(f"from parrep_plugins.backends import MPI\n{code}")
        return ending(launch(ranks, "python script.py", **variables))

    return run


@pytest.mark.slow
def test_a_run_file_gives_the_serial_bytes_and_one_rank_speaks(launch, serial, tmp_path):
    status, output = ending(launch(3, RUN, STEP_SECONDS="0.001"))
    assert (status, output.count("The results are in")) == (0, 1), output
    assert results(tmp_path / "out") == serial
    assert json.loads((tmp_path / "out/timing.json").read_text())["workers"] == 2
    assert len(list(tmp_path.glob("working-*"))) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "statuses", "message"),
    [
        ("raise", {1}, "the force diverged"),
        ("crash", range(1, 256), "BAD TERMINATION"),
        (signal.SIGTERM, {143}, "Stopped by SIGTERM"),
        (signal.SIGINT, {130}, "Stopped by SIGINT"),
    ],
)
def test_a_fault_ends_the_job_and_it_resumes(fault, statuses, message, launch, serial, tmp_path):
    job = launch(3, f"{RUN} --set run.checkpoint_seconds=0.1", STEP_SECONDS="0.02")
    wait_until((tmp_path / "working-1").exists)
    if isinstance(fault, str):
        (tmp_path / fault).touch()
    else:
        job.send_signal(fault)
    status, output = ending(job)
    assert status in statuses, output
    assert message in output
    (tmp_path / str(fault)).unlink(missing_ok=True)
    status, output = ending(launch(2, "parrep resume out"))
    assert status == 0, output
    assert results(tmp_path / "out") == serial


@pytest.mark.slow
def test_a_sweep_is_stopped_and_resumed_and_gives_the_serial_bytes(launch, tmp_path):
    sweep = "parrep sweep run.toml --vary run.t_corr=4,5 --set run.steps=400 --set backend.name="
    subprocess.run(
        f"{sweep}serial --out serial".split(), cwd=tmp_path, env=environment(), check=True
    )
    job = launch(3, f"{sweep}mpi --out out", STEP_SECONDS="0.05")
    wait_until((tmp_path / "working-1").exists)
    job.send_signal(signal.SIGTERM)
    assert ending(job)[0] == 143
    status, output = ending(launch(2, "parrep resume out"))
    assert (status, output.count("All lifetimes")) == (0, 1), output
    folders = [file.parent.name for file in tmp_path.glob("serial/*/summary.json")]
    assert len(folders) == 2
    for name in folders:
        assert results(tmp_path / "out" / name) == results(tmp_path / "serial" / name)


ENGINES = """
import logging
logging.getLogger("parrep_framework").setLevel("ERROR")  # these runs have too few transitions
backend = MPI(timeout=30)
import numpy as np
from parrep_framework import ParRep
from parrep_plugins.backends import Serial
{model}
first, second = (
    ParRep(kernel, partition, backend=one, replicas=4, t_corr=1).run(
        "initial", 12, seed=1, observables={{"energy": "potential_energy"}}
    )
    for one in (backend, Serial())
)
assert first.steps.parallel and first.averages["energy"].mean == second.averages["energy"].mean
"""
MODELS = {
    "ase": """
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.io import write
from parrep_plugins.ase import Langevin, Quench
write("copper.xyz", bulk("Cu", cubic=True))
kernel = Langevin("copper.xyz", EMT, temperature_K=300, timestep_fs=5, steps=2)
partition = Quench(kernel)
""",
    "lammps": f"""
from parrep_plugins.lammps import Lammps, Quench
script = {str(Path(__file__).parents[2] / "examples/lammps/adatom.lmp")!r}
kernel = Lammps(script, group="mobile", temperature_K=300, steps=20)
partition = Quench(kernel)
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", MODELS)
def test_an_engine_that_knows_mpi_keeps_to_its_own_rank(engine, script):
    if importlib.util.find_spec(engine) is None:
        pytest.skip(f"{engine} is not installed")
    status, output = script(3, ENGINES.format(model=MODELS[engine]))
    assert (status, output) == (0, "")


SCRIPT = """
import os, sys, time
import psutil
from parrep_framework import InputError
from parrep_framework.testing import check

try:
    backend = MPI()
finally:
    print("returned")
check(backend)

os.mkdir("later")
with open("later/late_module.py", "w") as file:
    file.write("from parrep_plugins.backends import MPI\\nMPI()\\ndef twice(x): return 2 * x")
sys.path.append("later")
from late_module import twice

large = bytes(3_000_000)
with backend.start(twice) as doubling, MPI().start(lambda x: os.getpid()) as asking:
    assert doubling.map([large] * 3) == [2 * large] * 3
    ranks = [psutil.Process(pid) for pid in set(asking.map(range(20)))]
    doubling.exchange(dict.fromkeys(range(4), large), 0)  # still out at the end

class Unloadable:
    def __reduce__(self):
        return __import__, ("my_kernels",)

try:
    backend.start(Unloadable()).__enter__()
except InputError as error:
    print(error)

def processor_seconds():
    return sum(sum(rank.cpu_times()[:2]) for rank in ranks)

before = processor_seconds()
time.sleep(1)
assert processor_seconds() - before < 0.2, "idle ranks spin"
"""


@pytest.mark.slow
def test_a_script_keeps_the_contract_over_many_runs(script):
    status, output = script(3, SCRIPT)
    assert (status, output.count("returned")) == (0, 1), output
    assert "cannot unpickle the model" in output


@pytest.mark.slow
def test_the_script_in_the_docs(script, tmp_path):
    status, output = script(3, documented("py", "backend = MPI()"))
    assert status == 0, output
    assert len(list(tmp_path.glob("width-*/summary.json"))) == 2


STUCK = """
import time
with MPI(timeout=5).start(time.sleep) as workers:
    workers.exchange({0: 1000}, 1)
"""
LINGERING = """
import mpi4py, time
MPI()
mpi4py.MPI.Finalize()
time.sleep(1)
print("outlived")
raise SystemExit(3)
"""
ABSENT = """
from mpi4py.MPI import COMM_WORLD
if COMM_WORLD.rank == 0:
    MPI(timeout=0.5)
"""
FAILED_EARLY = """
from mpi4py.MPI import COMM_WORLD
assert COMM_WORLD.rank != 0
MPI(timeout=0.5)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "code", "variables", "expected", "message"),
    [
        (2, "MPI(); raise KeyError('in the script')", {}, 1, "in the script"),
        (3, LINGERING, {}, 3, "outlived"),
        (2, STUCK, {}, 1, "rank 1 is still inside the model"),
        (2, ABSENT, {}, 1, "Every rank must reach MPI()"),
        (3, FAILED_EARLY, {}, 1, "Every rank must reach MPI()"),
        (1, "print(MPI().start(abs).__enter__().count)", {}, 0, "only one rank"),
        (1, "MPI()", {"SLURM_STEP_NUM_TASKS": "4"}, 1, "4 copies of this program"),
    ],
    ids=["error", "finalize", "stuck", "absent", "failed early", "one rank", "separate worlds"],
)
def test_no_ending_hangs(script, ranks, code, variables, expected, message):
    status, output = script(ranks, code, **variables)
    assert status == expected, output
    assert message in output


def test_the_launcher_gets_time_to_pass_on_the_reason_for_an_abort(monkeypatch, capsys):
    events = []
    monkeypatch.setattr(_mpi_world.time, "sleep", lambda _: events.append(capsys.readouterr().err))
    _mpi_world._abort(SimpleNamespace(COMM_WORLD=SimpleNamespace(Abort=events.append)), "why")
    assert events == ["Error: why\n", 1]


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(InputError, match="'mpi' extra"):
        MPI()


@pytest.mark.slow
def test_the_benchmark_runs(launch):
    path = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    status, output = ending(launch(3, "python -m benchmarks.ranks --seconds 0.1", PYTHONPATH=path))
    assert (status, output.count("% |\n")) == (0, 3), output
