"""Error and speed-up of "auto" and of Gelman–Rubin tolerances, on chains with exact answers."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from parrep_framework import ParRep
from parrep_framework.exact import analyze
from parrep_plugins.dephasing import GelmanRubin
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.partitions import Grid

REPLICAS = 32
TOLERANCES = (None, 1.0, 0.3, 0.05, 0.01)


def cases() -> dict[str, tuple[Any, Grid, Any]]:
    cosine = EulerMaruyama("-2*cos(pi*x)", beta=2.0, dt=0.01)
    rooms = np.zeros((31, 9))
    rooms[9:22], rooms[9:22, 4] = np.inf, 0.0
    return {
        "one well": (cosine, Grid(-1, 2), 0.5),
        "room and passage": (MetropolisLattice(rooms), Grid(0, [21, 9]), [0, 0]),
        "two wells as one state": (cosine, Grid(-1, 4), 0.0),
    }


def row(
    kernel: Any, partition: Grid, start: Any, tolerance: float | None, samples: int
) -> list[str]:
    sampler = GelmanRubin(tolerance) if tolerance else None
    method = ParRep(kernel, partition, sampler=sampler, replicas=REPLICAS)
    exits = method.exits(start, samples, seed=1)
    state = analyze(kernel, partition, start).state(exits.state)
    relative = exits.times / state.mean_exit_time(start)
    law = state.exit_law(start).next_states
    found: list[object] = list(exits.next_states)
    distance = sum(abs(found.count(label) / samples - share) for label, share in law.items()) / 2
    details = exits.details
    wall = details.decorrelation + details.dephasing / REPLICAS + details.t_par
    return [
        f"Gelman–Rubin, {tolerance:g}" if tolerance else "auto",
        f"{exits.info.t_corr[exits.state]:,}" if exits.info.t_corr else "not reached",
        f"{relative.mean() - 1:+.1%} ± {1.96 * relative.std() / samples**0.5:.1%}",
        f"{distance:.3f}",
        f"{exits.times.sum() / wall.sum():.1f}",
        ", ".join(advice.code for advice in exits.warnings),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000)
    samples = parser.parse_args().samples
    print(
        "| state | rule | t_corr | error of the mean time | of the next state | speed-up | "
        "warnings |"
    )
    print("| --- " * 7 + "|")
    for name, case in cases().items():
        for tolerance in TOLERANCES:
            print(f"| {' | '.join([name, *row(*case, tolerance, samples)])} |", flush=True)


if __name__ == "__main__":
    main()
