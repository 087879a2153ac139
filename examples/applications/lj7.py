"""Isomerisation of the seven-atom Lennard-Jones cluster in the plane."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parrep_framework import Direct, ParRep, Trajectory
from parrep_plugins.compose import Repeated
from parrep_plugins.dephasing import GelmanRubin

from .lj7_model import Brownian, Cluster, Minima, descend, energy, hexagon, inertia
from .side_by_side import Side, SideBySide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BETA, DT, STEPS_A_CHECK = 7.0, 5e-4, 200


def study(folder: Path, scale: float) -> float:
    model = Repeated(Brownian(BETA, DT), STEPS_A_CHECK), Minima()
    ground, checks = Minima().state_of(hexagon()), round(4e6 * scale)
    # The coordinates drift and turn freely, so they would never look relaxed.
    parrep = ParRep(*model, sampler=GelmanRubin(observables=[energy, inertia]), replicas=64)

    def side(run: Trajectory[Cluster, float]) -> Side:
        return Side([run], run.durations[(run.states == ground) & run.finished])

    both = SideBySide(
        side(parrep.run(hexagon(), checks, seed=1)),
        side(Direct(*model).run(hexagon(), checks, seed=2)),
        "time units",
        DT * STEPS_A_CHECK,
    )
    run = both.parrep.runs[0]
    lowest = sorted(label for label in run.labels if label is not None)[:4]
    both.draw(folder / "lj7.png", lambda ax: _draw_minima(ax, run, lowest))
    shares = {
        f"% of time at {label:.3f}".replace("-", "−"): lambda side, label=label: _share(side, label)
        for label in lowest
    }
    p_value = both.report("stay in the hexagon", shares)
    print(f"The automatic t_corr of the hexagon is {run.info.t_corr[ground]} checks.")
    return p_value


def _share(side: Side, label: float) -> str:
    """With a 95% interval from 20 batches of visits."""
    (run,) = side.runs
    inside, total = (
        np.array([part.sum() for part in np.array_split(durations, 20)])
        for durations in (run.durations * (run.states == label), run.durations)
    )
    share = inside.sum() / total.sum()
    error = 2.093 * np.std(inside - share * total, ddof=1) / total.mean() / np.sqrt(20)
    return f"{100 * share:.2f} ± {100 * error:.2f}"


def _draw_minima(ax: Axes, run: Trajectory[Cluster, float], labels: list[Any]) -> None:
    from matplotlib.patches import Circle

    for place, label in enumerate(labels):
        x = np.array(run.exit_positions[run.next_states == label][0])
        descend(x, -np.inf)
        centre, atoms = np.array([5.5 * (place % 2), -5.5 * (place // 2)]), x.reshape(-1, 2)
        for atom in atoms - atoms.mean(axis=0) + centre:
            ax.add_patch(Circle(tuple(atom), 0.56, facecolor="C0", edgecolor="black"))
        ax.text(centre[0], centre[1] - 2.8, f"{label:.3f}".replace("-", "−"), ha="center")
    ax.set(xlim=(-3, 8.5), ylim=(-8.6, 2.5), aspect="equal", title="The lowest minima reached")
    ax.set_axis_off()
