"""The state of each position, from any source."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from parrep_framework._errors import InputError
from parrep_framework.readers._checks import check_choice, naming
from parrep_framework.readers._label_text import parse_labels
from parrep_framework.readers._names import as_names, check_distinct, is_counting
from parrep_framework.readers._sources import Delimited, check_rectangular, dense, load


@attrs.frozen(eq=False)
class Labelling:
    """Position `i` has the label `labels[index[i]]`, or none where `index[i]` is -1."""

    index: NDArray[np.int64]
    labels: tuple[int | str, ...]
    """The distinct labels: integers in order, then names in order."""
    names: tuple[str, ...] | None = None
    """The row name that the source gave beside each label, if any."""
    _origin: str = attrs.field(default="labels", repr=False, alias="origin")

    def aligned(self, size: int, names: Sequence[str] | None = None) -> Labelling:
        """These labels for a matrix of `size` rows, in the order of its row `names`.

        Raises InputError if their number is wrong, or if both have names and these differ.
        """
        index = self.index.ravel()
        if len(index) != size or size not in self.index.shape:
            found = " × ".join(f"{length:,}" for length in self.index.shape)
            remedy = "Give one label for each row, with -1 for no state."
            if len(index) == size + 1:
                remedy += " If the first is a header, set header = true."
            elif self.index.shape == (size, 2):
                remedy += ' If the first column holds row names, set layout = "named".'
            raise InputError(
                f"{self._origin}: it has {found} labels, but the matrix has {size:,} rows. {remedy}"
            )
        if self.names is None or names is None:
            return attrs.evolve(self, index=index)
        place = {name: i for i, name in enumerate(self.names)}
        missing = [name for name in names if name not in place]
        if not missing:
            index = index[[place[name] for name in names]]
        elif not is_counting(self.names) and not is_counting(names):
            raise InputError(
                f"{self._origin}: it has no label for the matrix's row {missing[0]!r}. "
                "Use the same row names in both."
            )
        return attrs.evolve(self, index=index, names=tuple(names))


def read_labels(
    source: object,
    *,
    array: str | None = None,
    layout: Literal["list", "named", "table"] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> Labelling:
    """Read integers or names, one for each position. -1, None and NaN mean no state.

    Args:
        source: A path, an array or sequence of any shape, a series, or `{row name: label}`.
        array: Which array to take from a file of several.
        layout: Whether each line of text is one label, a row name and a label, or a row of a
            lattice.
        header: Whether the text starts with a header.
        encoding: The encoding of a text file that has no byte-order mark.
    """
    check_choice("layout", layout, None, "list", "named", "table")
    check_choice("header", header, None, True, False)
    with naming(source, "labels") as origin:
        content = load(source, array=array, encoding=encoding, fits=lambda key, _: key == "labels")
        return attrs.evolve(labelling_of(content, header=header, layout=layout), origin=origin)


def labelling_of(content: Any, *, header: bool | None, layout: str | None) -> Labelling:
    names = None
    if isinstance(content, Delimited):
        content, names = parse_labels(content.text, header=header, layout=layout)
    elif isinstance(content, dict) and {"index", "data"} <= content.keys():
        content, names = content["data"], as_names(np.ravel(content["index"]).tolist())
    elif isinstance(content, dict):
        content, names = list(content.values()), as_names(content)
    elif hasattr(content, "to_numpy"):
        names = as_names(content.index) if hasattr(content, "index") else None
        content = content.to_numpy()
    index, labels = _factorise(dense(content))
    if names is None or len(names) != index.size:
        return Labelling(index, labels)
    check_distinct(names)
    index = index.ravel()
    if all(name.isdecimal() and len(name) < 20 for name in names):
        # Row numbers in another order, as in a frame that was sorted by label.
        order = np.argsort([int(name) for name in names])
        if is_counting(ordered := [names[i] for i in order]):
            index, names = index[order], ordered
    return Labelling(index, labels, tuple(names))


def _factorise(content: Any) -> tuple[NDArray[np.int64], tuple[int | str, ...]]:
    check_rectangular(content)
    if isinstance(content, np.ma.MaskedArray):
        content = content.tolist()
    try:
        values = np.asarray(content, dtype=None if isinstance(content, np.ndarray) else object)
    except ValueError as error:
        raise InputError(f"it is ragged ({error}). Give every row the same length.") from None
    if not values.ndim or not values.size:
        raise InputError(f"expected one label for each position, got {content!r:.60}.")
    if values.dtype.kind in "biufUS":
        unique, codes = np.unique(values.ravel(), return_inverse=True)
        distinct = unique.tolist()
    else:
        seen: dict[object, int] = {}
        try:
            codes = np.array([seen.setdefault(value, len(seen)) for value in values.flat])
        except TypeError:
            raise InputError("it is ragged or nested. Give one integer or name a place.") from None
        distinct = list(seen)

    plain: list[int | str | None] = []
    for code, value in enumerate(distinct):
        try:
            plain.append(_plain(value))
        except ValueError:
            raise InputError(
                f"the label of position {int((codes == code).argmax())} is {value!r:.60}. "
                "Use whole numbers or names, and -1 for no state."
            ) from None
    present = {label for label in plain if label is not None}
    labels = tuple(sorted(present, key=lambda label: (isinstance(label, str), label)))
    place = {label: i for i, label in enumerate(labels)}
    recoded = np.array([-1 if label is None else place[label] for label in plain], dtype=np.int64)
    return recoded[codes].reshape(values.shape), labels


def _plain(value: object) -> int | str | None:
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, str):
        # NumPy turns -1 into "-1" in an array of names.
        return None if value in ("", "-1") else str(value)
    if isinstance(value, numbers.Integral | np.bool_):
        return None if value == -1 else int(value)
    if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
        return None
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return _plain(int(float(value)))
    raise ValueError(value)
