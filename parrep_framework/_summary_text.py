"""A result's summary, for people to read."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Table = list[Sequence[str]]
"""Rows of cells. The first is the header."""

_MOST_ROWS = 10
_WAYS = {"lanes": "compiled lanes", "batch": "NumPy batches", "step": "the plain step"}


def as_text(summary: Mapping[str, Any]) -> str:
    return "\n\n".join(
        textwrap.fill(part, 100, subsequent_indent="  ")
        if isinstance(part, str)
        else _aligned(part)
        for part in _parts(summary)
    )


def as_html(summary: Mapping[str, Any]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "".join(
        f"<p>{html.escape(part)}</p>"
        if isinstance(part, str)
        else f"<table>{row(part[0], 'th')}{''.join(row(cells, 'td') for cells in part[1:])}</table>"
        for part in _parts(summary)
    )


def _parts(summary: Mapping[str, Any]) -> Iterator[str | Table]:
    steps = summary["steps"]
    total = steps["decorrelation"] + steps["parallel"]
    method = f"ParRep with {summary['settings'].get('replicas')} replicas"
    method = method if summary["method"] == "parrep" else "Direct simulation"
    how = f"{method}, {_WAYS[summary['way']]}, seed {summary['seed']}."
    share = f" {steps['parallel'] / total:.1%} of the time came from the parallel step."
    how += share if summary["method"] == "parrep" else ""
    if summary["kind"] == "run":
        yield f"A trajectory of {total:,} steps in {summary['visits']:,} visits. {how}"
        states = sorted(summary["states"], key=lambda state: -state["time"])
        yield _shortened(
            ("state", "time", "share", "visits", "mean exit time (95% interval)"),
            [
                (
                    _label(s["state"]),
                    f"{s['time']:,}",
                    f"{s['time'] / total:.2%}",
                    f"{s['visits']:,}",
                    _interval(s["exit_time"]),
                )
                for s in states
            ],
        )
    else:
        left = summary["samples"] - summary["unfinished"]
        yield f"{left:,} exits from state {_label(summary['state'])}. {how}"
        yield f"Mean exit time (95% interval): {_interval(summary['exit_time'])}"
    if transitions := sorted(summary["transitions"], key=lambda pair: -pair["count"]):
        rows = [(_label(t["from"]), _label(t["to"]), f"{t['count']:,}") for t in transitions]
        yield _shortened(("from", "to", "transitions"), rows)
    if observables := summary.get("observables"):
        rows = [
            (name, _number(o["mean"], 7), _number(o["stderr"], 2))
            for name, o in observables.items()
        ]
        yield [("observable", "mean", "standard error"), *rows]
    yield from (f"Note: {note}" for note in summary["notes"])
    yield from (
        f"Warning: {advice['message']} {advice['remedy']}" for advice in summary["warnings"]
    )


def _shortened(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    if len(rows) <= _MOST_ROWS + 1:
        return [header, *rows]
    return [
        header,
        *rows[:_MOST_ROWS],
        (f"({len(rows) - _MOST_ROWS:,} more)", *[""] * (len(header) - 1)),
    ]


def _aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in table)


def _label(label: object) -> str:
    text = "none" if label is None else str(label)
    return text if text.isprintable() else repr(text)


def _number(value: float | None, digits: int) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def _interval(time: Mapping[str, Any]) -> str:
    if time["mean"] is None:
        return "no exit seen"
    return f"{time['mean']:.5g} ({time['low']:.4g} to {time['high']:.4g})"
