"""Direct simulation as a careful user would write it. Each peer is a function of a step count."""

from __future__ import annotations

import collections
import ctypes
import dataclasses
import functools
import math
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Peer = Callable[[int], object]
_CHUNK = 100_000
"""Libraries return the whole path. In pieces of this length it stays in the cache."""


def generator() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(1))  # NumPy's fastest


def _fast(function: Callable[..., Any]) -> Any:
    return numba.njit(function, fastmath=True, error_model="numpy")


def seconds_per_step(peer: Peer, seconds: float) -> float:
    steps = 1
    peer(steps)  # compiles
    while True:
        began = time.perf_counter()
        peer(steps)
        taken = time.perf_counter() - began
        if taken > seconds / 2:
            return taken / steps
        steps = int(steps * min(100, seconds / taken))


def numba_diffusion(
    derivative: Callable[[float], float], dimension: int, beta: float, dt: float, start: float
) -> Peer:
    """For a potential that is a sum over the axes, with states of width 2 from -1."""
    slope, sigma, rng = _fast(derivative), math.sqrt(2 * dt / beta), generator()

    @_fast
    def simulate(steps: int, rng: np.random.Generator) -> int:
        x = y = z = start
        state, transitions = (0.0, 0.0, 0.0), 0
        for _ in range(steps):
            x += sigma * rng.standard_normal() - dt * slope(x)
            if dimension > 1:
                y += sigma * rng.standard_normal() - dt * slope(y)
            if dimension > 2:
                z += sigma * rng.standard_normal() - dt * slope(z)
            now = np.floor((x + 1) / 2), np.floor((y + 1) / 2), np.floor((z + 1) / 2)
            if now != state:
                state, transitions = now, transitions + 1
        return transitions

    return lambda steps: simulate(steps, rng)


def numba_step(kernel: Any, side: Callable[[Any], bool], start: Any) -> Peer:
    """The kernel's own `step`, jitted. `side` tells the two states apart, and spares it strings."""
    fields = dataclasses.asdict(kernel)
    parameters = collections.namedtuple("parameters", fields)(**fields)
    step, side_of, rng = _fast(type(kernel).step), _fast(side), generator()

    @_fast
    def simulate(steps: int, rng: np.random.Generator, parameters: Any, x: Any) -> int:
        state, transitions = side_of(x), 0
        for _ in range(steps):
            x = step(parameters, x, rng)
            if side_of(x) != state:
                state, transitions = not state, transitions + 1
        return transitions

    position = kernel.position(start) if hasattr(kernel, "position") else start
    return lambda steps: simulate(steps, rng, parameters, position)


def numba_metropolis_in_place(dimension: int, beta: float, width: float) -> Peer:
    """`MetropolisInTen` as an expert would rewrite it, with no temporary array."""
    rng = generator()

    @_fast
    def simulate(steps: int, rng: np.random.Generator) -> int:
        x, y, energy, transitions = np.zeros(dimension), np.zeros(dimension), 0.0, 0
        x[0] = 1.0
        for _ in range(steps):
            y[0] = x[0] + width * rng.standard_normal()
            proposed = (y[0] ** 2 - 1) ** 2
            for axis in range(1, dimension):
                y[axis] = x[axis] + width * rng.standard_normal()
                proposed += 0.5 * y[axis] ** 2
            if rng.random() < math.exp(-beta * (proposed - energy)):
                transitions += (x[0] < 0) != (y[0] < 0)
                x[:], energy = y, proposed
        return transitions

    return lambda steps: simulate(steps, rng)


def numba_baoab(
    derivative: Callable[[float], float], beta: float, friction: float, dt: float
) -> Peer:
    """In one dimension, with one evaluation of the force a step, and states by the sign of q."""
    slope, damping, rng = _fast(derivative), math.exp(-friction * dt), generator()
    noise = math.sqrt((1 - damping**2) / beta)

    @_fast
    def simulate(steps: int, rng: np.random.Generator) -> int:
        q, p, is_left, transitions = -1.0, 0.0, True, 0
        force = -slope(q)
        for _ in range(steps):
            p += 0.5 * dt * force
            q += 0.5 * dt * p
            p = damping * p + noise * rng.standard_normal()
            q += 0.5 * dt * p
            force = -slope(q)
            p += 0.5 * dt * force
            if (q < 0) != is_left:
                is_left, transitions = not is_left, transitions + 1
        return transitions

    return lambda steps: simulate(steps, rng)


