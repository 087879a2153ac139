"""Slow motions among numbered positions, such as the rows of a matrix or the nodes of a graph.

The numbers may be in any order, so that two wells have the same mean and range. What tells them
apart is that the particles in one keep meeting the same numbers, and those in the other do not.
Arrays of numbers are by snapshot and particle.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.coordinates import Floats

Integers = NDArray[np.intp]
_FEWEST_VALUES = 4
"""Every function of three values is made of the value and its square."""
_FEWEST_MEETINGS, _LEAST_OVERLAP, _LEAST_RECURRENCE = 48, 0.6, 0.25


def numbered_column(rows: Floats) -> int | None:
    """The coordinate with the most values, among those that are whole numbers."""
    columns = np.flatnonzero((rows == rows.round()).all(axis=0))
    columns = columns[np.ptp(rows[:, columns], axis=0) >= _FEWEST_VALUES - 1]
    if not len(columns):
        return None
    counts = 1 + np.count_nonzero(np.diff(np.sort(rows[:, columns], axis=0), axis=0), axis=0)
    return int(columns[counts.argmax()]) if counts.max() >= _FEWEST_VALUES else None


def do_recur(numbers: Floats) -> bool:
    """Among too many numbers, only a particle and its copy would ever meet."""
    early, late = np.split(numbers, 2)
    return bool(np.isin(late, early).mean() >= _LEAST_RECURRENCE)


def rarity(numbers: Floats) -> Floats:
    """A function of the number that shows a few particles which have left the rest."""
    return np.asarray(1 / np.sqrt(1 + _company(_codes(numbers))))


def side(numbers: Floats) -> Floats:
    """A function of the number that shows two groups, by correspondence analysis.

    It is fitted to the later half, so that the earlier one is a fair test. A particle's own visits
    do not count towards its values, or it would always seem to remember them.
    """
    codes = _codes(numbers)
    own = _counts(codes[len(codes) // 2 :], codes.max() + 1).astype(float)
    total = own.sum(axis=0)
    excess = (own - total / len(own)) / np.sqrt(total + 1)
    likeness = excess @ excess.T
    np.fill_diagonal(likeness, 0)
    scores = np.linalg.eigh(likeness)[1][:, -1]
    mine = own[np.arange(len(own)), codes]
    return np.asarray(((scores @ own)[codes] - scores * mine) / (total[codes] - mine + 1))


def are_apart(these: Floats, those: Floats) -> bool:
    """Whether two groups of as many particles meet within themselves far more than each other."""
    groups = np.hsplit(codes := _codes(np.hstack([these, those])), 2)
    company = np.hstack([_company(group) for group in groups])
    first, second = (np.bincount(group.ravel(), minlength=codes.max() + 1) for group in groups)
    # A particle that stays where it is adds no evidence.
    visits = np.unique((codes * codes.shape[1] + np.arange(codes.shape[1]))[company > 0])
    return len(visits) >= _FEWEST_MEETINGS and 2 * first @ second < _LEAST_OVERLAP * company.sum()


def _codes(numbers: Floats) -> Integers:
    return np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)


def _counts(codes: Integers, size: int) -> Integers:
    """By column of `codes`, and by code."""
    places = codes + size * np.arange(codes.shape[1])
    return np.bincount(places.ravel(), minlength=size * codes.shape[1]).reshape(-1, size)


def _company(codes: Integers) -> Integers:
    """How often other particles had that number. Not at the same time: they may be copies."""
    size, (snapshots, particles) = codes.max() + 1, np.indices(codes.shape)
    own, now = _counts(codes, size), _counts(codes.T, size)
    return np.asarray(own.sum(axis=0)[codes] - own[particles, codes] - now[snapshots, codes] + 1)
