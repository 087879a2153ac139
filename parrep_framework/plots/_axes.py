"""What the plots share: their axes, and labels that stay text."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from parrep_framework.arguments import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_LONGEST_LABEL = 20
_MOST_TICKS = 16


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot()
    assert ax is not None
    return ax


def label_text(label: Hashable) -> str:
    text = "(no state)" if label is None else str(label)
    return text if text.isprintable() and text.strip() else repr(text)


def literal(text: str) -> str:
    """Text between two dollar signs would be parsed as mathematics."""
    return text.replace("$", r"\$")


def short_text(label: Hashable) -> str:
    text = label_text(label)
    return literal(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")


def in_order(labels: Iterable[Hashable]) -> list[Hashable]:
    """Numbers, then tuples of numbers, then the rest by their text, then None."""

    def key(label: Hashable) -> tuple[int, Any]:
        if isinstance(label, Real):
            return 0, label
        if isinstance(label, tuple) and all(isinstance(part, Real) for part in label):
            return 1, label
        return 3 if label is None else 2, str(label)

    return sorted(labels, key=key)


def name_states(axis: Axis, labels: Sequence[Hashable], **style: Any) -> None:
    """Put label k at the coordinate k. Of many labels, only some are shown."""
    count = len(labels) if len(labels) <= _MOST_TICKS else _MOST_TICKS // 2
    ticks = np.linspace(0, len(labels) - 1, count).round().astype(int)
    axis.set_ticks(ticks, [short_text(labels[tick]) for tick in ticks], usetex=False, **style)
