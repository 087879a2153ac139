"""Reasons to doubt a run's answer: which state, how large the error may be, and what to set."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from parrep_framework._driver.audit import audit
from parrep_framework._driver.exits import ExitsDriver
from parrep_framework._driver.records import Records, Rows
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._results import Advice, Ints
from parrep_framework._session.exit_tests import ExitTests
from parrep_framework._session.setup import ExactTimes
from parrep_framework._walkers import NEVER

Chunks = Callable[[], Iterator[Records]]
FEWEST_EXITS = 10
_MOST_AUDITED = 3
_MOST_LISTED = 5
SPLIT = "Split the state at its inner barrier"


def listed(labels: Sequence[Hashable]) -> str:
    more = f" and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else ""
    return f"state{'s' * (len(labels) > 1)} {', '.join(map(str, labels[:_MOST_LISTED]))}{more}"


def few_exits(exits: int, unfinished: int) -> Iterator[Advice]:
    if exits < FEWEST_EXITS:
        size = f"{200 / math.sqrt(exits):.0f}% or more" if exits else "any amount"
        yield Advice(
            "few-transitions",
            f"With only {exits} exit(s), the mean exit time may be wrong by {size}.",
            "Ask for more samples; parrep resume can extend a stored run.",
        )
    if unfinished:
        yield Advice(
            "unfinished",
            f"{unfinished:,} sample(s) had not left the state after max_steps, so the longest "
            "exit times are missing. The mean exit time assumes that these samples would leave at "
            "a constant rate.",
            "Raise max_steps, or treat these samples as censored, as parrep_framework.statistics "
            "does.",
        )


def trajectory_doubts(
    driver: TrajectoryDriver, states: list[int], chunks: Callable[[], Iterator[Rows]]
) -> list[Advice]:
    """`states` are the driver's numbers, in the order of the result."""
    progress, model = driver.progress, driver.model

    def rows() -> Iterator[tuple[Rows, Ints]]:
        held = Rows.zeros(0)
        for chunk in chunks():
            visits = Rows(np.concatenate([held.table, chunk.table]))
            yield visits[:-1], visits.state[1:]
            held = visits[-1:]
        yield held, np.array([-1])

    def origin(state: int) -> Any:
        origins = progress.supplies.origins
        return model.engine.decode(origins[state])[0] if state in origins else None

    stays = {
        place: model.replicas * progress.supplies.made[state]
        for place, state in enumerate(states)
        if model.recycle and state in progress.supplies.made
    }
    found = list(_Findings(driver, states).advice(rows(), stays, origin))
    if split := progress.guard.split:
        names = sorted({model.coordinates.name(column) for column in split.values()})
        advice = Advice(
            "hidden-barrier",
            "Different visits enter parts of "
            f"{listed([progress.states.labels[s] for s in split])} that differ in "
            f"{', '.join(names[:_MOST_LISTED])} and do not mix. The run therefore prepared new "
            "replicas for each visit, which is slower. If the parts ever do mix, the times and "
            "the next states may be wrong by any amount.",
            "Split the state into its parts. If they are equivalent by symmetry, recycle = "
            '"always" gives correct times, though not correct exit positions.',
        )
        found.insert(0, advice)
    if (slow := progress.guard.slow) and not any(a.code == "short-t-corr" for a in found):
        state = max(slow, key=slow.__getitem__)
        found.append(
            Advice(
                "short-t-corr",
                "The decorrelation time t_corr is too short in "
                f"{listed([progress.states.labels[s] for s in slow])}. After that time the chain "
                f"had not yet relaxed, and needed another {model.scale.words(slow[state])}. Times "
                "and averages may be wrong by tens of percent.",
                f'Set t_corr to at least {model.scale.number(4 * slow[state])}, or to "auto".',
            )
        )
    return found


def exits_doubts(driver: ExitsDriver, chunks: Chunks) -> list[Advice]:
    def rows() -> Iterator[tuple[Rows, Ints]]:
        for chunk in chunks():
            samples = Rows(chunk.table.copy())
            samples.state = 0
            yield samples, chunk.state

    findings = _Findings(driver, [driver.state])
    return list(findings.advice(rows(), {}, lambda _: driver.model.start))


