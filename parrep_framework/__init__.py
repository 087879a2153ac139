"""The parallel replica method for long trajectories of metastable Markov chains."""

from parrep_framework._components import Component, hookimpl
from parrep_framework._errors import (
    InputError,
    Interrupted,
    ParRepError,
    SimulationError,
    StorageError,
)
from parrep_framework._protocols import Backend, MarkovKernel, QSDSampler, StatePartition, Workers
from parrep_framework._results import (
    Advice,
    Average,
    Column,
    Details,
    Estimate,
    Exits,
    RunInfo,
    Steps,
    Trajectory,
    Visit,
)

__all__ = [
    "Advice",
    "Average",
    "Backend",
    "Column",
    "Component",
    "Details",
    "Estimate",
    "Exits",
    "InputError",
    "Interrupted",
    "MarkovKernel",
    "ParRepError",
    "QSDSampler",
    "RunInfo",
    "SimulationError",
    "StatePartition",
    "Steps",
    "StorageError",
    "Trajectory",
    "Visit",
    "Workers",
    "hookimpl",
]
