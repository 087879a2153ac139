"""How the cores of this machine are shared among workers."""

from __future__ import annotations

import os

from parrep_framework.arguments import whole_number

MOST_WORKERS = 4096

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def checked_workers(value: int | None) -> int | None:
    return None if value is None else whole_number("workers", value, least=1, most=MOST_WORKERS)


def usable_cores() -> int:
    """The cores left to this process by its affinity mask and its container's quota."""
    import joblib

    return int(joblib.cpu_count())


def thread_limits(workers: int) -> dict[str, str]:
    """An environment that gives each worker's BLAS its share of cores, unless the user set one."""
    share = os.environ.get("OMP_NUM_THREADS") or str(max(1, usable_cores() // workers))
    return {name: os.environ.get(name, share) for name in _THREAD_VARIABLES}
