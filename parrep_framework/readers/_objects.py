"""Matrices held in Python or JSON objects. Other libraries' classes are known by their shape."""

from __future__ import annotations

from typing import Any

import numpy as np

from parrep_framework._errors import InputError
from parrep_framework.readers._layout import Named, from_triplets, with_names
from parrep_framework.readers._names import as_names
from parrep_framework.readers._sources import as_floats, dense


def from_object(content: Any, *, layout: str | None, first_index: int | None) -> Named:
    if hasattr(content, "fetch_model"):  # A deeptime estimator.
        content = content.fetch_model()
        if content is None:
            raise InputError("the estimator has no model yet. Call its fit method first.")
    for attribute in ("transition_matrix", "count_matrix", "P"):
        if getattr(content, attribute, None) is not None and not hasattr(content, "columns"):
            return Named(_square(getattr(content, attribute)), _model_names(content))

    rows = columns = None
    if hasattr(content, "columns") and hasattr(content, "to_numpy"):
        columns = as_names(content.columns)
        rows = as_names(content.index) if hasattr(content, "index") else None
        content = content.to_numpy()
    elif isinstance(content, dict) and {"index", "data"} <= content.keys():
        rows, columns = (_listed(content, key) for key in ("index", "columns"))
        content = content["data"]
    elif isinstance(content, dict):
        return _from_mapping(content)
    elif isinstance(content, list) and content and all(isinstance(r, dict) for r in content):
        columns = as_names(content[0])
        content = [[record.get(key) for key in content[0]] for record in content]

    if layout == "triplets":
        return from_triplets(as_floats(dense(content)), first_index)
    values = _square(content)
    if any(names is not None and len(names) != values.shape[0] for names in (rows, columns)):
        raise InputError(f"it needs one name for each of its {values.shape[0]} rows and columns.")
    return with_names(values, rows, columns) if rows or columns else Named(values)


def _listed(content: dict[str, Any], key: str) -> list[str] | None:
    return as_names(content[key]) if isinstance(content.get(key), list) else None


def _square(content: Any) -> Any:
    values: Any = content if hasattr(content, "tocsr") else as_floats(content)
    shape = values.shape
    if shape == (1,):
        return values.reshape(1, 1)
    if len(shape) == 2 and shape[0] == shape[1] > 0:
        return values
    remedy = "Give it one row and one column for each position."
    if len(shape) == 1 and shape[0]:
        remedy = "If it is a discrete trajectory, set lag = 1 or more."
    elif shape[1:] == (3,):
        remedy = 'If its rows are row-column-value triplets, set layout = "triplets".'
    raise InputError(f"its shape is {shape}, which is not square. {remedy}")


def _model_names(model: Any) -> list[str] | None:
    """QuantEcon's state values, or the symbols left in a deeptime model of a subset of states."""
    keys = getattr(model, "state_values", None)
    if keys is None:
        keys = getattr(getattr(model, "count_model", model), "state_symbols", None)
    if keys is None or np.ndim(keys) != 1:
        return None
    names = as_names(np.asarray(keys).tolist())
    is_numbering = names == [str(i) for i in range(len(names))]
    return None if is_numbering or len(set(names)) < len(names) else names


def _from_mapping(content: dict[Any, Any]) -> Named:
    """`{from: {to: probability}}`, in which zeros may be left out."""
    from scipy import sparse

    if not content or not all(isinstance(row, dict) for row in content.values()):
        raise InputError("it holds no matrix. Write a list of rows, or {from: {to: probability}}.")
    keys = dict.fromkeys([*content, *(key for row in content.values() for key in row)])
    place = {key: i for i, key in enumerate(keys)}
    rows = [place[key] for key, row in content.items() for _ in row]
    columns = [place[key] for row in content.values() for key in row]
    values = as_floats([value for row in content.values() for value in row.values()])
    if values.ndim != 1:
        raise InputError("it holds several objects. Choose one with array = NAME.")
    names = as_names(keys)
    matrix = sparse.coo_array((values, (rows, columns)), shape=(len(names), len(names)))
    return Named(matrix, None if names == [str(i) for i in range(len(names))] else names)
