"""What passes between the main process and a worker process, whatever carries the bytes."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from parrep_framework import InputError, SimulationError
from parrep_plugins.backends._pickling import Codec, UnpicklableError

ATTEMPTS = 5
"""How often the same work may lose its worker before the run fails."""

_USE_THREADS = "or use the threads backend, which pickles nothing."


def keeps_dying(when: str, ending: str, times: int) -> SimulationError:
    return SimulationError(
        f"Workers died {times} times {when}; the last one {ending}. Either they run out of "
        "memory (use fewer workers or replicas), or the model crashes its process (run it on the "
        "serial backend with python -X faulthandler to see where)."
    )


class Sender:
    """The main process's end."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._codec = Codec()
        try:
            self.model = self._codec.dump_model(function)
        except UnpicklableError as error:
            raise InputError(
                f"The model cannot be sent to worker processes: pickling fails on the {error}. "
                f"Create that object on first use and leave it out of __getstate__, {_USE_THREADS}"
            ) from error.__cause__

    def check_loaded(self, report: bytes) -> None:
        """Raise if a `Receiver.load_report` tells of a failure."""
        try:
            self.output(report)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = "" if place.name == "load_model" else f" in {place.name} of {place.filename}"
            raise InputError(
                f"A worker process cannot unpickle the model: {type(error).__name__}: {error}"
                f"{where}. Install the same modules for the workers, or send a module along with "
                f"cloudpickle.register_pickle_by_value(module), {_USE_THREADS}"
            ) from error

    def request(self, item: object) -> bytes:
        return _dump_work(self._codec, item)

    def output(self, reply: bytes) -> Any:
        """The output in a reply. If the function raised an exception, it is raised here."""
        succeeded, content = _load_work(self._codec, reply)
        if succeeded:
            return content
        pickled, text = content
        error: object = None
        with suppress(Exception):
            error = self._codec.loads(pickled)
        if isinstance(error, BaseException):
            raise error
        raise SimulationError(f"A worker raised an exception that cannot be pickled:\n{text}")


class Receiver:
    """A worker's end. It never raises: a failure becomes a reply."""

    def __init__(self, model: bytes) -> None:
        self._codec = Codec()
        self.loaded = False
        try:
            self._function = self._codec.load_model(model)
        except BaseException as error:
            self.load_report = self._failure(error)
        else:
            self.loaded = True
            self.load_report = self._codec.dumps((True, None))

    def reply(self, request: bytes) -> bytes:
        try:
            self._codec.set_variables()
            output = self._function(_load_work(self._codec, request))
            return _dump_work(self._codec, (True, output))
        except BaseException as error:
            return self._failure(error)
        finally:
            # Workers end by SIGKILL, which would lose what a kernel has printed.
            with suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()

    def _failure(self, error: BaseException) -> bytes:
        from tblib import pickling_support

        pickled = b""
        with suppress(Exception):
            pickling_support.install(error)  # Keeps the traceback and the chain of causes.
            pickled = self._codec.dumps(error)
        return self._codec.dumps((False, (pickled, "".join(traceback.format_exception(error)))))


def _dump_work(codec: Codec, value: object) -> bytes:
    try:
        return codec.dumps(value)
    except UnpicklableError as error:
        raise InputError(
            f"Work cannot pass between processes: pickling fails on the {error}. Make positions "
            f"and labels picklable, {_USE_THREADS}"
        ) from None


def _load_work(codec: Codec, data: bytes) -> Any:
    try:
        return codec.loads(data)
    except Exception as error:
        raise InputError(
            f"Work cannot pass between processes: unpickling fails with {type(error).__name__}: "
            f"{error}. Make the classes of positions and labels importable there, {_USE_THREADS}"
        ) from error
