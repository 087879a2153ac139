"""What the applications share: the table and the plot that set ParRep beside direct simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from parrep_framework import Trajectory, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FALSE_ALARM = 1e-6


@attrs.frozen
class Side:
    """One method's runs, and the waiting times that are compared."""

    runs: Sequence[Trajectory[Any, Any]]
    times: NDArray[np.int64]

    @property
    def seconds(self) -> float:
        return sum(run.info.seconds for run in self.runs)

    @property
    def steps(self) -> int:
        return sum(int(run.durations.sum()) for run in self.runs)

    @property
    def speed(self) -> float:
        return self.steps / self.seconds


@attrs.frozen
class SideBySide:
    parrep: Side
    direct: Side
    unit: str
    step: float = 1.0
    """The length of a step, in that unit."""

    def report(self, what: str, more: Mapping[str, Callable[[Side], str]] | None = None) -> float:
        """Print the table, and give the p-value for equal laws of the waiting times."""
        rows: dict[str, Callable[[Side], str]] = {
            f"simulated ({self.unit})": lambda side: f"{side.steps * self.step:.4g}",
            "events": lambda side: f"{len(side.times):,}",
            f"mean {what} ({self.unit})": lambda side: _mean(side.times * self.step),
            **(more or {}),
            "wall-clock time (s)": lambda side: f"{side.seconds:.1f}",
        }
        print("| | ParRep | direct |\n| --- | --- | --- |")
        for name, cell in rows.items():
            print(f"| {name} | {cell(self.parrep)} | {cell(self.direct)} |")
        p_value = float(stats.ks_2samp(self.parrep.times, self.direct.times).pvalue)
        parallel = sum(run.steps.parallel for run in self.parrep.runs) / self.parrep.steps
        print(
            f"\nThe wall-clock speed-up is **{self.parrep.speed / self.direct.speed:.2g}×** on "
            f"{self.parrep.runs[0].info.workers} workers, with {parallel:.0%} of the time in the "
            f"parallel step.\nThe two laws of the {what} compare with p = {p_value:.2g} "
            "(Kolmogorov–Smirnov)."
        )
        return p_value

    def draw(self, path: Path, picture: Callable[[Axes], None]) -> None:
        """Save `picture` beside the two survival curves."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 4), layout="constrained")
        left, right = figure.subplots(1, 2)
        picture(left)
        for label, side in ("ParRep", self.parrep), ("direct", self.direct):
            plots.exit_times(side.times, dt=self.step, label=label, ax=right)
        right.set_xlabel(f"time t ({self.unit})")
        figure.savefig(path, dpi=100)


def _mean(times: NDArray[Any]) -> str:
    error = stats.t.isf(0.025, len(times) - 1) * stats.sem(times)
    return f"{times.mean():.4g} ± {error:.2g}"
