"""The product and its peers, turn by turn."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.peers import seconds_per_step
from benchmarks.product import measure
from benchmarks.rows import Row
from benchmarks.tables import print_table, ratio_cells


def _lines(row: Row, scratch: Path, scale: float, repeats: int) -> Iterator[list[str]]:
    first = measure(row.job, scratch, scale / 1000)
    ours: list[float] = []
    theirs: dict[str, list[float]] = {name: [] for name in row.peers}
    for repeat in range(repeats):
        for name, peer in row.peers.items():
            theirs[name].append(seconds_per_step(peer, row.peer_seconds * min(1, 10 * scale)))
        timing = measure(row.job.but({"run.seed": 1 + repeat}), scratch, scale)
        ours.append(timing.seconds / (timing.delivered + row.counts_dephasing * timing.dephasing))
    for place, (name, times) in enumerate(theirs.items()):
        yield [
            row.name,
            name,
            *ratio_cells(times, ours, None if place else row.target),
            *(f"{1e9 * statistics.median(each):,.2f}" for each in (ours, times)),
            f"{first.set_up:.1f}",
        ]


def report(rows: Iterable[Row], scratch: Path, scale: float, repeats: int) -> None:
    print_table(
        ["work", "against", "ratio (range)", "target", "ns a step", "peer's", "set-up (s)"],
        (line for row in rows for line in _lines(row, scratch, scale, repeats)),
    )
