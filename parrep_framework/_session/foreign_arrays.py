"""A hash of a model's tensors and data frames, such as the weights of a learned potential.

`describe` gives only their type. It cannot give more, since stored runs hold hashes of its output.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import sys
from typing import Any

import cloudpickle
import numpy as np

from parrep_framework._contents import digest, is_foreign_array, leaves
from parrep_framework._engine.reachable import reach_of
from parrep_framework._fingerprint import references_of

_LIBRARIES = {"jax", "jaxlib", "torch", "pandas"}
_PASSED_OVER = int, ()


def foreign_array_settings(*parts: object) -> dict[str, str]:
    """Empty if there are none, as for most models."""
    if _LIBRARIES.isdisjoint(sys.modules):
        return {}
    finder = _Finder()
    # Pickle alone would stop at a function that it can import.
    read = [value for function in reach_of(parts).functions for _, value in references_of(function)]
    for value in (*parts, *read):
        with contextlib.suppress(Exception):
            finder.dump(value)
    if not finder.hashes:
        return {}
    combined = hashlib.sha256(b"".join(finder.hashes)).hexdigest()[:32]
    return {"arrays": f"the values in tensors and data frames, sha256:{combined}"}


class _Finder(cloudpickle.Pickler):  # type: ignore[misc]
    """It goes where pickle goes, and so passes over a cache that `__getstate__` leaves out."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.hashes: dict[bytes, None] = {}

    def reducer_override(self, value: Any) -> Any:
        homes = _LIBRARIES & {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
        if homes and is_foreign_array(value):
            self.hashes[_hash(value)] = None
            return _PASSED_OVER
        if homes and type(value).__name__ == "Generator":  # its state is a tensor, which moves on
            return _PASSED_OVER
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return _PASSED_OVER
        return super().reducer_override(value)


def _hash(array: Any) -> bytes:
    content = hashlib.sha256()
    for _, leaf in leaves(array):
        content.update(leaf.tobytes() if isinstance(leaf, np.ndarray) else b"%d" % digest(leaf))
    return content.digest()
