"""Record a formula once for each kind of arguments, and from then on run its kernels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import FLOAT, Length, Value
from gpuipm.backends.fusion.operands import Operands
from gpuipm.backends.fusion.passes import Launch, Pass, passes_for
from gpuipm.backends.fusion.screens import (
    OTHER_KIND,
    Expected,
    Screen,
    ScreenMaker,
    is_scalar,
    python_screen,
)
from gpuipm.backends.fusion.script import Script
from gpuipm.backends.space import Formula, Space

# It is given the space on which the formula was called, the number of members, and
# the arrays, numbers and sizes of its `Launch`, each in the order of their numbers.
Kernel: TypeAlias = Callable[
    [Any, int, tuple[Array, ...], tuple[float, ...], tuple[int, ...]], None
]
# With None for a launch that only makes calls.
Kernels: TypeAlias = Sequence[tuple[Launch, Kernel | None]]
# Takes a formula's passes, its results and its name. Gives the kernels that run those passes.
Compiler: TypeAlias = Callable[[list[Pass], list[Value], str], Kernels]
# Runs a formula on a space and its arguments. It gives None if they are not of the recorded kind.
_Program: TypeAlias = Callable[[Space, tuple[Any, ...]], Any]


class Programs:
    """All recorded formulas of one back end."""

    def __init__(
        self, array_type: type, compiler: Compiler, screen: ScreenMaker = python_screen
    ) -> None:
        self._array_type, self._compiler = array_type, compiler
        self._screen = partial(screen, array_type)
        self._programs: dict[Formula, list[_Program]] = {}
        self._latest: dict[Formula, _Program] = {}  # which nearly always serves the next call too

    def evaluate(self, space: Space, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        latest = self._latest.get(formula)
        if latest is not None and (result := latest(space, arguments)) is not None:
            return result
        for program in self._programs.get(formula, ()):
            if program is not latest and (result := program(space, arguments)) is not None:
                self._latest[formula] = program
                return result
        # Two threads may record the same. A lock could deadlock with that of a cached property.
        program = self._latest[formula] = self._recorded(formula, arguments)
        self._programs.setdefault(formula, []).append(program)
        return program(space, arguments)

    def _recorded(self, formula: Formula, arguments: tuple[Any, ...]) -> _Program:
        script = Script(name := formula.__name__.strip("_"), "space, operand0")
        operands = Operands(self._array_type, script)
        result = formula(*operands.symbols(arguments))
        results = list(_values_in(result))
        kernels = self._compiler(passes_for(results), results, name)
        _Writer(script, self._screen).write(kernels, result, operands.arrays)
        return script.function()


class _Writer:
    """Writes the rest of a script: it makes the calls, allocates the arrays, runs the kernels."""

    def __init__(self, script: Script, screen: Callable[[list[Expected]], Screen]) -> None:
        self._script, self._screen = script, screen
        self._variables: dict[Value, str] = {}
        self._sizes: dict[str, str] = {}
        self._checked: set[Length] = set()

    def write(self, kernels: Kernels, result: Any, arrays: dict[int, Array]) -> None:
        last_uses = {value: k for k, (each, _) in enumerate(kernels) for value in _used_by(each)}
        last_uses |= dict.fromkeys(_values_in(result), len(kernels))
        given = [value for value in last_uses if value.operation in ("array", "number")]
        self._variables = {value: f"operand{value.detail}" for value in given}
        twins = self._twins([length for step, _ in kernels for length in step.checked])
        self._add_screen(arrays, {value.detail for value in given}, twins)
        add = self._script.add
        for k, (step, kernel) in enumerate(kernels):
            self._add_launch(step, kernel)
            used_up = [value for value, last in last_uses.items() if last == k]
            if used_up and k < len(kernels) - 1:
                add(f"del {self._listed(used_up)}")
        add(f"return {self._filled(result)}")

    def _twins(self, lengths: list[Length]) -> dict[int, int]:
        """For given arrays, the first that must be as long. The screen checks those lengths."""
        own = {each: number for each in lengths if (number := _array_of(each)) is not None}
        firsts: dict[Length, int] = {}
        twins = {}
        for length, number in sorted(own.items(), key=lambda pair: pair[1]):
            if (first := firsts.setdefault(length.earliest, number)) != number:
                twins[number] = first
                self._checked.add(length)
        return twins

    def _add_screen(self, arrays: dict[int, Array], used: set[int], twins: dict[int, int]) -> None:
        """It also sets ``batch``, the shape before the vectors' axis."""
        add, constant, numbers = self._script.add, self._script.constant, sorted(arrays)
        expected = [
            Expected(
                arrays[k].dtype,
                arrays[k].ndim,
                is_scalar(arrays[k]),
                has_members=arrays[k].ndim == 2 and k in used,
                like=numbers.index(twins.get(k, k)),
            )
            for k in numbers
        ]
        listed = "".join(f"operand{k}, " for k in numbers)
        add(f"members = {constant(self._screen(expected))}(({listed}))")
        add(f"if members < 0: return None if members == {OTHER_KIND} else {constant(_refuse)}()")
        batch = "(members,)" if any(each.has_members for each in expected) else "()"
        add(f"empty, batch = space.xp.empty, {batch}")

    def _add_launch(self, step: Launch, kernel: Kernel | None) -> None:
        add, constant = self._script.add, self._script.constant
        for call in step.calls:
            method, owner = call.detail
            self._assign(call, f"{constant(method)}(operand{owner}, {self._listed(call.operands)})")
            name = self._variables[call]
            add(f"if {name}.ndim > 1: batch = max(batch, {name}.shape[:-1])")
        if kernel is None:
            return
        for value in step.written:
            entries = self._size(value.length.earliest) if value.length else None
            shape = f"batch + ({entries},)" if entries else "batch and batch + (1,)"
            dtype = "" if value.dtype == FLOAT else f", dtype={constant(np.dtype(value.dtype))}"
            self._assign(value, f"empty({shape}{dtype})")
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
        terms = (
            f" {'+' if sign > 0 else '-'} {self._size_of(value)}" for sign, value in length.terms
        )
        if (text := f"{length.constant}{''.join(terms)}".removeprefix("0 + ")) not in self._sizes:
            self._sizes[text] = f"size{len(self._sizes)}"
            self._script.add(f"{self._sizes[text]} = {text}")
        return self._sizes[text]

    def _size_of(self, value: Value) -> str:
        return self._variables[value] + ("" if value.operation == "number" else ".shape[-1]")

    def _listed(self, values: Iterable[Value]) -> str:
        return "".join(f"{self._variables[value]}, " for value in values)

    def _filled(self, result: Any) -> str:
        if isinstance(result, tuple):
            items = "".join(f"{self._filled(item)}, " for item in result)
            return f"tuple.__new__({self._script.constant(type(result))}, ({items}))"
        return (
            self._variables[result] if isinstance(result, Value) else self._script.constant(result)
        )


def _array_of(length: Length) -> int | None:
    """The number of the operand whose own length this is."""
    if len(length.terms) != 1 or (value := length.terms[0][1]).length is not length:
        return None
    return value.detail if value.operation == "array" else None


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
