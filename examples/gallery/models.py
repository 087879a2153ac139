"""The models. Each is built on use, together with its true answers."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import sympy
from scipy import sparse

from parrep_framework.formulas import Formula
from parrep_plugins.compose import Merged, OnVariable
from parrep_plugins.diffusion import EulerMaruyama
from parrep_plugins.finite import FiniteChain, Labels
from parrep_plugins.langevin import Langevin
from parrep_plugins.lattice import MetropolisLattice
from parrep_plugins.metropolis import Metropolis
from parrep_plugins.partitions import Boxes, Conditions, Grid, NearestCentre
from parrep_plugins.reactions import Reactions

from . import kernels
from .truth import (
    Array,
    Truth,
    euler_matrix,
    from_langevin,
    from_matrix,
    from_mixture,
    from_rates,
    metropolis_matrix,
    plane_matrix,
)

SIDES = Boxes({"L": [-math.inf, 0], "R": [0, math.inf]})
BY_FIRST_COORDINATE = OnVariable(Formula("x"), SIDES)
BY_SIGN = Conditions({"L": "x < 0", "R": "x >= 0"})
QUARTIC = "(x**2 - 1)**2"


@attrs.frozen
class Model:
    kernel: Any
    partition: Any
    start: Any
    observable: Any
    truth: Truth
    one_basin: bool = True
    """Whether each state is a single basin."""


def _diffusion(
    potential: str,
    beta: float,
    dt: float,
    partition: Any,
    bottoms: list[float],
    edge: float,
    one_basin: bool = True,
) -> Model:
    """It starts at the first of the `bottoms`."""
    symbol = sympy.Symbol("x")
    slope = sympy.lambdify(symbol, sympy.sympify(potential).diff(symbol))
    x = np.arange(-edge + 0.005, edge, 0.01)
    start = int(abs(x - bottoms[0]).argmin())
    settled = abs(x[:, None] - bottoms).min(axis=1) < 0.15
    labels = [partition.state_of(float(point)) for point in x]
    truth = from_matrix(euler_matrix(slope, x, dt, beta), labels, settled, x, start, one_basin)
    kernel = EulerMaruyama(potential, beta=beta, dt=dt)
    return Model(kernel, partition, x[start], "x", truth, one_basin)


def _chain(matrix: Any, labels: Array, bottoms: list[int], values: Array | None = None) -> Model:
    values = np.arange(len(labels), dtype=float) if values is None else values
    settled = np.isin(np.arange(len(labels)), bottoms)
    truth = from_matrix(matrix, labels.tolist(), settled, values, bottoms[0])
    return Model(kernels.Unlisted(FiniteChain(matrix)), Labels(labels), bottoms[0], values, truth)


def _lattice(energy: Array, divide: int, bottoms: Array, start: list[int]) -> Model:
    """Its two states meet where the first index reaches `divide`."""
    is_open, first = np.isfinite(energy).ravel(), np.indices(energy.shape)[0].ravel()
    matrix = sparse.csr_array(metropolis_matrix(energy))[is_open][:, is_open]
    row = int(is_open[: np.ravel_multi_index(start, energy.shape)].sum())
    labels = np.where(first[is_open] < divide, "L", "R").tolist()
    truth = from_matrix(matrix, labels, bottoms.ravel()[is_open], first[is_open], row)
    halves = Boxes({"L": [-1, divide - 0.5], "R": [divide - 0.5, len(energy)]})
    kernel = kernels.Unlisted(MetropolisLattice(energy))
    return Model(kernel, OnVariable(Formula("x"), halves), start, "x", truth)


def _hops(up: Array, down: Array) -> Array:
    """A walk on a ring, with these chances of a step each way."""
    eye = np.eye(len(up))
    moves = up[:, None] * np.roll(eye, 1, axis=1) + down[:, None] * np.roll(eye, -1, axis=1)
    return np.asarray(moves + np.diag(1 - up - down))


def double_well() -> Model:
    return _diffusion(QUARTIC, 6.0, 0.01, SIDES, [-1, 1], 2.2)


def cores() -> Model:
    states = NearestCentre({"L": -1, "R": 1}, radius=0.4)
    return _diffusion(QUARTIC, 5.0, 0.02, states, [-1, 1], 2.2)


def wide_cores() -> Model:
    states = NearestCentre({"L": -1, "R": 1}, radius=0.65)
    return _diffusion(QUARTIC, 4.0, 0.01, states, [-1, 1], 2.2)


def barely_metastable() -> Model:
    return _diffusion(QUARTIC, 3.0, 0.01, SIDES, [-1, 1], 2.4)


def flat_barrier() -> Model:
    wells = "-6*exp(-(x-3)**2/0.18) - 6*exp(-(x+3)**2/0.18) + (x/3.6)**16"
    return _diffusion(wells, 1.0, 0.005, SIDES, [-3, 3], 4.6)


def unequal_entrances() -> Model:
    """The middle well is entered over a sharp barrier from the left, and a plain from the right."""
    wells = "-6*exp(-(x+3)**2/0.18) - 6*exp(-(x+1.5)**2/0.18) - 5*exp(-(x-3)**2/0.18) + (x/3.6)**16"
    states = Boxes({"A": [-math.inf, -2.25], "B": [-2.25, 1.5], "C": [1.5, math.inf]})
    return _diffusion(wells, 1.0, 0.005, states, [-1.5, -3, 3], 4.6)


def shallow_middle() -> Model:
    """A well that lasts far less than its neighbours' t_corr can, and yet is metastable."""
    wells = "-9*exp(-(x+1.6)**2/0.18) - 5*exp(-x**2/0.18) - 9*exp(-(x-1.6)**2/0.18) + (x/2.2)**16"
    states = NearestCentre({"A": -1.6, "B": 0, "C": 1.6})
    return _diffusion(wells, 1.0, 0.005, states, [-1.6, 0, 1.6], 2.8)


