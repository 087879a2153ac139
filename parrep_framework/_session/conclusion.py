"""All of a finished run but its records: small, stored whole, and enough for summary.json."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver import records as r
from parrep_framework._driver.exits import ExitsDriver
from parrep_framework._driver.records import Records
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._engine.walkers import NEVER
from parrep_framework._results import (
    Advice,
    Average,
    Details,
    Estimate,
    Exits,
    RunInfo,
    Steps,
    Trajectory,
)
from parrep_framework._session.advice import FEWEST_EXITS, advise, not_geometric
from parrep_framework._session.averages import averages
from parrep_framework._session.setup import ExactTimes
from parrep_framework._session.tally import Tally, mean_with_interval
from parrep_framework._store.codec import FORMAT, stack

Chunks = Callable[[], Iterator[Records]]


@attrs.frozen(eq=False)
class Conclusion:
    labels: tuple[Hashable, ...]
    steps: Steps
    warnings: tuple[Advice, ...]
    info: RunInfo[Any]
    summary: dict[str, Any]
    last_visit: NDArray[np.int64] | None = None
    """A trajectory's unfinished row. None for exits."""
    averages: Mapping[str, Average[Any]] = attrs.Factory(dict)
    state: Hashable = None

    def result(self, records: Records) -> Trajectory[Any, Any] | Exits[Any, Any]:
        common: dict[str, Any] = {
            name: getattr(self, name) for name in ("labels", "steps", "warnings", "info", "summary")
        }
        if self.last_visit is not None:
            table = np.concatenate([records.table, self.last_visit[None]])
            details = self._details(table)
            return Trajectory(
                state_index=table[:, r.STATE].copy(),
                durations=details.decorrelation + details.parallel,
                exit_positions=stack(records.positions),
                details=details,
                averages=self.averages,
                **common,
            )
        sample = np.flatnonzero(records.table[:, r.STATE] >= 0)
        left = records[sample]
        return Exits(
            state=self.state,
            times=left.durations,
            positions=stack(left.positions),
            next_index=left.table[:, r.STATE].copy(),
            sample=sample,
            unfinished=len(records) - len(sample),
            max_steps=self.info.settings["max_steps"],
            details=self._details(left.table),
            **common,
        )

    def _details(self, table: NDArray[np.int64]) -> Details:
        columns = r.DECORRELATION, r.DEPHASING, r.PARALLEL, r.WINNER, r.PERIODS, r.AGE
        decorrelation, dephasing, parallel, winner, periods, age = (
            table[:, c].copy() for c in columns
        )
        return Details(
            decorrelation, dephasing, parallel, winner, periods, periods * self.info.t_poll, age
        )


def conclude_trajectory(
    driver: TrajectoryDriver,
    finished: Chunks,
    names: Sequence[str],
    make_info: Callable[[Sequence[int]], RunInfo[Any]],
) -> Conclusion:
    progress, table = driver.progress, driver.progress.states
    row, sums, lives = driver.last_visit()
    order = {**table.order, progress.state: int(row[r.STATE])}
    labels = tuple(table.labels[state] for state in order)
    last = Records(row[None], np.zeros(1), np.concatenate([sums, np.zeros_like(sums)])[None])

    def chunks() -> Iterator[Records]:
        yield from finished()
        yield last

    tally, info = Tally(chunks(), len(labels)), make_info(list(order))
    exits = tally.count[:-1] - (np.arange(len(labels)) == row[r.STATE])
    unfinished = {order[state]: of_state for state, of_state in lives.items()}
    means = averages(names, labels, chunks, int(tally.count.sum()), unfinished)
    recycled = {order[state]: info.replicas * made for state, made in progress.tapes_made.items()}
    doubted = not_geometric(tally.parallel_rows, recycled if info.recycle else {})
    thin = 4 * tally.time[:-1][exits < FEWEST_EXITS].sum() > tally.time.sum()
    warnings = tuple(
        advise(
            info, tally, [labels[state] for state in doubted], thin, 0, _never(driver, list(order))
        )
    )
    summary = _summary(info, tally.steps, warnings) | {
        "visits": int(tally.count.sum()),
        "states": [
            {
                "state": plain(label),
                "time": int(tally.time[state]),
                "visits": int(tally.count[state]),
                "exit_time": mean_with_interval(
                    tally.time[state], float(tally.squares[state]), int(exits[state])
                ),
            }
            for state, label in enumerate(labels)
        ],
        "transitions": [
            {"from": plain(labels[source]), "to": plain(labels[target]), "count": count}
            for (source, target), count in sorted(tally.transitions.items())
        ],
        "observables": {
            name: _estimate(average)
            | {
                "states": [
                    {"state": plain(label)} | _estimate(e) for label, e in average.by_state.items()
                ]
            }
            for name, average in means.items()
        },
    }
    return Conclusion(labels, tally.steps, warnings, info, summary, last_visit=row, averages=means)


