"""Finite matrices for the built-in chains on infinite spaces. Importing this imports SciPy."""

from parrep_plugins._matrix_forms.diffusion import diffusion_form
from parrep_plugins._matrix_forms.walk import walk_form

__all__ = ["diffusion_form", "walk_form"]
