"""All that is needed to repeat the run."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from parrep_framework._report import markup as m
from parrep_framework._results import RunInfo
from parrep_framework._runfile.recipe import Recipe


def section(info: RunInfo[Any], recipe: Recipe | None) -> m.Html:
    if recipe is None:
        how = [m.tag("p", "Make the same call from Python, with these settings.")]
    else:
        command = m.tag("code", _command(info.settings["kind"], recipe), id="command")
        where: list[str | m.Html] = [" in ", m.tag("code", recipe.folder)] if info.inputs else []
        how = [
            m.tag("p", "Save this as a file", *where, " and run ", command, "."),
            m.tag("pre", _run_file(recipe, info.seed), id="run-file"),
        ]
    settings = {key: value for key, value in info.settings.items() if value not in (None, [])}
    facts = {key: json.dumps(value, ensure_ascii=False) for key, value in settings.items()}
    facts |= {f"SHA-256 of {key}": digest for key, digest in info.inputs.items()}
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in info.versions.items())
    facts["backend"] = f"{info.backend}, which has no effect on the result"
    listed = m.table([], list(facts.items()), kind="facts")
    return m.section(
        "Repeating the run",
        m.columns(m.joined(how), listed) if recipe else m.joined([*how, listed]),
    )


def _run_file(recipe: Recipe, seed: int) -> str:
    """The tables as they were used: with the command line's overrides, and with the seed."""
    tables = {**recipe.tables, "run": {**recipe.tables.get("run", {}), "seed": seed}}
    return "\n\n".join(
        "\n".join([f"[{name}]", *(_pair(key, value) for key, value in table.items())])
        for name, table in tables.items()
    )


def _command(kind: str, recipe: Recipe) -> str:
    # An override of a component's name leaves keys behind, which only an override lets pass.
    renamed = dict.fromkeys(key.partition(".")[0] for key in recipe.leftovers)
    overrides = (f"--set={table}.name={recipe.tables[table]['name']}" for table in renamed)
    return shlex.join(["parrep", kind, "FILE", *overrides])


def _pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return str(value)
