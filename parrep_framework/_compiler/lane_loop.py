"""The hot loop, as LLVM's text: step every lane until one of them leaves its state.

One function takes a vector of lanes through the whole step: observables, draws, move and the test
of the state. A lane in which a guard fails keeps its old position, and Python repeats its step.
A lane whose jump would come too late keeps all that it had, too.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import attrs

from parrep_framework._compiler import normals
from parrep_framework._compiler.calls import call
from parrep_framework._compiler.code import Memory, Op, Variable, operations
from parrep_framework._compiler.llvm_text import Module
from parrep_framework._compiler.stream import Stream
from parrep_framework._compiler.trace import Trace, trace
from parrep_framework._compiler.values import lower
from parrep_framework._compiler.vector_text import RARELY, SPILL_STRIDE, Place, Writer

ENTRY = "advance"
STOP, ERROR = 1, 3
"""What a step of a vector returns, if not 0, and so does the call of Python."""


@attrs.frozen(eq=False)
class Step:
    block: list[Op]
    stream: list[Variable]


def load_stream() -> None:
    for row, variable in enumerate(trace().stream):
        variable.set(Memory("i", 4, "stream").load(row))


def output(field: str, row: int, value: Op) -> None:
    """To be stored when the step is over. The field "left" is the test of the state, "late" says
    that a jump is not to be made, and "nan" that this row of the position is NaN."""
    trace().add(Op("output", value.kind, (value,), Memory(value.kind, 1, field, row)))


def finished_step() -> Step:
    now = trace()
    for row, variable in enumerate(now.stream):
        output("stream", row, variable.get())
    return Step(now.block, now.stream)


@functools.cache
def _remainder() -> Step:
    with (now := Trace(call, with_data=False)).active():
        now.lenient = True
        load_stream()
        output("stream", 4, lower(call(normals.remainder, Stream()), "f"))
        return finished_step()


def module_text(
    step: Step, places: Mapping[str, Place], widths: Sequence[int], module: Module
) -> tuple[str, list[str]]:
    """The text, and what each guard means. Lanes go by each width in turn, while they fill it."""
    parts, guards = [], list[str]()
    for width in widths:
        text, guards = _step_function(f"step{width}", step, Writer(module, width, places))
        parts.append(text)
    if any(op.name == "remainder" for op in operations(step.block)):
        writer = Writer(module, 1, {"stream": (0, SPILL_STRIDE, 1)})
        parts += [_step_function("remainder", _remainder(), writer)[0], _REMAINDERS]
        module.declarations["cttz"] = "declare i64 @llvm.cttz.i64(i64, i1)"
    return "\n".join([*module.declarations.values(), *parts, _loop(widths), _ATTRIBUTES]), guards


def _loop(widths: Sequence[int]) -> str:
    stages, source = [], {"before": "step", "lane": "0", "found": "0"}
    followers = [*(f"test{width}" for width in widths[1:]), "stepped"]
    for width, following in zip(widths, followers, strict=True):
        too_few = width - widths[-1]
        stages.append(_STAGE.format(width=width, too_few=too_few, following=following, **source))
        source = {"before": f"test{width}", "lane": f"%lane{width}", "found": f"%found{width}"}
    return _LOOP.format(first=widths[0], stages="".join(stages), last=widths[-1], error=ERROR)


def _step_function(name: str, step: Step, writer: Writer) -> tuple[str, list[str]]:
    width, lines, bools = writer.width, writer.lines, writer.type("b")
    if width == 1:
        idle = "false"
    else:
        left = writer.do("sub i64 %count, %lane")
        used = writer.call("llvm.umin.i64", "i64", f"i64 {left}", f"i64 {width}")
        beyond = writer.do(f"trunc i64 {writer.do(f'shl i64 -1, {used}')} to i{width}")
        idle = writer.do(f"bitcast i{width} {beyond} to {bools}")
    # Lanes past the count hold anything. They count as failed, which ends their loops.
    writer.set(writer.failed, idle)
    writer.stream = step.stream
    writer.write(step.block)

    def negated(lanes: str) -> str:
        return writer.do(f"xor {bools} {lanes}, {writer.literal(True, 'b')}")

    outputs = [op for op in writer.outputs if op.detail.field not in ("left", "late", "nan")]
    late = [op for op in writer.outputs if op.detail.field == "late"]
    failed = wanted = writer.get(writer.failed)
    for op in writer.outputs:
        if op not in outputs:
            wanted = writer.do(f"or {writer.typed(op.args[0])}, {wanted}")
    active = negated(idle)
    test = writer.any(writer.do(f"and {bools} {wanted}, {active}"))
    lines.append(f"br i1 {test}, label %attend, label %usual, {RARELY}")

    writer.begin("usual")
    for op in outputs:
        if op.detail.field != "code":
            address = writer.address(op.detail, "0")
            lines.append(f"store {writer.typed(op.args[0])}, ptr {address}, align 8")
    lines.append("ret i64 0")

    writer.begin("attend")
    failed = undone = _with_new_nans(writer, failed)
    for op in late:
        undone = writer.do(f"or {writer.typed(op.args[0])}, {failed}")
        only_late = writer.do(f"xor {bools} {undone}, {failed}")
        flags = writer.do(f"zext {bools} {only_late} to {writer.type('i')}")
        lines.append(
            f"store {writer.type('i')} {flags}, ptr {writer.address(op.detail, '0')}, align 8"
        )
    for op in outputs:
        address, kind = writer.address(op.detail, "0"), writer.type(op.kind)
        # Volatile, or LLVM would keep the old values on the stack in every step.
        old = writer.do(f"load volatile {kind}, ptr {address}, align 8")
        kept = writer.do(f"select {bools} {undone}, {kind} {old}, {writer.typed(op.args[0])}")
        lines.append(f"store {kind} {kept}, ptr {address}, align 8")
    bits = writer.bits(writer.do(f"and {bools} {failed}, {active}"))
    lines.append(f"store i64 {writer.do(f'zext i{width} {bits} to i64')}, ptr %lanes")
    lines.append(f"br i1 {writer.do(f'icmp ne i{width} {bits}, 0')}, label %hand_over, label %stop")
    text = _STEP.format(
        name=name, stop=STOP, spill=5 * SPILL_STRIDE, body="\n".join([*writer.allocations, *lines])
    )
    return text, writer.guards


def _with_new_nans(writer: Writer, failed: str) -> str:
    """Python judges each NaN as it arises, and may let one stay. A guard would slow every step."""
    floats, bools = writer.type("f"), writer.type("b")
    for op in writer.outputs:
        if op.detail.field == "nan":
            address = writer.address(Memory("f", 1, "x", op.detail.start), "0")
            old = writer.do(f"load volatile {floats}, ptr {address}, align 8")
            was_number = writer.do(f"fcmp ord {floats} {old}, {old}")
            is_new = writer.do(f"and {writer.typed(op.args[0])}, {was_number}")
            failed = writer.do(f"or {bools} {failed}, {is_new}")
    if writer.width == 1:  # a guard that fails there has handed over already
        writer.lines.append(f"store i64 {len(writer.guards)}, ptr %reason")
        writer.guards.append("the model gives a position that is NaN")
    return failed


_STEP = """
define internal i64 @{name}(ptr noalias %work, ptr noalias %data, i64 %lane, i64 %count) alwaysinline #0 {{
entry:
%spill = alloca [{spill} x i64], align 64
%reason = alloca i64
%lanes = alloca i64
store i64 -1, ptr %reason
store i64 1, ptr %lanes
{body}
stop:
ret i64 {stop}
hand_over:
%python = load ptr, ptr %data
%which = load i64, ptr %lanes
%why = load i64, ptr %reason
%status = call i64 %python(ptr %work, i64 %lane, i64 %which, i64 %why) cold
ret i64 %status
}}"""  # noqa: E501

_REMAINDERS = """
define internal void @remainders(ptr %spill, i64 %lanes) noinline #0 {
entry:
  br label %next
