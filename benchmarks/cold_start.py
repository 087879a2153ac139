"""A first run with an empty cache, from start to exit, against a script that jits the loop."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import jobs
from benchmarks.tables import print_table

_STEPS, _TARGET = 10**6, 3
_SWITCH = "3 * x / (1 + 2 * abs(x)) + 0.3 * rng.normal()"
_WELLS = "x - 0.02 * math.pi * math.sin(math.pi * x) + math.sqrt(0.02 / 3) * rng.normal()"

_PLAIN = f"""
from parrep_framework import ParRep

class Switch:
    def step(self, x, rng):
        return {_SWITCH}

class Side:
    def state_of(self, x):
        return "left" if x < 0 else "right"

trajectory = ParRep(Switch(), Side()).run(start=1.0, steps={_STEPS}, seed=1)
assert trajectory.info.way == "lanes"
print(trajectory.states, trajectory.durations)
"""

_JITTED = """
import math, numba, numpy as np

@numba.njit
def simulate(x, steps, rng):
    state, transitions = {state}, 0
    for _ in range(steps):
        x = {step}
        if ({state}) != state:
            state, transitions = {state}, transitions + 1
    return transitions

print(simulate(0.5, {steps}, np.random.default_rng(1)))
"""


def _seconds(arguments: Sequence[str], cache: str) -> float:
    environment, began = {**os.environ, "PARREP_CACHE_DIR": cache}, time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return time.perf_counter() - began


def _line(name: str, ours: Sequence[str], peer: str, repeats: int) -> list[str]:
    turns = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            turns.append([_seconds(command, cache) for command in (["-c", peer], ours, ours)])
    ratios = [first / theirs for theirs, first, _ in turns]
    ratio, (theirs, first, second) = statistics.median(ratios), zip(*turns, strict=True)
    return [
        name,
        f"**{ratio:.2g}×** ({min(ratios):.2g}–{max(ratios):.2g})",
        f"{_TARGET}×{', missed' * (ratio > _TARGET)}",
        *(f"{statistics.median(seconds):.2f}" for seconds in (first, theirs, second)),
    ]


def report(scratch: Path, repeats: int) -> None:
    (script := scratch / "switch.py").write_text(_PLAIN)
    wells = jobs.diffusion().but({"run.steps": _STEPS}).arguments(scratch, 1)
    cases = (
        ("the README's script", [str(script)], _SWITCH, "x < 0"),
        ("`parrep run`, deep wells", ["-m", "parrep_framework", *wells], _WELLS, "(x + 1) // 2"),
    )
    print_table(
        ["work", "as long as the peer", "target", "first run (s)", "peer (s)", "second run (s)"],
        (
            _line(name, ours, _JITTED.format(step=step, state=state, steps=_STEPS), repeats)
            for name, ours, step, state in cases
        ),
    )
