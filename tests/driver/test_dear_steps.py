"""What a run spends beside its trajectory, where another program does the steps."""

import attrs

from parrep_framework import ParRep
from parrep_framework._schedule.pace import Pace
from parrep_plugins.backends import Serial


@attrs.frozen
class Hopper:
    """A site on a ring of three, unwrapped as an atom's position is, and a vibration."""

    calls_engine: bool

    def step(self, x, rng):
        return x[0] + int(rng.random() < 0.02), rng.normal()


def test_two_replicas_are_dephased_anew_and_no_stray_is_followed(monkeypatch):
    # Work that is done ahead of need counts in `kernel_steps`, and the clock decides how much.
    monkeypatch.setattr(Pace, "steps_in", lambda self, seconds: 0)

    def run(calls_engine):
        settings = {"way": "step", "backend": Serial(), "replicas": 2, "t_corr": 1}
        method = ParRep(Hopper(calls_engine), lambda x: x[0] % 3, **settings)
        return method.run((0, 0.0), 1000, seed=1)

    dear, cheap = run(True), run(False)
    assert dear.info.kernel_steps < 2000 < cheap.info.kernel_steps
    assert "hidden-barrier" not in [warning.code for warning in dear.warnings]


@attrs.frozen
class Vibration:
    calls_engine: bool

    def step(self, x, rng):
        return x[0] ^ (rng.random() < 0.001), rng.normal()


def test_a_probe_that_has_relaxed_does_not_run_on():
    def first_dephasing(calls_engine):
        method = ParRep(Vibration(calls_engine), lambda x: x[0], way="step", backend=Serial())
        run = method.run((0, 0.0), 100, seed=1)
        assert list(run.info.t_corr.values()) == [32]
        return run.steps.dephasing

    assert first_dephasing(True) <= 32 * 32 < first_dephasing(False)
