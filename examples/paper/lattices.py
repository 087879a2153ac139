"""Figure 1: an energetic and an entropic barrier. The paper gives no sizes, so these are ours."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from parrep_framework import ParRep, plots
from parrep_framework.exact import analyze
from parrep_plugins.finite import Labels
from parrep_plugins.lattice import MetropolisLattice

from .study import Floats, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REPLICAS = 10
Sites = NDArray[np.int64]


def reproduce(study: Study) -> None:
    sites = np.arange(41)
    wells = 3 * np.cos(2 * np.pi * sites / 20)
    _reproduce(study, "energetic", wells, (sites > 22).astype(np.int64), 10, _draw_wells, seed=1)

    rooms = np.zeros((27, 11))
    rooms[11:16] = np.inf
    rooms[11:16, 5] = 0
    side = np.where(np.isfinite(rooms), np.indices(rooms.shape)[0] > 15, -1)
    _reproduce(study, "entropic", rooms, side, [5, 5], _draw_rooms, seed=2)


def _reproduce(
    study: Study,
    name: str,
    energy: Floats,
    labels: Sites,
    start: Any,
    draw: Callable[[Axes, Floats, Sites], None],
    seed: int,
) -> None:
    model = MetropolisLattice(energy), Labels(labels)
    exits = study.exits(name, ParRep(*model, replicas=REPLICAS), start, seed)
    state = analyze(*model).state(0)
    law = partial(state.survival, start=start)
    study.check_law(f"{name} lattice: τ", exits.times, law, state.mean_exit_time(start))

    figure = study.figure(12, 3)
    chain, qsd, times = figure.subplots(1, 3, width_ratios=[5, 4, 4])
    draw(chain, energy, labels)
    chain.set_title(f"An {name} barrier")
    plots.qsd(state, ax=qsd).set_title("The QSD of the blue state")
    plots.exit_times(exits, exact=law, label="ParRep", ax=times)
    times.set_title(f"Exits, with t_corr = {exits.info.t_corr[0]}")
    times.locator_params(axis="x", nbins=4)
    study.save(figure, name)


def _draw_wells(ax: Axes, energy: Floats, labels: Sites) -> None:
    ax.plot(energy, color="lightgrey", zorder=0)
    ax.scatter(np.arange(len(energy)), energy, s=16, c=[f"C{label}" for label in labels])
    ax.set(xlabel="position", ylabel="V")


def _draw_rooms(ax: Axes, energy: Floats, labels: Sites) -> None:
    x, y = np.nonzero(np.isfinite(energy))
    ax.scatter(x, y, s=16, c=[f"C{label}" for label in labels[x, y]])
    ax.set_aspect("equal")
    ax.set_axis_off()