def conclude_exits(
    driver: ExitsDriver, chunks: Chunks, make_info: Callable[[Sequence[int]], RunInfo[Any]]
) -> Conclusion:
    table, info = driver.progress.states, make_info([driver.state])
    labels, state = table.ordered_labels, table.labels[driver.state]
    tally = Tally(chunks(), len(labels))
    finding_t_corr = sum(driver.progress.scratch.effort.values())
    tally.steps = attrs.evolve(tally.steps, dephasing=tally.steps.dephasing + finding_t_corr)
    exits, unfinished = int(tally.count[:-1].sum()), int(tally.count[-1])
    tally.parallel_rows[:, r.STATE] = 0
    doubted = [state for _ in not_geometric(tally.parallel_rows, {})]
    never = _never(driver, [driver.state])
    warnings = tuple(advise(info, tally, doubted, exits < FEWEST_EXITS, unfinished, never))
    summary = _summary(info, tally.steps, warnings) | {
        "state": plain(state),
        "samples": exits + unfinished,
        "unfinished": unfinished,
        "exit_time": mean_with_interval(tally.time.sum(), float(tally.squares.sum()), exits),
        "transitions": [
            {"from": plain(state), "to": plain(label), "count": int(tally.count[index])}
            for index, label in enumerate(labels)
        ],
    }
    return Conclusion(labels, tally.steps, warnings, info, summary, state=state)


def _never(driver: TrajectoryDriver | ExitsDriver, states: Sequence[int]) -> list[Hashable]:
    """The states for which the exact analysis found no t_corr."""
    table, t_corr = driver.progress.states, driver.model.t_corr
    if not isinstance(t_corr, ExactTimes):
        return []
    direct = [table.labels[state] for state in states if table.t_corr.get(state) == NEVER]
    return [label for label in direct if label is not None and t_corr(label) == NEVER]


def _summary(info: RunInfo[Any], steps: Steps, warnings: Sequence[Advice]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "kind": info.settings["kind"],
        "method": info.method,
        "seed": info.seed,
        "way": info.way,
        "steps": attrs.asdict(steps),
        "t_corr": [{"state": plain(label), "steps": stay} for label, stay in info.t_corr.items()],
        "failed_dephasings": info.failed_dephasings,
        "warnings": [attrs.asdict(advice) for advice in warnings],
        "notes": list(info.notes),
        "settings": dict(info.settings),
        "inputs": dict(info.inputs),
        "versions": dict(info.versions),
    }


def _estimate(estimate: Estimate) -> dict[str, Any]:
    pairs = ("mean", estimate.mean), ("stderr", estimate.stderr)
    return {name: value if math.isfinite(value) else None for name, value in pairs}


def plain(label: Hashable) -> int | str | None:
    """A label as JSON."""
    return label if label is None or isinstance(label, int | str) else str(label)