def named_barrier() -> Model:
    """The flat top of the barrier is a state of its own, in which the chain never settles."""
    wells = "-6*exp(-(x-2)**2/0.18) - 6*exp(-(x+2)**2/0.18) + (x/2.6)**16"
    states = Boxes({"L": [-math.inf, -1], "top": [-1, 1], "R": [1, math.inf]})
    return _diffusion(wells, 1.0, 0.005, states, [-2, 2], 3.4)


def merged_wells() -> Model:
    """The outer wells are one state, and cannot reach each other within it."""
    wells = NearestCentre({"left": -2, "middle": 0, "right": 2})
    states = Merged(wells, {"left": "outer", "right": "outer"})
    potential = "-2*cos(pi*x) + (x/2.9)**16"
    return _diffusion(potential, 1.8, 0.02, states, [0, -2, 2], 3.6, one_basin=False)


def two_wells_as_one() -> Model:
    potential = "2*cos(pi*x) + (x/3.9)**16"
    return _diffusion(potential, 1.5, 0.02, SIDES, [-1, -3, 1, 3], 4.8, one_basin=False)


def low_friction() -> Model:
    settings = False, 0.01, 6.0, 0.1
    truth = from_langevin(*settings, steps=10**9)
    return Model(kernels.langevin(*settings), BY_FIRST_COORDINATE, [-1.0, 0.0], "x**2", truth)


def long_jumps() -> Model:
    """Low friction among countless wells, over several of which the particle flies at a time."""
    settings = True, 0.02, 6.0, 0.1
    wells, truth = OnVariable(Formula("x"), Grid(0, 2)), from_langevin(*settings, steps=5 * 10**8)
    return Model(kernels.langevin(*settings), wells, [-1.0, 0.0], "cos(pi*x/2)**2", truth)


def hidden_switch() -> Model:
    """A slow coordinate, which the states ignore, makes exits twenty times rarer."""
    x, dt, beta, raised, flip = np.arange(-2.19, 2.2, 0.02), 0.02, 6.0, 0.6, 1e-3
    low, high = (
        euler_matrix(lambda x, h=h: h * 4 * x * (x * x - 1), x, dt, beta)  # type: ignore[misc]
        for h in (1, 1 + raised)
    )
    matrix = np.block([[(1 - flip) * low, flip * low], [flip * high, (1 - flip) * high]])
    both, start = np.tile(x, 2), len(x) + 60
    labels = np.where(both < 0, "L", "R").tolist()
    truth = from_matrix(matrix, labels, abs(abs(both) - 1) < 0.15, both, start)
    kernel = kernels.Moves(kernels.gated, (dt, math.sqrt(2 * dt / beta), raised, flip))
    return Model(kernel, BY_FIRST_COORDINATE, [both[start], 1.0], "x", truth)


def two_entrances() -> Model:
    """One entrance recrosses in bursts, to a state that the chain only passes through."""
    moves = np.array([[0, 0.02, 0.5, 0], [1e-4, 0, 0, 1e-3], [0.5, 0, 0, 0], [0, 1e-3, 0, 0]])
    return _chain(moves + np.diag(1 - moves.sum(axis=1)), np.array([0, 0, 1, 2]), [1, 3])


