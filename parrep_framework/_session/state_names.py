"""The states that `until` and `t_corr` name, held against those that exist."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from parrep_framework._errors import InputError, suggest
from parrep_framework._members import own_member


def check_until(partition: object, until: object) -> None:
    """A run that waits only for states that do not exist could never stop early."""
    known = all_states(partition)
    if known and isinstance(until, frozenset) and until and until.isdisjoint(known):
        name = min(until, key=repr)
        raise InputError(
            f"until names the state {name!r}, which the partition does not have. "
            + _advice(name, known)
        )


def notes_on_names(
    partition: object, until: object, method: object, met: Iterable[Hashable]
) -> list[str]:
    """A sentence for each named state that does not exist, or if that is unknown, was never met."""
    listed = all_states(partition)
    known = listed or [label for label in met if label is not None]
    which = "the partition does not have" if listed else "the run never met"
    return [
        f"{setting} names the state {name!r}, which {which}. {_advice(name, known)}".strip()
        for setting, name in _unknown(until, getattr(method, "t_corr", None), known)
    ]


def all_states(partition: object) -> list[Hashable]:
    labels = own_member(partition, "all_states")
    return list(labels()) if labels else []


def _unknown(until: object, t_corr: object, known: list[Hashable]) -> Iterator[tuple[str, Any]]:
    if isinstance(until, frozenset):
        yield from (("until", name) for name in sorted(until - {*known}, key=repr))
    if isinstance(t_corr, Mapping):
        accepted = {*known, *map(str, known), "default"}
        yield from (("t_corr", name) for name in t_corr if name not in accepted)


def _advice(name: object, known: list[Hashable]) -> str:
    if same := [label for label in known if str(label).casefold() == str(name).casefold()]:
        return f"Did you mean {same[0]!r}?"
    return suggest(str(name), map(str, known)).replace("Valid names", "States") if known else ""
