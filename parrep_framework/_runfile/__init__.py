"""Run files: TOML tables, to components, to a method and its arguments."""
