"""Why a run was slower than it might be. None of this casts doubt on its answer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from parrep_framework._driver.exits import ExitsDriver
from parrep_framework._driver.probe import spare_steps
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._results import Advice, RunInfo, Steps
from parrep_framework._session.doubts import listed
from parrep_framework._session.setup import ExactTimes
from parrep_framework._walkers import NEVER

Driver = TrajectoryDriver | ExitsDriver


def speed_remarks(
    driver: Driver, info: RunInfo[Any], steps: Steps, states: Sequence[int], time: Sequence[int]
) -> Iterator[Advice]:
    """`time` is that of each of the `states`, which are the driver's numbers."""
    scale = driver.model.scale
    if info.method == "parrep" and not steps.parallel:
        yield Advice(
            "no-parallel-step",
            "The chain never stayed in a state long enough for replicas to take over, so the run "
            "is exact but no faster than direct simulation.",
            "Run for longer, choose longer-lived states, or lower the decorrelation time t_corr "
            "if that is safe.",
        )
    elif steps.dephasing > max(steps.parallel, spare_steps(driver.model) * driver.model.tuned):
        yield Advice(
            "costly-dephasing",
            f"Preparing the replicas (dephasing) took {scale.words(steps.dephasing)}, more than "
            f"the {scale.number(steps.parallel)} that they added to the simulated time.",
            "Use fewer replicas, recycle = true on a longer trajectory, or direct simulation.",
        )
    if info.failed_dephasings:
        yield Advice(
            "failed-dephasing",
            f"Preparing the replicas (dephasing) failed {info.failed_dephasings:,} time(s), "
            "because they kept leaving the state. Those visits were simulated directly.",
            "Use the fleming-viot sampler, or a shorter t_phase.",
        )
    yield from _never_relaxing(driver, states)
    total = sum(time)
    yield from _slow(driver, [s for s, own in zip(states, time, strict=True) if 10 * own >= total])


def _never_relaxing(driver: Driver, states: Sequence[int]) -> Iterator[Advice]:
    table, t_corr = driver.progress.states, driver.model.t_corr
    if isinstance(t_corr, ExactTimes):
        direct = [table.labels[state] for state in states if table.t_corr.get(state) == NEVER]
        if labels := [label for label in direct if label is not None and t_corr(label) == NEVER]:
            yield Advice(
                "never-relaxes",
                f"The chain never relaxes within {listed(labels)}, so its time there was "
                "simulated directly.",
                "The state is periodic, or has parts that are not connected: parrep analyze names "
                "the cause.",
            )


def _slow(driver: Driver, states: Sequence[int]) -> Iterator[Advice]:
    """The states whose probes had not relaxed after as long as a visit."""
    table = driver.progress.states
    if isinstance(driver, ExitsDriver):
        samplers = dict.fromkeys(states, driver.progress.sampler)
    else:
        samplers = driver.progress.supplies.samplers
    slow = {
        table.labels[state]: search.slow[0]
        for state in states
        if state not in table.t_corr and state in samplers
        if (search := samplers[state].progress.get("search")) and search.slow
    }
    if slow:
        name = driver.model.coordinates.name(next(iter(slow.values())))
        yield Advice(
            "slow-relaxation",
            f"In {listed(list(slow))}, no visit lasted long enough for {name} to relax, so all "
            "visits were simulated directly.",
            "If there is a barrier inside the state, split it there. A slow clock or feedback that "
            "acts on the dynamics cannot be accelerated.",
        )
