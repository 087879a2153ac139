import contextlib
import csv
import gc
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from scipy import io, sparse

from laws.checks import FALSE_ALARM, mean_p_value
from laws.models import FINITE, LABELS, MATRIX
from parrep_framework import load
from parrep_framework._cli import main

RUN_FILE = """
[kernel]
name = "finite"
matrix = "matrix.npy"

[partition]
name = "labels"
labels = "labels.txt"

[run]
start = 0
steps = 1e4
samples = 50
seed = 1
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    (folder := tmp_path / "model").mkdir()
    np.save(folder / "matrix.npy", MATRIX)
    np.savetxt(folder / "labels.txt", LABELS, fmt="%d")
    (folder / "chain.toml").write_text(RUN_FILE)
    monkeypatch.chdir(tmp_path)
    return folder / "chain.toml"


def rows(path):
    with open(path, newline="") as table:
        return list(csv.DictReader(table))


def test_run_writes_what_python_returns(file, cli, tmp_path):
    np.savetxt(file.with_name("f.txt"), np.arange(6))
    output = cli(
        "run", file, "--out", "out", "--set", "observables.f=f.txt", "--set=observables.g=x"
    )
    expected = FINITE.parrep().run(0, 1e4, seed=1, observables={"f": "x", "g": "x"})
    assert [tuple(map(int, row.values())) for row in rows("out/trajectory.csv")] == list(
        zip(expected.states, expected.starts, expected.durations, strict=True)
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["steps"]["decorrelation"] + summary["steps"]["parallel"] == 10_000
    assert summary["observables"]["f"] == summary["observables"]["g"]
    assert summary["observables"]["f"]["stderr"] == expected.averages["g"].stderr
    assert set(summary["inputs"]) == {"kernel.matrix", "partition.labels", "observables.f"}
    assert "lifetime (95% interval)" in output
    assert "transitions" in output


def test_exits_writes_what_python_returns(file, cli):
    cli("exits", file)
    table, expected = rows("results/chain-exits/exits.csv"), FINITE.parrep().exits(0, 50, seed=1)
    assert list(table[0])[:6] == ["time", "next_state", "position", "K", "M", "T_par"]
    for column, values in ("time", expected.times), ("position", expected.positions):
        assert [int(row[column]) for row in table] == values.tolist()


def test_every_form_of_the_matrix_gives_the_same_bytes(file, cli, tmp_path):
    io.mmwrite(file.with_name("matrix.mtx"), sparse.coo_array(MATRIX))
    sparse.save_npz(file.with_name("matrix.npz"), sparse.csr_array(MATRIX))
    np.savetxt(file.with_name("matrix.csv"), MATRIX, delimiter=",")
    tables = set()
    for suffix in ("npy", "mtx", "npz", "csv"):
        cli("run", file, "--out", suffix, "--set", f"kernel.matrix=matrix.{suffix}")
        tables.add((tmp_path / suffix / "trajectory.csv").read_bytes())
    assert len(tables) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_run_file_saved_on_windows(file, cli, encoding):
    text = "# Lelièvre\n" + RUN_FILE.replace('"matrix.npy"', r"'..\model\matrix.npy'")
    file.write_text(text, encoding=encoding, newline="\r\n")
    assert "10,000 steps" in cli("run", file)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("run.replica=4", "run.replica is not a setting. Did you mean 'replicas'?"),
        ("run.replicas=many", "run.replicas must be a whole number"),
        ("run.steps=1e30", "run.steps must be a whole number from 1 to 2**62"),
        ("run.start=-1", "run.start must be a whole number from 0 to 5"),
        ("run.t_corr.0=-5", "run.t_corr of state 0 must be"),
        ("run.checkpoint_seconds=0", "run.checkpoint_seconds must be a positive"),
        ("run.method=drect", "Did you mean 'direct'?"),
        ("kernel.name=finit", "kernel.name: There is no kernel called 'finit'. Did you mean"),
        ("kernel.matrx=a", "kernel.matrx is not an argument of finite. Did you mean 'matrix'?"),
        ("kernel.matrix=absent.csv", "absent.csv"),
        ("kernel.transpose=1", "kernel.transpose must be true or false"),
        ("kernel.name=absent.py:Kernel", "cannot load absent.py"),
        ("kernel.name=euler-maruyama", "kernel.dt is missing"),
        ("partition.labels=[0,1]", "6"),
        ("sampler.t_phase=5", "sampler.name must be given"),
        ("backend.workers=0", "backend.workers must be"),
        ("observables.f=y", "observables.f"),
        ("kernal.name=a", "Did you mean 'kernel'?"),
        ("seed", "--set needs table.key=value"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(file, cli, tmp_path, setting, message):
    output = cli("run", file, "--out", "out", "--set", setting, status=2)
    assert message in output
    assert output.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kernel", "not valid TOML"),
        ("steps = 5", "must be in a table"),
        ("", "[kernel] is missing"),
        (RUN_FILE.replace("steps = 1e4", ""), "run.steps is missing"),
    ],
    ids=lambda text: text[:12],
)
def test_a_broken_run_file(file, cli, text, message):
    file.write_text(text)
    assert message in cli("run", file, status=2)


def test_overwriting_resuming_and_extending(file, cli):
    cli("run", file, "--out", "out")
    assert "--overwrite" in cli("run", file, "--out", "out", status=2)
    assert "t_poll was 1 and is now 2" in cli("resume", "out", "--set", "run.t_poll=2", status=2)
    cli("resume", "out", "--set", "run.steps=2e4", "--set", "backend.name=threads")
    cli("resume", "out")
    assert load("out").details == FINITE.parrep().run(0, 2e4, seed=1).details
    np.save(file.with_name("matrix.npy"), MATRIX[::-1])
    assert "kernel.matrix" in cli("resume", "out", status=2)
    assert "holds no checkpoint" in cli("resume", "elsewhere", status=2)


def test_a_project_that_was_moved_resumes(file, cli, tmp_path):
    cli("run", file, "--out", file.with_name("out"))
    moved = file.parent.rename(tmp_path / "moved")
    assert "20,000 steps" in cli("resume", moved / "out", "--set", "run.steps=2e4")


def test_analyze(file, cli):
    assert f"{FINITE.state.mean_exit_time():.6g}" in cli("analyze", file)


def test_a_program_that_hosts_the_command_keeps_its_garbage_collector(file, cli):
    mine = [[]]
    cli("run", file)
    main(["exits", str(file)], standalone_mode=False)
    assert any(holder is mine for holder in gc.get_referrers(mine[0]))


def test_a_terminal_shows_a_progress_bar(file):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "parrep_framework", "run", file]
    options = {"stderr": terminal, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, env={**os.environ, "TERM": "xterm"}, **options) as process:
        os.close(terminal)
        shown = b""
        with open(reader, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert "━" in shown.decode()


def test_the_public_run_files_run_in_lanes(shared, cli, tmp_path):
    files = sorted((shared / "runs").glob("*.toml"))
    assert files
    for path in files:
        kind, size = ("exits", "samples=50") if "paper" in path.name else ("run", "steps=1e6")
        cli(kind, path, "--out", tmp_path / path.stem, "--set", f"run.{size}")
        assert load(tmp_path / path.stem).info.way == "lanes"


@pytest.mark.slow
def test_the_cold_network_has_its_exact_mean_exit_time(shared, cli, tmp_path):
    cli("exits", shared / "runs/cold_network.toml", "--out", tmp_path)
    times, exact = load(tmp_path).times, 4.38377e7
    assert mean_p_value(times.mean(), exact, exact / len(times) ** 0.5) > FALSE_ALARM
