"""The second eigenvalue by modulus, which sets how fast a state relaxes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from parrep_framework.exact._form import Floats, Matrix, as_matrix, row_sums
from parrep_framework.exact._krylov import Resolvent
from parrep_framework.exact._perron import Mode
from parrep_framework.exact._powers import LEVELS, Powers

_DENSE_SIZE = 600
_RESOLVED = 1e-6
_QUICK = 0.02


def relaxation_rate(block: Matrix, mode: Mode) -> tuple[float, Floats]:
    """log(λ₁ / |λ₂|) of an aperiodic class, and the second right eigenvector over the first.

    The chain is first conditioned never to leave (Doob's transform), which divides every
    eigenvalue by λ₁ and leaves a stochastic matrix.
    """
    size = len(mode.rows)
    if size == 1:
        return np.inf, np.zeros(1)
    edges = block.tocoo()
    tilted = edges.data * np.exp(mode.log_right[edges.col] - mode.log_right[edges.row])
    chain = as_matrix(sparse.coo_array((tilted, (edges.row, edges.col)), shape=block.shape))
    chain = as_matrix(sparse.diags_array(1 / row_sums(chain)) @ chain)
    log_law = np.log(np.maximum(mode.weights, 1e-300)) + mode.log_right
    law = np.maximum(np.exp(log_law - log_law.max()), 1e-300)
    law /= law.sum()
    return _dense(chain, law) if size <= _DENSE_SIZE else _sparse(chain, law)


def _shape(vector: NDArray[Any], root: Floats) -> Floats:
    """Undo the change of basis, without blowing up rounding error where the law is tiny."""
    return np.asarray(vector.real / np.maximum(root, 1e-7 * root.max()), dtype=np.float64)


def _dense(chain: Matrix, law: Floats) -> tuple[float, Floats]:
    # In this basis a reversible chain is symmetric, and its eigenvalues well conditioned.
    root = np.sqrt(law)
    powers = Powers(chain, np.zeros(len(law)))
    # A gap near the rounding error shows only in a high power.
    for level in range(0, LEVELS, 15):
        deviation = (powers.stride(level).laws - law) * root[:, None] / root
        values, vectors = np.linalg.eig(deviation)
        second = int(np.abs(values).argmax())
        if abs(values[second]) < 1 - _RESOLVED:
            rate = -np.log(abs(values[second])) if abs(values[second]) > 1e-14 else np.inf
            return float(rate) / 2**level, _shape(vectors[:, second], root)
    return 0.0, np.zeros(len(law))


def _sparse(chain: Matrix, law: Floats) -> tuple[float, Floats]:
    size, root = len(law), np.sqrt(law)
    guess = np.random.default_rng(0).standard_normal(size)

    def centred(vector: Floats) -> Floats:
        return vector - float(law @ vector)

    def steps(vector: Floats) -> Floats:
        vector = centred(vector / root)
        for _ in range(8):
            vector = np.asarray(chain @ vector)
        return centred(vector) * root

    vector, decay = guess / np.linalg.norm(guess), []
    for _ in range(64):
        vector = steps(vector)
        if (length := float(np.linalg.norm(vector))) < 1e-100:
            return np.inf, np.zeros(size)
        vector /= length
        decay.append(-np.log(length) / 8)
    if (rough := float(np.mean(decay[32:]))) > _QUICK:
        operator = linalg.LinearOperator((size, size), matvec=steps, dtype=np.float64)
        try:
            values, vectors = linalg.eigs(operator, k=1, v0=vector, maxiter=5, tol=1e-9)
        except linalg.ArpackError:
            # As in a random graph, many modes decay at nearly this rate.
            return rough, _shape(vector, root)
        return -float(np.log(abs(values[0]))) / 8, _shape(vectors[:, 0], root)
    for shift in (1e-9, 1e-15, 1e-21):
        resolvent = Resolvent(chain, np.zeros(size), shift)

        def resolve(vector: Floats, resolvent: Resolvent = resolvent) -> Floats:
            return centred(resolvent.right(centred(vector / root))) * root

        operator = linalg.LinearOperator((size, size), matvec=resolve, dtype=np.float64)
        values, vectors = linalg.eigs(operator, k=6, v0=guess, tol=1e-7)
        # A very slow mode leaves the others as rounding noise.
        kept = np.flatnonzero(np.abs(values) > 1e-7 * np.abs(values).max())
        loss = 1 / values[kept] - shift
        rates = -np.log1p(np.abs(loss) ** 2 - 2 * loss.real) / 4
        if rates.min() > shift / 1000:
            return float(rates.min()), _shape(vectors[:, kept[rates.argmin()]], root)
    return 0.0, np.zeros(size)
