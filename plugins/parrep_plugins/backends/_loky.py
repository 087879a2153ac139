"""The settings of the process backend."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import attrs

from parrep_framework import Workers
from parrep_plugins.backends._cores import checked_workers, usable_cores

Item = TypeVar("Item")
Output = TypeVar("Output")


@attrs.frozen
class Loky:
    """Run on processes of this machine: the choice for kernels that hold the GIL.

    `workers` defaults to the cores that the process may use. Each has its own copy of the model.
    A worker that dies is replaced, and its work is redone.
    """

    workers: int | None = attrs.field(default=None, converter=checked_workers)

    def start(
        self, function: Callable[[Item], Output], /
    ) -> AbstractContextManager[Workers[Item, Output]]:
        from parrep_plugins.backends._loky_pool import loky_pool

        return loky_pool(function, self.workers or usable_cores())
