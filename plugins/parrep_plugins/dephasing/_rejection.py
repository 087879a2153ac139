from __future__ import annotations

from typing import TypeVar

import attrs

from parrep_framework import Dephasing, DephasingTask
from parrep_plugins.dephasing._timed import Timed

X = TypeVar("X")


@attrs.frozen
class Rejection(Timed):
    """The paper's dephasing: each replica restarts until it survives `t_phase` steps.

    It restarts from the reference's position. `t_phase` defaults to t_corr.
    """

    def dephase(self, task: DephasingTask[X]) -> Dephasing[X]:
        return Dephasing([task.position], self._steps(task))
