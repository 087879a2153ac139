from __future__ import annotations

from typing import Any

import attrs

from parrep_framework.lanes import LaneValue

from ._dynamics import Spins


@attrs.frozen
class Magnetisation:
    """The state is "down" while most spins are, and otherwise "up"."""

    def state_of(self, x: Spins) -> str:
        return "down" if x.sum() < 0 else "up"

    def lane_value(self, x: Spins) -> LaneValue:
        sites = x.size

        def is_up(x: Any, data: Any) -> Any:
            total = 0
            for site in range(sites):
                total = total + x[site]
            return total >= 0

        return LaneValue(is_up)
