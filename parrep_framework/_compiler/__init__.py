"""Compiles a chain's Python functions into the lane loop. docs/architecture.md has the plan."""
