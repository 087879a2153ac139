"""Runs the product through its command line, output included, and checks what it delivered."""

from __future__ import annotations

import contextlib
import io
import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from scipy import stats

from parrep_framework import Trajectory, load
from parrep_framework._cli import main

_FALSE_ALARM = 1e-6


@attrs.frozen
class Job:
    command: str
    settings: Mapping[str, object]
    exit_probability: Callable[[Any], float] | None = None
    """The exact one, from the QSD of each state."""
    length: str = "run.steps"
    """The setting that `scale` multiplies."""

    def but(self, settings: Mapping[str, object]) -> Job:
        return attrs.evolve(self, settings={**self.settings, **settings})

    def arguments(self, scratch: Path, scale: float) -> list[str]:
        (file := scratch / "empty.toml").touch()
        length = max(1, round(float(str(self.settings[self.length])) * scale))
        settings = {**self.settings, self.length: length}
        overrides = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        return [self.command, str(file), "--out", str(scratch / "out"), "--overwrite", *overrides]


@attrs.frozen
class Timing:
    seconds: float
    """The whole command, from reading the model to closing the files, less `set_up`."""
    set_up: float
    delivered: int
    dephasing: int
    taken: int
    """Every step of the kernel, used or not."""
    visits: int


def measure(job: Job, scratch: Path, scale: float) -> Timing:
    arguments, began = job.arguments(scratch, scale), time.perf_counter()
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        status = main(arguments, standalone_mode=False)
    seconds = time.perf_counter() - began
    if status:
        raise RuntimeError(log.getvalue())
    result = load(scratch / "out")
    if job.exit_probability is not None:
        _check_exit_rate(result, job.exit_probability)
    steps, set_up = result.steps, result.info.compile_seconds
    if result.info.way != job.settings.get("run.way", "lanes"):
        raise RuntimeError(f"The run was not compiled. {' '.join(result.info.notes)}")
    delivered, taken = steps.decorrelation + steps.parallel, result.info.kernel_steps
    visits = len(result.details.winner)
    return Timing(seconds - set_up, set_up, delivered, steps.dephasing, taken, visits)


def _check_exit_rate(result: Any, exit_probability: Callable[[Any], float]) -> None:
    """Every step of the parallel step is an independent trial, so exits are nearly Poisson."""
    if isinstance(result, Trajectory):
        chances = [0.0 if s is None else exit_probability(s) for s in result.labels]
        expected = float(np.array(chances)[result.state_index] @ result.details.parallel)
    else:
        expected = exit_probability(result.state) * result.steps.parallel
    found = np.count_nonzero(result.details.winner)
    law = stats.poisson(expected)
    if 2 * min(law.cdf(found), law.sf(found - 1)) < _FALSE_ALARM:
        raise RuntimeError(f"The run made {found} exits where {expected:.1f} were expected.")
