"""What the pattern of possible transitions decides by itself."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from parrep_framework.exact._form import Indices, Mask, Matrix


def depths(matrix: Matrix, sources: Indices) -> Indices:
    """The least number of steps from any of `sources` to each row, or -1."""
    if not len(sources):
        return np.full(matrix.shape[0], -1)
    steps = csgraph.dijkstra(matrix, indices=sources, unweighted=True, min_only=True)
    return np.where(np.isfinite(steps), steps, -1).astype(np.intp)


def can_reach(matrix: Matrix, targets: Mask) -> Mask:
    return depths(matrix.T.tocsr(), np.flatnonzero(targets)) >= 0


def groups(codes: Indices) -> list[Indices]:
    """The rows that share each value of `codes`, in order of value."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def cyclic_classes(matrix: Matrix) -> list[Indices]:
    """The communicating classes in which the chain can stay for any number of steps."""
    _, codes = csgraph.connected_components(matrix, connection="strong")
    stays = matrix.diagonal() > 0
    return [rows for rows in groups(codes.astype(np.intp)) if len(rows) > 1 or stays[rows[0]]]


def closed_classes(matrix: Matrix) -> list[Indices]:
    """The communicating classes that are never left."""
    _, codes = csgraph.connected_components(matrix, connection="strong")
    edges = matrix.tocoo()
    left = set(codes[edges.row[codes[edges.row] != codes[edges.col]]].tolist())
    return [rows for rows in groups(codes.astype(np.intp)) if codes[rows[0]] not in left]


def period(matrix: Matrix) -> int:
    """The greatest common divisor of the cycle lengths of an irreducible matrix."""
    if matrix.diagonal().any():
        return 1
    depth = depths(matrix, np.array([0]))
    edges = matrix.tocoo()
    return int(np.gcd.reduce(depth[edges.row] + 1 - depth[edges.col]))
