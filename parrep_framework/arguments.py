"""Argument checks that components share, so that their messages read alike."""

from __future__ import annotations

import importlib
import math
import numbers
from types import ModuleType

from parrep_framework._errors import InputError

LONGEST = 2**62
"""The largest count of steps. Clocks are 64-bit, and a round may pass the horizon."""


def whole_number(name: str, value: object, *, least: int = 0, most: int = LONGEST) -> int:
    """`value` as an int. A float such as 1e9 is accepted if it is whole."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: int | None = None
        if isinstance(value, numbers.Integral):
            number = int(value)
        elif float(value).is_integer():
            number = int(float(value))
        if number is not None and least <= number <= most:
            return number
    top = "2**62" if most == LONGEST else f"{most:,}"
    raise InputError(f"{name} must be a whole number from {least} to {top}, got {value!r}.")


def positive_number(name: str, value: object, *, below: float = math.inf) -> float:
    """`value` as a float between 0 and `below`, both excluded."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < below:
        return float(value)
    expected = "a positive number" if below == math.inf else f"a number between 0 and {below:g}"
    raise InputError(f"{name} must be {expected}, got {value!r}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which cannot be imported ({error}). Install the {extra!r} extra "
            f"of parrep-framework: in its source folder, run pip install '.[{extra}]'."
        ) from error
