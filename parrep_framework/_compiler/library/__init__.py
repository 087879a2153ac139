"""Compiled forms of the functions and methods that steps call. Importing it registers them."""

from parrep_framework._compiler.library import (  # noqa: F401
    derived,
    draws,
    elementary,
    iteration,
    making,
    records,
    reductions,
)
