"""The two methods that users run: ParRep, and direct simulation as its baseline."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sized
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Literal, cast

import attrs

from parrep_framework._bare import as_kernel, as_partition
from parrep_framework._errors import InputError, suggest
from parrep_framework._members import for_kernel
from parrep_framework._protocols import Backend, MarkovKernel, S, StatePartition, X
from parrep_framework._results import Exits, Trajectory, Visit
from parrep_framework._sampling import QSDSampler
from parrep_framework._ticks import makes_jumps
from parrep_framework._timescale import Time, model_time
from parrep_framework._units import length_in_steps
from parrep_framework.arguments import PerState, per_state, positive_number, whole_number

if TYPE_CHECKING:
    from parrep_framework._session.session import Session
    from parrep_framework._store.folder import Store

MAX_REPLICAS = 10**7
MAX_T_POLL = 2**31
Rule = Literal["auto", "gelman-rubin"]


def _has(method: str) -> Callable[[object, Any, object], None]:
    def check(_: object, field: Any, value: object) -> None:
        if value is None and field.default is None:
            return
        if isinstance(value, type):
            raise InputError(f"{field.name} must be an instance. Write {value.__name__}(...).")
        if not callable(getattr(value, method, None)) and not (
            method == "step" and makes_jumps(value)
        ):
            hint, wrapper = "", {"step": "FiniteChain", "state_of": "Labels"}.get(method)
            if hasattr(value, "step_batch"):
                hint = " Let it inherit from BatchedKernel."
            elif isinstance(value, str):
                hint = f" Names are for run files. In Python, pass {_in_python(field.name, value)}."
            elif wrapper and isinstance(value, Sized):
                hint = f" Wrap a table in {wrapper}, from parrep_plugins.finite."
            raise InputError(
                f"{field.name} must have a {method} method, and {type(value).__name__} has none."
                + hint
            )

    return check


def _in_python(kind: Any, name: str) -> str:
    from parrep_framework._registry import installed

    with contextlib.suppress(InputError):
        if isinstance(factory := installed().factory(kind, name), type):
            own, module = factory.__name__, factory.__module__.split("._")[0]
            is_public = hasattr(sys.modules.get(module), own)
            return f"{own}(...), from {module}" if is_public else f"{own}(...)"
    return "a function or an object" if kind in ("kernel", "partition") else "an object"


def _one_of(*names: str) -> Callable[[object, Any, object], None]:
    def check(_: object, field: Any, value: object) -> None:
        if value not in names:
            raise InputError(f"{field.name} cannot be {value!r}. {suggest(str(value), names)}")

    return check


def _replicas(value: int | None) -> int | None:
    return None if value is None else whole_number("replicas", value, least=1, most=MAX_REPLICAS)


def _t_poll(value: float, method: Any) -> float:
    if makes_jumps(method.kernel):
        return model_time("t_poll", value)
    return whole_number("t_poll", value, least=1, most=MAX_T_POLL)


def _shortest_poll(method: Any) -> int:
    return 0 if makes_jumps(method.kernel) else 1


def _tolerance(value: float) -> float:
    return positive_number("tolerance", value, below=1)


def _t_corr(value: PerState | Rule, method: Any) -> PerState | Rule:
    if isinstance(value, str) and value not in ("auto", "gelman-rubin"):
        raise InputError(
            f't_corr must be "auto", "gelman-rubin", a number of steps or a table, got {value!r}.'
        )
    if isinstance(value, str):
        return value
    return per_state("t_corr", value, whole=not makes_jumps(method.kernel))


@attrs.frozen
class Method(Generic[X, S]):
    # Each subclass converts these two, since mypy loses the types of an inherited converter.
    kernel: MarkovKernel[X]
    partition: StatePartition[X, S]
    backend: Backend | None = attrs.field(default=None, kw_only=True, validator=_has("start"))
    way: Literal["auto", "lanes", "batch", "step"] = attrs.field(
        default="auto", kw_only=True, validator=_one_of("auto", "lanes", "batch", "step")
    )
    normals: Literal["auto", "box-muller"] = attrs.field(
        default="auto", kw_only=True, validator=_one_of("auto", "box-muller")
    )

    def __attrs_post_init__(self) -> None:
        for name in ("partition", "sampler"):
            if hasattr(self, name):
                object.__setattr__(self, name, for_kernel(getattr(self, name), self.kernel))

    def run(
        self,
        start: X | str,
        steps: float | None = None,
        *,
        time: float | None = None,
        seed: int | None = None,
        observables: Mapping[str, Callable[[X], float] | str | Any] | None = None,
        histograms: Mapping[str, Mapping[str, Any]] | None = None,
        until: Callable[[S], bool] | Collection[S] | None = None,
        store: Store | str | PathLike[str] | None = None,
    ) -> Trajectory[X, S]:
        """Simulate one trajectory, which covers the times 0 to `steps` - 1.

        Args:
            start: The position at time 0.
            steps: The length of the run. The durations of the visits add up to it, unless `until`
                ends the run earlier.
            time: The length in the model's time, in place of `steps`. A run in continuous time
                needs it.
            seed: The same seed gives the same result, on any backend. Without one, a seed is drawn
                and recorded in `info.seed`.
            observables: What to average over time, by name. Each is a formula, a function of the
                position, or an array with a value for each position. A function may return an
                array, and a list of formulas or functions is a vector.
            histograms: Long-run distributions to estimate, by name. Each is a mapping such as
                `{"of": "x", "range": [-2, 2], "bins": 60}`. `of` is a formula or a function, or a
                list of two.
            until: Stop on the first arrival in one of these states, or in a state whose label
                passes this test.
            store: A folder for the results and for checkpoints.
        """
        length = length_in_steps(self.kernel, steps, time)
        options = {"observables": observables, "histograms": histograms, "until": until}
        session = self._session("run", start, seed, store, length, **options)
        return cast("Trajectory[X, S]", session.result())

    def visits(
        self,
        start: X | str,
        steps: float | None = None,
        *,
        time: float | None = None,
        seed: int,
        until: Callable[[S], bool] | Collection[S] | None = None,
    ) -> Iterator[Visit[X, S]]:
        """Yield the visits of `run` one at a time, without keeping them in memory.

        Doubts about them are logged before the last one. They are simulated ahead of the loop,
        which must not change the model.

        Args:
            start: The position at time 0.
            steps: The length of the run.
            time: The length in the model's time, in place of `steps`.
            seed: The same seed gives the same visits.
            until: Stop on the first arrival in one of these states, or in a state whose label
                passes this test.
        """
        length = length_in_steps(self.kernel, steps, time)
        return self._session("run", start, seed, None, length, until=until).visits()

    def exits(
        self,
        start: X | str,
        samples: float,
        *,
        seed: int | None = None,
        max_steps: float | None = None,
        store: Store | str | PathLike[str] | None = None,
    ) -> Exits[X, S]:
        """Simulate independent first exits from the state that contains `start`.

        An exit time is the first time outside the state, and includes the time to relax from
        `start`. With `t_corr=0`, `ParRep` gives exits from the quasistationary distribution.

        Args:
            start: The position at which every sample starts.
            samples: How many exits to simulate.
            seed: The same seed gives the same result. Without one, a seed is drawn and recorded in
                `info.seed`.
            max_steps: A sample that has not left after this many steps is stopped, and counted as
                unfinished.
            store: A folder for the results and for checkpoints.
        """
        session = self._session("exits", start, seed, store, samples, max_steps=max_steps)
        return cast("Exits[X, S]", session.result())

    def _session(
        self,
        kind: Literal["run", "exits"],
        start: Any,
        seed: Any,
        store: Any,
        length: Any,
        **options: Any,
    ) -> Session:
        from parrep_framework._session.request import Request
        from parrep_framework._session.session import Session

        return Session(
            self, Request.of(kind, start, length, seed, kernel=self.kernel, **options), store
        )


def _model_first(_: type, fields: list[Any]) -> list[Any]:
    return sorted(fields, key=lambda field: field.name not in ("kernel", "partition"))


@attrs.frozen(field_transformer=_model_first)
class Direct(Method[X, S]):
    """Plain simulation of the chain, one step after another, with the interface of `ParRep`.

    Args:
        kernel: The dynamics, as for `ParRep`.
        partition: The long-lived states, as for `ParRep`.
        backend: Where the work runs. A trajectory is sequential, but the samples of `exits` run in
            parallel.
        way: How steps are executed, as for `ParRep`.
        normals: "box-muller" draws the same sample from a seed as release 0.1.0 did.
    """

    kernel: MarkovKernel[X] = attrs.field(converter=as_kernel, validator=_has("step"))
    partition: StatePartition[X, S] = attrs.field(
        converter=as_partition, validator=_has("state_of")
    )


@attrs.frozen(field_transformer=_model_first)
class ParRep(Method[X, S]):
    """The parallel replica method of Aristoff, Lelièvre and Simpson for Markov chains.

    Only `kernel` and `partition` are needed. Call `run` for one long trajectory, or `exits` for
    independent exits from one state.

    Examples:
        >>> from parrep_plugins.partitions import Grid
        >>> from parrep_plugins.walk import RandomWalk
        >>> sim = ParRep(RandomWalk(), Grid(origin=-5.5, width=11), replicas=10, t_corr=25)
        >>> int(sim.run(start=0, steps=10**6, seed=1).durations.sum())
        1000000

    Args:
        kernel: The dynamics: a function `step(x, rng)`, or an object with that method. An object
            with a method `jump` runs in continuous time, and all times are then in the model's
            unit.
        partition: The long-lived states: a function that gives the label of a position, or an
            object with the method `state_of`.
        backend: Where the work runs. By default, a compiled model runs on threads, and any other
            model moves to processes after two seconds of work.
        way: How steps are executed: as compiled code ("lanes"), on NumPy arrays of replicas
            ("batch"), or as ordinary Python ("step"). "auto" takes the fastest that the model
            supports.
        normals: "box-muller" draws the same sample from a seed as release 0.1.0 did. It is slower,
            and does not compile a plain `step`.
        sampler: How the replicas are prepared. By default, `Rejection()`.
        replicas: How many copies of the chain share the wait in a state. The default is 128 for a
            trajectory that is compiled or runs in NumPy batches, and otherwise 32.
        t_corr: The decorrelation time: how long the chain must stay in a state to count as relaxed.
            Give a number of steps, or a mapping or a function from a label to one. "auto" finds a
            generous time for each state, and "gelman-rubin" takes the shortest that passes that
            test.
        t_poll: The polling time: how many steps of one replica are counted before those of the
            next. It does not affect how often workers communicate. The default is 1 step, or 0 in
            continuous time.
        tolerance: On a finite chain, how far from the relaxed distribution `t_corr="auto"` may
            leave the chain, in total variation.
        recycle: Whether a trajectory keeps a state's replicas for its next visit. True stops doing
            so in a state whose parts do not mix, and "always" skips that check. False is the
            paper's algorithm as it is written, which `exits` always uses.
        clock: "naive" advances the clock by the number of replicas times the first exit time. That
            gives wrong exit times, and is offered only for comparison.
    """

    kernel: MarkovKernel[X] = attrs.field(converter=as_kernel, validator=_has("step"))
    partition: StatePartition[X, S] = attrs.field(
        converter=as_partition, validator=_has("state_of")
    )
    sampler: QSDSampler | None = attrs.field(default=None, kw_only=True, validator=_has("dephase"))
    replicas: int | None = attrs.field(default=None, kw_only=True, converter=_replicas)
    t_corr: PerState | Rule = attrs.field(default="auto", kw_only=True)
    t_poll: Time = attrs.field(default=attrs.Factory(_shortest_poll, takes_self=True), kw_only=True)
    tolerance: float = attrs.field(default=1e-3, kw_only=True, converter=_tolerance)
    recycle: bool | Literal["always"] = attrs.field(default=True, kw_only=True)
    clock: Literal["corrected", "naive"] = attrs.field(
        default="corrected", kw_only=True, validator=_one_of("corrected", "naive")
    )

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "t_corr", _t_corr(self.t_corr, self))
        object.__setattr__(self, "t_poll", _t_poll(self.t_poll, self))
        super().__attrs_post_init__()
        if not isinstance(self.recycle, bool) and self.recycle != "always":
            raise InputError(f'recycle must be true, false or "always", got {self.recycle!r}.')
