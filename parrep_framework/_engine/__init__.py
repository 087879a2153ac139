"""The ways of advancing walkers. The driver sees only `Engine`, `Walkers` and `Rules`."""
