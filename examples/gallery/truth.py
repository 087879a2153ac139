"""The true answers, by plain linear algebra or direct simulation. Nothing here uses ParRep."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import attrs
import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve
from scipy.spatial import KDTree

Array = NDArray[Any]
ANY_STATE = "any"
"""Stands for all states, where they are countless and alike."""


@attrs.frozen
class Truth:
    lifetime: dict[Hashable, float]
    mean_visit: dict[Hashable, float]
    share: dict[Hashable, float]
    average: float
    mean_exit: float | None = None
    """From the start."""
    error: float = 0.0
    """The relative standard error of the times, if they are from a simulation."""


def from_matrix(
    matrix: Any,
    labels: Sequence[Hashable],
    bottoms: Array,
    values: Array,
    start: int,
    one_basin: bool = True,
) -> Truth:
    """Lifetimes are from the slowest modes, if each state with `bottoms` is `one_basin`.

    Otherwise one lasts from reaching a state's bottoms to reaching another's.
    """
    matrix, names = sparse.csr_array(matrix), np.array(labels, dtype=object)
    eye = sparse.eye_array(len(names), format="csr")
    law = np.zeros(len(names))
    rest = np.arange(len(names)) != start
    law[start] = 1
    law[rest] = spsolve((eye - matrix)[rest][:, rest].T, matrix[[start]].toarray()[0, rest])
    law /= law.sum()

    truth = Truth({}, {}, {}, float(law @ values))
    for label in set(labels) - {None}:
        own = names == label
        truth.share[label] = law[own].sum()
        truth.mean_visit[label] = law[own].sum() / (law[own] @ matrix[own][:, ~own]).sum()
        if (own & bottoms).any() and not one_basin:
            # The time at each position with this state's bottom as the last one seen.
            since = law * (own & bottoms)
            between = (eye - matrix)[~bottoms][:, ~bottoms].T
            since[~bottoms] = spsolve(between, (since @ matrix)[~bottoms])
            truth.lifetime[label] = since.sum() / (since @ matrix)[bottoms & ~own].sum()
    if one_basin:
        wells = {label: law * bottoms * (names == label) for label in set(names[bottoms])}
        truth.lifetime.update(_from_slowest_modes(eye - matrix, wells))
    own = names == names[start]
    times = spsolve((eye - matrix)[own][:, own], np.ones(own.sum()))
    return attrs.evolve(truth, mean_exit=float(np.atleast_1d(times)[own[:start].sum()]))


def _from_slowest_modes(decay: Any, wells: Mapping[Hashable, Array]) -> dict[Hashable, float]:
    """Of the rate matrix whose modes are the chain's slowest, as they stand in the `wells`."""
    rates, modes = eigs(decay.tocsc(), len(wells), sigma=-1e-9, v0=np.arange(decay.shape[0]) + 1.0)
    seen = np.array([weights @ modes / weights.sum() for weights in wells.values()])
    leaving = np.diag(seen * rates @ np.linalg.inv(seen)).real
    return dict(zip(wells, (1 / leaving).tolist(), strict=True))


def from_rates(
    rates: Any, labels: Sequence[Hashable], bottoms: Array, values: Array, start: int
) -> Truth:
    """Of a jump process, which is a chain that steps at the times of a fast Poisson process."""
    leaving = rates.sum(axis=1)
    pace = leaving.max()
    truth = from_matrix(
        (rates + sparse.diags_array(pace - leaving)) / pace, labels, bottoms, values, start
    )
    assert truth.mean_exit is not None
    lifetime, visit = (
        {state: steps / pace for state, steps in times.items()}
        for times in (truth.lifetime, truth.mean_visit)
    )
    return Truth(lifetime, visit, truth.share, truth.average, truth.mean_exit / pace)


def euler_matrix(
    slope: Callable[[Array], Array], x: Array, dt: float, beta: float, period: float | None = None
) -> Array:
    """The Euler–Maruyama step on the even grid `x`, by the midpoint rule."""
    offsets = x - (x - dt * slope(x))[:, None]
    if period is not None:
        offsets -= period * np.round(offsets / period)
    weights = np.exp(-(offsets**2) * beta / (4 * dt))
    weights[weights < 1e-18] = 0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def plane_matrix(points: Array, means: Array, sigma: float) -> Any:
    """A Gaussian step about `means`, among the `points` of an even grid in the plane."""
    near = KDTree(means).sparse_distance_matrix(KDTree(points), 6 * sigma, output_type="ndarray")
    weights = sparse.csr_array((np.exp(-((near["v"] / sigma) ** 2) / 2), (near["i"], near["j"])))
    return sparse.diags_array(1 / weights.sum(axis=1)) @ weights


