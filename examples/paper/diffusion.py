"""Figures 5 and 6: the discretised diffusion leaves (-1, 1), starting from 1/2."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import stats

from parrep_framework import Direct, Exits, ParRep, plots
from parrep_framework.exact import analyze, parallel_step
from parrep_framework.statistics import compare, survival
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.partitions import Grid

from .study import Floats, Law, Row, Study, Times

DT, START, REPLICAS, T_CORR = 0.01, 0.5, 1000, 100
Runs = Mapping[str, Exits[Any, Any]]


def reproduce(study: Study) -> None:
    model = EulerMaruyama("-2*cos(pi*x)", dt=DT), Grid(origin=-1, width=2)
    parrep = ParRep(*model, replicas=REPLICAS, t_corr=T_CORR)
    naive = attrs.evolve(parrep, clock="naive")
    runs = {
        "direct": study.exits("diffusion-direct", Direct(*model), START, seed=1),
        "corrected": study.exits("diffusion-corrected", parrep, START, seed=2),
        "naive": study.exits("diffusion-naive", naive, START, seed=3),
    }
    state = analyze(*model, start=START).state(0)
    law, mean = partial(state.survival, start=START), state.mean_exit_time(START)
    for name, exits in runs.items():
        study.check_law(f"diffusion, {name}: τ", exits.times, law, mean, wrong=name == "naive")
    for name in ("corrected", "naive"):
        pair = runs[name], runs["direct"]
        measured = " against ".join(f"{exits.times.mean():.6g}" for exits in pair)
        what = f"diffusion, {name} against direct"
        study.rows.append(Row(what, measured, "", compare(*pair).p_value, wrong=name == "naive"))
    _check_naive_clock(study, runs["naive"], law, mean, state.exit_probability)
    _check_decorrelation(study, runs, law)
    _draw(study, runs, law)
    _draw_zoom(study, runs, law)


def _check_naive_clock(
    study: Study, exits: Exits[Any, Any], law: Law, mean: float, p: float
) -> None:
    """It is wrong in just the way that the paper derives."""

    def staircase(times: Times) -> Floats:
        return law(np.minimum(times, T_CORR) + np.maximum(times - T_CORR, 0) // REPLICAS * REPLICAS)

    step = parallel_step(p, REPLICAS)
    biased = mean + law(np.array([T_CORR]))[0] * step.naive_absolute_error
    study.check_law("diffusion, naive: τ, against the staircase", exits.times, staircase, biased)
    errors = exits.details.parallel[exits.details.winner > 0] * p - 1
    what = "diffusion, naive: relative error of N·τᴷ"
    study.check_value(what, errors.mean(), float(stats.sem(errors)), step.naive_relative_error)


def _check_decorrelation(study: Study, runs: Runs, law: Law) -> None:
    """Up to t_corr, all three are the chain itself."""

    def cut(times: Times) -> Floats:
        return law(times) * (times <= T_CORR)

    mean = float(cut(np.arange(T_CORR + 1)).sum())
    for name, exits in runs.items():
        times = np.minimum(exits.times, T_CORR + 1)
        study.check_law(f"diffusion, {name}: min(τ, {T_CORR + 1})", times, cut, mean)


def _draw(study: Study, runs: Runs, law: Law) -> None:
    figure = study.figure(7, 4.5)
    ax = figure.add_subplot()
    for name, exits in runs.items():
        plots.exit_times(exits, exact=law if name == "naive" else None, dt=DT, label=name, ax=ax)
    study.save(figure, "diffusion")


def _draw_zoom(study: Study, runs: Runs, law: Law) -> None:
    figure = study.figure(7, 4)
    ax, steps = figure.add_subplot(), np.arange(2 * T_CORR + 1)
    ax.axvspan(0, T_CORR * DT, color="0.94", label="decorrelation")
    for (name, exits), width in zip(runs.items(), (6, 3.5, 1.5), strict=True):
        ax.plot(steps * DT, survival(exits, times=steps).probability, linewidth=width, label=name)
    ax.plot(steps * DT, law(steps), "k--", linewidth=1, label="exact")
    ax.set(xlabel="time t", ylabel="share still in the state at t", xlim=(0, steps[-1] * DT))
    ax.legend()
    study.save(figure, "diffusion-zoom")
