"""A result's summary, for people to read."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from parrep_framework._units import Unit, units_of

Table = list[Sequence[str]]
"""Rows of cells. The first is the header."""

SPEED_CODES = frozenset(
    ["costly-dephasing", "no-parallel-step", "failed-dephasing", "never-relaxes", "slow-relaxation"]
)
"""Of the advice that casts no doubt on the answer."""
_MOST_ROWS, _MOST_OBSERVABLES = 10, 40
_WAYS = {"lanes": "a compiled step", "batch": "NumPy batches", "step": "an uncompiled Python step"}


def as_text(summary: Mapping[str, Any]) -> str:
    return text_of(_parts(summary))


def as_html(summary: Mapping[str, Any]) -> str:
    return html_of(_parts(summary))


def text_of(parts: Iterable[str | Table]) -> str:
    return "\n\n".join(
        textwrap.fill(part, 100, subsequent_indent="  ")
        if isinstance(part, str)
        else _aligned(part)
        for part in parts
    )


def html_of(parts: Iterable[str | Table]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "".join(
        f"<p>{html.escape(part)}</p>"
        if isinstance(part, str)
        else f"<table>{row(part[0], 'th')}{''.join(row(cells, 'td') for cells in part[1:])}</table>"
        for part in parts
    )


def _parts(summary: Mapping[str, Any]) -> Iterator[str | Table]:
    steps = summary["steps"]
    total = steps["decorrelation"] + steps["parallel"]
    method = f"ParRep with {summary['settings'].get('replicas')} replicas"
    method = method if summary["method"] == "parrep" else "Direct simulation"
    batch = summary["settings"].get("batch_size")
    way = f"the kernel's batches of {batch}" if batch else _WAYS[summary["way"]]
    how = f"{method}, {way}, seed {summary['seed']}."
    share = f" The replicas supplied {steps['parallel'] / total:.1%} of the simulated time."
    how += share if summary["method"] == "parrep" else ""
    units = units_of(summary["settings"])
    if summary["kind"] == "run":
        length = f"{total:{',' if isinstance(total, int) else '.6g'}} {units[0].name}"
        length += "".join(f" ({total * unit.factor:.6g} {unit.name})" for unit in units[1:])
        yield f"A trajectory of {length} in {summary['visits']:,} visits. {how}"
        yield from _states(summary, total, units)
    else:
        left = summary["samples"] - summary["unfinished"]
        yield f"{left:,} exits from state {label_cell(summary['state'])}. {how}"
        times = (f"{interval_cell(unit.time(summary['exit_time']))} {unit.name}" for unit in units)
        yield f"Mean exit time (95% interval): {', or '.join(times)}"
        if transitions := _by_count(summary["transitions"]):
            rows = [
                (label_cell(t["from"]), label_cell(t["to"]), f"{t['count']:,}") for t in transitions
            ]
            yield _shortened(("from", "to", "exits"), rows)
    if observables := summary.get("observables"):
        rows = [
            (name, _number(o["mean"], 7), _number(o["stderr"], 2))
            for name, o in observables.items()
        ]
        yield _shortened(("observable", "mean", "standard error"), rows, _MOST_OBSERVABLES)
    if histograms := summary.get("histograms"):
        rows = [
            (
                label_cell(name),
                " × ".join(str(len(edges) - 1) for edges in h["edges"]),
                "unknown" if h["outside"] is None else f"{h['outside']:.2%}",
            )
            for name, h in histograms.items()
        ]
        yield [("histogram", "bins", "time outside its range"), *rows]
        for name in (name for name, h in histograms.items() if (h["outside"] or 0) > 0.05):
            yield (
                f"Note: The histogram {label_cell(name)} misses much of the run. Widen its range, "
                "unless you meant that. A periodic coordinate runs from -period/2 to period/2."
            )
    yield from (f"Note: {note}" for note in summary["notes"])
    for advice in sorted(summary["warnings"], key=lambda advice: advice["code"] in SPEED_CODES):
        heading = "Speed" if advice["code"] in SPEED_CODES else "Warning"
        yield f"{heading}: {advice['message']} {advice['remedy']}"


def _states(summary: Mapping[str, Any], total: int, units: Sequence[Unit]) -> Iterator[Table | str]:
    states = sorted(summary["states"], key=lambda state: -state["time"])
    stored, *others = units
    lifetime, visit = "lifetime (95% interval)", "mean visit (95% interval)"
    yield _shortened(
        ("state", lifetime, "share", "visits", visit),
        [
            (
                label_cell(s["state"]),
                interval_cell(s.get("lifetime")),  # format 1 has none
                f"{s['time'] / total:.2%}",
                f"{s['visits']:,}",
                interval_cell(s["exit_time"]),
            )
            for s in states
        ],
    )
    for unit in others:
        yield _shortened(
            ("state", f"lifetime in {unit.name}", f"mean visit in {unit.name}"),
            [
                (
                    label_cell(s["state"]),
                    *(interval_cell(unit.time(s.get(key))) for key in ("lifetime", "exit_time")),
                )
                for s in states
            ],
        )
    if rates := _by_count(summary.get("rates", [])):
        settled = {None, *(k[end] for k in rates for end in ("from", "to"))}
        if passed := [s["state"] for s in states if s["state"] not in settled]:
            yield (
                f"The chain never settled in {', '.join(map(label_cell, passed[:5]))}"
                f"{', …' * (len(passed) > 5)}. Time there counts towards the lifetime of the state "
                "where it had last settled."
            )
        names = f"rate {stored.per} (95% interval)", *(f"rate {unit.per}" for unit in others)
        rows = [
            (
                *(label_cell(k[end]) for end in ("from", "to")),
                *(interval_cell(unit.rate(k)) for unit in units),
                f"{k['count']:,}",
            )
            for k in rates
        ]
        yield _shortened(("from", "to", *names, "transitions"), rows)
        if any(k["mean"] == 0 and k["count"] for k in rates):
            yield (
                "A rate is 0 where brief passages through a third state can account for all its "
                "transitions. These count towards the rates to and from that state."
            )


def _by_count(pairs: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return sorted(pairs, key=lambda pair: -pair["count"])


def _shortened(
    header: Sequence[str], rows: Sequence[Sequence[str]], most: int = _MOST_ROWS
) -> Table:
    if len(rows) <= most + 1:
        return [header, *rows]
    return [header, *rows[:most], (f"({len(rows) - most:,} more)", *[""] * (len(header) - 1))]


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in table)


def label_cell(label: object) -> str:
    text = "none" if label is None else str(label)
    return text if text.isprintable() else repr(text)


def _number(value: float | None, digits: int) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def interval_cell(time: Mapping[str, Any] | None) -> str:
    if time is None or time["mean"] is None:
        return "unknown"
    if time["high"] is None:
        return f"{time['mean']:.5g} (too few events)"
    return f"{time['mean']:.5g} ({time['low']:.4g} to {time['high']:.4g})"
