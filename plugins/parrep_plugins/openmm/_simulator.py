"""One OpenMM context. Each call loads a position, so none depends on the last."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from parrep_framework import InputError
from parrep_framework.arguments import import_extra, suggest
from parrep_plugins._atoms.cell import Floats
from parrep_plugins._atoms.kernel import Phase
from parrep_plugins.openmm._inputs import plain

_PREFERRED = {"Threads": "1", "DeterministicForces": "true"}
"""Replicas fill the cores, and sums in a fixed order let a seed repeat a run."""
_TRIAL_STEPS = 1, 2
"""Normal numbers come in pairs, and the odd one must not outlast a new seed."""
_SET_SEED = "_ZN6OpenMM20SimTKOpenMMUtilities19setRandomNumberSeedEj"
"""The C++ function that seeds the generator which all Reference contexts share."""


@attrs.frozen
class Recipe:
    system_xml: str
    parameters: Mapping[str, float]
    temperature_K: float
    timestep_fs: float
    friction_per_fs: float
    platform: str | None
    properties: Mapping[str, str]


class Simulator:
    def __init__(self, recipe: Recipe) -> None:
        openmm = import_extra("openmm", "openmm")
        self._parameters = recipe.parameters
        system = openmm.XmlSerializer.deserialize(recipe.system_xml)
        self._integrator = openmm.LangevinMiddleIntegrator(
            recipe.temperature_K, 1000 * recipe.friction_per_fs, recipe.timestep_fs / 1000
        )
        failures = []
        for platform in _platforms(openmm, recipe.platform):
            known = platform.getPropertyNames()
            preferred = {key: value for key, value in _PREFERRED.items() if key in known}
            self.platform: str = platform.getName()
            self.properties = {**preferred, **recipe.properties}
            try:
                self._context = openmm.Context(system, self._integrator, platform, self.properties)
            except openmm.OpenMMException as error:
                failures.append(f"On {self.platform}, OpenMM says: {error}")
            else:
                self._set_seed: Callable[[int], object] | None = None
                self._may_find_shortcut = self.platform == "Reference"
                return
        raise InputError(f"The system cannot be simulated. {' '.join(failures)}")

    def run(self, x: Phase, steps: int, seed: int) -> Phase:
        if self._may_find_shortcut:
            self._may_find_shortcut = False
            self._try_shortcut(x)
        if self._set_seed is None:
            return self._run_as_documented(x, steps, seed)
        return self._run_by_shortcut(x, steps, seed, self._set_seed)

    def _run_as_documented(self, x: Phase, steps: int, seed: int) -> Phase:
        self._integrator.setRandomNumberSeed(seed)
        self._context.reinitialize()  # a seed is read only then
        state = self._state_after(x, steps)
        return np.array([plain(state.getPositions(True)), plain(state.getVelocities(True))])

    def _run_by_shortcut(
        self, x: Phase, steps: int, seed: int, set_seed: Callable[[int], object]
    ) -> Phase:
        """Without a new set-up or units, which cost a small molecule 50 time steps or more."""
        set_seed(seed)
        self._context.setTime(0)
        self._context.setStepCount(0)
        state, phase = self._state_after(x, steps), np.empty(x.shape)
        state._getVectorAsNumpy(state.Positions, phase[0])
        state._getVectorAsNumpy(state.Velocities, phase[1])
        return phase

    def _try_shortcut(self, x: Phase) -> None:
        """OpenMM promises no part of it, so it must first repeat the documented way to the bit."""
        from openmm import _openmm

        usual = [self._run_as_documented(x, count, 1) for count in _TRIAL_STEPS]
        try:
            set_seed = ctypes.CFUNCTYPE(None, ctypes.c_uint32)(
                (_SET_SEED, ctypes.CDLL(_openmm.__file__))
            )
            short = [self._run_by_shortcut(x, count, 1, set_seed) for count in _TRIAL_STEPS]
        except (AttributeError, OSError, TypeError):
            return
        if np.array_equal(usual, short):
            self._set_seed = set_seed

    def _state_after(self, x: Phase, steps: int) -> Any:
        self._load(x[0])
        self._context.setVelocities(x[1])
        self._integrator.step(steps)
        return self._context.getState(getPositions=True, getVelocities=True)

    def energy(self, positions: Floats) -> float:
        if self.platform != "Reference":
            self._context.reinitialize()  # a kept neighbour list would set the order of the sums
        self._load(positions)
        return float(plain(self._context.getState(getEnergy=True).getPotentialEnergy()))

    def constrained(self, positions: Floats) -> Floats:
        """With the constraints met and the virtual sites in place."""
        self._load(positions)
        self._context.applyConstraints(self._integrator.getConstraintTolerance())
        return plain(self._context.getState(getPositions=True).getPositions(True))

    def in_box(self, positions: Floats) -> Floats:
        """With each molecule whole, and its centre in the periodic box."""
        self._load(positions)
        state = self._context.getState(getPositions=True, enforcePeriodicBox=True)
        return plain(state.getPositions(True))

    def _load(self, positions: Floats) -> None:
        for name, value in self._parameters.items():
            self._context.setParameter(name, value)
        self._context.setPositions(positions)


def _platforms(openmm: Any, name: str | None) -> list[Any]:
    """The one that is named, or all with the fastest first."""
    found = list(map(openmm.Platform.getPlatform, range(openmm.Platform.getNumPlatforms())))
    by_name = {platform.getName(): platform for platform in found}
    if name is None:
        return sorted(found, key=lambda platform: -platform.getSpeed())
    if name not in by_name:
        raise InputError(f"platform {name!r} is not installed here. {suggest(name, by_name)}")
    return [by_name[name]]
