"""Find the arrays and numbers that a formula takes from its arguments and their attributes."""

from functools import partial
from inspect import getattr_static
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import Value, as_value, given_vector
from gpuipm.backends.fusion.screens import is_scalar
from gpuipm.backends.fusion.script import Script
from gpuipm.backends.fusion.tracing import NAMESPACE, TracingSpace
from gpuipm.backends.space import LIBRARY_CALLS, Space

# What NumPy's operations give in place of an array without axes.
NUMPY_SCALARS = (np.float64, np.bool_)


class Operands:
    """Writes the start of a script, which puts them in variables. ``operand0`` is the arguments.

    The record of a formula holds only while each operand is of the same kind, so the script
    returns None at one that is not. The ``arrays`` are left to a `Screen`.
    """

    def __init__(self, array_type: type, script: Script) -> None:
        self._array_type, self._script, self._count = array_type, script, 1
        self.arrays: dict[int, Array] = {}  # by their numbers

    def symbols(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """What to call the formula with, in order to record it."""
        return tuple(self.looked_up("operand0", arguments))

    def looked_up(self, expression: str, operand: Any) -> Any:
        """The symbol for the value of an expression in earlier operands."""
        number = self._count
        self._count += 1
        self._script.add(f"operand{number} = {expression}")
        return self._checked(number, operand)

    def _checked(self, number: int, operand: Any) -> Any:
        name, script = f"operand{number}", self._script
        if self._array_type is np.ndarray and isinstance(operand, NUMPY_SCALARS):
            operand = np.asarray(operand)
        if type(operand) is np.ndarray and operand.ndim == 0:
            is_number = f"type({name}) in {script.constant(NUMPY_SCALARS)}"
            script.add(f"if {is_number}: {name} = {script.constant(np.asarray)}({name})")
        if type(operand) is self._array_type:
            self.arrays[number] = operand
        else:
            script.add(f"if not ({self._test_of_kind(name, operand)}): return None")
        return self._symbol(number, operand)

    def _test_of_kind(self, name: str, operand: Any) -> str:
        if operand is None or isinstance(operand, bool):
            return f"{name} is {operand}"
        test = f"type({name}) is {self._script.constant(type(operand))}"
        if isinstance(operand, float | int):
            return f"{test} and {name if operand else f'not {name}'}"
        return f"{test} and len({name}) == {len(operand)}" if type(operand) is tuple else test

    def _symbol(self, number: int, operand: Any) -> Any:
        if type(operand) is self._array_type:
            make = Value if is_scalar(operand) else given_vector
            return make("array", detail=number, dtype=operand.dtype.name)  # type: ignore[attr-defined]
        if operand is None or isinstance(operand, bool):
            return operand
        if isinstance(operand, float | int):
            return Value("number", detail=number) if operand else 0.0
        if isinstance(operand, tuple):
            numbers = range(self._count, self._count + len(operand))
            self._count = numbers.stop
            self._script.add(f"[{', '.join(f'operand{k}' for k in numbers)}] = operand{number}")
            return tuple.__new__(type(operand), [*map(self._checked, numbers, operand)])
        if isinstance(operand, ModuleType):
            return NAMESPACE
        return TracingSpace() if isinstance(operand, Space) else _Proxy(self, number, operand)


class _Proxy:
    """Stands for an object. Its methods and properties become part of the formula."""

    __slots__ = ("__attributes", "__number", "__object", "__operands")

    def __init__(self, operands: Operands, number: int, target: object) -> None:
        self.__operands, self.__number, self.__object = operands, number, target
        self.__attributes: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        member = getattr_static(type(self.__object), name, None)
        if isinstance(member, property):
            return member.__get__(self)
        if isinstance(member, FunctionType):
            is_library_call = member in LIBRARY_CALLS
            return partial(self.__call, member) if is_library_call else MethodType(member, self)
        if name not in self.__attributes:
            lookup = (f"operand{self.__number}.{name}", getattr(self.__object, name))
            self.__attributes[name] = self.__operands.looked_up(*lookup)
        return self.__attributes[name]

    def __bool__(self) -> bool:
        raise TypeError(f"a fused formula cannot branch on a {type(self.__object).__name__}")

    def __eq__(self, other: object) -> bool:
        return bool(self)

    def __call(self, method: FunctionType, *vectors: Value) -> Value:
        return given_vector("call", *map(as_value, vectors), detail=(method, self.__number))
