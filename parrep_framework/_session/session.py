"""The loop around a driver: it keeps the records, writes checkpoints and stops when asked."""

from __future__ import annotations

import functools
import platform
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from importlib import metadata
from typing import Any

from parrep_framework._driver.exits import ExitsDriver, ExitsProgress
from parrep_framework._driver.records import Records
from parrep_framework._driver.trajectory import TrajectoryDriver, TrajectoryProgress
from parrep_framework._engine.stepwise import notes_on_draws
from parrep_framework._engine.system_exit import exit_is_an_error
from parrep_framework._errors import InputError, ParRepError, SimulationError, StorageError
from parrep_framework._progress import in_notebook
from parrep_framework._registry import installed
from parrep_framework._results import Exits, RunInfo, Trajectory, Visit
from parrep_framework._schedule.batches import ExitsSchedule
from parrep_framework._schedule.supplies import TrajectorySchedule
from parrep_framework._session.announce import announce, announce_slowness
from parrep_framework._session.conclusion import conclude_exits, conclude_trajectory
from parrep_framework._session.describe import differences
from parrep_framework._session.interrupts import Interrupts
from parrep_framework._session.layout import layout_after_a_step, may_change_layout
from parrep_framework._session.request import Method, ReplicaMethod, Request
from parrep_framework._session.setup import set_up
from parrep_framework._session.state_names import notes_on_names
from parrep_framework._session.ticks import MOST_TICKS
from parrep_framework._session.visit_stream import visit_stream
from parrep_framework._store.atomic import reporting
from parrep_framework._store.checkpoint import Checkpoint, Conclusion
from parrep_framework._store.folder import Folder, Store
from parrep_framework._store.journal import Journal, MemoryJournal
from parrep_framework._walkers import NEVER

_SECONDS_BEFORE_THREADS, _SECONDS_BEFORE_PROCESSES = 0.01, 2.0
_SECONDS_BEFORE_SAYING_WHY_SLOW = 30.0


