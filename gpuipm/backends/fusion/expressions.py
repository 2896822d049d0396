"""The graph of operations that a formula makes of its operands."""

from collections.abc import Callable
from typing import Any, NamedTuple

FLOAT, BOOL, INDEX = "float64", "bool", "int64"
PREDICATES = ("less", "less_equal", "equal", "not_equal", "isfinite")
LOGICAL = ("logical_and", "logical_or", "logical_not")
REDUCTIONS = ("sum", "max")
# These run between passes: a library's function, and a routine of the CPU back end.
CALLS = ("call", "routine")
# These are never computed by a pass.
GIVEN = ("array", *CALLS)


class Length:
    """A number of entries: ``constant`` plus a signed sum of sizes, known when the formula runs.

    The size of a number is its value, and that of an array the length of its last axis.
    """

    def __init__(self, *terms: tuple[int, "Value"], constant: int = 0) -> None:
        self.terms, self.constant = terms, constant
        self.stage = max((value.stage for _, value in terms), default=0)
        self._equal: Length | None = None

    @property
    def earliest(self) -> "Length":
        """Of all that are known to be equal to this one. Their vectors share a loop."""
        return self if self._equal is None else self._equal.earliest

    def equate(self, other: "Length") -> None:
        first, second = sorted((self.earliest, other.earliest), key=lambda length: length.stage)
        if first is not second:
            second._equal = first

    def plus(self, other: "Length", sign: int = 1) -> "Length":
        terms = ((sign * each, value) for each, value in other.terms)
        return Length(*self.terms, *terms, constant=self.constant + sign * other.constant)


def _binary(name: str, reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        return elementwise(name, other, self) if reflected else elementwise(name, self, other)

    return method


class Value:
    """A vector, or without a ``length`` a scalar, for each member.

    The loops of pass number ``stage`` and later ones can use it. Pass ``computed_in`` computes it,
    which for a reduction and what follows from it is the pass before.
    """

    __array_ufunc__ = None  # so that a NumPy scalar leaves an operation with this to this
    __hash__ = object.__hash__
    as_length: Length | None = None  # of a number

    def __init__(
        self,
        operation: str,
        *operands: "Value",
        detail: Any = None,
        dtype: str = FLOAT,
        length: Length | None = None,
    ) -> None:
        self.operation, self.operands, self.detail = operation, operands, detail
        self.dtype, self.length = dtype, length
        self.stage: int = max(getattr(each, "stage", 0) for each in (*operands, detail, length))
        self.computed_in: int = self.stage
        if operation in CALLS:
            self.stage = self.computed_in = max(each.in_memory_from for each in operands)
        elif operation in REDUCTIONS:
            self.stage += 1
        elif (operands and length is None) or operation == "concat":
            self.computed_in = max(each.finished_in for each in operands)
            self.stage = self.computed_in + 1 if operation == "concat" else self.stage

    @property
    def finished_in(self) -> int:
        """The first pass that can store it."""
        return self.computed_in if self.length is None else self.stage

    @property
    def in_memory_from(self) -> int:
        return self.stage if self.operation in GIVEN else self.computed_in + 1

    @property
    def entries(self) -> Length:
        """In a batch, a vector with one entry cannot be told from a scalar."""
        return self.length or Length(constant=1)

    @property
    def shape(self) -> tuple["Value"]:
        return (Value("size", detail=self.entries),)

    def __getitem__(self, key: tuple[Any, slice]) -> "Value":
        """Only ``[..., :stop]`` and ``[..., start:]``."""
        start, stop = key[1].start, key[1].stop
        if start is None:
            return Value("slice", self, dtype=self.dtype, length=_as_length(stop))
        length = self.entries.plus(offset := _as_length(start), sign=-1)
        return Value("slice", self, detail=offset, dtype=self.dtype, length=length)

    def __bool__(self) -> bool:
        """A number that is 0 is given to the formula as it is."""
        if self.operation != "number":
            raise TypeError("a fused formula cannot branch on an array")
        return True

    def __neg__(self) -> "Value":
        return elementwise("negative", self)

    def __abs__(self) -> "Value":
        return elementwise("abs", self)

    def __invert__(self) -> "Value":
        return elementwise("logical_not", self)

    def __pow__(self, exponent: float) -> "Value":
        return self * self if exponent == 2 else elementwise("pow", self, exponent)

    __add__, __radd__ = _binary("add"), _binary("add", reflected=True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", reflected=True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", reflected=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", reflected=True)
    __lt__, __gt__ = _binary("less"), _binary("less", reflected=True)
    __le__, __ge__ = _binary("less_equal"), _binary("less_equal", reflected=True)
    __eq__, __ne__ = _binary("equal"), _binary("not_equal")  # type: ignore[assignment]
    __and__ = __rand__ = _binary("logical_and")
    __or__ = __ror__ = _binary("logical_or")


def as_value(operand: Value | float) -> Value:
    if isinstance(operand, Value):
        return operand
    return Value("constant", detail=operand, dtype=BOOL if isinstance(operand, bool) else FLOAT)


def given_vector(operation: str, *operands: Value, detail: Any, dtype: str = FLOAT) -> Value:
    """Its length is whatever the array turns out to have."""
    value = Value(operation, *operands, detail=detail, dtype=dtype)
    value.length = Length((1, value))
    return value


class RoutineCall(NamedTuple):
    routine: Any
    lengths: tuple[Length, ...]  # which it relies on


def routine_call(
    routine: Any, parts: tuple[Value, ...], x: Value, shape: tuple[Value, Value]
) -> Value:
    """Unlike a library's, the length of its result is known beforehand."""
    (rows, columns), entries = map(_as_length, shape), x.entries
    entries.equate(columns)
    detail = RoutineCall(routine, (rows, columns, entries))
    return Value("routine", *parts, x, detail=detail, length=rows)


def elementwise(name: str, *operands: Value | float) -> Value:
    values = [as_value(operand) for operand in operands]
    lengths = [value.length for value in values if value.length]
    for length in lengths[1:]:
        length.equate(lengths[0])
    is_mask = name == "where" and values[1].dtype == values[2].dtype == BOOL
    dtype = BOOL if is_mask or name in PREDICATES + LOGICAL else FLOAT
    return Value(name, *values, dtype=dtype, length=lengths[0] if lengths else None)


def concatenated(parts: list[Value]) -> Value:
    """A part may be a scalar."""
    length = Length()
    for part in parts:
        length = length.plus(part.entries)
    return Value("concat", *parts, length=length)


def _as_length(bound: Value) -> Length:
    """A number gives the same one each time, so that its vectors are known to be alike."""
    if bound.operation != "number":
        return Length().plus(bound.detail)
    bound.as_length = bound.as_length or Length((1, bound))
    return bound.as_length