def numba_mixture(dimension: int, scale: float, is_mala: bool) -> Peer:
    """Metropolis on `jobs.mixture`. It keeps the last density and drift, and allocates nothing."""
    rng = generator()

    @numba.njit(fastmath=True, error_model="numpy", inline="always")  # type: ignore[untyped-decorator]
    def evaluate(x: Any, drift: Any) -> float:
        minor, major = (
            0.3 * math.exp(-((x[0] + 4) ** 2) / 2),
            0.7 * math.exp(-((x[0] - 4) ** 2) / 2),
        )
        height = math.log(minor + major)
        if is_mala:
            drift[0] = 0.5 * scale * (4 * (major - minor) / (major + minor) - x[0])
        for axis in range(1, dimension):
            height -= x[axis] ** 2 / 2
            if is_mala:
                drift[axis] = -0.5 * scale * x[axis]
        return height

    @_fast
    def simulate(steps: int, rng: np.random.Generator) -> int:
        x, y, here, there, move = np.zeros((5, dimension))
        x[0], transitions = 4.0, 0
        height = evaluate(x, here)
        for _ in range(steps):
            for axis in range(dimension):
                move[axis] = rng.standard_normal() + here[axis]
                y[axis] = x[axis] + scale * move[axis]
            proposed = evaluate(y, there)
            gain = proposed - height
            for axis in range(dimension * is_mala):
                gain += ((move[axis] - here[axis]) ** 2 - (move[axis] + there[axis]) ** 2) / 2
            if -rng.standard_exponential() < gain:
                transitions += (x[0] < 0) != (y[0] < 0)
                height = proposed
                for axis in range(dimension):
                    x[axis], here[axis] = y[axis], there[axis]
        return transitions

    return lambda steps: simulate(steps, rng)


def lazily(make: Callable[..., Peer], *arguments: Any) -> Peer:
    """A peer that is set up at its first call, so that a row that is left out costs nothing."""
    made = functools.cache(lambda: make(*arguments))
    return lambda steps: made()(steps)


def numba_lattice(energy: NDArray[np.float64], beta: float, width: int) -> Peer:
    """With Boltzmann factors and states from tables, so that the loop has no exp or division."""
    weights = np.pad(np.exp(-beta * energy), 1)
    cells = np.indices(energy.shape) // width
    states, rng = np.pad(cells[0] * len(energy) + cells[1], 1), generator()

    @_fast
    def simulate(steps: int, rng: np.random.Generator, weights: Any, states: Any) -> int:
        i = j = width // 2
        transitions = 0
        for _ in range(steps):
            move = int(4 * rng.random())
            a, b = i + (move == 0) - (move == 1), j + (move == 2) - (move == 3)
            if rng.random() * weights[i, j] < weights[a, b]:
                transitions += states[a, b] != states[i, j]
                i, j = a, b
        return transitions

    return lambda steps: simulate(steps, rng, weights, states)


def c_diffusion(scratch: Path, beta: float, dt: float) -> Peer:
    library, source = scratch / "direct.so", Path(__file__).with_name("direct.c")
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    simulate, noise = ctypes.CDLL(str(library)).simulate, generator().standard_normal(2**16)
    simulate.argtypes = [ctypes.c_long, ctypes.c_void_p, ctypes.c_long, *[ctypes.c_double] * 2]
    sigma = math.sqrt(2 * dt / beta)
    return lambda steps: simulate(steps, noise.ctypes.data, len(noise) - 1, dt, sigma)


def _in_chunks(path_from: Callable[[int, int], NDArray[Any]], start: int) -> Peer:
    def simulate(steps: int) -> int:
        x = start
        for done in range(0, steps, _CHUNK):
            x = int(path_from(x, 1 + min(_CHUNK, steps - done))[-1])
        return x

    return simulate


def _faster_form(peer: Callable[[Any], Peer], matrix: Any) -> Peer:
    """Dense or sparse. A library is not charged for looking up states."""
    forms = map(peer, (matrix.toarray(), sparse.csr_matrix(matrix)))
    return min(forms, key=lambda form: seconds_per_step(form, 0.2))


def quantecon_chain(matrix: Any, start: int) -> Peer:
    import quantecon

    def peer(form: Any) -> Peer:
        chain, rng = quantecon.MarkovChain(form), generator()
        return _in_chunks(lambda x, n: chain.simulate_indices(n, x, random_state=rng), start)

    return _faster_form(peer, matrix)


def deeptime_chain(matrix: Any, start: int) -> Peer:
    from deeptime.markov.msm import MarkovStateModel

    def peer(form: Any) -> Peer:
        model = MarkovStateModel(form)
        return _in_chunks(lambda x, n: model.simulate(n, start=x), start)

    return _faster_form(peer, matrix)


def python_loop(kernel: Any, partition: Any, start: Any) -> Peer:
    def simulate(steps: int) -> int:
        step, state_of, rng, x = kernel.step, partition.state_of, generator(), start
        state, transitions = state_of(x), 0
        for _ in range(steps):
            x = step(x, rng)
            if (now := state_of(x)) != state:
                state, transitions = now, transitions + 1
        return transitions

    return simulate


def on_two_processes(peer: Peer) -> Peer:
    """Two unrelated chains, which is the most that the two cores can do."""

    def simulate(steps: int) -> int:
        halves = joblib.Parallel(2)(
            joblib.delayed(peer)(half) for half in (steps // 2, -(-steps // 2))
        )
        return int(sum(halves))

    simulate(2)
    return simulate
