"""Runs a sweep's points one after another."""

from __future__ import annotations

import contextlib
import inspect
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from parrep_framework._errors import InputError, SimulationError
from parrep_framework._methods import Method
from parrep_framework._results import Trajectory
from parrep_framework._session.announce import announcing_with
from parrep_framework._store.folder import Store
from parrep_framework._sweep.points import Point, points_of
from parrep_framework._sweep.result import OWN_COLUMNS, Sweep
from parrep_framework.arguments import whole_number

Outcome = Trajectory[Any, Any] | Mapping[str, Any]
"""A run, or only its summary."""


def sweep(
    model: Callable[..., Method[Any, Any]],
    vary: Mapping[str, Iterable[Any]],
    start: Any,
    steps: float | None = None,
    *,
    time: float | None = None,
    seed: int | None = None,
    observables: Mapping[str, Any] | None = None,
    histograms: Mapping[str, Mapping[str, Any]] | None = None,
    store: Store | str | PathLike[str] | None = None,
) -> Sweep:
    """Simulate one trajectory for each value, or for each combination of several lists of values.

    Examples:
        >>> from parrep_framework import ParRep
        >>> from parrep_plugins.partitions import Grid
        >>> from parrep_plugins.walk import RandomWalk
        >>> def model(pull):
        ...     return ParRep(RandomWalk(pull), Grid(origin=-2.5, width=5), t_corr=10)
        >>> len(sweep(model, {"pull": [0.6, 0.7]}, start=0, steps=1000, seed=1).runs)
        2

    Args:
        model: A function that returns a `ParRep` or a `Direct`. It is called with one value from
            each list, as keyword arguments: once to check them, and again just before their run.
        vary: The lists of values, by name.
        start: The position at time 0.
        steps: The length of each run.
        time: The length of each run in the model's time, in place of `steps`.
        seed: The runs' seeds follow from this and from their values, and are independent.
        observables: What to average over time, as for `ParRep.run`.
        histograms: The distributions to estimate, as for `ParRep.run`.
        store: A folder for the runs and for the table. The same call resumes what it holds.
    """
    points = points_of(vary)
    if taken := [key for key in vary if key in OWN_COLUMNS]:
        raise InputError(f"The table has its own column {taken[0]!r}. Vary another name.")
    try:
        inspect.signature(model).bind(**points[0].values)
    except TypeError as error:
        raise InputError(
            f"model must be a function with the argument(s) {', '.join(vary)}: {error}."
        ) from None
    for point in points:  # so that a mistake in the last one does not wait for the others
        with at(point):
            if not isinstance(made := model(**point.values), Method):
                raise InputError(f"model must return a ParRep or a Direct, got {made!r}.")

    def run(point: Point, seed: int, store: Store | None) -> Outcome:
        # Made anew, since `model` may set a global or an object that all points share.
        return model(**point.values).run(
            start,
            steps,
            time=time,
            seed=seed,
            observables=observables,
            histograms=histograms,
            store=store,
        )

    given = store if store is None or isinstance(store, Store) else Store(store, resume=True)
    return run_points(points, run, seed, given, {})


@contextlib.contextmanager
def at(point: Point) -> Iterator[None]:
    """Say in an error or a warning which run it comes from."""
    try:
        with announcing_with(f"With {point}"):
            yield
    except (InputError, SimulationError) as error:
        error.args = (f"With {point}: {error}",)
        raise


def run_points(
    points: Sequence[Point],
    run: Callable[[Point, int, Store | None], Outcome],
    seed: object,
    store: Store | None,
    request: Mapping[str, Any],
) -> Sweep:
    from parrep_framework._sweeping.folder import SweepFolder

    folder = None if store is None else SweepFolder(store)
    if seed is None:
        seed = secrets.randbits(53) if folder is None or folder.seed is None else folder.seed
    seed, outcomes = whole_number("seed", seed, most=2**128), []
    if folder is not None and folder.seed not in (None, seed):
        raise InputError(
            f"Cannot resume, because this is not the same sweep: seed was {folder.seed} and is now "
            f"{seed}. Restore that, or start a new sweep in another folder."
        )
    with folder.begun(points, seed, request) if folder else contextlib.nullcontext():
        for point in points:
            with at(point), folder.store_for(point) if folder else contextlib.nullcontext() as own:
                outcomes.append(run(point, point.seed(seed), own))
    result = Sweep(
        tuple(point.values for point in points),
        seed,
        tuple(one.summary if isinstance(one, Trajectory) else one for one in outcomes),
        tuple(one for one in outcomes if isinstance(one, Trajectory)),
    )
    if folder is not None:
        folder.finish(result)
    return result
