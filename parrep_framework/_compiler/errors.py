"""The two ways in which the translation of an operation can end without a value."""

from __future__ import annotations

from parrep_framework.lanes import NoLanes


class Unsupported(NoLanes):
    """The code cannot be compiled. The message goes on from "line 12 of model.py"."""

    def __init__(self, what: str, remedy: str = "") -> None:
        super().__init__(what)
        self.what, self.remedy, self.place = what, remedy, ""

    def __str__(self) -> str:
        remedy = self.remedy or "Write it with numbers, tuples, small arrays, math and rng"
        return f"{self.place or 'the model'} {self.what}".rstrip() + f". {remedy}"


class Raises(Exception):
    """Python would raise here. A walker that gets this far repeats its step in Python."""


def side_effect(what: str) -> Unsupported:
    return Unsupported(
        f"{what}, which compiled code would not do",
        "Keep all that changes in the position, and average with observables",
    )
