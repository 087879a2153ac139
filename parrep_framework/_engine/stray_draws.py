"""Notices a model that draws from a generator other than the `rng` that its step is given."""

from __future__ import annotations

import ctypes
import dis
import functools
import inspect
import os
import pickle
import random
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from parrep_framework._engine.reachable import Reach, reach_of

_RESEEDING = {"seed", "manual_seed", "set_state", "setstate", "set_rng_state"}
_TWISTER_BYTES = 4 * 625
"""624 words, and the place among them."""
_CONSEQUENCE = (
    "so the seed does not decide the result, and a resumed run differs from a whole one. Take "
    "every random number from rng, as in rng.normal(), or pass random_state=rng to SciPy."
)
_UNUSED_RNG = (
    "The step runs without its rng. If it has a generator of its own, as C or Fortran code may, "
    "the seed does not decide the result, and a second process may repeat the draws of the first. "
    "Workers also lack what the script has set within such code, and cannot be checked for it. "
    "Seed that generator from rng in each step."
)


class StrayDraws:
    """It watches the generators' states, since code may name one that it never uses."""

    def __init__(self, kernel: Any, *others: object, home: int | None = None) -> None:
        self._components, self._home = (kernel, *others), home or os.getpid()
        self._drawn_from: set[str] = set()
        self.is_resumed = False

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(StrayDraws, home=self._home), self._components

    @functools.cached_property
    def _reach(self) -> Reach:
        return reach_of(self._components)

    @functools.cached_property
    def _generators(self) -> dict[int, tuple[str, Any]]:
        if self._reach.names & _RESEEDING:
            return {}  # seeding it from rng is how a step drives a library that has its own
        kinds: tuple[type, ...] = np.random.Generator, np.random.RandomState, random.Random
        shared = {module.__name__: module.random.__self__ for module in (np.random, random)}
        torch: Any = sys.modules.get("torch")
        if hasattr(torch, "default_generator"):
            kinds, shared["torch"] = (*kinds, torch.Generator), torch.default_generator
        found = [
            (f"the random generator {name!r}", value)
            for name, value in self._reach.values
            if isinstance(value, kinds) and not isinstance(value, random.SystemRandom)
        ]
        found += [(f"the global generator of {name}", value) for name, value in shared.items()]
        return {id(generator): (name, generator) for name, generator in found}

    @property
    def is_in_worker(self) -> bool:
        return os.getpid() != self._home

    @property
    def may_repeat(self) -> bool:
        """A worker has copies of the generators, and a script that resumes seeds them as before."""
        return self.is_in_worker or self.is_resumed

    def states(self) -> list[object]:
        return [_state(generator) for _, generator in self._generators.values()]

    def saved(self) -> list[Any]:
        """For `restore`. It takes longer than `states`."""
        return [_accessors(generator)[0]() for _, generator in self._generators.values()]

    def restore(self, saved: list[Any]) -> None:
        for (_, generator), state in zip(self._generators.values(), saved, strict=False):
            _accessors(generator)[1](state)

    def compare(self, before: list[object]) -> None:
        """Take in which generators have moved since `states` gave `before`."""
        for (name, generator), state in zip(self._generators.values(), before, strict=True):
            if name not in self._drawn_from and _state(generator) != state:
                self._drawn_from.add(name)
                if self.may_repeat:
                    _seed_afresh(generator)

    @property
    def notes(self) -> list[str]:
        if self._drawn_from:
            return [f"The model drew from {' and '.join(sorted(self._drawn_from))}, {_CONSEQUENCE}"]
        # Nothing can watch a generator made within the step, or one in compiled code.
        return [_UNUSED_RNG] if ignores_rng(self._components[0]) else []


def _state(generator: Any) -> object:
    if isinstance(generator, random.Random):
        return generator.getstate()
    is_legacy = isinstance(generator, np.random.RandomState)
    if not is_legacy and not isinstance(generator, np.random.Generator):
        return generator.get_state().numpy().tobytes()  # PyTorch's
    bits = generator._bit_generator if is_legacy else generator.bit_generator
    if isinstance(bits, np.random.MT19937):  # its `state` takes 30 µs to make
        return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES)
    return pickle.dumps(bits.state)


def _accessors(generator: Any) -> tuple[Callable[[], Any], Callable[[Any], object]]:
    """The functions that get and set its whole state."""
    if isinstance(generator, random.Random):
        return generator.getstate, generator.setstate
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        return lambda: bits.state, functools.partial(setattr, bits, "state")
    if isinstance(generator, np.random.RandomState):
        return functools.partial(generator.get_state, legacy=False), generator.set_state
    return generator.get_state, generator.set_state


def _seed_afresh(generator: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)().state
    else:
        generator.seed()


def ignores_rng(kernel: Any) -> bool:
    step = kernel.step if hasattr(kernel, "step") else kernel.jump
    step = getattr(step, "py_func", step)
    code, place = getattr(step, "__code__", None), 1 + inspect.ismethod(step)
    if code is None or code.co_argcount <= place:
        return False
    # Python 3.13 joins two loads in one instruction.
    loads = [op.argval for op in dis.get_instructions(code) if "LOAD" in op.opname]
    read = [name for load in loads for name in (load if isinstance(load, tuple) else [load])]
    return code.co_varnames[place] not in read