def irreversible_drift() -> Model:
    """Three wells on a ring, with a current that never turns back over a barrier."""
    site = np.arange(90) % 30
    up, down = np.where(site < 20, 0.4, 0.2), np.where(site < 20, 0.3, 0.4)
    return _chain(_hops(up, down * (site > 0)), np.arange(90) // 30, [19, 49, 79])


def shuffled() -> Model:
    """A flat barrier on numbered sites, whose numbers are shuffled so that they show nothing."""
    site = np.arange(100)
    energy = -np.maximum(0, 6 - 0.6 * np.minimum(site, 99 - site))
    order = np.random.default_rng(0).permutation(100)
    matrix, place = metropolis_matrix(energy).toarray()[np.ix_(order, order)], np.argsort(order)
    return _chain(matrix, order // 50, [int(place[0]), int(place[99])], order.astype(float))


def entropic_channel() -> Model:
    energy, rooms = np.zeros((42, 15)), np.ones((42, 15), dtype=bool)
    energy[15:27], energy[15:27, 7], rooms[8:34] = np.inf, 1.5, False
    return _lattice(energy, 21, rooms, [3, 7])


def second_door() -> Model:
    """Two wells joined by a pass, and by a long corridor that few transitions take."""
    first = np.arange(40)
    energy, bottoms = np.full((40, 30), np.inf), np.zeros((40, 30), dtype=bool)
    energy[:, :3] = np.minimum(6, 0.6 * np.minimum(abs(first - 8), abs(first - 31)))[:, None]
    energy[[0, -1], 3:], energy[:, -1], bottoms[[8, 31], :3] = 5.5, 5.5, True
    return _lattice(energy, 20, bottoms, [8, 1])


def misplaced_border() -> Model:
    """The states meet half way down one well's slope."""
    states = Boxes({"L": [-math.inf, 0.45], "R": [0.45, math.inf]})
    return _diffusion(QUARTIC, 6.0, 0.02, states, [1, -1], 2.2)


def rough_wells() -> Model:
    potential = f"5*{QUARTIC} + 0.4*x + 0.7*cos(20*x)"
    return _diffusion(potential, 1.0, 0.001, SIDES, [-1.1, 1.1], 2.0)


def slanted_valley() -> Model:
    """The slow direction lies across both axes, and the walk follows it by sidesteps."""
    a, b = (np.indices((41, 41)) - 20) / 10
    energy = 5 * (((a + b) / 2) ** 2 - 1) ** 2 + 12 * (a - b) ** 2
    bottoms = abs(abs(a + b) / 2 - 1) < 0.11
    return _lattice(np.where(energy < 25, energy, np.inf), 20, bottoms, [10, 10])


def births_and_deaths() -> Model:
    """A bistable population in the manner of Schlögl's reaction, with unequal states."""
    n = np.arange(140.0)
    births, deaths = 50 + 0.15 * n * (n - 1), 5.6 * n + 0.001 * n * (n - 1) * (n - 2)
    births[-1] = 0
    matrix = _hops(births / 6500, deaths / 6500)
    return _chain(matrix, (n > 38).astype(int), [12, *range(16), *range(80, 140)])


def ten_dimensions() -> Model:
    """A double well beside nine oscillators, of which one is slow."""
    stiffness = np.array([0.0, 0.2, *np.linspace(1, 8, 8)])

    def gradient(x: Any) -> Any:
        slope = stiffness * x
        slope[0] = 4 * x[0] * (x[0] * x[0] - 1)
        return slope

    line = _diffusion(QUARTIC, 6.0, 0.02, SIDES, [-1, 1], 2.2)
    kernel, start = EulerMaruyama(gradient=gradient, beta=6.0, dt=0.02), [line.start] + [0.0] * 9
    return attrs.evolve(line, kernel=kernel, partition=BY_FIRST_COORDINATE, start=start)


def kramers() -> Model:
    kernel = Langevin(QUARTIC, beta=7.0, friction=0.02, dt=0.05)
    truth = from_langevin(False, kernel.friction, kernel.beta, kernel.dt, steps=2 * 10**9)
    return Model(kernel, BY_SIGN, -1.0, "x**2", truth)


def dihedral() -> Model:
    """The deepest of three wells lies where the angle wraps round."""
    kernel = EulerMaruyama("1.5*cos(3*x) + 0.5*cos(x)", beta=3.0, dt=0.002, period="2*pi")
    x = (np.arange(900) + 0.5) * 2 * np.pi / 900
    matrix = euler_matrix(
        lambda x: -4.5 * np.sin(3 * x) - 0.5 * np.sin(x), x, kernel.dt, kernel.beta, 2 * np.pi
    )
    wells = {"gauche+": np.pi / 3, "trans": np.pi, "gauche-": -np.pi / 3}
    labels = np.repeat(list(wells), 300).tolist()
    truth = from_matrix(matrix, labels, np.cos(3 * x) < -0.9, np.cos(x), 450)
    return Model(kernel, NearestCentre(wells), x[450], "cos(x)", truth)


def mueller_brown() -> Model:
    """Three wells in the plane, of which the middle one is less than 2 kT deep."""
    potential = (
        "-200*exp(-(x-1)**2 - 10*y**2) - 100*exp(-x**2 - 10*(y-0.5)**2)"
        "- 170*exp(-6.5*(x+0.5)**2 + 11*(x+0.5)*(y-1.5) - 6.5*(y-1.5)**2)"
        "+ 15*exp(0.7*(x+1)**2 + 0.6*(x+1)*(y-1) + 0.7*(y-1)**2)"
    )
    kernel, symbols = EulerMaruyama(potential, beta=0.1, dt=1e-4), sympy.symbols("x y")
    energy = sympy.sympify(potential)
    surface = sympy.lambdify(symbols, [energy, *map(energy.diff, symbols)])
    points = np.mgrid[-1.7:1.3:0.025, -0.5:2.3:0.025].reshape(2, -1).T
    points = points[surface(*points.T)[0] < 20]
    means = points - kernel.dt * np.transpose(surface(*points.T)[1:])
    matrix = plane_matrix(points, means, math.sqrt(2 * kernel.dt / kernel.beta))
    wells = {"A": [-0.558, 1.442], "B": [0.623, 0.028], "C": [-0.050, 0.467]}
    distances = np.linalg.norm(points[:, None] - list(wells.values()), axis=2)
    labels, start = (
        [list(wells)[well] for well in distances.argmin(axis=1)],
        distances[:, 0].argmin(),
    )
    # C is too shallow to settle in.
    bottoms = distances[:, :2].min(axis=1) < 0.1
    truth = from_matrix(matrix, labels, bottoms, points[:, 1], int(start))
    truth = attrs.evolve(truth, mean_visit={})  # a grid's border, a staircase, miscounts crossings
    return Model(kernel, NearestCentre(wells), points[start], "y", truth)


def posterior() -> Model:
    """Metropolis on two modes in six dimensions."""
    density = "log(0.3*exp(-(x + 4)^2/2) + 0.7*exp(-(x - 4)^2/2))"
    density += "".join(f" - x[{axis}]^2/2" for axis in range(1, 6))
    truth = from_mixture(6, 0.5, steps=2 * 10**8)
    return Model(Metropolis(density, scale=0.5), BY_SIGN, [4, 0, 0, 0, 0, 0], "x", truth)


def schlogl() -> Model:
    """Schlögl's reactions, with the constants of the entry 485 of BioModels."""
    rates = {
        "2 X -> 3 X": "0.12*X*(X - 1)",
        "3 X -> 2 X": "0.00096*X*(X - 1)*(X - 2)",
        "-> X": "12.5",
        "X ->": "2.95*X",
    }
    n = np.arange(250.0)
    births, deaths = 0.12 * n * (n - 1) + 12.5, 0.00096 * n * (n - 1) * (n - 2) + 2.95 * n
    matrix = sparse.diags_array([births[:-1], deaths[1:]], offsets=[1, -1])
    labels = np.where(n < 31, "low", "high").tolist()
    truth = from_rates(matrix, labels, (n <= 8) | (n >= 85), n, 1)
    states = Conditions({"low": "X < 31", "high": "X >= 31"})
    return Model(_network(rates), states, {"X": 1}, "X", truth)


def toggle() -> Model:
    """Two genes that repress each other."""
    rates = {"-> U": "61/(1 + (V/14)^2)", "-> V": "60/(1 + (U/14)^2)", "U ->": "U", "V ->": "V"}
    size = 120
    u, v = np.divmod(np.arange(size**2), size)
    made_u = 61 / (1 + (v / 14) ** 2) * (u < size - 1)
    made_v = 60 / (1 + (u / 14) ** 2) * (v < size - 1)
    diagonals: Any = [made_u[:-size], made_v[:-1], 1.0 * u[size:], 1.0 * v[1:]]
    matrix = sparse.diags_array(diagonals, offsets=[size, 1, -size, -1])
    labels = np.where(u > v, "u", "v").tolist()
    truth = from_rates(matrix, labels, abs(u - v) >= 50, u, 60 * size + 3)
    states = Conditions({"u": "U > V", "v": "U <= V"})
    return Model(_network(rates), states, {"U": 60, "V": 3}, "U", truth)


def _network(rates: dict[str, str]) -> Reactions:
    return Reactions([{"reaction": reaction, "rate": rate} for reaction, rate in rates.items()])


KEPT_ASIDE = (misplaced_border, rough_wells, slanted_valley, births_and_deaths, ten_dimensions)
"""These were first run when the method was finished."""
MODELS = {
    build.__name__: build
    for build in (
        *(double_well, cores, barely_metastable, flat_barrier, unequal_entrances, shallow_middle),
        *(low_friction, long_jumps, hidden_switch, two_entrances, irreversible_drift, shuffled),
        *(entropic_channel, second_door, named_barrier, merged_wells, two_wells_as_one),
        wide_cores,
        *KEPT_ASIDE,
        *(kramers, dihedral, mueller_brown, posterior, schlogl, toggle),
    )
}
