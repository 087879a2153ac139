"""Latency and peak memory of whole `parrep` processes."""

from __future__ import annotations

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import jobs
from benchmarks.product import Job
from benchmarks.tables import print_table

# ru_maxrss would include the memory of this process, from which the child is forked.
_WITH_PEAK = """
from parrep_framework._cli import main
assert not main(standalone_mode=False)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def _python(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def _latency(arguments: Sequence[str], repeats: int) -> str:
    times = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        _python("-m", "parrep_framework", *arguments)
        times.append(time.perf_counter() - began)
    return f"{statistics.median(times[1:]):.2f}"


def _ring(scratch: Path, size: int) -> Job:
    """A sparse chain with three entries a row, and states of 100 positions."""
    offsets = [1 - size, -1, 0, 1, size - 1]
    matrix = sparse.diags_array(np.ones(5), offsets=offsets, shape=(size, size), format="csr")
    sparse.save_npz(scratch / "ring.npz", matrix)
    settings = {
        "kernel.name": "finite",
        "kernel.matrix": str(scratch / "ring.npz"),
        "partition.name": "labels",
        "partition.labels": str(scratch / "ring.npy"),
        "run.start": 50,
        "run.t_corr": 5000,
        "run.steps": 1e7,
    }
    np.save(scratch / "ring.npy", np.arange(size) // 100)
    return Job("run", jobs.COMMON | settings)


def _memory(scratch: Path, scale: float) -> Iterator[list[str]]:
    def peak(job: Job) -> str:
        kilobytes = _python("-c", _WITH_PEAK, *job.arguments(scratch, scale)).split()[-1]
        return f"{int(kilobytes) / 1024:,.0f}"

    wells, hopping = jobs.diffusion().but({"run.steps": 1e8}), jobs.diffusion(beta=1.0)
    confined = jobs.diffusion("x^2*(x-2)^2", beta=1.0)
    peak(wells), peak(confined.but({"run.steps": 1})), peak(_ring(scratch, 1000))  # compile first
    for name, job in ("two wells", confined), ("countless wells", hopping):
        sizes = (peak(job.but({"run.steps": steps})) for steps in (1e8, 1e9))
        yield [f"10⁸ steps in {name}, a visit every few hundred", *sizes]
    yield ["10⁵ replicas", *(peak(wells.but({"run.replicas": n})) for n in (1e5, 1e6))]
    rings = (peak(_ring(scratch, max(1000, int(size * scale)))) for size in (1e5, 1e6))
    yield ["a sparse chain of 10⁵ positions", *rings]


def report(scratch: Path, scale: float, repeats: int) -> None:
    short = jobs.diffusion().but({"run.steps": 1e6})
    commands = {
        "`parrep --help`": ["--help"],
        "`parrep plugins`": ["plugins"],
        "a second run of the deep wells, 10⁶ steps, threads": short.arguments(scratch, 1),
        "the same on loky": short.but({"backend.name": "loky"}).arguments(scratch, 1),
    }
    print_table(
        ["command", "seconds, start to exit"],
        ([name, _latency(arguments, repeats)] for name, arguments in commands.items()),
    )
    if sys.platform == "linux":
        print_table(["work", "peak memory (MiB)", "at ten times the size"], _memory(scratch, scale))
