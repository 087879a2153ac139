"""The contract of `MarkovKernel`."""

from __future__ import annotations

from parrep_framework._engine.batched_kernel import batch_size_of, notes_on_grouping
from parrep_framework._engine.divergence import Divergence
from parrep_framework._engine.nan_trial import NanTrial
from parrep_framework._engine.stepwise import private_copy
from parrep_framework._errors import InputError
from parrep_framework.testing._lanes import lane_form_agrees_with_step
from parrep_framework.testing._subject import (
    PATH_STEPS,
    ContractError,
    Skip,
    Subject,
    generator,
    path,
    refuse_global_randomness,
    same,
    shipped,
    shown,
)


def returns_positions(subject: Subject) -> None:
    divergence = Divergence(subject.start, NanTrial(subject.kernel.step, readers=()))
    for x in path(subject.kernel, subject.start):
        if x is None or divergence.shows_in(x):
            raise ContractError(
                f"step returned {shown(x)}. It must return the next position, without NaN, even "
                "if it changes x in place."
            )


def leaves_global_randomness_alone(subject: Subject) -> None:
    refuse_global_randomness(lambda: path(subject.kernel, subject.start), "Draw from rng.")


def keeps_nothing_between_steps(subject: Subject) -> None:
    kernel, returned = subject.kernel, []
    positions = path(kernel, subject.start)
    for number in reversed(range(PATH_STEPS)):
        returned.append(kernel.step(private_copy(positions[number]), generator(number)))
        if not same(returned[-1], positions[number + 1]):
            raise ContractError(
                "The same position and rng gave another result later. Draw only from rng, and "
                "keep all that decides the future, such as momenta, in the position."
            )
    if not same(returned[::-1], positions[1:]):
        raise ContractError(
            "A later step changed a position that was returned earlier. Do not return a buffer "
            "that the kernel keeps."
        )


def pickles(subject: Subject) -> None:
    positions = path(subject.kernel, subject.start)
    shipped(positions, "A position")
    copy = shipped(subject.kernel, "The kernel")
    if not same(path(copy, shipped(subject.start, "The start")), positions):
        raise ContractError("A pickled copy takes other steps from the same position and rng.")


def rows_of_a_batch_are_independent(subject: Subject) -> None:
    if not batch_size_of(subject.kernel):
        raise Skip("it has no step_batch")
    try:
        notes = notes_on_grouping(subject.kernel, subject.start)
    except InputError as error:
        raise ContractError(str(error)) from None
    if notes:
        raise ContractError(notes[0])


CHECKS = (
    returns_positions,
    leaves_global_randomness_alone,
    keeps_nothing_between_steps,
    pickles,
    lane_form_agrees_with_step,
    rows_of_a_batch_are_independent,
)
