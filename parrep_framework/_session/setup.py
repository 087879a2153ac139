"""From a method and a request to the model that the driver runs, with every default resolved."""

from __future__ import annotations

import copy
import functools
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, cast

import attrs
import numpy as np

from parrep_framework._driver.coordinates import Coordinates
from parrep_framework._driver.first_time import Automatic
from parrep_framework._driver.model import Model
from parrep_framework._engine.divergence import Divergence
from parrep_framework._engine.frozen_globals import refresh_jitted
from parrep_framework._engine.stepwise import StepEngine, private_copy
from parrep_framework._errors import InputError
from parrep_framework._formulas.vocabulary import periodic_entries
from parrep_framework._labels import plain_label
from parrep_framework._members import own_member
from parrep_framework._protocols import MarkovKernel
from parrep_framework._registry import installed
from parrep_framework._row_names import refuse_function_of_names
from parrep_framework._session import binning
from parrep_framework._session.describe import describe
from parrep_framework._session.engines import main_engine, watching_engine
from parrep_framework._session.foreign_arrays import foreign_array_settings
from parrep_framework._session.observables import as_function, for_engines, shape_of
from parrep_framework._session.request import Method, ReplicaMethod, Request
from parrep_framework._session.state_names import check_until
from parrep_framework._session.ticks import MOST_TICKS, clock_settings, t_corr_in_steps
from parrep_framework._session.views import refuse_views
from parrep_framework._session.watch import Watch
from parrep_framework._timescale import Timescale
from parrep_framework._walkers import NEVER

if TYPE_CHECKING:
    from parrep_framework.exact import ChainAnalysis

LANE_REPLICAS, _OTHER_REPLICAS = 128, 32
"""The defaults. They do not depend on the machine, so that a seed means the same everywhere."""
_MOST_WORDS = 2**31
"""Replicas times the entries of a position: 16 GiB."""


@attrs.frozen
class Setup:
    model: Model
    notes: tuple[str, ...]
    settings: dict[str, Any]
    """All that decides the result, but for its length."""
    observables: dict[str, tuple[int, ...]]
    """The shape of each."""
    histograms: binning.Axes
    watch: Watch
    is_resumed: bool
    why_uncompiled: tuple[str, ...]
    """Those of the notes, if the step runs as Python though nobody asked for that."""


@attrs.define(slots=False)
class ExactTimes:
    """t_corr for each state of a finite chain, worked out when it is first met."""

    kernel: MarkovKernel[Any]
    partition: Any
    tolerance: float

    @functools.cached_property
    def _chain(self) -> ChainAnalysis:
        from parrep_framework.exact import analyze

        return analyze(self.kernel, self.partition)

    def __call__(self, state: Hashable) -> int:
        steps = self._chain.state(state).decorrelation_time(self.tolerance)
        return NEVER if steps is None else min(steps, NEVER)

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactTimes, (self.kernel, self.partition, self.tolerance)


def checked_start(kernel: Any, partition: Any, start: Any) -> tuple[Any, Hashable]:
    """The start as the kernel's own position, and its state."""
    if hasattr(partition, "validate"):
        partition.validate(kernel)
    refuse_function_of_names("The partition", partition.state_of, kernel)
    start = private_copy(kernel.position(start) if hasattr(kernel, "position") else start)
    if Divergence(start).shows_in(start):
        raise InputError(f"start must not be NaN, got {start!r}.")
    state = plain_label(partition.state_of(private_copy(start)))
    try:
        hash(state)
    except TypeError:
        raise InputError(
            f"state_of must return a hashable label or None, got {state!r}. Use a tuple."
        ) from None
    return start, state


