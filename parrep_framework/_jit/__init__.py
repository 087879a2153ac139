"""Compilation with numba. A run whose machine code is cached never imports this package."""
