"""One call of `run` or `exits`: set-up, the loop around the driver, and the result."""