def set_up(
    method: Method, request: Request, seed: int, stored: Mapping[str, Any] | None = None
) -> Setup:
    """`stored` holds the settings of the run that is being resumed, if there is one."""
    if stored is not None and hasattr(type(method.partition), "for_resume"):
        method, earlier = copy.copy(method), cast("Any", method.partition)
        object.__setattr__(method, "partition", earlier.for_resume(stored["partition"]))
    kernel, partition = method.kernel, method.partition
    refresh_jitted(kernel, partition, *request.observables.values())
    start, state = checked_start(kernel, partition, request.start)
    if stored is None:
        check_until(partition, request.until)
        refuse_views(kernel, request.start)
    if request.kind == "exits":
        _check_exit_is_possible(method, request, start, state)
    observables = {
        name: as_function(f"observables.{name}", given, kernel, start)
        for name, given in request.observables.items()
    }
    axes = binning.axes_of(request.histograms, kernel, start)
    settings = {
        "kind": request.kind,
        "method": "parrep" if isinstance(method, ReplicaMethod) else "direct",
        "kernel": describe(kernel),
        "partition": describe(partition),
        "start": describe(start),
        "seed": seed,
        "observables": [[name, describe(function)] for name, function in observables.items()],
        "until": describe(request.until),
        "max_steps": request.max_steps,
        **clock_settings(
            kernel, start, request.length if request.kind == "run" else request.max_steps, stored
        ),
    }
    if stored is None or "arrays" in stored:
        settings |= foreign_array_settings(kernel, partition, start, *observables.values())
    if stored is not None and "layout" in stored:
        settings["layout"] = stored["layout"]
    scale = Timescale.of(settings)
    choice = main_engine(method, request, start, for_engines(observables, start), stored, scale)
    settings, slower = settings | choice.settings, list(choice.notes)
    coordinates = Coordinates(choice.engine, start, periods=periodic_entries(kernel, start))
    model = Model(
        kernel, partition, start, np.random.SeedSequence(seed), choice.engine, coordinates, scale
    )
    if axes:
        settings["histograms"] = binning.described(axes)
        plan = binning.plan_of(axes, choice.engine, kernel, start, scale)
        model = attrs.evolve(model, histograms=plan)
    if isinstance(method, ReplicaMethod):
        model = _with_replicas(model, method, request, stored)
        settings |= {
            "sampler": describe(model.sampler),
            "replicas": model.replicas,
            "t_corr": describe(method.t_corr),
            "t_poll": method.t_poll,
            "tolerance": method.tolerance if isinstance(model.t_corr, ExactTimes) else None,
            "recycle": model.recycle,
            "tuned": model.tuned,
            "guarded": model.guarded,
            "clock": method.clock,
        }
        if hasattr(model.timer, "watched"):
            watched = tuple(model.timer.watched(start))
            watching = watching_engine(method, start, watched, choice, scale)
            model = attrs.evolve(
                model,
                watched=watched,
                watching_engine=watching.engine,
                coordinates=Coordinates(model.engine, start, watched),
            )
            slower += watching.notes
    reported = [note for part in (kernel, partition) for note in getattr(part, "notes", ())]
    if hasattr(kernel, "notes_on_start"):
        reported += kernel.notes_on_start(request.start)
    reported += Divergence(start).notes
    shapes = {name: shape_of(function, start) for name, function in observables.items()}
    notes, is_resumed = (*reported, *slower), stored is not None
    if isinstance(model.engine, StepEngine):
        model.engine.stray_draws.is_resumed = is_resumed
    is_plain = model.engine.way == "step" and not model.engine.batch_size
    why = tuple(choice.notes) if is_plain else ()
    return Setup(model, notes, settings, shapes, axes, Watch(model), is_resumed, why)


def _with_replicas(
    model: Model, method: ReplicaMethod, request: Request, stored: Mapping[str, Any] | None
) -> Model:
    naive = method.clock == "naive"
    if naive and (request.observables or request.histograms):
        raise InputError(
            "The naive clock counts steps that were not taken, so it has no averages. Use clock "
            '= "corrected".'
        )
    fills_lanes = request.kind == "run" and model.engine.way != "step"
    replicas = method.replicas or (LANE_REPLICAS if fills_lanes else _OTHER_REPLICAS)
    if size := 0 if method.replicas else model.engine.batch_size:
        replicas = -(-replicas // size) * size
    if isinstance(model.start, np.ndarray) and replicas * model.start.size > _MOST_WORDS:
        raise InputError(
            f"{replicas:,} replicas of this position would not fit in memory. Use fewer."
        )

    # A run of format 1 has neither setting, and goes on as it began.
    may_tune, may_guard = (stored is None or stored.get(key, False) for key in ("tuned", "guarded"))
    sampler, timer, t_corr = method.sampler, None, method.t_corr
    if t_corr == "auto" and hasattr(sampler, "has_relaxed"):
        timer = sampler
    elif t_corr == "auto" and own_member(model.kernel, "finite") and not model.scale.is_continuous:
        t_corr = ExactTimes(model.kernel, model.partition, method.tolerance)
    elif t_corr == "auto" and may_tune:
        sampler = sampler or Automatic()
    elif isinstance(t_corr, str):
        timer = installed().factory("sampler", "gelman-rubin")()
    recycle = bool(method.recycle) and request.kind == "run" and not naive
    may_guard = may_guard and method.recycle is True and not isinstance(t_corr, ExactTimes)
    return attrs.evolve(
        model,
        replicas=replicas,
        t_poll=max(1, min(model.scale.steps(method.t_poll), MOST_TICKS // replicas)),
        t_corr=None if isinstance(t_corr, str) else t_corr_in_steps(t_corr, model.scale),
        sampler=sampler or timer or installed().factory("sampler", "rejection")(),
        timer=timer,
        recycle=recycle,
        guarded=recycle and may_guard,
        naive_clock=naive,
    )


def _check_exit_is_possible(method: Method, request: Request, start: Any, state: Hashable) -> None:
    if state is None:
        raise InputError(
            f"start {request.start!r} lies in no state, so there is no exit from it. Start within "
            "one."
        )
    kernel: Any = method.kernel
    if request.max_steps is not None or not own_member(kernel, "finite"):
        return
    from parrep_framework.exact._trapping import can_be_trapped

    if can_be_trapped(kernel.matrix_form(method.partition, start), method.partition, start):
        raise InputError(
            f"From the start, the chain may never leave the state {state!r}, so exits could run "
            "for ever. Give max_steps, after which a sample counts as unfinished."
        )
