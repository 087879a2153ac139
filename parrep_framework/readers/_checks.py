"""Limits on sizes, checks of options, and the file's name in messages."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from parrep_framework._errors import InputError

MOST_POSITIONS = 20_000_000
MOST_ENTRIES = 250_000_000
MOST_BYTES = 8 * MOST_ENTRIES


def check_positions(count: float) -> None:
    if count > MOST_POSITIONS:
        raise InputError(
            f"it implies {count:,.0f} positions, and the limit is {MOST_POSITIONS:,}. "
            "Check its size, and number the positions consecutively."
        )


def check_entries(shape: Sequence[int], itemsize: int = 1) -> None:
    count = math.prod(shape)
    if count > MOST_ENTRIES or count * itemsize > MOST_BYTES:
        raise InputError(
            f"it declares {count:,} entries, and the limit is {MOST_ENTRIES:,} entries or "
            f"{MOST_BYTES:,} bytes. Check its header; save a large matrix in a sparse format."
        )


def check_choice(name: str, value: object, *choices: str | bool | int | None) -> None:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        spelled = [repr(choice).lower() for choice in choices if choice is not None]
        raise InputError(f"{name} must be {' or '.join(spelled)}, got {value!r}.")


@contextmanager
def naming(source: object, role: str) -> Iterator[str]:
    """Start each message with the file's name, or with `role` if `source` is not a file."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else role
    try:
        yield name
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report a library's failure on a damaged file, which may be of nearly any class."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is damaged, cut short or not {kind} ({error}). Save or copy it again."
        ) from error
