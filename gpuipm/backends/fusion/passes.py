"""Cut a formula into passes, each as long as it can be without waiting for a reduction or a call.

A pass has a *prologue* of scalar instructions, then a loop for each length of vector, and an
*epilogue*, which runs once all loops have ended and is the first to know their totals.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpuipm.backends.fusion.expressions import CALLS, FLOAT, GIVEN, INDEX, REDUCTIONS, Length, Value

# These cost nothing, so no pass stores them for another.
FREE = ("constant", "number", "size", "position", "slice")
# A vector is computed again, and not stored, if that needs none of these operations and reads so
# few others. The pass mostly reads them anyway.
DEAR = ("take", "concat", "slice", "divide", "sqrt", "pow", "log2", "exp2")
MOST_SOURCES = 4


class Instruction(NamedTuple):
    """Its operands are earlier instructions of the pass, by their numbers.

    Besides the elementwise operations there are these, with their operands and [detail]:
    constant [text]; number, size [which]; counter; load index [array]; store index value [array];
    accumulate value [total]; total [which]; and cast value.
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None
    dtype: str = FLOAT


# The instructions that run together, each with its number.
Block = dict[Instruction, int]


@dataclass
class Launch:
    """What Python does to start a kernel.

    It makes the ``calls``, and room for the arrays that are ``written``. The lengths that are
    ``checked`` must equal their earliest.
    """

    calls: list[Value] = field(default_factory=list)
    written: list[Value] = field(default_factory=list)
    checked: list[Length] = field(default_factory=list)
    # The kernel's arguments. The dicts number their keys.
    arrays: dict[Value, int] = field(default_factory=dict)
    numbers: dict[Value, int] = field(default_factory=dict)
    sizes: dict[Length, int] = field(default_factory=dict)


@dataclass
class Pass(Launch):
    """The details of its instructions refer to its arguments and ``totals``."""

    totals: dict[Value, int] = field(default_factory=dict)
    prologue: Block = field(default_factory=dict)
    loops: dict[int, Block] = field(default_factory=dict)  # by their sizes
    epilogue: Block = field(default_factory=dict)


def passes_for(results: list[Value]) -> list[Pass]:
    """From the last to the first, since each finds out what it needs of those before."""
    passes = [Pass() for _ in range(1 + max(value.computed_in for value in results))]
    in_memory: set[Value] = set()

    def keep(value: Value) -> None:
        if value in in_memory:
            return
        in_memory.add(value)
        if value.operation in CALLS:
            for operand in value.operands:
                keep(operand)
            passes[value.stage].calls.append(value)
        elif value.operation not in ("array", "number"):
            passes[value.computed_in].written.append(value)

    for value in results:
        keep(value)
    for stage in reversed(range(len(passes))):
        _Writer(passes[stage], stage, in_memory).write()
        sized = (value for length in passes[stage].sizes for _, value in length.terms)
        for value in (*passes[stage].arrays, *sized):
            keep(value)
    return passes


