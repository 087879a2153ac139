"""`sys.exit()` in a model, which would end the program with no results and perhaps status 0."""

from __future__ import annotations

import contextlib
import signal
import traceback
from collections.abc import Iterator

from parrep_framework._errors import SimulationError


def explain_exit(error: SystemExit) -> str:
    """What to say of it, after the culprit. A signal handler's is meant, and is raised again."""
    handlers = [getattr(signal.getsignal(n), "__code__", None) for n in signal.valid_signals()]
    if any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__)):
        raise error
    code = "" if error.code is None else repr(error.code)
    return f"called sys.exit({code}). To end a run in some state, name that state in `until`."


@contextlib.contextmanager
def exit_is_an_error() -> Iterator[None]:
    try:
        yield
    except SystemExit as error:
        raise SimulationError(f"The model {explain_exit(error)}") from error
