"""The Euler–Maruyama chain X' = drift(X) + σξ as a matrix, by Gauss–Legendre quadrature.

Here drift(X) is the mean of the next position. Panels end where the label changes, and each gets
exactly its Gaussian mass, so that a tiny exit probability keeps its relative accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from parrep_framework import InputError, StatePartition
from parrep_framework.exact import MatrixForm
from parrep_plugins._matrix_forms.extent import (
    REACH,
    Floats,
    Landscape,
    borders,
    mesh,
    scanned_box,
    walled,
)

_NODES_PER_SIGMA = {1: 3.0, 2: 1.7}
_MOST_NODES = {1: 20_000, 2: 60_000}
_WIDEST_PANEL = 60
_STATE_WALL, _CHAIN_WALL = 36, 60


class _Axis:
    def __init__(self, edges: list[float], sigma: float, density: float) -> None:
        self._sigma = sigma
        self._panels: list[tuple[Floats, Floats]] = []
        starts: list[float] = []
        for low, high in pairwise(edges):
            count = math.ceil((high - low) / sigma / _WIDEST_PANEL)
            for left, right in pairwise(np.linspace(low, high, count + 1)):
                x, weights = special.roots_legendre(math.ceil(density * (right - left) / sigma) + 5)
                self._panels.append((left + (right - left) * (x + 1) / 2, weights))
                starts.append(left)
        # The outermost panels take the tails.
        self._edges = [-math.inf, *starts[1:], math.inf]
        self.nodes = np.concatenate([nodes for nodes, _ in self._panels])

    def steps(self, means: Floats) -> Floats:
        """A Gaussian around each mean, as weights on the nodes."""
        parts = []
        for (nodes, weights), (low, high) in zip(self._panels, pairwise(self._edges), strict=True):
            a, b = (low - means) / self._sigma, (high - means) / self._sigma
            mass = np.where(
                a > 0, special.ndtr(-a) - special.ndtr(-b), special.ndtr(b) - special.ndtr(a)
            )
            log_shape = np.log(weights) - ((nodes - means[:, None]) / self._sigma) ** 2 / 2
            parts.append(mass[:, None] * special.softmax(log_shape, axis=1))
        return np.hstack(parts)


class _Quadrature:
    def __init__(self, land: Landscape, box: Floats, faces: Floats) -> None:
        self._land, dimension = land, len(land.start)
        density = _NODES_PER_SIGMA[dimension]
        _check_size(land, box)
        self._axes = []
        for (low, high), changes, own in zip(box.T, borders(land, box), faces.T, strict=True):
            edges, gap = [low], 1e-9 * land.sigma
            for x in sorted([*changes, *own]):
                if edges[-1] + gap < x < high - gap:
                    edges.append(x)
            self._axes.append(_Axis([*edges, high], land.sigma, density))
        self.points = mesh([axis.nodes for axis in self._axes])

    def steps(self, points: Floats) -> Any:
        """The law one step after each point, as the rows of a sparse matrix."""
        means = _means(self._land, points)
        # The likeliest way up a slope takes steps of twice the drift, so those must be kept.
        reach = REACH + 2 * np.linalg.norm(means - points, axis=1) / self._land.sigma
        least = np.exp(-(np.minimum(reach if len(self._axes) == 2 else reach + 15, 25) ** 2) / 2)
        blocks, batch = [], max(1, 2**22 // len(self.points))
        for first in range(0, len(points), batch):
            rows = slice(first, first + batch)
            block, *others = (axis.steps(means[rows, i]) for i, axis in enumerate(self._axes))
            for other in others:
                block = (block[:, :, None] * other[:, None, :]).reshape(len(block), -1)
            blocks.append(sparse.csr_array(np.where(block > least[rows, None], block, 0)))
        return sparse.vstack(blocks, format="csr")

    def first_step(self, kept: NDArray[np.bool_], x: Any) -> Floats:
        point = np.asarray(x, dtype=np.float64).reshape(1, -1)
        ends = np.array([axis.nodes[[0, -1]] for axis in self._axes]).T
        mean = _means(self._land, point)[0]
        if ((mean < ends[0] - self._land.sigma) | (mean > ends[1] + self._land.sigma)).any():
            raise InputError(f"Position {x} is beyond the quadrature. Give it to analyze as start.")
        return np.asarray(self.steps(point).toarray()[0, kept], dtype=np.float64)


def _means(land: Landscape, points: Floats) -> Floats:
    means = points + land.drift(points)
    if not (finite := np.isfinite(means).all(axis=1)).all():
        where = land.positions(points)[finite.argmin()]
        raise InputError(f"The drift is not finite at {where}. Choose states that avoid it.")
    return means


def _check_size(land: Landscape, box: Floats) -> None:
    dimension = len(land.start)
    nodes = np.prod(_NODES_PER_SIGMA[dimension] * (box[1] - box[0]) / land.sigma)
    if nodes > _MOST_NODES[dimension]:
        raise InputError(
            f"Quadrature over {_describe(box)} with steps of size {land.sigma:.3g} needs "
            f"{nodes:,.0f} nodes, and the limit is {_MOST_NODES[dimension]:,}. "
            "Choose smaller, bounded states or a longer time step."
        )


def _describe(box: Floats) -> str:
    return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in box.T)


def _wall_note(box: Floats) -> str:
    return f"Reflecting walls close the open sides of {_describe(box)}, far up the potential."


def diffusion_form(
    drift: Callable[[Floats], Floats],
    sigma: float,
    partition: StatePartition[Any, Hashable],
    start: Any,
) -> MatrixForm:
    """The state of `start` and the positions to which it exits, for X' = drift(X) + σξ."""
    if start is None:
        raise InputError("A diffusion has infinitely many positions: give a start to pick a state.")
    point = np.asarray(start, dtype=np.float64).ravel()
    if len(point) > 2:
        raise InputError(
            f"Exact analysis of a diffusion works in 1 or 2 dimensions, got {len(point)}. "
            "Compare ParRep with direct simulation instead."
        )
    land = Landscape(drift, sigma, partition, point)
    if (label := land.labels(point[None])[0]) is None:
        return _whole(land)
    declared = land.declared_box(label)
    extent = scanned_box(land, label) if declared is None else declared
    box = walled(land, extent, _STATE_WALL)
    _check_size(land, box)
    outer = np.where(np.isinf(extent), box, _landing_box(land, label, box))
    grid = _Quadrature(land, outer, box if declared is not None else outer)

    own = land.holds(label, grid.points)
    inside = own & ((grid.points > box[0]) & (grid.points < box[1])).all(axis=1)
    steps, kept = grid.steps(grid.points[inside]), inside | ~own
    if not inside.any() or steps[:, ~kept].sum(axis=1).max() > 1e-12:
        raise InputError(
            f"State {label!r} is too thin or too scattered for quadrature. "
            "Choose a state in one piece, wider than one step."
        )
    placed = sparse.eye_array(len(own), format="csc")[:, inside].tocsr()[kept] @ steps[:, kept]
    notes = [f"Quadrature with {inside.sum():,} nodes in state {label!r}."]
    if np.isinf(extent).any():
        notes.append(_wall_note(box))
    if math.prod(len(np.unique(x)) for x in grid.points[inside].T) != inside.sum():
        notes.append("The state is not a box, so expect errors of a few percent.")
    return MatrixForm(
        placed,
        land.positions(grid.points[kept]),
        window=True,
        first_step=partial(grid.first_step, kept),
        widen=partial(_whole, land),
        notes=tuple(notes),
    )


def _landing_box(land: Landscape, label: Hashable, box: Floats) -> Floats:
    """A box that holds `box` and every likely step out of the state."""
    points = mesh([np.linspace(low, high, 67)[1:-1] for low, high in box.T])
    means = _means(land, np.vstack([land.start, points[land.holds(label, points)]]))
    spanned, margin = np.vstack([box, means]), (REACH - 1) * land.sigma
    return np.array([spanned.min(axis=0) - margin, spanned.max(axis=0) + margin])


def _whole(land: Landscape) -> MatrixForm:
    everywhere = np.array([[-np.inf], [np.inf]]).repeat(len(land.start), axis=1)
    box = walled(land, everywhere, _CHAIN_WALL)
    grid = _Quadrature(land, box, box)
    return MatrixForm(
        grid.steps(grid.points),
        land.positions(grid.points),
        first_step=partial(grid.first_step, np.ones(len(grid.points), dtype=bool)),
        notes=(f"Quadrature with {len(grid.points):,} nodes.", _wall_note(box)),
    )