class Session:
    def __init__(self, method: Method, request: Request, store: Any = None) -> None:
        self._method, self._request = method, request
        self._store = store if store is None or isinstance(store, Store) else Store(store)
        self._folder: Folder | None = None
        self._journal: Journal = MemoryJournal()
        self._interrupts = Interrupts(self._store.max_seconds if self._store else None)
        self._backend_name = "Serial"
        self.recipe: Mapping[str, Any] | None = None
        """The run file's tables, so that the command line can resume."""
        self.inputs: Mapping[str, str] = {}
        self.on_progress: Callable[[int], None] | None = None

    def result(self) -> Trajectory[Any, Any] | Exits[Any, Any]:
        with ExitStack() as stack:
            self.on_progress = stack.enter_context(in_notebook(*self._request.work))
            result = self._run_to_end(stack).result(self._journal.whole(self._no_records()))
        # A first passage has few transitions by design, and scripts ask for hundreds of them.
        expected = ("few-transitions",) if self._is_first_passage else ()
        announce(advice for advice in result.warnings if advice.code not in expected)
        return result

    def conclusion(self) -> Conclusion:
        """Run without ever holding all the records."""
        with ExitStack() as stack:
            return self._run_to_end(stack)

    def visits(self) -> Iterator[Visit[Any, Any]]:
        with ExitStack() as stack:
            self._begin(stack)
            assert isinstance(self._driver, TrajectoryDriver)
            yield from visit_stream(self._driver, self._setup)

    def _run_to_end(self, stack: ExitStack) -> Conclusion:
        self._begin(stack)
        try:
            with exit_is_an_error():
                for records in self._driver.records():
                    self._journal.append(records, self._driver.progress.states)
                    self._refuse_endless_samples(records)
                conclusion = self._conclude()
        except ParRepError as error:
            if not isinstance(error, StorageError):
                self._checkpoint()
            raise
        if self._folder is not None:
            self._folder.finish(conclusion)
            self._checkpoint(conclusion)
            self._write_transitions(conclusion)
        return conclusion

    def _refuse_endless_samples(self, records: Records) -> None:
        scale = self._setup.model.scale
        if scale.is_continuous and self._request.max_steps is None and (records.state < 0).any():
            raise SimulationError(
                f"A sample had not left after {scale.words(MOST_TICKS)}, and may never do so. Give "
                "max_steps, the time after which a sample counts as unfinished."
            )

    def _write_transitions(self, conclusion: Conclusion) -> None:
        model = self._setup.model
        if self._store is not None and (write := getattr(model.kernel, "write_transitions", None)):
            result = conclusion.result(self._journal.whole(self._no_records()))
            with reporting(path := self._store.folder / "transitions"):
                write(path, result, model.partition)

    def _begin(self, stack: ExitStack) -> None:
        stack.enter_context(exit_is_an_error())
        request, stored = self._request, None
        if self._store is not None:
            self._folder = stack.enter_context(Folder(self._store))
            stored = self._folder.stored
        seed = request.seed
        if seed is None:
            seed = secrets.randbits(53) if stored is None else stored.settings["seed"]
        began = time.perf_counter()
        self._setup = set_up(self._method, request, seed, stored.settings if stored else None)
        self._compile_seconds, model = time.perf_counter() - began, self._setup.model
        self._why_slow = self._setup.why_uncompiled
        if stored is not None:
            self._check_is_same_run(stored)
        if self._store is not None:
            # Until now there was nothing to save, so Ctrl-C did not wait for the compiler.
            stack.enter_context(self._interrupts.catching())

        scale = model.scale
        unlimited = MOST_TICKS if scale.is_continuous else NEVER
        self._driver: TrajectoryDriver | ExitsDriver
        self._schedule: TrajectorySchedule | ExitsSchedule
        if request.kind == "run":
            self._schedule = TrajectorySchedule(model, self._pause)
            progress = stored.progress if stored else TrajectoryProgress.at_start(model)
            self._driver = TrajectoryDriver(
                model, self._schedule, progress, max(1, scale.steps(request.length)), request.goal
            )
        else:
            self._schedule = ExitsSchedule(model, self._pause)
            progress = stored.progress if stored else ExitsProgress()
            self._driver = ExitsDriver(
                model,
                self._schedule,
                progress,
                request.length,
                max(1, scale.steps(request.max_steps)) if request.max_steps else unlimited,
            )
        self._employ_backend(stack)
        self._earlier_seconds = stored.seconds if stored else 0.0
        self._schedule.pace.kernel_steps = stored.kernel_steps if stored else 0
        # Only now, since a step may open something that could not be sent to the workers.
        if stored is None and isinstance(self._method, ReplicaMethod) and may_change_layout(model):
            self._schedule.pace.kernel_steps += 1
            if layout := layout_after_a_step(model):
                self._setup.settings["layout"] = layout
        if layout := self._setup.settings.get("layout"):
            model.coordinates.lay_out(layout)
        self._began = self._checkpointed = self._reported = time.perf_counter()
        if self._folder is not None:
            self._journal = self._folder.begin(self._snapshot(None), model.start, model.t_poll)

    def _check_is_same_run(self, stored: Checkpoint) -> None:
        changed = list(differences(stored.settings, self._setup.settings))
        changed += [
            f"the file given as {key} has changed"
            for key, digest in stored.inputs.items()
            if self.inputs.get(key, digest) != digest
        ]
        if changed:
            raise InputError(
                f"Cannot resume, because this is not the same run: {'; '.join(changed[:5])}. "
                "Restore that, or start a new run in another folder."
            )
        if self._request.length < stored.length:
            name = self._length_name
            raise InputError(
                f"Cannot resume, because {name} was {stored.length:,} and is now "
                f"{self._request.length:,}. A run can be extended, but not shortened."
            )
        self.recipe, self.inputs = self.recipe or stored.recipe, self.inputs or stored.inputs

    def _employ_backend(self, stack: ExitStack) -> None:
        backend, wait = self._method.backend, 0.0
        if backend is None and self._setup.model.engine.batch_size:
            # Its library has threads of its own, or a device that processes would fight over.
            backend = installed().factory("backend", "serial")()
        elif backend is None:
            compiled = self._setup.model.engine.way == "lanes"
            backend = installed().factory("backend", "threads" if compiled else "loky")()
            wait = _SECONDS_BEFORE_THREADS if compiled else _SECONDS_BEFORE_PROCESSES
            if self._setup.model.has_dear_steps:
                wait = _SECONDS_BEFORE_THREADS  # its runs are long, so processes will pay
        self._backend_name = type(backend).__name__
        self._schedule.pool.employ(backend, stack, wait)

    def _pause(self) -> None:
        now = time.perf_counter()
        self._setup.watch.look_if_due(self._schedule.pace.kernel_steps)
        if self.on_progress is not None and now - self._reported > 0.1:
            self._reported = now
            self.on_progress(self._done)
        if self._why_slow and now - self._began > _SECONDS_BEFORE_SAYING_WHY_SLOW:
            words, total = self._request.work
            announce_slowness(self._why_slow, self._done / total, words)
            self._why_slow = ()
        if self._store is not None:
            self._interrupts.check(self._store.folder)
            if now - self._checkpointed >= self._store.checkpoint_seconds:
                self._checkpoint()

    def _checkpoint(self, conclusion: Conclusion | None = None) -> None:
        if self._folder is not None:
            self._folder.write(self._snapshot(conclusion))
            self._checkpointed = time.perf_counter()

    def _snapshot(self, conclusion: Conclusion | None) -> Checkpoint:
        return Checkpoint(
            settings=self._setup.settings,
            length=self._request.length,
            recipe=self.recipe,
            inputs=self.inputs,
            versions=_versions(),
            seconds=self._seconds,
            kernel_steps=self._schedule.pace.kernel_steps,
            progress=self._driver.progress,
            no_records=self._no_records(),
            conclusion=conclusion,
        )

    @property
    def _is_first_passage(self) -> bool:
        """Whether the run has reached its goal, and was asked for nothing else."""
        driver, request = self._driver, self._request
        if not isinstance(driver, TrajectoryDriver) or request.observables or request.histograms:
            return False
        return driver.states.is_goal(driver.progress.visit.state)

    @property
    def _done(self) -> int:
        """In the unit of the request's length."""
        done, scale = self._driver.delivered, self._setup.model.scale
        return scale.time(done) if self._request.kind == "run" else done

    @property
    def _length_name(self) -> str:
        if self._request.kind == "exits":
            return "samples"
        return "duration" if self._setup.model.scale.is_continuous else "steps"

    @property
    def _seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began

    def _no_records(self) -> Records:
        engine = self._setup.model.engine
        positions = engine.column(engine.encode([self._setup.model.start]))
        return Records.blank(positions[:0], engine.sum_count)

    def _conclude(self) -> Conclusion:
        driver, chunks = self._driver, self._journal.chunks
        self._setup.watch.look()
        if isinstance(driver, ExitsDriver):
            return conclude_exits(driver, chunks, self._setup, self._info)
        return conclude_trajectory(driver, chunks, self._setup, self._info)

    def _info(self, states: Sequence[int]) -> RunInfo[Any]:
        model, table, settings = (
            self._setup.model,
            self._driver.progress.states,
            self._setup.settings,
        )
        pool = self._schedule.pool
        uniform = model.t_corr if isinstance(model.t_corr, int) else NEVER
        t_corr = {table.labels[state]: table.t_corr.get(state, uniform) for state in states}
        # Not all of the table, since what work ahead has seen depends on timing.
        met = [table.labels[state] for state in dict.fromkeys([*states, *table.order])]
        return RunInfo(
            method=settings["method"],
            seed=settings["seed"],
            way=model.engine.way,
            replicas=model.replicas,
            t_poll=model.scale.time(model.t_poll),
            t_corr={
                label: model.scale.time(stay)
                for label, stay in t_corr.items()
                if label is not None and stay < NEVER
            },
            recycle=model.recycle,
            clock="naive" if model.naive_clock else "corrected",
            failed_dephasings=self._driver.progress.failures,
            notes=(
                *self._setup.notes,
                *notes_on_draws(model.engine),
                *pool.why_alone,
                *notes_on_names(model.partition, self._request.until, self._method, met),
            ),
            settings={
                **settings,
                self._length_name: self._request.length,
            },
            inputs=self.inputs,
            versions=_versions(),
            backend="Serial" if pool.workers is None or pool.why_alone else self._backend_name,
            workers=pool.count,
            seconds=self._seconds,
            compile_seconds=self._compile_seconds,
            kernel_steps=self._schedule.pace.kernel_steps,
        )


@functools.cache
def _versions() -> dict[str, str]:
    packages = ("parrep-framework", "numpy", "scipy", "numba", "sympy")
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in packages
    }
