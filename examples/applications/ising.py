"""Nucleation in the Ising model. Install examples/parrep-ising first."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from parrep_ising import Ising, Magnetisation

from parrep_framework import Direct, ParRep
from parrep_plugins.backends import Serial

from .side_by_side import Side, SideBySide

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def study(folder: Path, scale: float) -> float:
    model = Ising(temperature=1.815, field=0.07), Magnetisation()
    # The faster of the two compiled forms is the baseline.
    baselines = [Direct(*model, way=way, backend=Serial()) for way in ("lanes", "step")]
    for sim in baselines:
        sim.run("down", 2, seed=0)  # compiles
    direct = min(baselines, key=lambda sim: sim.run("down", 10**5, seed=0).info.seconds)

    def side(sim: ParRep[Any, str] | Direct[Any, str], first_seed: int) -> Side:
        seeds = range(first_seed, first_seed + max(2, round(400 * scale)))
        runs = [sim.run("down", 10**9, seed=seed, until=["up"]) for seed in seeds]
        return Side(runs, np.array([run.durations[0] for run in runs]))

    both = SideBySide(
        side(ParRep(*model, replicas=32, t_corr=400), 1), side(direct, 10**6), "sweeps"
    )

    def droplet(ax: Axes) -> None:
        ax.imshow(both.parrep.runs[0].exit_positions[0], cmap="Greys", vmin=-1.2, vmax=1.5)
        ax.set(title="The lattice on leaving; dark spins point up", xticks=[], yticks=[])

    both.draw(folder / "ising.png", droplet)
    return both.report("lifetime")