next:
  %left = phi i64 [%lanes, %entry], [%rest, %next]
  %lane = call i64 @llvm.cttz.i64(i64 %left, i1 true)
  %status = call i64 @remainder(ptr %spill, ptr %spill, i64 %lane, i64 64)
  %lower = sub i64 %left, 1
  %rest = and i64 %left, %lower
  %more = icmp ne i64 %rest, 0
  br i1 %more, label %next, label %done
done:
  ret void
}"""

_LOOP = """
define i32 @advance(ptr %result, ptr %exception, ptr noalias %work, i64 %count, i64 %steps, ptr noalias %data) #0 {{
entry:
  br label %step
step:
  %done = phi i64 [0, %entry], [%taken, %stepped]
  br label %test{first}
{stages}
stepped:
  %taken = add nsw i64 %done, 1
  %is_quiet = icmp eq i64 %found{last}, 0
  %has_steps = icmp slt i64 %taken, %steps
  %again = and i1 %is_quiet, %has_steps
  br i1 %again, label %step, label %end
end:
  store i64 %taken, ptr %result
  %raised = icmp eq i64 %found{last}, {error}
  %code = zext i1 %raised to i32
  ret i32 %code
}}"""  # noqa: E501

_STAGE = """
test{width}:
  %lane{width} = phi i64 [{lane}, %{before}], [%after{width}, %take{width}]
  %found{width} = phi i64 [{found}, %{before}], [%with{width}, %take{width}]
  %left{width} = sub nsw i64 %count, %lane{width}
  %fits{width} = icmp sgt i64 %left{width}, {too_few}
  br i1 %fits{width}, label %take{width}, label %{following}
take{width}:
  %from{width} = call i64 @step{width}(ptr %work, ptr %data, i64 %lane{width}, i64 %count)
  %with{width} = or i64 %found{width}, %from{width}
  %after{width} = add nsw i64 %lane{width}, {width}
  br label %test{width}"""

_ATTRIBUTES = """
attributes #0 = { nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }
!0 = !{!"branch_weights", i32 1, i32 2000}
!1 = !{}
"""
