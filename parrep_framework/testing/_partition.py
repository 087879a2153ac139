"""The contract of `StatePartition`."""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import cloudpickle
import numpy as np

from parrep_framework._engine.stepwise import private_copy
from parrep_framework._labels import unboxed
from parrep_framework.lanes import NoLanes, own_member
from parrep_framework.testing._subject import (
    ContractError,
    Skip,
    Subject,
    generator,
    refuse_global_randomness,
    same,
    shipped,
    shown,
)

_IN_ANOTHER_PROCESS = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
partition, positions = pickle.load(sys.stdin.buffer)
output, sys.stdout = sys.stdout.buffer, sys.stderr
import cloudpickle
cloudpickle.dump([partition.state_of(x) for x in positions], output)
"""


def _labels(partition: Any, positions: Sequence[Any]) -> list[Any]:
    return [unboxed(partition.state_of(private_copy(x))) for x in positions]


def _require_equal(subject: Subject, again: Sequence[Any], when: str, remedy: str) -> None:
    positions = subject.positions
    for x, one, other in zip(positions, _labels(subject.component, positions), again, strict=True):
        if one != other:
            raise ContractError(
                f"The label of {shown(x)} was {shown(one)}, and {shown(other)} {when}. {remedy}"
            )


def gives_hashable_labels(subject: Subject) -> None:
    for label in _labels(subject.component, subject.positions):
        try:
            found = shipped(label, "A label") in {label}
        except TypeError:
            found = False
        if not found:
            raise ContractError(
                f"The label {shown(label)} must be hashable and equal to its own copy. Use "
                "numbers other than NaN, strings, or tuples of them."
            )


def leaves_global_randomness_alone(subject: Subject) -> None:
    refuse_global_randomness(
        lambda: _labels(subject.component, subject.positions), "A label must depend on x alone."
    )


def leaves_the_position_alone(subject: Subject) -> None:
    for x in subject.positions:
        subject.component.state_of(given := private_copy(x))
        if not same(given, x):
            raise ContractError("state_of changed the position. Work on a copy.")


def labels_are_stable(subject: Subject) -> None:
    backwards = _labels(subject.component, subject.positions[::-1])[::-1]
    _require_equal(subject, backwards, "on another call", "It must depend on x alone.")


def pickles(subject: Subject) -> None:
    copy = shipped(subject.component, "The partition")
    _require_equal(subject, _labels(copy, subject.positions), "in a pickled copy", "")


def labels_are_the_same_in_a_worker(subject: Subject) -> None:
    """In the opposite order, on a copy that has seen no position yet."""
    sent = subject.component, subject.positions[::-1]
    hash_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    done = subprocess.run(
        [sys.executable, "-c", _IN_ANOTHER_PROCESS],
        input=pickle.dumps(sys.path) + cloudpickle.dumps(shipped(sent, "The partition")),
        capture_output=True,
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
    )
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        if reason.startswith("ModuleNotFoundError"):
            raise Skip(f"another process cannot import it ({reason})")
        raise ContractError(f"It fails in another process: {reason}")
    _require_equal(
        subject,
        pickle.loads(done.stdout)[::-1],
        "in another process",
        "Do not number states as they are met, or use hash() or id().",
    )


def lane_form_agrees_with_state_of(subject: Subject) -> None:
    partition, first = subject.component, subject.positions[0]
    if own_member(partition, "lane_value") is None:
        raise Skip("it has no lane_value of its own")
    try:
        form = partition.lane_value(private_copy(first))
    except NoLanes as error:
        raise Skip(f"it declines: {error}") from None
    labels: dict[tuple[float, ...], Hashable] = {}
    codes: dict[Hashable, tuple[float, ...]] = {}
    given = zip(subject.positions, _labels(partition, subject.positions), strict=True)
    for x, label in (*given, *_far_afield(subject, first)):
        result = form.function(np.ravel(private_copy(x)), form.data)
        code = _as_code(-np.inf if result is None else result)
        if len(code) != form.size:
            raise ContractError(f"lane_value gives {len(code)} number(s), but size is {form.size}.")
        if labels.setdefault(code, label) != label or codes.setdefault(label, code) != code:
            raise ContractError(
                f"lane_value and state_of disagree at {shown(x)}, which has the code {code} and "
                f"the label {label!r}. Elsewhere that code means {labels[code]!r}, and that label "
                f"has the code {codes.get(label, code)}."
            )
        if form.code_of is not None and _as_code(form.code_of(label)) != code:
            raise ContractError(f"code_of({label!r}) must be {code}, as at {shown(x)}.")


def _as_code(result: object) -> tuple[float, ...]:
    return tuple(np.array(result, dtype=np.float64).ravel().tolist())


def _far_afield(subject: Subject, x: Any) -> Iterator[tuple[Any, Hashable]]:
    """Labelled positions in other states, which a short path of a metastable chain never sees."""
    rng, centre = generator(0), np.asarray(x)
    shape = getattr(subject.kernel, "shape", None)
    for scale in np.geomspace(0.03, 10, 200):
        if centre.dtype.kind == "f":
            far = centre + scale * rng.normal(size=centre.shape)
        elif shape is not None:
            far = rng.integers(shape).reshape(centre.shape)
        elif centre.ndim == 0:
            far = centre + round(3 * scale * rng.normal())
        else:
            return
        position = far if far.ndim else far.item()
        label: list[Hashable] = []
        with contextlib.suppress(Exception), np.errstate(all="raise"):  # it may be no position
            label = _labels(subject.component, [position])
        yield from zip([position], label, strict=False)


# The worker's comes first, since a partition that remembers has then seen nothing.
CHECKS = (
    labels_are_the_same_in_a_worker,
    gives_hashable_labels,
    leaves_global_randomness_alone,
    leaves_the_position_alone,
    labels_are_stable,
    pickles,
    lane_form_agrees_with_state_of,
)
