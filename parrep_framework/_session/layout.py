"""Which numbers a position holds, where its start does not show that.

People give a list for an array, or 0 for the velocities. Laid out like such a start, all of a
position would share one coordinate, and its slow motions would go unseen.
"""

from __future__ import annotations

import contextlib

import numpy as np

from parrep_framework._driver.coordinates import Layout
from parrep_framework._driver.model import Model
from parrep_framework._driver.trial_steps import as_a_trial
from parrep_framework._engine.stepwise import private_copy
from parrep_framework._engine.stray_draws import StrayDraws
from parrep_framework._ticks import one_move


def may_change_layout(model: Model) -> bool:
    engine = model.engine
    has_one_form = engine.batch_size or engine.stacked(engine.encode([model.start])) is not None
    return not (has_one_form or model.watched)


def layout_after_a_step(model: Model) -> Layout | None:
    """None if that of the start is as good."""
    with as_a_trial(), contextlib.ExitStack() as stack:
        strays = StrayDraws(model.kernel)
        stack.callback(strays.restore, strays.saved())
        x, _ = one_move(model.kernel, private_copy(model.start), np.random.default_rng(0))
        before, after = map(model.coordinates.layout_of, (model.start, x))
        if before != after and _size(after) >= _size(before):
            return after
    return None


def _size(layout: Layout) -> int:
    return sum(held for _, held in layout if not isinstance(held, str))
