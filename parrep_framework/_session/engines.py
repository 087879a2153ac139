"""How the walkers of one call advance."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from parrep_framework._engine.base import Engine
from parrep_framework._engine.choose import choose_engine
from parrep_framework._methods import Method
from parrep_framework._session.request import Request

Observable = Callable[[Any], Any]


@attrs.frozen
class Choice:
    engine: Engine
    notes: list[str]
    settings: dict[str, Any]
    """What a resumed run must choose again."""


def main_engine(
    method: Method[Any, Any],
    request: Request,
    start: Any,
    observables: Mapping[str, Observable],
    stored: Mapping[str, Any] | None,
) -> Choice:
    """`stored` holds the settings of the run that is being resumed, if there is one."""
    engine, notes = choose_engine(method.kernel, method.partition, start, method.way, observables)
    return Choice(engine, notes, {"way": engine.way})


def watching_engine(
    method: Method[Any, Any], start: Any, watched: Sequence[Observable], main: Choice
) -> Choice:
    """For particles that keep the moments of a sampler's `watched` functions."""
    way = "step" if main.engine.way == "step" else method.way
    named = {f"number {index + 1}": function for index, function in enumerate(watched)}
    engine, notes = choose_engine(method.kernel, method.partition, start, way, named, moments=True)
    new = [f"While finding t_corr: {note}" for note in notes if note not in main.notes]
    return Choice(engine, new, {})
