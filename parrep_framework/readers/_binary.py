"""NumPy, SciPy and MATLAB files. Sizes are checked before arrays are made; nothing is unpickled."""

from __future__ import annotations

import io
import struct
import warnings
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import check_entries, check_positions, parsing

Shapes = Mapping[str, tuple[int, ...]]
Chooser = Callable[[Shapes], str]

_MAT_TYPES = {*range(1, 8), 9, *range(12, 19)}
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15


def _checked_shape(file: IO[bytes]) -> tuple[int, ...]:
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    check_entries(shape, dtype.itemsize)
    return shape


def _read_array(file: IO[bytes]) -> Any:
    _checked_shape(file)
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save an array of numbers "
            "or strings, or a sparse matrix with scipy.sparse.save_npz."
        ) from None


def load_npy(data: bytes) -> Any:
    with parsing("a .npy file"):
        return _read_array(io.BytesIO(data))


def load_npz(data: bytes, choose: Chooser) -> Any:
    with parsing("a .npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError("it is a spreadsheet or an archive without arrays. Save it as CSV.")

        def member(name: str, read: Callable[[IO[bytes]], Any]) -> Any:
            with archive.open(f"{name}.npy") as file:
                return read(file)

        shapes = {name: member(name, _checked_shape) for name in names}
        if not {"format", "shape", "data"} <= shapes.keys():
            return member(choose(shapes), _read_array)
        check_positions(max(member("shape", _read_array).tolist()))
        from scipy import sparse

        return _verified(sparse.load_npz(io.BytesIO(data)))


def load_mat(data: bytes, choose: Chooser) -> Any:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 format is not read. Save it with save(..., '-v7').")
    with parsing("a MATLAB file"), warnings.catch_warnings():
        # SciPy only warns of an unreadable variable.
        warnings.simplefilter("error", UserWarning)
        if order := {b"IM": "<", b"MI": ">"}.get(data[126:128]):
            _check_tags(memoryview(data)[128:], order)
        file: Any = io.BytesIO(data)  # The type stubs know only of paths.
        listed = {name: (shape, kind) for name, shape, kind in whosmat(file)}
        name = choose({name: tuple(shape) for name, (shape, _) in listed.items()})
        shape, kind = listed[name]
        if kind == "sparse":
            check_positions(max(shape))
        elif kind in ("struct", "object", "function", "opaque", "unknown"):
            raise InputError(f"{name} is a MATLAB {kind}. Save the array as a variable of its own.")
        else:
            check_entries(shape)
        value: Any = loadmat(file, variable_names=[name], squeeze_me=True, spmatrix=False)[name]
        if kind == "char":
            return np.char.rstrip(np.atleast_1d(value))
        return _verified(value) if hasattr(value, "tocsr") else np.atleast_1d(value)


def _check_tags(elements: memoryview, order: str) -> None:
    """Walk the elements of a version 5 file: SciPy crashes on an unknown type."""
    while len(elements) >= 8:
        kind, size = struct.unpack_from(f"{order}II", elements)
        if kind >> 16:  # A small element lies within its tag.
            kind, size = kind & 0xFFFF, 0
        if kind not in _MAT_TYPES or size > len(elements) - 8:
            raise ValueError(f"an element of type {kind} and {size:,} bytes")
        if kind == _MAT_MATRIX:
            _check_tags(elements[8 : 8 + size], order)
        elements = elements[8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8) :]


def _verified(matrix: Any) -> Any:
    # SciPy's compiled routines trust the indices, and would crash on damaged ones.
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
