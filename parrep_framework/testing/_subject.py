"""What is being checked, and what the checks of several protocols share."""

from __future__ import annotations

import functools
import math
import pickle
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import cloudpickle
import numpy as np

from parrep_framework._engine.stepwise import private_copy
from parrep_framework._errors import ParRepError

FALSE_ALARM = 1e-6
"""The chance that a statistical check fails a correct component."""
PATH_STEPS = 24


class ContractError(ParRepError, AssertionError):
    """A component breaks its contract."""


class Skip(Exception):
    """A check does not apply, for this reason."""


@attrs.frozen(slots=False, eq=False)
class Subject:
    component: Any
    kernel: Any = None
    partition: Any = None
    given_start: Any = None
    given_positions: Sequence[Any] = ()

    @property
    def start(self) -> Any:
        convert = getattr(self.kernel, "position", lambda x: x)
        return private_copy(convert(private_copy(self.given_start)))

    @functools.cached_property
    def positions(self) -> list[Any]:
        """Those given, then a short path of the kernel."""
        return [*self.given_positions, *(path(self.kernel, self.start) if self.kernel else [])]


def generator(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def path(kernel: Any, start: Any) -> list[Any]:
    """Step number n draws from `generator(n)`, so that any step can be taken again alone."""
    positions = [start]
    for number in range(PATH_STEPS):
        following = kernel.step(private_copy(positions[-1]), generator(number))
        positions.append(private_copy(following))
    return positions


def shipped(value: Any, what: str) -> Any:
    """`value` as a worker process would receive it."""
    try:
        return pickle.loads(cloudpickle.dumps(value))
    except Exception as error:
        raise ContractError(
            f"{what} does not pickle ({type(error).__name__}: {error}), so it cannot reach a "
            "worker. Create locks, files and connections on first use, and leave them out of "
            "__getstate__."
        ) from error


def refuse_global_randomness(work: Callable[[], object], remedy: str) -> None:
    def states() -> list[object]:
        return [np.random.get_state(), random.getstate()]  # noqa: NPY002

    before = states()
    work()
    for module, old, new in zip(("numpy.random", "random"), before, states(), strict=True):
        if not same(old, new):
            raise ContractError(f"It uses the global state of {module}. {remedy}")


def same(a: Any, b: Any) -> bool:
    """Equality by content, also of arrays and of objects that define none."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and same(a.tolist(), b.tolist())
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, float) and isinstance(b, float) and math.isnan(a):
        return math.isnan(b)
    if any("__eq__" in vars(kind) for kind in type(a).__mro__[:-1]):
        try:
            return bool(a == b)
        except ValueError:  # it compares fields that are arrays
            pass
    states = a.__getstate__(), b.__getstate__()
    return a is b or (type(a).__name__ == type(b).__name__ and same(*states))


def shown(x: object) -> str:
    text = " ".join(repr(x).split())
    return text if len(text) <= 80 else text[:77] + "..."
