"""Checks of a kernel, a partition, a sampler or a backend against its contract."""

from parrep_framework.testing._kit import check, each_check
from parrep_framework.testing._subject import ContractError

__all__ = ["ContractError", "check", "each_check"]
