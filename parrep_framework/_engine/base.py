"""What every way of advancing walkers offers the driver."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import cloudpickle
import numpy as np
from numpy.typing import NDArray

from parrep_framework._engine.system_exit import explain_exit
from parrep_framework._walkers import Rules, Walkers, Way

NOT_FINITE = (
    "reached a position that is NaN or infinite, or whose label is. If the kernel integrates an "
    "equation, it has diverged: lower dt. If NaN marks a missing value in a field, give that field "
    "NaN in the start too, or use None."
)


@attrs.frozen
class Fault:
    """Why an engine stopped early. The walkers are still valid, so a checkpoint can follow."""

    message: str
    walker: int | None = None
    dephasing: bool = False
    error: BaseException | None = None
    cause: BaseException | None = None
    """The error's own cause, which pickling would drop."""

    @classmethod
    def of(cls, error: Exception, walker: int | None = None, dephasing: bool = False) -> Fault:
        hint = " If an integrator diverged, lower dt." if isinstance(error, OverflowError) else ""
        return cls(f"raised {type(error).__name__}: {error}{hint}", walker, dephasing, error)

    @classmethod
    def of_callback(cls, error: BaseException) -> Fault:
        """For what machine code could not let pass. Ctrl-C is raised again."""
        if isinstance(error, SystemExit):
            return cls(explain_exit(error), error=error)
        if not isinstance(error, Exception):
            raise error
        return cls.of(error)

    def __reduce__(self) -> tuple[Any, ...]:
        errors = portable(self.error), portable(self.cause)
        return Fault, (self.message, self.walker, self.dephasing, *errors)


def portable(error: BaseException | None) -> BaseException | None:
    """A copy of `error` that survives pickling, with its traceback as a note."""
    if error is None:
        return None
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.__notes__ = ["In the worker:\n" + "".join(traceback.format_exception(error))]
    return copy


@attrs.frozen
class Outcome:
    exits: list[Walkers]
    """With histograms' samples among them."""
    done: bool
    steps: int
    fault: Fault | None = None
    jumps: int | None = None
    """The work done for a jump process, whose `steps` are ticks."""
    samples: tuple[Any, ...] = ()
    """Those samples, once `Model.sorted_out` has binned them."""


class Engine(Protocol):
    """Advances walkers of one model. It pickles, and several threads may use it at once."""

    @property
    def way(self) -> Way: ...

    @property
    def sum_count(self) -> int: ...

    @property
    def batch_size(self) -> int:
        """That of a `BatchedKernel`, whose every call costs as much as so many steps, or else 0."""
        ...

    def sums_so_far(self, walkers: Walkers) -> NDArray[np.float64]:
        """`walkers.sums`, with the part of a wait for a jump that has passed."""
        ...

    def encode(self, positions: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
        """Users' positions in the engine's form."""
        ...

    def decode(self, positions: NDArray[Any]) -> list[Any]:
        """Copies of positions, as users know them."""
        ...

    def column(self, positions: NDArray[Any]) -> NDArray[Any]:
        """Positions as they are stored in results."""
        ...

    def stacked(self, positions: NDArray[Any]) -> Any:
        """One position whose numbers and arrays have a new first axis, if all have one form."""
        ...

    def state_of(self, position: Any) -> NDArray[Any]:
        """The state of a user's position, as the one row of a `Walkers.states`."""
        ...

    def keys(self, states: NDArray[Any]) -> list[Hashable]: ...

    def lookup_table(self, t_corr: Mapping[Hashable, int]) -> Any:
        """`Rules.t_corr`, from decorrelation times by key."""
        ...

    def advance(self, walkers: Walkers, rules: Rules, seconds: float) -> Outcome:
        """Advance `walkers` in place, until they are done or about `seconds` have passed."""
        ...
