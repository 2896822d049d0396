"""A pass of a fused formula as a function in LLVM's intermediate representation.

Each loop takes `LANES` entries at a time and then the rest one by one. So a sum is
added in the same order on any processor.
"""

import math
from collections.abc import Hashable

from gpuipm.backends.fusion.expressions import BOOL, FLOAT, INDEX
from gpuipm.backends.fusion.passes import Block, Pass
from gpuipm.backends.numpy.fused.instructions import STORED_TYPES, Builder, Register, constant

# More gain nothing on long vectors, which wait for memory, and leave more of a short one over.
LANES = 4
# A pass runs whole, or in this many parts and a last call. That leaves a few for each thread.
WHOLE, PARTS = -1, 16
# What a link returns unless it wants another round of parts.
FINISHED = 0
MOST_TOTALS = 20
# How a reduction takes in another term, and from which value it starts.
REDUCTIONS = {"sum": ("add", 0.0), "max": ("maximum", -math.inf)}


def source_of(step: Pass) -> str:
    """``@kernel(words, part)`` runs the pass for one member. Its name is to be replaced.

    The words are the arrays' addresses, the numbers, the sizes, and the address of a table. A part
    takes its share of each loop, and leaves its totals in row ``part + 1`` of that table. The last
    call, whose part is `PARTS`, has no share. It finds the totals in its row, for the epilogue.
    """
    assert len(step.totals) <= MOST_TOTALS
    writer = _Writer(step)
    writer.write()
    head = "define i64 @kernel(i64* %words, i64 %part) {"
    return "\n".join((*sorted(writer.declarations), head, *writer.lines, "}"))


def key_of(step: Pass) -> Hashable:
    """All that its source depends on."""
    blocks = (step.prologue, *step.loops.values(), step.epilogue)
    return (
        tuple(array.dtype for array in step.arrays),
        (len(step.numbers), len(step.sizes), *step.loops),
        tuple(total.operation for total in step.totals),
        *(tuple(block.items()) for block in blocks),
    )


