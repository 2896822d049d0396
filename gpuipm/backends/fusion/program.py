"""Record a formula once for each kind of arguments, and from then on run its kernels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import Length, Value
from gpuipm.backends.fusion.operands import Operands
from gpuipm.backends.fusion.passes import Launch, Pass, passes_for
from gpuipm.backends.fusion.script import Script
from gpuipm.backends.space import Formula, Space

# It is given the space on which the formula was called, the number of members, and
# the arrays, numbers and sizes of its `Launch`, each in the order of their numbers.
Kernel: TypeAlias = Callable[
    [Any, int, tuple[Array, ...], tuple[float, ...], tuple[int, ...]], None
]
# Takes a formula's passes, its results and its name. Gives the kernels that run those passes.
Compiler: TypeAlias = Callable[
    [list[Pass], list[Value], str], Sequence[tuple[Launch, Kernel | None]]
]


class _Program(NamedTuple):
    operands: Operands
    run: Callable[[Space, tuple[Any, ...]], Any]


class Programs:
    """All recorded formulas of one back end."""

    def __init__(self, array_type: type, compiler: Compiler) -> None:
        self._array_type, self._compiler = array_type, compiler
        self._programs: dict[Formula, list[_Program]] = {}

    def evaluate(self, space: Space, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        for program in self._programs.get(formula, ()):
            if (operands := program.operands.of(arguments)) is not None:
                return program.run(space, operands)
        # Two threads may record the same. A lock could deadlock with that of a cached property.
        self._programs.setdefault(formula, []).append(self._recorded(formula, arguments))
        return self.evaluate(space, formula, arguments)

    def _recorded(self, formula: Formula, arguments: tuple[Any, ...]) -> _Program:
        operands = Operands(self._array_type)
        result = formula(*operands.symbols(arguments))
        found = operands.of(arguments)
        assert found is not None
        writer = _Writer(formula.__name__.strip("_"), self._compiler)
        return _Program(operands, writer.function(result, found))


class _Writer:
    """Writes the function that makes the calls, allocates the arrays and runs the kernels."""

    def __init__(self, name: str, compiler: Compiler) -> None:
        self._name, self._compiler = name, compiler
        self._script = Script("run", "space, operands")
        self._variables: dict[Value, str] = {}
        self._sizes: dict[str, str] = {}
        self._checked: set[Length] = set()

    def function(self, result: Any, operands: tuple[Any, ...]) -> Callable[..., Any]:
        results = list(_values_in(result))
        kernels, add = self._compiler(passes_for(results), results, self._name), self._script.add
        last_uses = {value: k for k, (each, _) in enumerate(kernels) for value in _used_by(each)}
        last_uses |= dict.fromkeys(results, len(kernels))
        given = [value for value in last_uses if value.operation in ("array", "number")]
        for value in given:
            self._assign(value, f"operands[{value.detail}]")
        stacks = [value for value in given if getattr(operands[value.detail], "ndim", 0) == 2]
        add(f"empty, batch = space.xp.empty, {self._batch_of(stacks)}")
        for k, (step, kernel) in enumerate(kernels):
            self._add_launch(step, kernel)
            released = [value for value, last in last_uses.items() if last == k]
            if released and k < len(kernels) - 1:
                add(f"del {self._listed(released)}")
        add(f"return {self._filled(result)}")
        return self._script.function()

    def _add_launch(self, step: Launch, kernel: Kernel | None) -> None:
        add, constant = self._script.add, self._script.constant
        for call in step.calls:
            method, owner = call.detail
            self._assign(
                call, f"{constant(method)}(operands[{owner}], {self._listed(call.operands)})"
            )
            name = self._variables[call]
            add(f"if {name}.ndim > 1: batch = max(batch, {name}.shape[:-1])")
        if kernel is None:
            return
        for value in step.written:
            entries = self._size(value.length.earliest) if value.length else None
            shape = f"(*batch, {entries})" if entries else "(*batch, 1) if batch else ()"
            self._assign(value, f"empty({shape}, dtype={constant(np.dtype(value.dtype))})")
        self._add_checks(step)
        sizes = "".join(f"{self._size(length)}, " for length in step.sizes)
        inputs = f"({self._listed(step.arrays)}), ({self._listed(step.numbers)}), ({sizes})"
        add(f"{constant(kernel)}(space, batch[0] if batch else 1, {inputs})")

    def _add_checks(self, step: Launch) -> None:
        """A kernel would read past the end of a vector that NumPy refuses, or stretches."""
        for length in step.checked:
            if length not in self._checked:
                self._checked.add(length)
                own, size = self._size(length), self._size(length.earliest)
                if own != size:
                    self._script.add(f"if {own} != {size}: {self._script.constant(_refuse)}()")

    def _assign(self, value: Value, expression: str) -> None:
        self._variables[value] = f"value{len(self._variables)}"
        self._script.add(f"{self._variables[value]} = {expression}")

    def _size(self, length: Length) -> str:
        terms = "".join(
            f" {'+' if sign > 0 else '-'} {self._variables[value]}"
            + ("" if value.operation == "number" else ".shape[-1]")
            for sign, value in length.terms
        )
        if (text := f"{length.constant}{terms}".removeprefix("0 + ")) not in self._sizes:
            self._sizes[text] = f"size{len(self._sizes)}"
            self._script.add(f"{self._sizes[text]} = {text}")
        return self._sizes[text]

    def _batch_of(self, stacks: list[Value]) -> str:
        """The shape before the vectors' axis."""
        lengths = ", ".join(f"len({self._variables[value]})" for value in stacks)
        return f"{self._script.constant(_batch)}({{{lengths}}})" if stacks else "()"

    def _listed(self, values: Iterable[Value]) -> str:
        return "".join(f"{self._variables[value]}, " for value in values)

    def _filled(self, result: Any) -> str:
        if isinstance(result, tuple):
            items = "".join(f"{self._filled(item)}, " for item in result)
            return f"tuple.__new__({self._script.constant(type(result))}, ({items}))"
        return (
            self._variables[result] if isinstance(result, Value) else self._script.constant(result)
        )


def _batch(lengths: set[int]) -> tuple[int]:
    if len(lengths) > 1 + (1 in lengths):
        _refuse()
    return (max(lengths),)


def _refuse() -> None:
    raise ValueError("a fused formula combines vectors of different lengths")


def _used_by(step: Launch) -> Iterator[Value]:
    yield from (*step.arrays, *step.numbers, *step.calls)
    yield from (operand for call in step.calls for operand in call.operands)
    lengths = [*step.checked, *(value.length for value in step.written if value.length)]
    lengths = [*step.sizes, *step.checked, *(length.earliest for length in lengths)]
    yield from (value for length in lengths for _, value in length.terms)


def _values_in(result: Any) -> Iterator[Value]:
    if isinstance(result, tuple):
        yield from (value for item in result for value in _values_in(item))
    elif isinstance(result, Value):
        yield result
