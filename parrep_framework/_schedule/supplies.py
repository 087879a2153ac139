"""A trajectory's schedule: the current state's exit first, then others by when they will be due."""

from __future__ import annotations

import math

import attrs

from parrep_framework._driver.supply import Supply
from parrep_framework._driver.trajectory import TrajectoryDriver
from parrep_framework._driver.work import DECORRELATION, PARALLEL_STEP, Work
from parrep_framework._schedule import outlook
from parrep_framework._schedule.dispatch import Dispatch
from parrep_framework._schedule.schedule import SWEEPS_AHEAD, WAIT_SECONDS, RunSchedule

_MOST_EXITS = 4096
_MOST_BYTES = 2**25
"""About the most exits to find at a time, and the memory that all states' ready exits may share."""
_FIRST_STEPS = 16
_ONE_VISIT_CAUTION = 1 / 8
"""Where replicas serve one visit, all of the last sweep may be wasted, so sweeps are shorter."""
_FEW_STATES = 8
"""Among more than these, a state runs ahead only once the chain has come back to it."""
_FEWEST_VISITS_TO_COME = 2


@attrs.define
class _Underway:
    """A supply that has work on the workers."""

    supply: Supply
    replicas: Dispatch
    references: dict[Work, Dispatch] = attrs.Factory(dict)


