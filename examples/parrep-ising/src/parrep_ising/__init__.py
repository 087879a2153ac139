"""The two-dimensional Ising model for parrep-framework."""

from parrep_framework import Component, hookimpl

from ._dynamics import Ising
from ._states import Magnetisation

__all__ = ["Ising", "Magnetisation"]


@hookimpl
def parrep_components() -> list[Component]:
    return [
        Component("kernel", "ising", Ising),
        Component("partition", "magnetisation", Magnetisation),
    ]
