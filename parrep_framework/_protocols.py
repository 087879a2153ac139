"""The contracts of kernels, partitions and backends. That of samplers is in `_sampling`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast

import numpy as np

from parrep_framework._errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

X = TypeVar("X")
S = TypeVar("S", bound=Hashable)
X_contra = TypeVar("X_contra", contravariant=True)
S_co = TypeVar("S_co", bound=Hashable, covariant=True)
Item = TypeVar("Item")
Output = TypeVar("Output")
Item_contra = TypeVar("Item_contra", contravariant=True)
Output_co = TypeVar("Output_co", covariant=True)


class MarkovKernel(Protocol[X]):
    """One step of a time-homogeneous Markov chain on picklable positions.

    Optional members, each looked up by name:

    - `start` serves a run file that gives none.
    - `position(value) -> X` checks a user's start and converts it, or raises `InputError`.
    - `lane_step(x) -> LaneStep` gives the same chain in the form of `parrep_framework.lanes`,
      which is then compiled in place of `step`.
    - `step_batch` and `batch_size` make it a `BatchedKernel`.
    - `matrix_form(partition, start)` gives the matrix that `parrep_framework.exact` analyses.
    - `shape` and `names` give the extent and the row names of positions that index an array.
    - `vocabulary`, a `parrep_framework.formulas.Vocabulary`, offers names and functions to
      formulas, and tells partitions where the coordinates are and whether they are periodic.
    - `time_per_step` is the model's time in one step, and `time_unit` its name, such as "ps". Times
      are then shown in that unit too, and the length of a run may be given in it.
    - `tabulate(source)` reads an observable's file or array, as a value for each such position.
    - `notes_on_start(value)` gives sentences on how a user's start was understood.
    - `finite = True` says that this matrix is the whole chain, so that it can decide t_corr.
    - `notes`, a sequence of strings, is copied into the result.
    - `calls_engine = True` says that the step's work is done by another program, such as LAMMPS.
      It is then not compiled, by default moves to processes at once, and is spared the checks that
      are made only because they cost little.
    - `write_transitions(path, result, partition)` is called when a stored run is finished. It adds
      .pdb or .xyz to the path, and writes the structures there.

    A subclass with its own `step` inherits none of `lane_step`, `step_batch`, `matrix_form` and
    `finite`.
    """

    def step(self, x: X, rng: np.random.Generator, /) -> X:
        """Draw the next position.

        All randomness comes from `rng`, and nothing is remembered between calls. The method may
        change `x` in place and return it.

        Args:
            x: The current position.
            rng: The source of all random numbers.
        """
        ...


class BatchedKernel(MarkovKernel[X], Protocol[X]):
    """A `MarkovKernel` that moves many positions in one call, as a GPU or a neural network needs.

    Inherit from it, and define `batch_size` and `step_batch`. `step` is then provided.
    """

    if TYPE_CHECKING:  # a real property would keep a subclass from setting it

        @property
        def batch_size(self) -> int:
            """The length of every batch. One with fewer replicas is filled up with copies."""
            ...

    def step_batch(
        self, xs: Sequence[X], rngs: Sequence[np.random.Generator], /
    ) -> Sequence[X] | NDArray[Any]:
        """Draw the next position from each of `xs`. An array is read along its first axis.

        Row i depends on `xs[i]` and `rngs[i]` alone, and by the same law for every i. Nothing is
        remembered between calls. The method may change the positions in place and return them.

        Args:
            xs: The current positions, `batch_size` of them.
            rngs: For each, the source of all its random numbers.
        """
        raise NotImplementedError

    def step(self, x: X, rng: np.random.Generator, /) -> X:
        """One position, at the cost of a whole batch.

        Args:
            x: The current position.
            rng: The source of all random numbers.
        """
        return copy.deepcopy(padded_step(self, {0: (x, rng)})[0])


def padded_step(
    kernel: BatchedKernel[X], rows: Mapping[int, tuple[X, np.random.Generator]]
) -> Sequence[X]:
    """`step_batch` of a batch that has these rows, and copies of one of them in the others."""
    if not hasattr(kernel, "batch_size"):
        raise InputError("A kernel with step_batch needs batch_size, the length of its batches.")
    size, (filler, _) = kernel.batch_size, next(iter(rows.values()))
    spare = np.random.Generator(np.random.SFC64(0)) if len(rows) < size else None
    batch = [rows.get(row) or (copy.deepcopy(filler), spare) for row in range(size)]
    xs, rngs = map(list, zip(*batch, strict=True))
    moved: Any = kernel.step_batch(xs, rngs)
    moved = np.asarray(moved) if hasattr(moved, "__array__") else moved
    is_sized = isinstance(moved, Sequence) or np.ndim(moved) > 0
    if not is_sized or len(moved) != size:
        found = f"{len(moved)} of them" if is_sized else repr(moved)
        raise InputError(
            f"step_batch must return {size} positions, one for each that it is given, and "
            f"returned {found}."
        )
    return cast("Sequence[X]", moved)


class JumpKernel(Protocol[X]):
    """One jump of a time-homogeneous Markov process in continuous time.

    It has `jump` and no `step`. Every time that a run takes or gives is then in the unit of the
    waiting times. Its optional members are those of a `MarkovKernel`, but for `lane_step`
    and `time_per_step`. A `matrix_form` comes from `MatrixForm.of_rates`.
    """

    def jump(self, x: X, rng: np.random.Generator, /) -> tuple[X, float]:
        """Draw the next position, and the time that is spent at `x` before it.

        That time is exponential, with a rate that depends on `x` alone, and is independent of the
        next position. It is `math.inf` where there is no way out. All randomness comes from `rng`,
        and nothing is remembered between calls. The method may change `x` in place and return it.

        Args:
            x: The current position.
            rng: The source of all random numbers.
        """
        ...


class StatePartition(Protocol[X_contra, S_co]):
    """Disjoint sets of positions, each named by a hashable label.

    Optional members, each looked up by name:

    - `for_kernel(kernel)` gives a copy that reads positions by the kernel's `vocabulary`.
    - `for_resume(stored)` gives the partition with which a stored run goes on. `stored` is its
      entry in that run's settings. So a later version can keep the labels of an earlier one.
    - `validate(kernel)` raises `InputError` if the partition does not fit the kernel.
    - `lane_value(x) -> LaneValue` gives the same test in the form of `parrep_framework.lanes`.
    - `states_of(positions)` labels an array of positions at once, which speeds up exact analysis.
    - `all_states()` lists every label, so that a misspelt one in `until` or `t_corr` is caught.
    - `bounds(state)` gives the lower and upper corner of a state that is a box, for quadrature.
    - `notes`, a sequence of strings, is copied into the result.

    A subclass with its own `state_of` inherits none of `lane_value`, `states_of`, `all_states`
    and `bounds`.
    """

    def state_of(self, x: X_contra, /) -> S_co | None:
        """The label of the state that holds `x`, or None. It depends on `x` alone.

        Args:
            x: A position.
        """
        ...


class Workers(Protocol[Item_contra, Output_co]):
    """A running pool that applies one function.

    Optional members, each looked up by name:

    - `exchange(items, seconds) -> outputs` starts `items`, a mapping from numbers to items, and
      returns the outputs that have arrived since the last call, under their items' numbers. If none
      has, it waits up to `seconds` for one. The driver then keeps up to twice `count` items out, so
      that workers go on while replies travel. Without it, every `map` ends at a barrier.
    - `lend(call)` starts `call()` on another thread of this process, and returns at once. Compiled
      lanes then hand over their rounds without the GIL. `map` must work while threads are lent.
    """

    @property
    def count(self) -> int:
        """How many items can run at once, at least 1. It may change between calls of `map`."""
        ...

    def map(self, items: Sequence[Item_contra], /) -> Sequence[Output_co]:
        """Apply the function to every item, and return the outputs in the order of the items.

        The function may change its item, so work is redone only on a fresh copy. An exception
        that it raises is raised here, and the pool stays usable.

        Args:
            items: The pieces of work.
        """
        ...


class Backend(Protocol):
    """Where the work runs. The choice of backend does not affect the result."""

    def start(
        self, function: Callable[[Item], Output], /
    ) -> AbstractContextManager[Workers[Item, Output]]:
        """Start the workers, as a context manager.

        Args:
            function: What the workers apply to each item. It holds the model, so send it to each
                worker only once.
        """
        ...
