"""What a script must hear, though it may read only the numbers and never print its result.

It is logged, since a Python warning would stop a program that treats those as errors.
"""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterable, Iterator

from parrep_framework._results import Advice

_LOG = logging.getLogger("parrep_framework")


def announce(warnings: Iterable[Advice]) -> None:
    for advice in warnings:
        if advice.about == "answer":
            _LOG.warning("ParRep warning (%s): %s", advice.code, advice)


def announce_slowness(reasons: Iterable[str], share_done: float, work: str) -> None:
    _LOG.warning(
        "ParRep speed: %.3g%% of %s done so far. %s", 100 * share_done, work, " ".join(reasons)
    )


@contextlib.contextmanager
def announcing_with(context: str) -> Iterator[None]:
    """Begin with these words whatever this thread logs meanwhile."""
    thread = threading.get_ident()

    def prefix(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            record.msg, record.args = f"{context}: {record.getMessage()}", ()
        return True

    _LOG.addFilter(prefix)
    try:
        yield
    finally:
        _LOG.removeFilter(prefix)
