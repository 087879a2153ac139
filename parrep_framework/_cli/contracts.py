"""`parrep check`."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import click

from parrep_framework._runfile.build import build
from parrep_framework._runfile.recipe import Recipe
from parrep_framework._session.setup import checked_start
from parrep_framework.testing._kit import Contract


def check(file: Path, overrides: Iterable[str]) -> bool:
    """Whether every component that the run file names keeps its contract."""
    plan = build(Recipe.read(file).overridden(overrides))
    method, failures = plan.method, 0
    start, state = checked_start(method.kernel, method.partition, plan.start)
    for kind in ("kernel", "partition", "sampler", "backend"):
        if (component := getattr(method, kind, None)) is None:
            continue
        click.echo(f"[{kind}] {type(component).__name__}")
        if kind == "sampler" and state is None:
            click.echo("  skipped all: the start lies in no state")
            continue
        for verdict in Contract.of(component, start, method.kernel, method.partition).verdicts():
            click.echo(f"  {verdict}")
            failures += verdict.outcome == "FAILED"
    click.echo(f"{failures} check(s) failed." if failures else "No check failed.")
    return not failures