class _Writer:
    """Fills in one pass. What it would take long to compute again, it loads."""

    def __init__(self, target: Pass, stage: int, in_memory: set[Value]) -> None:
        self._pass, self._stage, self._in_memory = target, stage, in_memory
        self._count = 0
        self._known: dict[tuple[Value, int | None, int], int] = {}

    def write(self) -> None:
        for value in self._pass.written:
            offset = Length()
            for part in value.operands if value.operation == "concat" else (value,):
                self._store(part, numbered(self._pass.arrays, value), offset)
                offset = offset.plus(part.entries)
        lengths = (value.length for value in self._pass.arrays if value.operation in GIVEN)
        self._pass.checked += (n for n in lengths if n and n.earliest in self._pass.sizes)

    def _store(self, value: Value, array: int, offset: Length) -> None:
        block, index = self._loop(value.length) if value.length else (self._pass.epilogue, None)
        place = self._shifted(block, index, offset)
        self._add(block, Instruction("store", (place, self._value(block, value, index)), array))

    def _loop(self, length: Length) -> tuple[Block, int]:
        block = self._pass.loops.setdefault(numbered(self._pass.sizes, length.earliest), {})
        return block, self._add(block, Instruction("counter", dtype=INDEX))

    def _shifted(self, block: Block, index: int | None, offset: Length | None) -> int:
        if offset is None or not offset.terms:
            text = str(offset.constant if offset else 0)
            shift = Instruction("constant", (), text, INDEX)
            if index is not None and text == "0":
                return index
        else:
            shift = Instruction("size", (), numbered(self._pass.sizes, offset), INDEX)
        start = self._add(block, shift)
        if index is None:
            return start
        return self._add(block, Instruction("add", (index, start), dtype=INDEX))

    def _value(self, block: Block, value: Value, index: int | None) -> int:
        """The instruction that gives it, at this index if it is a vector."""
        if value.length is None:
            block, index = block if block is self._pass.epilogue else self._pass.prologue, None
        key = (value, index, id(block))
        if key not in self._known:
            self._known[key] = self._computed(block, value, index)
        return self._known[key]

    def _computed(self, block: Block, value: Value, index: int | None) -> int:
        if self._is_loaded(value):
            load = (self._shifted(block, index, None),), numbered(self._pass.arrays, value)
            return self._add(block, Instruction("load", *load, value.dtype))
        if value.operation in ("take", "slice"):
            source = value.operands[0]
            is_uniform = source.length is None or source.operation == "constant"
            place = index if is_uniform else self._place(block, value, index)
            return self._value(block, source, place)
        if value.operation in REDUCTIONS:
            return self._add(block, Instruction("total", (), self._accumulated(value)))
        if value.operation in FREE:
            return self._add(block, self._source(block, value, index))
        operands = tuple(self._value(block, operand, index) for operand in value.operands)
        return self._add(block, Instruction(value.operation, operands, dtype=value.dtype))

    def _is_loaded(self, value: Value) -> bool:
        if value.operation in GIVEN:
            return True
        if value.computed_in == self._stage or value.operation in FREE:
            return False
        if value in self._in_memory or value.operation in (*REDUCTIONS, "take", "concat"):
            return True
        sources = {source for each in value.operands for source in self._sources_of(each)}
        return len(sources) > MOST_SOURCES or not all(map(self._is_stored, sources))

    def _sources_of(self, value: Value) -> Iterator[Value]:
        """The vectors from which cheap operations make it."""
        if value.length is None or value.operation == "constant":
            return
        if self._is_stored(value) or value.operation in DEAR:
            yield value
        else:
            for operand in value.operands:
                yield from self._sources_of(operand)

    def _is_stored(self, value: Value) -> bool:
        return value.operation in GIVEN or value in self._in_memory

    def _place(self, block: Block, value: Value, index: int | None) -> int:
        """Where in its first operand a gather or a slice has this entry."""
        if value.operation == "slice":
            return self._shifted(block, index, value.detail)
        place = self._value(block, value.operands[1], index)
        return self._add(block, Instruction("cast", (place,), dtype=INDEX))

    def _accumulated(self, reduction: Value) -> int:
        (terms,), total = reduction.operands, numbered(self._pass.totals, reduction)
        block, index = self._loop(terms.entries)
        self._add(block, Instruction("accumulate", (self._value(block, terms, index),), total))
        return total

    def _source(self, block: Block, value: Value, index: int | None) -> Instruction:
        if value.operation == "constant":
            return Instruction("constant", (), repr(float(value.detail)), value.dtype)
        if value.operation == "number":
            return Instruction("number", (), numbered(self._pass.numbers, value))
        if value.operation == "size":
            return Instruction("cast", (self._shifted(block, None, value.detail),))
        return Instruction("cast", (self._shifted(block, index, None),))

    def _add(self, block: Block, instruction: Instruction) -> int:
        """An instruction that the block has already is not repeated."""
        if instruction not in block:
            block[instruction], self._count = self._count, self._count + 1
        return block[instruction]


def numbered(numbers: dict[Any, int], key: object) -> int:
    return numbers.setdefault(key, len(numbers))
