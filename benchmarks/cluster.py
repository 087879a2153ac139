"""Message costs of the backends, and a model of efficiency on a cluster."""

from __future__ import annotations

import logging
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import dask
import distributed
import numpy as np
from numpy.typing import NDArray

from benchmarks.python_chain import OwnState
from benchmarks.tables import print_table
from parrep_framework import Backend, ParRep, Workers
from parrep_framework._driver.crew import SLICE_SECONDS
from parrep_plugins.backends import Dask, Loky, Serial, Threads
from parrep_plugins.dephasing import Rejection
from parrep_plugins.finite import FiniteChain, Labels

CLUSTER_SIZES = (10, 32, 100, 1_000, 10_000)
SLOW_STEPS = (1.0, 10.0, 100.0)
PRELOADED = ["distributed", "joblib", "parrep_plugins.dephasing", "parrep_plugins.finite"]
_FEWEST_ROUNDS = 25
Array = NDArray[np.float64]


@attrs.frozen
class MessageCost:
    """A round with one item for each of P workers takes `fixed + P * per_worker` seconds."""

    fixed: float
    per_worker: float

    def efficiency(self, workers: int, step_seconds: float) -> float:
        work = max(SLICE_SECONDS, step_seconds)
        return work / (work + self.fixed + workers * self.per_worker)


@attrs.frozen
class SleepingFlip:
    """Two positions that swap about every thousand steps. A sleeping step needs no core."""

    seconds: float

    def step(self, x: int, rng: np.random.Generator) -> int:
        time.sleep(self.seconds)
        return 1 - x if rng.random() < 1e-3 else x


def nap(item: Array) -> tuple[Array, float]:
    """Sleeps without the GIL, as a compiled kernel works, for long enough that threads wake."""
    began = time.perf_counter()
    time.sleep(3e-4)
    return item, time.perf_counter() - began


def round_seconds(
    workers: Workers[Array, tuple[Array, float]], sizes: Sequence[int], budget: float
) -> list[float]:
    """For each size, the median time that a map over so many items of 1 kB takes beyond their work.

    Sizes take turns, or workers that are still starting would make the first size look slow.
    """
    overheads: list[list[float]] = [[] for _ in sizes]
    deadline = time.perf_counter() + budget
    while len(overheads[0]) < _FEWEST_ROUNDS or time.perf_counter() < deadline:
        for size, times in zip(sizes, overheads, strict=True):
            batch, began = [np.zeros(128) for _ in range(size)], time.perf_counter()
            work = [seconds for _, seconds in workers.map(batch)]
            times.append(time.perf_counter() - began - max(*work, sum(work) / workers.count))
    return [statistics.median(times) for times in overheads]


def round_trip_row(name: str, backend: Backend) -> list[str]:
    began = time.perf_counter()
    with backend.start(nap) as workers:
        workers.map([np.zeros(1)])
        start = time.perf_counter() - began
        two, sixteen = round_seconds(workers, (2, 16), budget=2.0)
    return [name, f"{start:.2f}", f"{1e3 * two:.3g}", f"{1e3 * (sixteen - two) / 14:.3f}"]


def compiled_step_seconds() -> float:
    matrix = np.array([[1 - 1e-7, 1e-7], [1e-7, 1 - 1e-7]])
    parrep = ParRep(FiniteChain(matrix), Labels([0, 1]), backend=Serial(), replicas=64, t_corr=1)
    info = parrep.run(start=0, steps=2 * 10**8, seed=1).info
    return info.seconds / info.kernel_steps


@contextmanager
def crowded_cluster(workers: int) -> Iterator[Any]:
    # Dask's monitoring of so many workers would use up the few cores that they share.
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.admin.tick.interval": "1s",
    }
    # Forks of one process that has done the imports start many times faster than fresh ones.
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        distributed.utils.get_mp_context().set_forkserver_preload(PRELOADED)
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def message_cost(client: Any) -> MessageCost:
    with Dask(client).start(nap) as workers:
        sizes = [2, workers.count // 2, workers.count]
        times = round_seconds(workers, sizes, budget=10.0)
    per_worker, fixed = statistics.linear_regression(sizes, times)
    if per_worker <= 0 or fixed < 0:
        raise RuntimeError(
            f"Rounds of {sizes} items took {times} s, which fits no model of costs. "
            "Measure again while the machine is idle."
        )
    return MessageCost(fixed, per_worker)


def check_row(client: Any, workers: int, cost: MessageCost, step: float, each: int) -> list[str]:
    """Delivered steps against the model. With no t_corr or t_phase, all loss is the messages'."""
    parrep = ParRep(
        SleepingFlip(step),
        OwnState(),
        sampler=Rejection(t_phase=0),
        backend=Dask(client),
        replicas=workers,
        t_corr=0,
        t_poll=1,
    )
    steps = workers * each
    measured = steps * step / workers / parrep.run(start=0, steps=steps, seed=1).info.seconds
    return [f"{step:g} s", f"{steps:,}", f"{cost.efficiency(workers, step):.0%}", f"{measured:.0%}"]


def prediction_row(workers: int, cost: MessageCost, step: float) -> list[str]:
    fast = cost.efficiency(workers, step)
    slow = [f"{cost.efficiency(workers, seconds):.1%}" for seconds in SLOW_STEPS]
    return [f"{workers:,}", f"{fast:.1%}", f"{workers * fast / step:.1e}", *slow]


def report(workers: int = 32) -> None:
    print("**Round trips**, measured: median time beyond the work, for items of 1 kB.\n")
    backends: dict[str, Backend] = {
        "serial": Serial(),
        "threads, 2 workers": Threads(workers=2),
        "loky, 2 workers": Loky(workers=2),
        "dask, 2 workers": Dask(workers=2),
    }
    print_table(
        ["backend", "start to first output (s)", "round of 2 items (ms)", "each further item (ms)"],
        [round_trip_row(name, backend) for name, backend in backends.items()],
    )
    step = compiled_step_seconds()
    with crowded_cluster(workers) as client:
        cost = message_cost(client)
        checks = [check_row(client, workers, cost, *case) for case in ((0.02, 300), (1.0, 8))]
    print(
        f"**Costs**, measured: on {workers} Dask workers, L = {1e3 * cost.fixed:.0f} ms and "
        f"c = {1e3 * cost.per_worker:.1f} ms. A compiled step of a finite chain takes "
        f"s = {1e9 * step:.1f} ns.\n\n**Efficiency**, a prediction from these costs:\n"
    )
    print_table(
        [
            "workers",
            f"s ≤ {SLICE_SECONDS:g} s",
            "compiled steps per second",
            *(f"s = {seconds:g} s" for seconds in SLOW_STEPS),
        ],
        [prediction_row(size, cost, step) for size in CLUSTER_SIZES],
    )
    print(f"**Check**: one `ParRep.run` on {workers} Dask workers, with a kernel that sleeps.\n")
    print_table(["s", "steps delivered", "predicted efficiency", "measured efficiency"], checks)
