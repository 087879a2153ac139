"""The type of a position that is a number or a vector of numbers."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

Coordinates = float | Sequence[float] | NDArray[Any]
