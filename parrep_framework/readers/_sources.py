"""Tell a file's format by its content, and load it."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import os
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError, suggest
from parrep_framework.readers._binary import Shapes, load_mat, load_npy, load_npz
from parrep_framework.readers._checks import MOST_BYTES, check_entries, parsing
from parrep_framework.readers._market import load_market
from parrep_framework.readers._text import decode, read_bytes

Fits = Callable[[str, tuple[int, ...]], bool]

_FOREIGN = {
    b"\x89HDF": "an HDF5 file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[[\s\[]*([-\d"{\]]|null|NaN|Infinity))')


@attrs.frozen
class Delimited:
    """Text whose layout depends on what it is read for."""

    text: str


def load(source: object, *, array: str | None, encoding: str | None, fits: Fits) -> Any:
    """The content of `source` if it is a path, or else `source` itself.

    Without `array`, a file of several arrays gives the only one whose name and shape `fits`.
    """
    chosen = False

    def choose(shapes: Shapes) -> str:
        nonlocal chosen
        chosen = True
        return _choose(shapes, array, fits)

    content: Any = source
    if isinstance(source, str | os.PathLike):
        content = _load_file(source, choose, encoding)
    elif getattr(source, "format", None) == "dok":  # A sparse matrix that is also a dict.
        content = content.tocoo()
    if isinstance(content, dict) and (array is not None or _is_bundle(content)):
        content = content[choose({str(key): _json_shape(v) for key, v in content.items()})]
    if array is not None and not chosen:
        raise InputError(f"it holds no named arrays, so remove array = {array!r}.")
    return content


def _load_file(
    path: str | os.PathLike[str], choose: Callable[[Shapes], str], encoding: str | None
) -> Any:
    data = _uncompressed(read_bytes(path))
    suffix = os.path.splitext(path)[1].lower()
    if not data:
        raise InputError("the file is empty. Save it again.")
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}. Save the numbers as CSV, .npy or .npz.")
    if data.startswith(b"\x93NUMPY"):
        return load_npy(data)
    if data.startswith(b"PK\x03\x04"):
        return load_npz(data, choose)
    if data[126:128] in (b"IM", b"MI") and b"\0" in data[124:126]:
        return load_mat(data, choose)
    # Version 4 has no signature, a cut file has lost it, and save -ascii writes text.
    if suffix == ".mat" and (b"\0\0\0" in data[:20] or data.startswith(b"MATLAB")):
        return load_mat(data, choose)
    if suffix in (".npy", ".npz"):
        raise InputError(f"it is damaged or not a {suffix} file. Save or copy it again.")
    text = decode(data, encoding)
    if re.match(r"\s*%+MatrixMarket", text, re.IGNORECASE):
        return load_market(text)
    if suffix == ".mtx":
        raise InputError(
            "its first line is no Matrix Market banner. Start it with, for example, "
            "%%MatrixMarket matrix coordinate real general."
        )
    if suffix == ".json" or _JSON_START.match(text):
        with parsing("JSON"):
            return json.loads(text, object_pairs_hook=_without_repeats)
    return Delimited(text)


def _uncompressed(data: bytes) -> bytes:
    is_gzip = data.startswith(b"\x1f\x8b")
    if not is_gzip and not re.match(rb"BZh\d1AY&SY", data):
        return data
    packed = io.BytesIO(data)
    plain = bytearray()
    with parsing("a compressed file"), gzip.open(packed) if is_gzip else bz2.open(packed) as file:
        while chunk := file.read(2**24):
            plain += chunk
            if len(plain) > MOST_BYTES:
                raise InputError(f"it unpacks past the limit of {MOST_BYTES:,} bytes.")
    return bytes(plain)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key {key!r} appears twice. Keep one.")
        content[key] = value
    return content


def _is_bundle(content: dict[Any, Any]) -> bool:
    """Whether an object holds named arrays, and is not itself a table."""
    return not {"index", "data"} <= content.keys() and any(map(_json_shape, content.values()))


def _json_shape(value: object) -> tuple[int, ...]:
    shape = []
    while isinstance(value, list) and value:
        shape.append(len(value))
        value = value[0]
    return (*shape, *getattr(value, "shape", ()))


def _choose(shapes: Shapes, array: str | None, fits: Fits) -> str:
    if array is not None:
        if not isinstance(array, str) or array not in shapes:
            raise InputError(f"it has no array named {array!r}. {suggest(str(array), shapes)}")
        return array
    if not shapes:
        raise InputError("it holds no arrays. Save it again.")
    fitting = [name for name, shape in shapes.items() if len(shapes) == 1 or fits(name, shape)]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    example = (fitting or list(shapes))[0]
    raise InputError(f'it holds several arrays: {listed}. Choose one, as in array = "{example}".')


def dense(content: Any) -> Any:
    """`content`, as an ndarray if it is sparse."""
    if not hasattr(content, "tocsr"):
        return content
    check_entries(content.shape)
    return content.toarray()


def as_floats(content: Any) -> NDArray[np.float64]:
    """An array or nested lists as float64. The result may share memory with `content`."""
    if isinstance(content, np.ma.MaskedArray):
        content = np.ma.filled(content.astype(float), np.nan)
    check_rectangular(content)
    try:
        values = np.asarray(content)
        if values.dtype.kind in "biufOUS" and values.ndim:
            return values.astype(np.float64, copy=False)
        found = f"values of type {values.dtype}" if values.ndim else type(content).__name__
    except (ValueError, TypeError, OverflowError) as error:
        found = f"something else ({error})"
    raise InputError(f"expected an array of real numbers, got {found}.")


def check_rectangular(content: object) -> None:
    if isinstance(content, list | tuple) and content and _length(content[0]) is not None:
        for row, cells in enumerate(content):
            if _length(cells) != len(content[0]):
                raise InputError(
                    f"it is ragged: row 0 has {len(content[0])} entries and row {row} has "
                    f"{_length(cells) or 1}. Give every row the same number."
                )


def _length(row: object) -> int | None:
    if isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim):
        return len(row)
    return None
