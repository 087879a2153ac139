"""Fleming–Viot particles that show how a state relaxes. The trajectory uses none of their exits.

The particles are watched over a window, the second half of their age. A coordinate has relaxed if
no particle remembers it, or the square of its deviation, from one half of the window to the other.
The squares show slow amplitudes, such as the energy under low friction.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._driver.coordinates import Floats
from parrep_framework._driver.model import Model
from parrep_framework._driver.numbered import do_recur, numbered_column, rarity, side
from parrep_framework._driver.task import Task
from parrep_framework._evidence import share_surprise
from parrep_framework._sampling import Particles

Mask = NDArray[np.bool_]
SNAPSHOTS = 16
YOUNGEST = 2 * SNAPSHOTS
"""The least age that has a window, in steps or typical waits."""
_SURPRISE, _MOST_KEPT = math.log(1000), 0.45
_MOST_FITTED = 64
"""Particles. The fit costs the cube of their number."""
_SPARE_COMPILED_WORDS, _SPARE_STEPS = 2**23, 2**12


@attrs.define(eq=False)
class Probe:
    particles: Particles
    origin: Floats
    """The coordinates of the position at which they began."""
    snapshots: list[Floats] = attrs.Factory(list)
    """Of the window so far. A particle that branches takes on its parent's."""
    age: int = 0
    exits: int = 0
    """Within the window."""
    earlier_exits: int = 0
    """Within the window before, which was half as long."""
    extinct: bool = False

    @classmethod
    def of(cls, task: Task, position: Any, size: int, key: int = 0) -> Probe:
        particles = task.spawn([position] * size, key=key)
        return cls(particles, task.coordinates(particles)[0])

    @property
    def size(self) -> int:
        return len(self.particles._walkers)

    @property
    def mean_exit_time(self) -> float:
        """From the window, and on the short side if that had few exits."""
        return self.size * self.age / 2 / (self.exits + 1)

    @property
    def exits_are_slowing(self) -> bool:
        """Whether many still leave by the way that they came in.

        At a steady rate each window has twice the exits of the last, and near an edge as many.
        """
        return 8 * self.exits > self.size and self.exits < 1.5 * self.earlier_exits

    @property
    def exits_have_fallen(self) -> bool:
        """Whether the rate of exits is lower than in the window before, beyond all chance."""
        both = self.exits + self.earlier_exits
        is_lower = self.exits < 2 * self.earlier_exits
        return is_lower and share_surprise(self.exits / both, 2 / 3, both) > _SURPRISE

    def run_to(self, task: Task, age: int) -> None:
        """Watch the window that ends at `age`, a power of two. It can be entered again."""
        while self.age < age and not self.extinct:
            watching = 2 * self.age >= age
            until = (
                self.age + age // YOUNGEST
                if watching
                else max(age // 256, 2 * self.age, task.one_step)
            )
            alive = task.advance(self.particles, until)
            if not watching or 2 * self.age == age:
                self.snapshots, self.earlier_exits, self.exits = [], self.exits, 0
            self.age = until
            self._branch(task, alive)
            if watching:
                self.snapshots.append(task.coordinates(self.particles))

    def _branch(self, task: Task, alive: Mask) -> None:
        survivors, lost = np.flatnonzero(alive), int(np.count_nonzero(~alive))
        self.exits, self.extinct = self.exits + lost, not len(survivors)
        if lost and not self.extinct:
            rng = task.rng(self.particles._key, self.age)
            parents = survivors[rng.integers(len(survivors), size=lost)]
            self.particles.branch(parents)
            for snapshot in self.snapshots:
                snapshot[~alive] = snapshot[parents]

    def memory(self) -> Memory:
        values = np.array(self.snapshots)
        deviations = values - values[:, :1]  # so that equal values give exactly zero
        deviations -= deviations.mean(axis=1, keepdims=True)
        squares = deviations**2
        squares -= squares.mean(axis=1, keepdims=True)
        (kept, slow), (square, slow_square) = _kept(deviations), _kept(squares)

        early, late = (half.mean(axis=(0, 1)) for half in np.split(values - self.origin, 2))
        spread = deviations.std(axis=(0, 1))
        drifts = abs(late - early) > 0.75 * spread + 0.02 * abs(late)
        # The means of a clock that wraps round may agree by chance.
        drifts |= (spread == 0) & (np.ptp(values[:, 0], axis=0) > 0.1 * abs(late))
        # A coordinate that diffuses keeps 8/9 of its variance, and moves in many small steps.
        moves = np.diff(deviations, axis=0) ** 2
        even = (moves**2).mean(axis=(0, 1)) <= 6 * moves.mean(axis=(0, 1)) ** 2
        slow |= slow_square | drifts
        kept, wanders = np.maximum(kept, square), even & (drifts | (kept > 0.75))
        column = numbered_column(np.concatenate(self.snapshots))
        if column is not None and (hidden := _kept_by_numbers(values[:, :, column])):
            slow[column], kept[column] = True, max(kept[column], hidden)
        return Memory(slow, (kept > 0.5) | wanders, wanders, (spread > 0) & ~slow, kept)


@attrs.frozen(eq=False)
class Memory:
    """What a window shows of each coordinate."""

    slow: Mask
    """It has not relaxed."""
    is_plain: Mask
    """Chance cannot have made it look slow."""
    wanders: Mask
    """It moves as a counter or a free particle does, and not by jumps over a barrier."""
    relaxed: Mask
    """It varies, and has relaxed."""
    kept: Floats
    """The share of its variance that is left in the particles' means over the window."""

    def slow_among(self, ignored: set[int]) -> list[int]:
        """The slow coordinates that are not `ignored`, the slowest first."""
        slow = [column for column in np.flatnonzero(self.slow).tolist() if column not in ignored]
        return sorted(slow, key=lambda column: -self.kept[column])


def _kept_by_numbers(numbers: Floats) -> float:
    """The share for a function of them that is slow, or 0."""
    if not do_recur(numbers):
        return 0.0
    found = [0.0]
    # A fitted function is bound to persist in the half that it was fitted to.
    for values, most in (rarity(numbers), _MOST_KEPT), (side(numbers[:, :_MOST_FITTED]), 1.0):
        kept, slow = _kept((values - values.mean(axis=1, keepdims=True))[..., None], most)
        found += kept[slow].tolist()
    return max(found)


def _kept(deviations: Floats, most: float = _MOST_KEPT) -> tuple[Floats, Mask]:
    """By column: the share of the variance that the window's mean keeps, and whether it is slow.

    Independent snapshots keep 1/16. A share of 0.45, or a correlation of a third between the
    halves, is that of a window of three or four relaxation times. The correlation also finds a
    slow motion that is a small part of the variance, if it stands out from chance.
    """
    _, particles, columns = deviations.shape
    early, late = (half.mean(axis=0) for half in np.split(deviations, 2))
    kept = _ratio((((early + late) / 2) ** 2).mean(axis=0), (deviations**2).mean(axis=(0, 1)))
    correlation = _ratio((2 * early * late).mean(axis=0), (early**2 + late**2).mean(axis=0))
    chance = math.tanh(math.sqrt(2 * math.log(2 * columns) / (particles - 3)))
    return kept, (kept > most) | ((kept > 0.17) & (correlation > max(1 / 3, chance)))


def _ratio(above: Floats, below: Floats) -> Any:
    return above / np.where(below > 0, below, np.inf)


def youngest(model: Model) -> int:
    return YOUNGEST * model.scale.typical


def spare_steps(model: Model) -> int:
    """Work that is too little to mind, however short the run: hundredths of a second, as a rule."""
    if model.has_dear_steps:
        return 0
    if model.engine.way == "step":
        return _SPARE_STEPS * model.scale.typical
    return _SPARE_COMPILED_WORDS // max(1, model.coordinates.size) * model.scale.typical


def power_of_two(steps: float) -> int:
    """The greatest one that is at most `steps`, or 1."""
    return 1 << max(0, int(steps).bit_length() - 1)
