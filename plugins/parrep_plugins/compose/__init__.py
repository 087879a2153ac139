"""Kernels and partitions made from others. They keep the compiled lanes of their parts."""

from parrep_plugins.compose._merged import Merged
from parrep_plugins.compose._on_variable import OnVariable
from parrep_plugins.compose._repeated import Repeated

__all__ = ["Merged", "OnVariable", "Repeated"]
