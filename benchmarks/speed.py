"""The product and its peers, turn by turn."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs
import numpy as np

from benchmarks import jobs, peers
from benchmarks.peers import Peer, seconds_per_step
from benchmarks.product import Job, measure
from benchmarks.python_chain import OwnState, Ring, TimedRing
from benchmarks.tables import print_table

_NUMBA, _ONE_THREAD = "numba loop", {"backend.workers": 1}
_ONE_CELL = {"partition.width": 1e9, "partition.origin": -5e8}
_PEER_SECONDS = 1.5


@attrs.frozen
class Row:
    name: str
    job: Job
    peers: Mapping[str, Peer]
    target: float | None = None
    """Against the first peer."""
    counts_dephasing: bool = False


def _cosine(dimension: int = 1, beta: float = 3.0) -> Peer:
    return peers.numba_diffusion(
        lambda x: 2 * math.pi * math.sin(math.pi * x), dimension, beta, jobs.DT, 0.0
    )


def _bare(job: Job, threads: int = 2, one_state: Mapping[str, object] = _ONE_CELL) -> Job:
    """Direct exits are independent walkers in the lanes, with no ParRep around them."""
    lanes = {"run.method": "direct", "run.samples": 64 * threads, "run.max_steps": 2e7}
    settings = {**job.settings, **lanes, **one_state, "backend.workers": threads}
    return Job("exits", settings, None, "run.max_steps")


def _diffusions(scratch: Path) -> Iterator[Row]:
    wells, plain = jobs.diffusion(), {_NUMBA: _cosine()}
    in_c = {"C loop, free noise": peers.c_diffusion(scratch, 3.0, jobs.DT)}
    yield Row("deep wells, 1 thread", wells.but(_ONE_THREAD), plain | in_c, 10)
    yield Row("deep wells", wells, plain, 17)

    yield Row("the bare lane loop, 1 thread", _bare(wells, threads=1), plain)

    def slope(x: float) -> float:
        return 1.7 * math.pi * math.sin(math.pi * x) * math.exp(math.cos(math.pi * x))

    peer = peers.numba_diffusion(slope, 1, 3.0, jobs.DT, 0.0)
    formula = "-1.7*exp(cos(pi*x))"
    yield Row(f"`{formula}`", jobs.diffusion(formula).but({"run.steps": 4e9}), {_NUMBA: peer}, 15)
    # Without a call of libm the peer is at its best. The chain stays in the states 0 and 1.
    peer = peers.numba_diffusion(lambda x: 16 * x * (x - 1) * (x - 2), 1, 3.0, jobs.DT, 0.0)
    formula = "4*x^2*(x-2)^2"
    yield Row(f"`{formula}`", jobs.diffusion(formula).but({"run.steps": 4e9}), {_NUMBA: peer}, 15)
    yield Row("its bare lane loop", _bare(jobs.diffusion(formula)), {_NUMBA: peer})
    for dimension in (2, 3):
        job = jobs.diffusion(dimension=dimension).but({"run.steps": 4e9})
        yield Row(f"deep wells in {dimension}D", job, {_NUMBA: _cosine(dimension)}, 15)
        yield Row(f"the bare lane loop in {dimension}D", _bare(job), {_NUMBA: _cosine(dimension)})


def _tables(scratch: Path, data: Path) -> Iterator[Row]:
    for name, target in ("cold network", 13), ("birth–death", 8), ("double well", 3):
        if not data.is_dir():
            continue
        job, kernel, start = jobs.finite(name, data)
        libraries = {"QuantEcon": peers.quantecon_chain(kernel.matrix, start)}
        if name == "cold network":
            libraries["deeptime"] = peers.deeptime_chain(kernel.matrix, start)
        yield Row(name, job, libraries, target)
        if name == "cold network":
            np.save(scratch / "one_state.npy", np.zeros(kernel.shape, dtype=int))
            bare = _bare(job, one_state={"partition.labels": str(scratch / "one_state.npy")})
            yield Row("the bare lane loop on it", bare, {"QuantEcon": libraries["QuantEcon"]})
        if name == "double well":
            literal = job.but({"run.recycle": False, "run.steps": 3e6})
            yield Row("double well, `recycle = false`", literal, libraries)
    job, energy = jobs.lattice(scratch)
    peer = peers.numba_lattice(energy, jobs.LATTICE_BETA, jobs.WELL_WIDTH)
    yield Row("2D lattice", job, {_NUMBA: peer}, 8)


def _others() -> Iterator[Row]:
    paper, plain = jobs.paper_diffusion(), {_NUMBA: _cosine(beta=1.0)}
    yield Row("the paper's 10⁶ exits, per kernel step", paper, plain, 12, counts_dephasing=True)
    yield Row("the paper's exits, per step delivered", paper.but({"run.samples": 2e4}), plain)
    hot = jobs.diffusion(beta=0.1).but({"run.steps": 3e7})
    yield Row("no metastability (β = 0.1)", hot, {_NUMBA: _cosine(beta=0.1)})

    effort = round(1e-3 / seconds_per_step(lambda n: Ring(0, n).step(0, peers.generator()), 2))
    loky = {"backend.name": "loky", "backend.workers": 2}
    for name, ring, steps, backend, target in (
        ("a Python step of 1 ms, loky", Ring(2e-4, effort), 4e4, loky, 1.8),
        ("the same, held to 1 ms by the clock", TimedRing(2e-4, 10**6), 4e4, loky, None),
        ("a cheap Python step, serial", Ring(1e-5), 1e7, {"backend.name": "serial"}, 0.8),
    ):
        loop = peers.python_loop(ring, OwnState(), 0)
        yield Row(name, jobs.python_ring(ring, steps).but(backend), {"Python loop": loop}, target)


def _lines(row: Row, scratch: Path, scale: float, repeats: int) -> Iterator[list[str]]:
    first = measure(row.job, scratch, scale / 1000)
    ours: list[float] = []
    theirs: dict[str, list[float]] = {name: [] for name in row.peers}
    for repeat in range(repeats):
        for name, peer in row.peers.items():
            theirs[name].append(seconds_per_step(peer, _PEER_SECONDS * min(1, 10 * scale)))
        timing = measure(row.job.but({"run.seed": 1 + repeat}), scratch, scale)
        ours.append(timing.seconds / (timing.delivered + row.counts_dephasing * timing.dephasing))
    for place, (name, times) in enumerate(theirs.items()):
        ratios = [peer / product for peer, product in zip(times, ours, strict=True)]
        ratio, target = statistics.median(ratios), None if place else row.target
        yield [
            row.name,
            name,
            f"**{ratio:.3g}×** ({min(ratios):.3g}–{max(ratios):.3g})",
            "" if target is None else f"{target:g}×{', missed' * (ratio < target)}",
            *(f"{1e9 * statistics.median(each):,.2f}" for each in (ours, times)),
            f"{first.set_up:.1f}",
        ]


def report(scratch: Path, data: Path, scale: float, repeats: int, only: str) -> None:
    if not data.is_dir():
        print(f"The public matrices are skipped, because {data} is absent.\n")
    rows = [*_diffusions(scratch), *_tables(scratch, data), *_others()]
    print_table(
        ["work", "against", "ratio (range)", "target", "ns a step", "peer's", "set-up (s)"],
        (line for row in rows if only in row.name for line in _lines(row, scratch, scale, repeats)),
    )
