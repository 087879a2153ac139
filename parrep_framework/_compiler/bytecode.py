"""A function's instructions, with its loops and the variables that are live at each.

Bytecode, unlike source text, is there for code that was typed at a prompt or sent to a worker, and
cannot have been edited since it was imported.
"""

from __future__ import annotations

import dis
import functools
import itertools
import types

import attrs

JUMPS = {"JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"}
_ENDS = {"RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE", *JUMPS}


@attrs.frozen(eq=False)
class Listing:
    instructions: list[dis.Instruction]
    targets: dict[int, int]
    """Where each jump goes. Instructions go by their number, not their offset."""
    loops: dict[int, int]
    """The last instruction of each loop, by its first."""
    live: list[frozenset[str]]
    """The local variables that may yet be read, before each instruction."""
    handlers: list[dis.Instruction]
    """The instructions that only an exception leads to, if there is an `except` among them."""


@functools.lru_cache(512)
def listing(code: types.CodeType) -> Listing:
    instructions = list(dis.get_instructions(code))
    numbers = {instruction.offset: at for at, instruction in enumerate(instructions)}
    targets = {
        at: numbers[instruction.argval]
        for at, instruction in enumerate(instructions)
        if instruction.opcode in dis.hasjrel
    }
    loops = {target: at for at, target in targets.items() if target <= at}
    # `continue` in a while loop goes to the test before it, which makes two loops that overlap.
    for first in sorted(loops, reverse=True):
        for inner in sorted(loops):
            if first < inner <= loops[first]:
                loops[first] = max(loops[first], loops[inner])
    always = frozenset([*code.co_cellvars, *code.co_freevars])
    live = _live(instructions, targets, always)
    return Listing(instructions, targets, loops, live, _handlers(instructions, targets))


def _handlers(
    instructions: list[dis.Instruction], targets: dict[int, int]
) -> list[dis.Instruction]:
    reached, waiting = set(), [0]
    while waiting:
        if (at := waiting.pop()) not in reached:
            reached.add(at)
            waiting += [targets[at]] if at in targets else []
            waiting += [] if instructions[at].opname in _ENDS else [at + 1]
    catches = any(
        one.opname == "CHECK_EXC_MATCH"
        or (one.opname, after.opname) == ("PUSH_EXC_INFO", "POP_TOP")
        for one, after in itertools.pairwise(instructions)
    )
    return [one for at, one in enumerate(instructions) if catches and at not in reached]


def accesses(instruction: dis.Instruction) -> list[tuple[str, str]]:
    """LOAD, STORE or DELETE with the name, for each local variable that it touches."""
    words = instruction.opname.split("_")
    verbs = [verb for verb, following in itertools.pairwise(words) if following == "FAST"]
    names = instruction.argval if len(verbs) > 1 else [instruction.argval]
    return list(zip(verbs, names, strict=False))


def _live(
    instructions: list[dis.Instruction], targets: dict[int, int], always: frozenset[str]
) -> list[frozenset[str]]:
    live, changed = [always] * (len(instructions) + 1), True
    touched = list(map(accesses, instructions))
    while changed:
        changed = False
        for at in reversed(range(len(instructions))):
            names = always if instructions[at].opname in _ENDS else live[at + 1]
            names = names | live[targets[at]] if at in targets else names
            for verb, name in reversed(touched[at]):
                names = names | {name} if verb == "LOAD" or name in always else names - {name}
            if names != live[at]:
                live[at], changed = names, True
    return live