def metropolis_matrix(energy: Array) -> Any:
    """Of a walk that tries each neighbour on a lattice alike, in the order of `energy.ravel()`."""
    index, flat = np.arange(energy.size).reshape(energy.shape), energy.ravel()
    rows: list[Array] = []
    columns: list[Array] = []
    for axis in range(energy.ndim):
        low, high = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        rows, columns = [*rows, low, high], [*columns, high, low]
    row, column = np.concatenate(rows), np.concatenate(columns)
    is_open = np.isfinite(flat[row]) & np.isfinite(flat[column])
    row, column = row[is_open], column[is_open]
    chance = np.exp(np.minimum(0, flat[row] - flat[column])) / (2 * energy.ndim)
    moves = sparse.csr_array((chance, (row, column)), shape=(energy.size,) * 2)
    return moves + sparse.diags_array(1 - moves.sum(axis=1))


def from_langevin(periodic: bool, friction: float, beta: float, dt: float, steps: int) -> Truth:
    """By direct simulation, in V = (x² - 1)² or in V = cos²(πx/2). The observable is x², or V."""
    damping = math.exp(-friction * dt)
    noise = math.sqrt((1 - damping**2) / beta)
    counts = numba.njit(_langevin)(periodic, damping, noise, dt, steps)
    crossings, transitions, returns, transit, total = counts
    waiting = steps - transit * (1 + returns / transitions)
    states = [ANY_STATE] if periodic else ["L", "R"]
    lifetime, visit = (dict.fromkeys(states, t) for t in (waiting / transitions, steps / crossings))
    share: dict[Hashable, float] = {} if periodic else {"L": 0.5, "R": 0.5}
    return Truth({**lifetime}, {**visit}, share, total / steps, error=math.sqrt(2 / transitions))


def _langevin(periodic: bool, damping: float, noise: float, dt: float, steps: int) -> Any:
    np.random.seed(0)  # noqa: NPY002
    x, v, total = -1.0, 0.0, 0.0
    well = settled = before = -1
    crossings = transitions = returns = transit = last_settled = 0
    for step in range(steps):
        v -= dt * (-math.pi / 2 * math.sin(math.pi * x) if periodic else 4 * x * (x * x - 1))
        x += dt / 2 * v
        v = damping * v + noise * np.random.standard_normal()  # noqa: NPY002
        x += dt / 2 * v
        energy = math.cos(math.pi * x / 2) ** 2 if periodic else (x * x - 1) ** 2
        total += energy if periodic else x * x
        now = math.floor(x / 2) if periodic else -(x < 0)
        crossings, well = crossings + (now != well), now
        if energy + v * v / 2 < 0.15:
            if now != settled:
                transitions, returns = transitions + 1, returns + (now == before)
                transit, before, settled = transit + step - last_settled - 1, settled, now
            last_settled = step
    return crossings, transitions, returns, transit, total


def from_mixture(dimension: int, scale: float, steps: int) -> Truth:
    """Random-walk Metropolis on normals of weights 0.3 and 0.7, at -4 and 4 on the first axis.

    The weights are exact, and the numbers of crossings and transitions are from direct simulation.
    """
    crossings, transitions, transit = numba.njit(_mixture)(dimension, scale, steps)
    share: dict[Hashable, float] = {"L": 0.3, "R": 0.7}
    waiting = steps - transit / (2 * math.prod(share.values()))
    lifetime, visit = (
        {state: 2 * weight * time for state, weight in share.items()}
        for time in (waiting / transitions, steps / crossings)
    )
    return Truth(lifetime, visit, share, 1.6, error=math.sqrt(2 / transitions))


def _mixture(dimension: int, scale: float, steps: int) -> Any:
    np.random.seed(0)  # noqa: NPY002
    x, y = np.full(dimension, 4.0), np.zeros(dimension)
    density, settled, crossings, transitions = 0.0, 1.0, 0, 0
    transit = last_settled = 0
    for step in range(steps):
        squares = 0.0
        for axis in range(dimension):
            y[axis] = x[axis] + scale * np.random.standard_normal()  # noqa: NPY002
            squares += y[axis] ** 2
        proposed = math.exp(-squares / 2) * (0.3 * math.exp(-4 * y[0]) + 0.7 * math.exp(4 * y[0]))
        if np.random.random() * density < proposed:  # noqa: NPY002
            crossings += (x[0] < 0) != (y[0] < 0)
            x, y, density = y, x, proposed
            if settled * x[0] < -3:
                settled, transitions = -settled, transitions + 1
                transit += step - last_settled - 1
        if settled * x[0] > 3:
            last_settled = step
    return crossings, transitions, transit
