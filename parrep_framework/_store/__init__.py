"""Results folders: journals, checkpoints and the files that people read."""
