"""What the examples share: stored runs, figures and the table of checks."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from parrep_framework import Direct, Exits, ParRep, Store
from parrep_framework.arguments import import_extra
from parrep_framework.statistics import goodness_of_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FALSE_ALARM = 1e-6
Times = NDArray[np.int64]
Floats = NDArray[np.float64]
Law = Callable[[Times], Floats]


@attrs.frozen
class Row:
    what: str
    measured: str
    exact: str
    p_value: float
    wrong: bool = False
    """Whether theory says that the two differ, so that the test must reject."""

    @property
    def passed(self) -> bool:
        return self.p_value < FALSE_ALARM if self.wrong else self.p_value >= FALSE_ALARM

    def __str__(self) -> str:
        p_value = f"{self.p_value:.2g}" if self.p_value > 1e-300 else "< 1e-300"
        verdict = (
            ("rejected, as it must be" if self.wrong else "agrees") if self.passed else "FAILED"
        )
        return f"| {self.what} | {self.measured} | {self.exact} | {p_value} | {verdict} |"


@attrs.frozen
class Study:
    folder: Path
    samples: int
    rows: list[Row] = attrs.Factory(list)

    def __attrs_post_init__(self) -> None:
        import_extra("matplotlib", "plot")  # before minutes of simulation, not after

    def exits(
        self, name: str, method: ParRep[Any, Any] | Direct[Any, Any], start: Any, seed: int
    ) -> Exits[Any, Any]:
        """A run that the folder holds already is read or continued, not repeated."""
        print(f"{name}: {self.samples:,} exits", file=sys.stderr)
        store = Store(self.folder / name, resume=True)
        return method.exits(start, self.samples, seed=seed, store=store)

    def check_law(
        self, what: str, times: Times, law: Law, mean: float, *, wrong: bool = False
    ) -> None:
        """Show the two means, and test the whole law."""
        measured = _with_error(float(times.mean()), float(stats.sem(times)))
        p_value = goodness_of_fit(times, law).p_value
        self.rows.append(Row(what, measured, f"{mean:.6g}", p_value, wrong))

    def check_value(self, what: str, value: float, error: float, exact: float) -> None:
        p_value = float(2 * stats.norm.sf(abs(value - exact) / error))
        self.rows.append(Row(what, _with_error(value, error), f"{exact:.5g}", p_value))

    def table(self) -> str:
        header = ["| quantity | measured | exact | p-value | verdict |", "| --- " * 5 + "|"]
        return "\n".join([*header, *map(str, self.rows)])

    def figure(self, width: float, height: float) -> Figure:
        from matplotlib.figure import Figure

        return Figure(figsize=(width, height), layout="constrained")

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.folder / f"paper-{name}.png", dpi=100)


def _with_error(value: float, error: float) -> str:
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
