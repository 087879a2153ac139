"""Figures 3 and 4: the random walk leaves {-5, …, 5}, starting from the QSD."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from parrep_framework import Exits, ParRep, plots
from parrep_framework.exact import StateAnalysis, analyze, parallel_step
from parrep_framework.statistics import survival
from parrep_plugins.dephasing import Rejection
from parrep_plugins.partitions import Grid
from parrep_plugins.walk import RandomWalk

from .study import Floats, Study, Times

T_PHASE, T_POLL = 25, 10
REPLICAS = (10, 25, 100)


def reproduce(study: Study) -> None:
    model = RandomWalk(toward_origin=0.75), Grid(origin=-5.5, width=11)
    state, runs = analyze(*model, start=0).state(0), {}
    for n in REPLICAS:
        method = ParRep(*model, sampler=Rejection(T_PHASE), replicas=n, t_corr=0, t_poll=T_POLL)
        runs[n] = study.exits(f"walk-{n}", method, start=0, seed=n)
    _accelerated_time(study, state, runs[10])
    _parallel_time(study, state, runs)
    _dephasing_bias(study, state, runs[100])


def _accelerated_time(study: Study, state: StateAnalysis, exits: Exits[Any, Any]) -> None:
    study.check_law("walk, N = 10: T_acc", exits.times, state.survival, state.mean_exit_time())
    winners = parallel_step(state.exit_probability, 10, T_POLL).winner_law
    later = np.append(np.cumsum(winners[::-1])[::-1], 0)
    study.check_law(
        "walk, N = 10: K", exits.details.winner, lambda k: later[np.minimum(k, 10)], later.sum()
    )

    times = np.arange(1, 8001)
    found = np.bincount(exits.times, minlength=len(times) + 1)[times] / len(exits.times)
    figure = study.figure(7, 4)
    ax = figure.add_subplot()
    ax.plot(times, found, ".", markersize=1.5, label="T_acc from ParRep, N = 10")
    ax.plot(times, state.survival(times - 1) * state.exit_probability, "k", lw=1, label="exact τ")
    ax.set(xlabel="steps n", ylabel="probability of n", xlim=(0, times[-1]))
    ax.legend(markerscale=4)
    study.save(figure, "walk-t-acc")


def _parallel_time(study: Study, state: StateAnalysis, runs: Mapping[int, Exits[Any, Any]]) -> None:
    def law(replicas: int, times: Times) -> Floats:
        return state.survival(times // T_POLL * T_POLL * replicas)

    def predicted(replicas: int) -> float | None:
        settings = {"t_corr": 0, "t_phase": T_PHASE, "t_poll": T_POLL, "start": 0}
        return state.predict(replicas=replicas, **settings).speed_up

    figure = study.figure(11, 4)
    ax, gain = figure.subplots(1, 2, width_ratios=[3, 2])
    times = np.arange(601)
    for n, exits in reversed(list(runs.items())):
        mean = parallel_step(state.exit_probability, n, T_POLL).mean_parallel_time
        study.check_law(f"walk, N = {n}: T_par", exits.details.t_par, partial(law, n), mean)
        found = survival(exits.details.t_par, times=times).probability
        ax.step(times, 1 - found, where="post", label=f"T_par, N = {n}")
        ax.plot(times[::T_POLL], 1 - law(n, times[::T_POLL]), "k.", markersize=2.5)
    ax.plot([], [], "k.", markersize=2.5, label="exact T_par")
    ax.plot(times, 1 - state.survival(times), "k", linewidth=1, label="exact τ, N = 1")
    ax.set(xlabel="steps n", ylabel="probability of at most n", xlim=(0, times[-1]))
    ax.legend(loc="center right", bbox_to_anchor=(1, 0.65))
    plots.speed_up(runs.values(), exact=predicted, ax=gain)
    gain.set_title("Dephasing included")
    study.save(figure, "walk-t-par")


def _dephasing_bias(study: Study, state: StateAnalysis, exits: Exits[Any, Any]) -> None:
    """The walk is nearly periodic. After 25 steps, its replicas still favour odd positions."""
    replicas, samples = exits.info.replicas, len(exits.times)
    drawn = state.algorithm_law(
        replicas=replicas, t_corr=0, t_phase=T_PHASE, t_poll=T_POLL, start=0
    )
    what = f"walk, N = {replicas}"
    study.check_law(f"{what}: T_acc, with t_phase = 25", exits.times, drawn.survival, drawn.mean)

    # A cell holds the exits at one age of the winner, in the first two polling periods.
    def by_age(masses: Floats) -> Floats:
        return np.asarray(masses.reshape(2, replicas, T_POLL).sum(axis=1).ravel())

    times = np.arange(2 * replicas * T_POLL + 1)
    ideal, biased = (by_age(-np.diff(law(times))) for law in (state.survival, drawn.survival))
    found = by_age(np.bincount(exits.times, minlength=len(times))[times[1:]] / samples)
    shift = biased / ideal - 1
    # The least-squares multiple of the predicted shift: 0 for replicas in the QSD, 1 in theory.
    information = ideal @ shift**2
    size = (found - ideal) @ shift / information
    error = np.sqrt((information - (ideal @ shift) ** 2) / samples) / information
    study.check_value(f"{what}: bias over its prediction", float(size), float(error), 1)

    figure = study.figure(7, 3.4)
    ax, ages = figure.add_subplot(), np.arange(1, len(ideal) + 1)
    ax.axhline(0, color="grey", linewidth=1, label="replicas in the QSD")
    ax.plot(ages, 100 * shift, "k--", linewidth=1, label="predicted for t_phase = 25")
    band = 196 / np.sqrt(samples * ideal)
    ax.errorbar(ages, 100 * (found / ideal - 1), band, fmt="o", label="ParRep, N = 100 (95%)")
    ax.set(xlabel="the winner's exit step", ylabel="excess of exits, %", xticks=ages)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    study.save(figure, "walk-bias")