@attrs.define(eq=False)
class TrajectorySchedule(RunSchedule):
    _trajectory: TrajectoryDriver | None = None
    _underway: dict[int, _Underway] = attrs.Factory(dict)
    _last_t_acc: dict[int, int] = attrs.Factory(dict)
    """Of states whose replicas serve one visit."""
    _bytes_an_exit: int = 1

    def fill(self, trajectory: TrajectoryDriver) -> None:
        self._trajectory, self._awaits_exit = trajectory, True
        state = trajectory.progress.visit.state
        supply = trajectory.progress.supplies.kept[state]
        if self._underway:
            self._settle_all(trajectory)
            if supply.outlasts(self.model, trajectory.remaining):
                return
        if state not in self._underway and not (supply.found or supply.ready or supply.exhausted):
            self._begin_round(trajectory, state, supply)
        if state not in self._underway:
            self._settle(trajectory, state, supply)
        if state in self._underway and not supply.ready:
            self._exchange(WAIT_SECONDS)
            self._settle_all(trajectory)

    def _begin_round(self, trajectory: TrajectoryDriver, state: int, supply: Supply) -> None:
        """Let the replicas pass the place that they have reached, here or on the workers.

        The run depends on this alone to get on. All other sweeps are guesses, and may be left out.
        """
        horizon, (visit, use) = (
            outlook.horizon(trajectory, supply),
            self._visit_and_use(trajectory, state),
        )
        if self._extension(0, horizon).room:
            wanted = use / 8 if use / 8 > visit else 0.0  # the round finds its own way to one exit
        else:
            wanted = max(visit / 4, use / 8)
        steps = min(
            self.pace.round_steps(wanted, self._round_workers), self._most_places(trajectory, state)
        )
        target = self._target(supply.reached, int(steps), horizon)
        if self._is_for_workers(supply.replicas, target - supply.reached):
            self._add_sweep(trajectory, state)
        else:
            supply.extend(self.model, target)
            room = 0 if supply.replicas.exits else horizon - target
            extension = self._extension(target - supply.reached, room)
            self._finish_here(supply.replicas, PARALLEL_STEP, extension)

    def _visit_and_use(self, trajectory: TrajectoryDriver, state: int) -> tuple[float, float]:
        visit, use = outlook.visit_and_use(trajectory, state)
        return max(visit, self._last_t_acc.get(state, 0)), use

    def _most_places(self, trajectory: TrajectoryDriver, state: int) -> float:
        """Work grows with use, or a state that is seen once would be left holding many exits."""
        kept = trajectory.progress.supplies.kept
        if not (supply := kept[state]).recycles:
            return math.inf
        exits, fitting = max(1, supply.exits_used), _MOST_BYTES // len(kept) // self._bytes_an_exit
        most = min(4 * exits, fitting + 1, _MOST_EXITS) * (supply.cursor + supply.known_time)
        return max(most // exits, _FIRST_STEPS * self.model.scale.typical * self.model.replicas)

    def _settle(self, trajectory: TrajectoryDriver, state: int, supply: Supply) -> None:
        """Take the exits that have become certain, and see to their decorrelation."""
        model, states = self.model, trajectory.states
        supply.collect(model, states, state)
        if supply.ready and not supply.recycles:
            t_acc = supply.known_time
            self._last_t_acc[state] = (t_acc + self._last_t_acc.get(state, t_acc)) // 2
        is_first = True
        for _, references in list(supply.found):
            underway = self._underway.get(state)
            if underway is None or references not in underway.references:
                steps = 2 * len(references.walkers) * states.table.t_corr[state]
                if self._is_for_workers(references, steps, is_awaited=not self.pool.out):
                    underway = underway or self._set_underway(state, supply)
                    dispatch = Dispatch(model, self.pool, self.pace, references, DECORRELATION)
                    dispatch.plan(steps)
                    underway.references[references] = dispatch
                elif is_first:
                    self._finish_here(references, DECORRELATION)
            sent = underway.references.get(references) if underway else None
            if is_first := is_first and (sent is None or sent.is_done):
                ready = supply.make_ready(model, states, state)
                arrays = *ready.exits.arrays, *ready.references.arrays, *ready.records.arrays
                self._bytes_an_exit = sum([array.nbytes for array in arrays]) // len(ready.places)
                if underway:
                    underway.references.pop(references, None)

    def _settle_all(self, trajectory: TrajectoryDriver) -> None:
        kept = trajectory.progress.supplies.kept
        for state, underway in list(self._underway.items()):
            supply = underway.supply
            is_wanted = kept.get(state) is supply and not supply.retired
            if is_wanted:
                self._settle(trajectory, state, supply)
            is_spent = supply.ready and not supply.recycles
            if not is_wanted or is_spent or (not supply.found and underway.replicas.is_done):
                for dispatch in (underway.replicas, *underway.references.values()):
                    dispatch.is_abandoned = True
                del self._underway[state]

    def _set_underway(self, state: int, supply: Supply) -> _Underway:
        self._advise_on_replicas(self.model.replicas)
        dispatch = Dispatch(self.model, self.pool, self.pace, supply.replicas, PARALLEL_STEP)
        dispatch.target = supply.reached
        dispatch.plan(0)
        self._underway[state] = _Underway(supply, dispatch)
        return self._underway[state]

    def _use_spare_workers(self) -> None:
        if (trajectory := self._trajectory) is None:
            return
        self._settle_all(trajectory)
        if trajectory.has_ended:
            return
        for underway in self._underway.values():
            underway.replicas.ends_at_first_exit = not self._runs_on(trajectory, underway.supply)
            for dispatch in underway.references.values():
                dispatch.hand_out()
        if current := self._underway.get(trajectory.progress.visit.state):
            current.replicas.hand_out()
        while self.pool.has_room and (due := self._due_times(trajectory)):
            state = min(due, key=due.__getitem__)
            if due[state] and self._go_on_with_others(trajectory):
                continue
            self._add_sweep(trajectory, state)
        self._go_on_with_others(trajectory)

    def _go_on_with_others(self, trajectory: TrajectoryDriver) -> bool:
        """Send on the sweeps that states other than the current one have begun, or drop them."""
        out = self.pool.out
        for state, underway in list(self._underway.items()):
            if state == trajectory.progress.visit.state:
                continue
            if self._may_run_ahead(trajectory, underway.supply):
                underway.replicas.hand_out()
            # One that is done stays until it is settled, or the same sweep would be planned again.
            is_held_up = underway.replicas.is_idle and not underway.replicas.is_done
            if is_held_up and not underway.supply.found:
                del self._underway[state]
        return self.pool.out > out

    def _add_sweep(self, trajectory: TrajectoryDriver, state: int) -> None:
        progress = trajectory.progress
        supply, use = progress.supplies.kept[state], max(self._visit_and_use(trajectory, state))
        if not supply.exits_used:  # it should last about as long as the states before it
            use = max(use, progress.visit.began / (2 * len(progress.states.order) + 1))
        dispatch = (self._underway.get(state) or self._set_underway(state, supply)).replicas
        if not _may_serve_again(trajectory, supply):
            use *= _ONE_VISIT_CAUTION
        horizon, most = outlook.horizon(trajectory, supply), self._most_places(trajectory, state)
        supply.extend(self.model, self._sweep(dispatch, use, horizon, most))
        dispatch.hand_out()

    def _runs_on(self, trajectory: TrajectoryDriver, supply: Supply) -> bool:
        """Whether to look past its next exit, which is wasted if the chain does not return."""
        is_likely = outlook.visits_to_come(trajectory, supply) > _FEWEST_VISITS_TO_COME
        would_be_idle = self.model.replicas < self.pool.capacity
        return (is_likely or would_be_idle) and _may_serve_again(trajectory, supply)

    def _may_run_ahead(self, trajectory: TrajectoryDriver, supply: Supply) -> bool:
        # With a worker for each replica, a job run ahead would only hold one of them up.
        return 1 < self.pool.count != self.model.replicas and self._runs_on(trajectory, supply)

    def _due_times(self, trajectory: TrajectoryDriver) -> dict[int, float]:
        """For each state that could run further: about when the trajectory would need that."""
        progress, due = trajectory.progress, {}
        awaited = progress.visit.state if self._awaits_exit else None
        for state, supply in progress.supplies.kept.items():
            may_run_ahead = self._may_run_ahead(trajectory, supply)
            is_usable = supply.dephased and not (supply.retired or supply.exhausted)
            if not (is_usable and (may_run_ahead or state == awaited)):
                continue
            target, sweep, horizon = supply.reached, 0, outlook.horizon(trajectory, supply)
            if underway := self._underway.get(state):
                if not self._may_sweep(underway.replicas, supply.reached, horizon):
                    continue
                target, sweep = underway.replicas.target, underway.replicas.sweep
            if target >= horizon:
                continue
            if state == awaited and not outlook.exits_ahead(supply):
                due[state] = 0.0
            elif may_run_ahead:
                read = outlook.place_read(trajectory, state)
                most = min(read / 4, self._most_places(trajectory, state)) + SWEEPS_AHEAD * sweep
                if target - read <= most and (time := outlook.due(trajectory, state, target)):
                    due[state] = time
        return due


def _may_serve_again(trajectory: TrajectoryDriver, supply: Supply) -> bool:
    may_return = supply.exits_used > 1 or len(trajectory.progress.supplies.kept) <= _FEW_STATES
    return may_return and supply.recycles
