"""A copper adatom hops on Cu(100), with EMT forces. It needs the extra `ase`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.io import read

from parrep_framework import Direct, ParRep, Trajectory
from parrep_plugins.ase import Langevin, Quench, write_events
from parrep_plugins.backends import Loky

from .side_by_side import Side, SideBySide

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def study(folder: Path, scale: float) -> float:
    slab = fcc100("Cu", size=(3, 3, 2), a=3.59, vacuum=7.0)
    add_adsorbate(slab, "Cu", height=1.7, position="hollow")
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 2))
    kernel = Langevin(
        slab, EMT, temperature_K=750, timestep_fs=10, friction_per_fs=0.005, steps=100
    )
    partition, steps = Quench(kernel), round(1000 * scale)

    def side(run: Trajectory[Any, str]) -> Side:
        return Side([run], run.durations[run.finished])

    parrep = ParRep(kernel, partition, backend=Loky(), replicas=4, t_corr=1)
    both = SideBySide(
        side(parrep.run("initial", steps, seed=1)),
        side(Direct(kernel, partition).run("initial", steps, seed=2)),
        "ps",
        kernel.picoseconds,
    )
    events = folder / "adatom-events.extxyz"
    events.unlink(missing_ok=True)
    write_events(events, both.parrep.runs[0], partition)

    def path(ax: Axes) -> None:
        frames = read(events, ":")
        times = [0, *(frame.info["time_ps"] for frame in frames), steps * kernel.picoseconds]
        places = np.array([atoms.positions[-1] for atoms in (slab, *frames, frames[-1])])
        for axis, name in enumerate("xy"):
            ax.step(times, places[:, axis], where="post", color=f"C{axis + 2}", label=name)
        ax.set(xlabel="time (ps)", ylabel="position of the adatom (Å)")
        ax.legend()

    both.draw(folder / "adatom.png", path)
    return both.report("time between events")
