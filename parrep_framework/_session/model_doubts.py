"""Reasons to doubt that a model is the Markov chain which its run took it for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from parrep_framework._results import Advice
from parrep_framework._session.hidden_state import hidden_state
from parrep_framework._session.noise import noise_of_earlier_part, shared_noise
from parrep_framework._session.setup import Setup


def doubts_about_model(setup: Setup, places: Iterable[Any], length: int) -> Iterator[Advice]:
    """`places` are positions that the run has met, and `length` is its simulated time."""
    model = setup.model
    has_copies = model.sampler is not None or setup.settings["kind"] == "exits"
    memory: list[Advice] = []
    # One walker has a memory to itself. But a jump may be drawn twice, and a checkpoint has none.
    if has_copies or model.scale.is_continuous or (setup.is_resumed and setup.watch.changed):
        memory += hidden_state(model, setup.watch, places, length)
    yield from memory
    if has_copies:
        yield from shared_noise(model)
    if setup.is_resumed and not memory:
        yield from noise_of_earlier_part(model)
