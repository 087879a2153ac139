"""Guesses, from a trajectory's past, at how much of each state's supply it will use, and when."""

from __future__ import annotations

from parrep_framework._driver.algorithm import last_place
from parrep_framework._driver.supply import Supply
from parrep_framework._driver.trajectory import TrajectoryDriver


def horizon(trajectory: TrajectoryDriver, supply: Supply) -> int:
    """The last place that the run could use."""
    return supply.cursor + last_place(trajectory.model, trajectory.remaining)


def exits_ahead(supply: Supply) -> int:
    certain = [ready.places for ready in supply.ready] + [won.places for won, _ in supply.found]
    return sum(map(len, certain)) + sum(map(len, supply.replicas.exits)) - supply.used


def place_read(trajectory: TrajectoryDriver, state: int) -> int:
    supply = trajectory.progress.supplies.kept[state]
    return supply.cursor + (supply.known_time if state == trajectory.progress.visit.state else 0)


def visit_and_use(trajectory: TrajectoryDriver, state: int) -> tuple[float, float]:
    """The state's mean T_acc, and a cautious guess at the places that later visits will use."""
    supply, read = trajectory.progress.supplies.kept[state], place_read(trajectory, state)
    if not supply.exits_used:
        return read, 0.0
    in_visit = read - supply.cursor
    share = read / (trajectory.progress.visit.began + in_visit + 1)
    use = min(supply.reached, 2 * share * (trajectory.remaining - in_visit))
    return read / supply.exits_used, use


def visits_to_come(trajectory: TrajectoryDriver, supply: Supply) -> float:
    return max(1, supply.exits_used) * (trajectory.steps / trajectory.delivered - 1)


def due(trajectory: TrajectoryDriver, state: int, place: int) -> float | None:
    """The simulated time until the state's `place` is used, unless the run should end before."""
    supply, read = trajectory.progress.supplies.kept[state], place_read(trajectory, state)
    visits = max(1, supply.exits_used)
    elsewhere = max(0, trajectory.progress.visit.began - supply.cursor) / visits
    absences = exits_ahead(supply) + (place - supply.reached) * visits / max(1, read)
    if state != trajectory.progress.visit.state:
        absences += 0.5
    time = max(1, place - read) + absences * elsewhere
    return time if time <= trajectory.remaining + elsewhere else None