@attrs.frozen
class _Findings:
    """States go by their place in `states`."""

    driver: TrajectoryDriver | ExitsDriver
    states: list[int]

    def advice(
        self,
        rows: Iterable[tuple[Rows, Ints]],
        unfinished_stays: Mapping[int, int],
        origin: Callable[[int], Any],
    ) -> Iterator[Advice]:
        model = self.driver.model
        if model.naive_clock:
            yield Advice(
                "naive-clock",
                "The naive clock multiplies the first exit time by the number of replicas, which "
                "gives the wrong distribution of exit times.",
                'Use clock = "corrected" for anything but a comparison.',
            )
        elif model.sampler is not None:
            tests = ExitTests(rows, np.array([*map(self._t_corr, range(len(self.states)))]))
            yield from self._short_times(tests)
            yield from self._uneven_rates(tests.uneven_rates(unfinished_stays))
            yield from self._failures(tests.selective_failures(self.driver.progress.failures))
            yield from self._slow_motions(tests, origin)

    def _t_corr(self, place: int) -> int:
        return self.driver.progress.states.t_corr.get(self.states[place], NEVER)

    def _listed(self, places: Iterable[int]) -> str:
        return listed([self.driver.progress.states.labels[self.states[place]] for place in places])

    def _at_least(self, steps: int) -> str:
        if steps >= NEVER:  # the run has since given up dephasing in that state
            return 'method to "direct"'
        automatic = self.driver.model.tuned or isinstance(self.driver.model.t_corr, ExactTimes)
        return f"t_corr to at least {self.driver.model.scale.number(steps)}" + ' or to "auto"' * (
            not automatic
        )

    def _short_times(self, tests: ExitTests) -> Iterator[Advice]:
        model, tuning = self.driver.model, self.driver.progress.states.tuning
        if errors := tests.late_recrossings():
            worst = max(errors, key=errors.__getitem__)
            needed = self._t_corr(worst) * (16 if errors[worst] > 0.2 else 4)
            yield Advice(
                "short-t-corr",
                "The decorrelation time t_corr is too short. Towards the end of it, the chain "
                f"still leaves {self._listed(errors)} far more often than a relaxed chain does. "
                f"Mean times may be too long by {errors[worst]:.0%} or more.",
                f"Set {self._at_least(needed)}.",
            )
            return
        for place in np.flatnonzero(tests.exits * model.tuned >= FEWEST_EXITS).tolist():
            error = tuning.early_error(model, self.states[place])
            if error > max(0.02, 1 / math.sqrt(tests.exits[place])):
                yield Advice(
                    "short-t-corr",
                    f"The first visits to {self._listed([place])} used a decorrelation time "
                    "t_corr that later proved too short. Mean times may be too long by "
                    f"{error:.0%} or more.",
                    f"Set {self._at_least(self._t_corr(place))}, or run for longer.",
                )
                return

    def _uneven_rates(self, uneven: Mapping[int, tuple[int, float]]) -> Iterator[Advice]:
        if uneven:
            worst, (age, ratio) = max(uneven.items(), key=lambda item: abs(item[1][1] - 1))
            yield Advice(
                "not-geometric",
                f"Replicas did not leave {self._listed(uneven)} at a constant rate: {ratio:.2g} "
                f"times as many as expected left within {self.driver.model.scale.words(age)}. "
                "They had not relaxed in the state, so times may be wrong by a similar factor.",
                f"Set {self._at_least(8 * self._t_corr(worst) + age)}, and t_phase too if you "
                "gave one. If the state contains a barrier, split it there.",
            )

    def _failures(self, shares: Mapping[int, float]) -> Iterator[Advice]:
        if shares:
            yield Advice(
                "not-geometric",
                f"Preparing the replicas (dephasing) failed for only some visits to "
                f"{self._listed(shares)}, as it does where the chain is bound to leave soon. Those "
                f"were simulated directly, so mean times may be too short by up to "
                f"{max(shares.values()):.0%}.",
                "Move the state's border in, to where the chain can still turn back, or leave "
                "t_corr, sampler and recycle at their defaults.",
            )

    def _slow_motions(self, tests: ExitTests, origin: Callable[[int], Any]) -> Iterator[Advice]:
        driver, table = self.driver, self.driver.progress.states
        name, wandering = driver.model.coordinates.name, set(table.tuning.free)
        busiest = np.argsort(-tests.time, kind="stable")[:_MOST_AUDITED].tolist()
        barriers = []
        for place in [] if isinstance(driver.model.t_corr, ExactTimes) else busiest:
            state, counts = self.states[place], (int(tests.time[place]), int(tests.exits[place]))
            if (position := origin(state)) is None:
                continue
            label, t_corr = table.labels[state], self._t_corr(place)
            slow = audit(driver.model, driver.schedule, label, position, t_corr, *counts, wandering)
            if slow and slow.wandering:
                wandering.update(slow.wandering)
            elif slow:
                barriers.append((place, slow))
        if barriers:
            slowest = max((slow for _, slow in barriers), key=lambda slow: slow.steps)
            yield Advice(
                "hidden-barrier",
                f"Within {self._listed(place for place, _ in barriers)}, the chain remembers "
                f"{name(slowest.column)} for over {driver.model.scale.words(slowest.steps)}, far "
                "longer than the decorrelation time t_corr. This points to a barrier inside the "
                "state, or to another slow motion. The times and the next states may be wrong by "
                "any amount.",
                f"{SPLIT}, or set {self._at_least(8 * slowest.steps)}.",
            )
        elif memories := tests.memories():
            yield Advice(
                "hidden-barrier",
                f"The state that follows {self._listed(memories)} depends on how long a replica "
                "has been running, which points to a barrier inside the state. The probabilities "
                f"of the next states may be wrong by {max(memories.values()):.0%} or more.",
                f"{SPLIT}, or raise t_corr above the time to cross it.",
            )
        if wandering:
            own = wandering - {driver.model.coordinates.mean_column} or wandering
            names = ", ".join(map(name, sorted(own)[:_MOST_LISTED]))
            yield Advice(
                "free-coordinate",
                f"Within the states, {names} wanders and never relaxes. Its reported values come "
                "from different replicas, and do not form one continuous trajectory. If it "
                "affects the transitions, the times may also be wrong by any amount.",
                'If it does, compare with method = "direct". If not, leave it out of the position, '
                "or name the observables that matter for the gelman-rubin sampler.",
            )
