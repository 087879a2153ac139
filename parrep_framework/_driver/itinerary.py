"""Strings together the legs that tapes have run ahead. A barely metastable chain spends its Python
time here, so the loop touches no array."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.model import Model
from parrep_framework._driver.records import Records
from parrep_framework._driver.tape import Legs, Tape
from parrep_framework._engine.walkers import Walkers


@attrs.frozen(eq=False)
class Itinerary:
    records: Records
    reference: Walkers
    """Where the last decorrelation stopped."""
    state: int


def follow_legs(
    model: Model,
    tapes: dict[int, Tape],
    t_corr: Mapping[int, int],
    tape: Tape,
    state: int,
    room: int,
    most: int,
    sums: NDArray[np.float64],
) -> Itinerary | None:
    """Use up at `most` so many legs from `tape` on, while they are there and fit in `room` steps.

    `sums` are the reference's in the current visit. `tapes` is left in the order of last use.
    """
    sources: dict[int, tuple[Legs, int]] = {}
    left: list[int] = []
    while (legs := tape.legs) is not None and tape.used < len(legs.rows):
        time, entered, stay = legs.rows[tape.used]
        if time + stay > room:
            break
        if state not in sources:
            sources[state] = legs, tape.used
        left.append(state)
        tape.used += 1
        room -= time
        state = entered
        if t_corr.get(state) != stay or state not in tapes or len(left) == most:
            break
        leg, tape = tape.used - 1, tapes[state]
        if tape.retired or tape.legs is None:
            break
        if tape.watch and leg in legs.strays(model, state, tape.watch.cloud):
            break
    if not left:
        return None
    for recent in reversed(dict.fromkeys(reversed(left))):
        if recent in tapes:
            tapes[recent] = tapes.pop(recent)
    if len(left) == 1:
        return Itinerary(*_one_leg(*sources[left[0]], sums), state)
    return Itinerary(*_interleave(sources, np.array(left), sums), state)


def _one_leg(legs: Legs, leg: int, sums: NDArray[np.float64]) -> tuple[Records, Walkers]:
    """`_interleave` at a fraction of its cost, for a chain that keeps finding new states."""
    records = legs.records[np.arange(*legs.bounds[leg : leg + 2].tolist())]
    records.sums[0, : len(sums)] = sums
    return records, legs.references[leg : leg + 1].copy()


def _interleave(
    sources: Mapping[int, tuple[Legs, int]], left: NDArray[np.int64], sums: NDArray[np.float64]
) -> tuple[Records, Walkers]:
    """Each state's legs are consecutive ones of its tape, from the one that `sources` names."""
    parts, sizes, reference_sums = [], [], []
    for state, count in zip(*np.unique(left, return_counts=True), strict=True):
        legs, first = sources[state]
        bounds = legs.bounds[first : first + count + 1]
        parts.append(legs.records[bounds[0] : bounds[-1]])
        sizes.append(np.diff(bounds))
        reference_sums.append(legs.references.sums[first : first + count])
        if state == left[-1]:
            reference = legs.references[first + count - 1 : first + count].copy()

    place = np.empty(len(left), dtype=np.intp)  # of each leg, among those grouped by state
    place[np.argsort(left, kind="stable")] = np.arange(len(left))
    grouped = np.concatenate(sizes)
    size = grouped[place]
    firsts = np.cumsum(size) - size
    shift = (np.cumsum(grouped) - grouped)[place] - firsts
    records = Records.join(parts)[np.repeat(shift, size) + np.arange(size.sum())]
    # The visit that a leg's exit ends began with the decorrelation of the leg before.
    records.sums[firsts, : len(sums)] = np.vstack(
        [sums, np.concatenate(reference_sums)[place[:-1]]]
    )
    return records, reference
