"""`parrep run`, `exits` and `resume`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import click

from parrep_framework._errors import InputError
from parrep_framework._progress import in_terminal
from parrep_framework._runfile.build import RUN_KEYS, Plan, build, in_table
from parrep_framework._runfile.recipe import Recipe
from parrep_framework._session.request import Request
from parrep_framework._session.session import Session
from parrep_framework._store.checkpoint import Conclusion
from parrep_framework._store.folder import Store, require_checkpoint
from parrep_framework._summary_text import as_text
from parrep_framework._units import units_of

Kind = Literal["run", "exits"]


def start(
    kind: Kind, file: Path, out: Path | None, overrides: Iterable[str], overwrite: bool
) -> None:
    recipe = Recipe.read(file).overridden(overrides)
    _simulate(kind, recipe, out or Path("results", f"{file.stem}-{kind}"), overwrite=overwrite)


def resume(folder: Path, overrides: Iterable[str], allow_pickle: bool) -> None:
    stored = require_checkpoint(folder, allow_pickle, only="recipe")
    if stored is None:
        raise InputError(
            f"The run in {folder} was started from Python. Resume it there, by making the same "
            "call with store=Store(folder, resume=True)."
        )
    kind = require_checkpoint(folder, allow_pickle, only="settings")["kind"]
    recipe = Recipe.from_data(stored, folder)
    # A time limit was for the job that has ended. This one has its own, or none.
    recipe.tables.get("run", {}).pop("max_seconds", None)
    _simulate(kind, recipe.overridden(overrides), folder, resume=True, allow_pickle=allow_pickle)


def _simulate(kind: Kind, recipe: Recipe, folder: Path, **how: bool) -> None:
    plan = build(recipe)
    conclusion = conclude(kind, recipe, plan, store_of(plan.run, folder, **how))
    info, unit = conclusion.info, units_of(conclusion.info.settings)[0].name
    rate = (conclusion.steps.decorrelation + conclusion.steps.parallel) / info.seconds
    click.echo(as_text(conclusion.summary))
    click.echo(
        f"\nTook {info.seconds:.3g} s on {info.workers} worker(s), {rate:.3g} {unit} a second, "
        f"after {info.compile_seconds:.2g} s of set-up. The results are in {folder}."
    )


def store_of(run: Mapping[str, Any], folder: Path, **how: bool) -> Store:
    limits = {key: run[key] for key in ("checkpoint_seconds", "max_seconds") if key in run}
    try:
        return Store(folder, **limits, **how)
    except InputError as error:
        raise in_table("run", RUN_KEYS, error) from None


def conclude(kind: Kind, recipe: Recipe, plan: Plan, store: Store) -> Conclusion:
    run = plan.run
    if kind == "run":
        length = plan.steps
        options = {
            "observables": plan.observables,
            "histograms": plan.histograms,
            "until": run.get("until"),
        }
    else:
        length = plan.require("samples", "the number of exits")
        has_length = "steps" in run or "time" in run
        options = {"max_steps": run.get("max_steps", plan.steps if has_length else None)}
    try:
        request = Request.of(
            kind, plan.start, length, run.get("seed"), kernel=plan.method.kernel, **options
        )
        session = Session(plan.method, request, store)
        session.recipe, session.inputs = recipe.as_data(store.folder), plan.inputs
        with in_terminal(*request.work) as show:
            session.on_progress = show
            return session.conclusion()
    except InputError as error:
        raise in_table("run", RUN_KEYS, error) from None
