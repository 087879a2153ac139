"""From a finished run's records to its estimates, its warnings and its summary."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.exits import ExitsDriver
from parrep_framework._driver.records import Records
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._estimates.intervals import as_entry, withheld
from parrep_framework._estimates.kinetics import Kinetics
from parrep_framework._estimates.pooled import pooled_lifetime
from parrep_framework._estimates.sharing import Sharing
from parrep_framework._estimates.stays import Flows, Stays, as_stays
from parrep_framework._estimates.visits import mean_exit_time, mean_visits, shares
from parrep_framework._histogram import Histogram, edges_by_axis
from parrep_framework._results import (
    Advice,
    Estimate,
    RunInfo,
    Steps,
    entry_by_entry,
)
from parrep_framework._session.averages import averages
from parrep_framework._session.doubts import exits_doubts, few_exits, trajectory_doubts
from parrep_framework._session.histograms import histograms
from parrep_framework._session.kinetic_doubts import (
    blurred,
    few_transitions,
    places_of_note,
    remembered_entrances,
    too_brief,
    unexplored,
    unsettled,
    untaken_paths,
)
from parrep_framework._session.model_doubts import doubts_about_model
from parrep_framework._session.remarks import speed_remarks
from parrep_framework._session.roaming import is_roaming, note_on_roaming
from parrep_framework._session.setup import Setup
from parrep_framework._session.tally import Tally
from parrep_framework._session.ticks import coarse_clock
from parrep_framework._store.checkpoint import Conclusion
from parrep_framework._store.schema import FORMAT
from parrep_framework._timescale import Timescale

Chunks = Callable[[], Iterator[Records]]


def conclude_trajectory(
    driver: TrajectoryDriver,
    finished: Chunks,
    setup: Setup,
    make_info: Callable[[Sequence[int]], RunInfo[Any]],
) -> Conclusion:
    progress, table = driver.progress, driver.progress.states
    row, sums, stay_sums = driver.last_visit()
    order = {**table.order, progress.visit.state: int(row.state[0])}
    labels = tuple(table.labels[state] for state in order)
    last = Records(row.table, np.zeros(1), np.concatenate([sums, np.zeros_like(sums)])[None])

    def chunks() -> Iterator[Records]:
        yield from finished()
        yield last

    def visits() -> Iterator[Stays]:
        return as_stays((chunk.state, chunk.durations) for chunk in chunks())

    tally, count = Tally(chunks(), len(labels)), len(labels)
    flows = Flows.of(visits, count)
    kinetics = Kinetics.of(visits, labels)
    batch_starts, sharing = kinetics.batch_starts(tally.time.sum()), Sharing.of(kinetics.flows)
    unfinished = {order[state]: of_state for state, of_state in stay_sums.items()}
    batches = chunks, int(tally.count.sum()), batch_starts, sharing
    means = averages(setup.observables, labels, *batches, unfinished)
    driver.count_samples(at_once=True)
    binned = histograms(setup.histograms, progress.supplies.counts, order, labels, *batches)
    share = withheld(shares(visits(), sharing, batch_starts), kinetics.glimpsed)
    mean_visit = withheld(mean_visits(flows), kinetics.glimpsed)
    doubts, pooled = trajectory_doubts(driver, list(order), chunks), None
    if not any(advice.code == "hidden-barrier" for advice in doubts):
        doubts += (
            list(unsettled(driver, list(order), kinetics))
            or list(remembered_entrances(labels, kinetics))
            or list(blurred(labels, kinetics))
            or (() if _keeps_own_records(setup) else too_brief(driver, labels, kinetics))
        )
    if not (too_few := list(few_transitions(labels, kinetics))):
        touched = list(unexplored(driver, labels, chunks, kinetics, tally))
        doubts += touched or untaken_paths(driver, list(order), kinetics, tally, share, mean_visit)
    elif is_roaming(driver.model, labels, kinetics, entry_by_entry(means).values()):
        share, pooled = withheld(share, np.ones(count, dtype=bool)), pooled_lifetime(visits, labels)
    else:
        doubts += too_few
    scale, info = driver.model.scale, make_info(list(order))
    if pooled is not None:
        info = attrs.evolve(info, notes=(*info.notes, note_on_roaming(scale, count, pooled)))
    if scale.is_continuous:
        doubts += coarse_clock(driver.model, places_of_note(driver, chunks, tally))
    places = places_of_note(driver, chunks, tally)
    doubts[:0] = doubts_about_model(setup, places, int(tally.time.sum()))
    steps = _in_time(tally.steps, scale)
    remarks = speed_remarks(driver, info, tally.steps, list(order), tally.time[:-1].tolist())
    warnings = (*doubts, *remarks)
    estimates = zip(kinetics.lifetimes(), share, mean_visit, strict=True)
    summary = _summary(info, steps, warnings) | {
        "visits": int(tally.count.sum()),
        "states": [
            {
                "state": plain(labels[state]),
                "lifetime": None if np.isnan(lifetime[0]) else as_entry(scale.time(lifetime)),
                "time": scale.time(int(tally.time[state])),
                "share": as_entry(own_share),
                "visits": int(tally.count[state]),
                "exit_time": as_entry(scale.time(visit)),
            }
            for state, (lifetime, own_share, visit) in enumerate(estimates)
        ],
        "rates": [
            pair | as_entry(rate / scale.tick)
            for pair, rate in zip(_pairs(labels, kinetics.flows), kinetics.rates(), strict=True)
        ],
        "transitions": _pairs(labels, flows),
        "observables": {
            name: _estimate(average)
            | {
                "states": [
                    {"state": plain(label)} | _estimate(e) for label, e in average.by_state.items()
                ]
            }
            for name, average in entry_by_entry(means).items()
        },
    }
    if pooled is not None:
        summary["pooled_lifetime"] = as_entry(scale.time(pooled))
    if binned:
        summary["histograms"] = {name: _histogram(one) for name, one in binned.items()}
    return Conclusion(
        labels,
        steps,
        warnings,
        info,
        summary,
        last_visit=row.table[0],
        averages=means,
        histograms=binned,
    )


def conclude_exits(
    driver: ExitsDriver,
    chunks: Chunks,
    setup: Setup,
    make_info: Callable[[Sequence[int]], RunInfo[Any]],
) -> Conclusion:
    table = driver.progress.states
    labels, state = table.ordered_labels, table.labels[driver.state]
    tally = Tally(chunks(), len(labels))
    finding_t_corr = sum(driver.progress.sampler.effort.values())
    tally.steps = attrs.evolve(tally.steps, dephasing=tally.steps.dephasing + finding_t_corr)
    exits, unfinished = int(tally.count[:-1].sum()), int(tally.count[-1])

    def samples() -> Iterator[Stays]:
        for chunk in chunks():
            following = chunk.state
            yield Stays(np.zeros_like(following), chunk.durations.astype(float), following)

    places = (x for chunk in chunks() for x in chunk.positions)
    doubts = list(doubts_about_model(setup, places, int(tally.time.sum())))
    doubts += exits_doubts(driver, chunks)
    doubts += few_exits(exits, unfinished)
    doubts += coarse_clock(driver.model, [driver.model.start])
    scale, info = driver.model.scale, make_info([driver.state])
    steps = _in_time(tally.steps, scale)
    warnings = (*doubts, *speed_remarks(driver, info, tally.steps, [driver.state], [1]))
    summary = _summary(info, steps, warnings) | {
        "state": plain(state),
        "samples": exits + unfinished,
        "unfinished": unfinished,
        "exit_time": as_entry(scale.time(mean_exit_time(samples))),
        "transitions": [
            {"from": plain(state), "to": plain(label), "count": int(tally.count[index])}
            for index, label in enumerate(labels)
        ],
    }
    return Conclusion(labels, steps, warnings, info, summary, state=state)


def _keeps_own_records(setup: Setup) -> bool:
    """In a direct run these are of the trajectory, and the steps of a check would spoil them."""
    return setup.model.sampler is None and bool(setup.watch.changed)


def _in_time(steps: Steps, scale: Timescale) -> Steps:
    return Steps(*map(scale.time, attrs.astuple(steps)))


def _pairs(labels: Sequence[Hashable], flows: Flows) -> list[dict[str, Any]]:
    columns = flows.source.tolist(), flows.target.tolist(), flows.found.sum(axis=1).tolist()
    return [
        {"from": plain(labels[source]), "to": plain(labels[target]), "count": int(count)}
        for source, target, count in zip(*columns, strict=True)
    ]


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
        "warnings": [attrs.asdict(advice) | {"about": advice.about} for advice in warnings],
        "notes": list(info.notes),
        "settings": dict(info.settings),
        "inputs": dict(info.inputs),
        "versions": dict(info.versions),
    }


def _estimate(estimate: Estimate) -> dict[str, Any]:
    pairs = ("mean", estimate.mean), ("stderr", estimate.stderr)
    return {name: value if math.isfinite(value) else None for name, value in pairs}


def _histogram(histogram: Histogram[Any]) -> dict[str, Any]:
    def listed(values: Any) -> Any:
        return np.where(np.isfinite(values), values, np.array(None)).tolist()

    return {
        "of": list(histogram.of),
        "edges": [edges.tolist() for edges in edges_by_axis(histogram)],
        **{key: listed(getattr(histogram, key)) for key in ("probability", "stderr", "outside")},
    }


def plain(label: Hashable) -> int | str | None:
    """A label as JSON."""
    return label if label is None or isinstance(label, int | str) else str(label)