class _Writer(Builder):
    def __init__(self, step: Pass) -> None:
        super().__init__()
        self._step, self._label = step, "entry"
        self._registers: dict[int, Register] = {}  # by the numbers of the instructions
        self._totals: dict[int, Register] = {}
        self._reductions = [REDUCTIONS[total.operation] for total in step.totals]

    def write(self) -> None:
        self.lines.append("entry:")
        self._unpack_words()
        self.lines.append(f"%is_whole = icmp eq i64 %part, {WHOLE}")
        self._write_block(self._step.prologue)
        for size, block in self._step.loops.items():
            self._write_loops(block, f"%size{size}")
        self._exchange_totals()
        self._write_block(self._step.epilogue)
        self.lines.append(f"ret i64 {FINISHED}")

    def _unpack_words(self) -> None:
        step = self._step
        names = [(f"%row{k}", f"{STORED_TYPES[array.dtype]}*") for array, k in step.arrays.items()]
        names += [(f"%number{k}", "double") for k in step.numbers.values()]
        names += [(f"%size{k}", "i64") for k in step.sizes.values()]
        for k, (name, kind) in enumerate([*names, ("%table", "double*")]):
            self.lines += [
                f"%word{k} = getelementptr i64, i64* %words, i64 {k}",
                f"%typed{k} = bitcast i64* %word{k} to {kind}*",
                f"{name} = load {kind}, {kind}* %typed{k}",
            ]

    def _exchange_totals(self) -> None:
        """Only the whole and the last call go on after this."""
        self.lines += [
            f"%is_last = icmp eq i64 %part, {PARTS}",
            f"%first_total = mul i64 %part, {MOST_TOTALS}",
        ]
        for k, total in self._totals.items():
            place = self.emit(f"add i64 %first_total, {MOST_TOTALS + k}", INDEX)
            address = self.emit(f"getelementptr double, double* %table, {place}", INDEX).name
            found = self.emit(f"load double, double* {address}", FLOAT)
            self._totals[k] = self.emit(f"select i1 %is_last, {found}, {total}", FLOAT)
            self.lines.append(f"store {total}, double* {address}")
        self.lines.append("%goes_on = or i1 %is_whole, %is_last")
        self.lines += [
            "br i1 %goes_on, label %epilogue, label %out",
            "out:",
            f"ret i64 {FINISHED}",
            "epilogue:",
        ]

    def _share(self, size: str) -> tuple[str, str]:
        """The first entry of this part, and their number."""

        def at_most(value: str, limit: str) -> str:
            is_less = self.emit(f"icmp slt i64 {value}, {limit}", BOOL)
            return self.emit(f"select {is_less}, i64 {value}, i64 {limit}", INDEX).name

        share = self.emit(f"udiv i64 {size}, {PARTS}", INDEX)
        share = self.emit(f"add {share}, 1", INDEX)
        share = self.emit(f"select i1 %is_whole, i64 {size}, {share}", INDEX)
        first = self.emit(f"mul {share}, %part", INDEX)
        start = at_most(self.emit(f"select i1 %is_whole, i64 0, {first}", INDEX).name, size)
        return start, at_most(share.name, self.emit(f"sub i64 {size}, {start}", INDEX).name)

    def _write_loops(self, block: Block, size: str) -> None:
        own = [each.detail for each in block if each.operation == "accumulate"]
        for k in own:
            self._totals[k] = self.converted(constant(self._reductions[k][1]), FLOAT, LANES)
        first, count = self._share(size)
        in_lanes = self.emit(f"and i64 {count}, {-LANES}", INDEX).name
        middle, stop = (self.emit(f"add i64 {first}, {n}", INDEX).name for n in (in_lanes, count))
        self._write_loop(block, own, (first, middle), LANES)
        for k in own:
            self._totals[k], *others = (self.lane(self._totals[k], lane) for lane in range(LANES))
            for other in others:
                self._accumulate(k, other, lanes=1)
        self._write_loop(block, own, (middle, stop), lanes=1)

    def _write_loop(self, block: Block, own: list[int], span: tuple[str, str], lanes: int) -> None:
        """Its test comes first, so that the totals after it are those that entered that test."""
        name, before = f"loop{len(self.lines)}", self._label
        self.lines += [f"br label %{name}", f"{name}:"]
        counter = self.emit(f"phi i64 [{span[0]}, %{before}], [%{name}.next, %{name}.body]", INDEX)
        for k in own:
            total = self._totals[k]
            choices = f"[{total.name}, %{before}], [%{name}.total{k}, %{name}.body]"
            self._totals[k] = self.emit(f"phi {total.type} {choices}", FLOAT, lanes)
        entered = dict(self._totals)
        is_left = self.emit(f"icmp slt {counter}, {span[1]}", INDEX).name
        self.lines += [f"br i1 {is_left}, label %{name}.body, label %{name}.end", f"{name}.body:"]
        self._write_block(block, counter._replace(is_first=True), lanes)
        for k in own:
            self.lines.append(f"%{name}.total{k} = bitcast {self._totals[k]} to {entered[k].type}")
        self.lines += [
            f"%{name}.next = add {counter}, {lanes}",
            f"br label %{name}",
            f"{name}.end:",
        ]
        self._totals, self._label = entered, f"{name}.end"

    def _write_block(self, block: Block, counter: Register | None = None, lanes: int = 1) -> None:
        for instruction, number in block.items():
            operands, k = (
                [self._registers[each] for each in instruction.operands],
                instruction.detail,
            )
            if instruction.operation == "store":
                dtype = list(self._step.arrays)[k].dtype
                self.store(k, operands[0], self.converted(operands[1], dtype, lanes))
            elif instruction.operation == "accumulate":
                self._accumulate(k, operands[0], lanes)
            elif instruction.operation == "total":
                self._registers[number] = self._totals[k]
            elif instruction.operation == "counter" and counter:
                self._registers[number] = counter
            else:
                self._registers[number] = self.computed(instruction, operands, lanes)

    def _accumulate(self, k: int, term: Register, lanes: int) -> None:
        self._totals[k] = self.applied(
            self._reductions[k][0], [self._totals[k], term], FLOAT, lanes
        )
