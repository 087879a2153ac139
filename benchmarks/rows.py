"""What is compared: each job, its peers and its target."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from benchmarks import jobs, peers
from benchmarks import plain_chains as chains
from benchmarks.peers import Peer, lazily, seconds_per_step
from benchmarks.product import Job
from benchmarks.python_chain import OwnState, Ring, TimedRing

_NUMBA, _ONE_THREAD = "numba loop", {"backend.workers": 1}


@attrs.frozen
class Row:
    name: str
    job: Job
    peers: Mapping[str, Peer]
    target: float | None = None
    """Against the first peer."""
    counts_dephasing: bool = False
    peer_seconds: float = 0.6


def _cosine(dimension: int = 1, beta: float = 3.0) -> Peer:
    return peers.numba_diffusion(
        lambda x: 2 * math.pi * math.sin(math.pi * x), dimension, beta, jobs.DT, 0.0
    )


def plain_steps() -> Iterator[Row]:
    def both(
        name: str,
        model: tuple[object, object, object],
        side: Callable[[Any], bool],
        steps: float,
        others: Mapping[str, Peer] | None = None,
    ) -> Iterator[Row]:
        job, (kernel, _, start) = jobs.plain(*model, steps), model
        loops = {_NUMBA: peers.numba_step(kernel, side, start)}
        yield Row(f"plain `step`: {name}", job, {**loops, **(others or {})}, 4)
        alone = job.but({**_ONE_THREAD, "run.steps": steps / 2})
        yield Row(f"plain `step`: {name}, 1 thread", alone, loops, 2)

    sign, first = chains.Side(), chains.FirstCoordinate()
    yield from both("the switch", (chains.Switch(), sign, 1.0), lambda x: x < 0, 1e9)
    yield from both("the queue", (chains.Queue(), chains.Congestion(), 0), lambda n: n < 8, 2e9)
    yield from both("the voters", (chains.Voters(), chains.Majority(), 10), lambda n: n < 50, 1e9)
    yield from both("BAOAB", (chains.Baoab(), first, [1.0, 0.0]), lambda x: x[0] < 0, 1e9)
    yield from both("Metropolis", (chains.Metropolis(), sign, 1.0), lambda x: x < 0, 1e9)
    ten, start = chains.MetropolisInTen(), [1.0] + [0.0] * 9
    rewritten = {"rewritten in place": peers.numba_metropolis_in_place(10, ten.beta, ten.width)}
    yield from both("Metropolis in 10D", (ten, first, start), lambda x: x[0] < 0, 2e8, rewritten)

    model = chains.WrightFisher(), chains.Majority(), 10
    loop = {_NUMBA: peers.numba_step(model[0], lambda n: n < 50, 10)}
    yield Row("plain `step` that cannot vectorise", jobs.plain(*model, 1e8), loop, 1.6)


def diffusions(scratch: Path) -> Iterator[Row]:
    wells, plain = jobs.diffusion(), {_NUMBA: _cosine()}
    yield Row("deep wells", wells.but({"run.steps": 1e10}), plain, 20)
    in_c = {"C loop, free noise": lazily(peers.c_diffusion, scratch, 3.0, jobs.DT)}
    yield Row("deep wells, 1 thread", wells.but({**_ONE_THREAD, "run.steps": 8e8}), plain | in_c)

    def slope(x: float) -> float:
        return 1.7 * math.pi * math.sin(math.pi * x) * math.exp(math.cos(math.pi * x))

    peer = peers.numba_diffusion(slope, 1, 3.0, jobs.DT, 0.0)
    formula = "-1.7*exp(cos(pi*x))"
    yield Row(f"`{formula}`", jobs.diffusion(formula).but({"run.steps": 1e9}), {_NUMBA: peer}, 20)
    # Without a call of libm the peer is at its best. The chain stays in the states 0 and 1.
    peer = peers.numba_diffusion(lambda x: 16 * x * (x - 1) * (x - 2), 1, 3.0, jobs.DT, 0.0)
    formula = "4*x^2*(x-2)^2"
    yield Row(f"`{formula}`", jobs.diffusion(formula).but({"run.steps": 2e9}), {_NUMBA: peer}, 8)
    for dimension in (2, 3):
        job = jobs.diffusion(dimension=dimension)
        yield Row(f"deep wells in {dimension}D", job, {_NUMBA: _cosine(dimension)}, 15)


def inertia_and_mcmc() -> Iterator[Row]:
    for friction in (1.0, 0.02):
        settings = {"beta": 7.0, "friction": friction, "dt": 0.05}
        job = jobs.two_sides({"name": "langevin", "potential": "(x^2 - 1)^2", **settings}, -1, 1e9)
        peer = peers.numba_baoab(lambda q: 4 * q * (q * q - 1), **settings)
        yield Row(f"kernel `langevin`, friction {friction:g}", job, {_NUMBA: peer}, 4)
    for proposal in ("random-walk", "mala"):
        peer = peers.numba_mixture(6, 0.5, proposal == "mala")
        name = f"kernel `metropolis` in 6D, {proposal}"
        yield Row(name, jobs.mixture(6, 0.5, proposal), {_NUMBA: peer}, 4)


def tables(scratch: Path, data: Path) -> Iterator[Row]:
    for name, target in ("cold network", 13), ("birth–death", 8), ("double well", 3):
        if not data.is_dir():
            continue
        job, kernel, start = jobs.finite(name, data)
        libraries = {"QuantEcon": lazily(peers.quantecon_chain, kernel.matrix, start)}
        if name == "cold network":
            libraries["deeptime"] = lazily(peers.deeptime_chain, kernel.matrix, start)
        yield Row(name, job, libraries, target)
        if name == "double well":
            literal = job.but({"run.recycle": False, "run.steps": 3e6})
            yield Row("double well, `recycle = false`", literal, libraries)
    job, energy = jobs.lattice(scratch)
    peer = peers.numba_lattice(energy, jobs.LATTICE_BETA, jobs.WELL_WIDTH)
    yield Row("2D lattice", job, {_NUMBA: peer}, 8)


def short_visits() -> Iterator[Row]:
    paper, plain = jobs.paper_diffusion(), {_NUMBA: _cosine(beta=1.0)}
    yield Row("the paper's exits, per kernel step", paper, plain, 12, counts_dephasing=True)
    yield Row("the paper's exits, per step delivered", paper.but({"run.samples": 5e3}), plain)
    hot = jobs.diffusion(beta=0.1).but({"run.steps": 5e6})
    yield Row("no metastability (β = 0.1)", hot, {_NUMBA: _cosine(beta=0.1)})


def python_steps() -> Iterator[Row]:
    effort = 10_000
    for _ in range(2):  # a round's cost depends on their number, since larger integers are slower
        loop = peers.python_loop(Ring(0, effort), OwnState(), 0)
        fastest = min(seconds_per_step(loop, 0.1) for _ in range(30))  # the host slowed the others
        effort = round(effort * 1e-3 / fastest)
    loky = {"backend.name": "loky", "backend.workers": 2}
    for name, ring, steps, backend, target in (
        ("a Python step of 1 ms, loky", Ring(2e-4, effort), 4e4, loky, 1.8),
        ("the same, held to 1 ms by the clock", TimedRing(2e-4, 10**6), 4e4, loky, None),
        ("a cheap Python step, serial", Ring(1e-5), 1e7, {"backend.name": "serial"}, 0.8),
    ):
        loop = peers.python_loop(ring, OwnState(), 0)
        job, against = jobs.python_ring(ring, steps).but(backend), {"Python loop": loop}
        if backend is loky and target:
            against["two such loops at once"] = peers.on_two_processes(loop)
        # A host's speed wanders over seconds, and these runs are long.
        yield Row(name, job, against, target, peer_seconds=8)
