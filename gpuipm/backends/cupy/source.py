"""Write a pass of a fused formula in CUDA C++. This needs no CUDA library.

Each member has ``blocks`` consecutive blocks of threads, which stride through its vectors together.
"""

from collections.abc import Iterator
from pathlib import Path

from gpuipm.backends.fusion.passes import Block, Instruction, Pass

MOST_THREADS = 256  # in a block: the size that keeps most GPUs fully occupied
# A multiprocessor must have room for this many blocks, which leaves a thread 64 registers.
LEAST_BLOCKS = 4
PREAMBLE = f"#define MOST_THREADS {MOST_THREADS}\n" + (
    Path(__file__).with_name("preamble.cu").read_text(encoding="utf-8")
)
TYPES = {"float64": "double", "bool": "bool", "int64": "int64", "int32": "int"}
OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "less": "<",
    "less_equal": "<=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "&",
    "logical_or": "|",
}
# Any other operation is a function of its own name.
EXPRESSIONS = {
    **{name: f"{{}} {operator} {{}}" for name, operator in OPERATORS.items()},
    "abs": "fabs({})",
    "round": "rint({})",
    "exp2": "power_of_two({})",
    "negative": "-{}",
    "cast": "{}",
    "counter": "i",
    "constant": "{k}",
    "number": "number{k}",
    "size": "size{k}",
    "total": "totals[{k}]",
    "load": "array{k}[member * stride{k} + {} * step{k}]",
}


def source_of(step: Pass, name: str) -> str:
    """The kernel, without the `PREAMBLE`."""
    parameters = ",\n    ".join(_parameters(step))
    body = "".join(f"    {line}\n" for line in _body(step))
    bounds = f"__launch_bounds__(MOST_THREADS, {LEAST_BLOCKS})"
    return f'extern "C" __global__ {bounds} void {name}(\n    {parameters}\n) {{\n{body}}}\n'


def _parameters(step: Pass) -> Iterator[str]:
    yield from ("int64 blocks", "double* partials", "unsigned* tickets")
    written = set(step.written)
    for array, k in step.arrays.items():
        qualifier = "" if array in written else "const "
        pointer = f"{qualifier}{TYPES[array.dtype]}* __restrict__ array{k}"
        yield f"{pointer}, int64 stride{k}, int64 step{k}"
    yield from (f"double number{k}" for k in step.numbers.values())
    yield from (f"int64 size{k}" for k in step.sizes.values())


def _body(step: Pass) -> Iterator[str]:
    sums = sum(1 << k for total, k in step.totals.items() if total.operation == "sum")
    template = f"<{len(step.totals)}, {sums}>"
    # A division in 64 bits would take many more registers, and so would an unrolled loop.
    yield "const int64 member = blockIdx.x / (unsigned)blocks;"
    yield "const int64 first = blockIdx.x % (unsigned)blocks * blockDim.x + threadIdx.x;"
    if step.totals:
        yield f"double totals[{len(step.totals)}];"
        yield f"clear{template}(totals);"
    yield from _statements(step, step.prologue)
    for size, loop in step.loops.items():
        yield "#pragma unroll 1"
        yield f"for (int64 i = first; i < size{size}; i += blocks * blockDim.x) {{"
        yield from (f"    {line}" for line in _statements(step, loop))
        yield "}"
    if step.totals:
        yield f"if (!has_totals{template}(totals, blocks, partials, tickets)) return;"
    else:
        yield "if (first > 0) return;"
    yield from _statements(step, step.epilogue)


def _statements(step: Pass, block: Block) -> Iterator[str]:
    for instruction, number in block.items():
        operands, k = [f"t{operand}" for operand in instruction.operands], instruction.detail
        if instruction.operation == "store":
            yield "{} = {};".format(EXPRESSIONS["load"].format(operands[0], k=k), operands[1])
        elif instruction.operation != "accumulate":
            expression = _expression(instruction, operands)
            yield f"const {TYPES[instruction.dtype]} t{number} = {expression};"
        elif list(step.totals)[k].operation == "sum":
            yield f"totals[{k}] = totals[{k}] + {operands[0]};"
        else:
            yield f"totals[{k}] = maximum(totals[{k}], {operands[0]});"


def _expression(instruction: Instruction, operands: list[str]) -> str:
    if instruction.operation in EXPRESSIONS:
        return EXPRESSIONS[instruction.operation].format(*operands, k=instruction.detail)
    return f"{instruction.operation}({', '.join(operands)})"
