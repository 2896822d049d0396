"""A few numbers that a kernel holds in vector registers, whatever the processor.

LLVM vectorises loops by itself, but does not keep a block of sums in registers across one.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from gpuipm.backends.numpy.jit import Pointer

# One cache line. LLVM splits it over as many registers as it takes.
LANES = 8

Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    """Numba's name for `_VECTOR`."""


_LANES = _LanesType("gpuipm.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(None)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _loaded(builder: Any, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)


def _splat(_: Any, number: Any) -> Any:
    """``splat(number)`` has it in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _spread(builder, values[0])

    return _LANES(types.float64), generate


def _load(_: Any, pointer: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _loaded(builder, values[0])

    return _LANES(pointer), generate


def _store(_: Any, pointer: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[1], builder.bitcast(values[0], _VECTOR.as_pointer()), align=8)

    return types.void(pointer, lanes), generate


def _aligned(_: Any, pointer: Any) -> Any:
    """``aligned(pointer)`` is the first place from there on at which a cache line begins."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        index = cgutils.intp_t
        shortfall = builder.and_(
            builder.neg(builder.ptrtoint(values[0], index)), index(8 * LANES - 1)
        )
        return builder.gep(values[0], [builder.lshr(shortfall, index(3))])

    return pointer(pointer), generate


def _lane(_: Any, lanes: Any, k: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(lanes, types.intp), generate


def _spliced(_: Any, a: Any, b: Any, count: Any) -> Any:
    """``spliced(a, b, count)`` has the first ``count`` lanes of a, and the others of b."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        numbers = ir.VectorType(cgutils.intp_t, LANES)(list(range(LANES)))
        is_first = builder.icmp_signed("<", numbers, _spread(builder, values[2]))
        return builder.select(is_first, *values[:2])

    return _LANES(a, b, types.intp), generate


def _total(_: Any, lanes: Any) -> Any:
    """``total(lanes)`` adds them by halves."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (sums,) = values
        while half := sums.type.count // 2:
            kind = ir.VectorType(cgutils.int32_t, half)
            halves = (kind(list(range(first, first + half))) for first in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in halves))
        return builder.extract_element(sums, cgutils.int32_t(0))

    return types.float64(lanes), generate


def _plus_times(_: Any, base: Any, lanes: Any, number: Any) -> Any:
    """``plus_times(base, lanes, number)`` is ``base + lanes * number``."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        product = builder.fmul(values[1], _spread(builder, values[2]), flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(base, lanes, types.float64), generate


def _transposed(_: Any, base: Any, offsets: Any) -> Any:
    """``transposed(base, offsets)`` has the columns of a square, whose row i is loaded from
    ``base + offsets[i]``. A negative offset gives a row of zeros.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = []
        for i in range(LANES):
            offset = builder.load(cgutils.gep(builder, values[1], i))
            is_absent = builder.icmp_signed("<", offset, offset.type(0))
            place = builder.gep(values[0], [builder.select(is_absent, offset.type(0), offset)])
            rows.append(builder.select(is_absent, _VECTOR(None), _loaded(builder, place)))
        # Each round exchanges one bit between the numbers of an entry's row and its lane.
        for bit in (1 << k for k in range(LANES.bit_length() - 1)):
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], _exchanged(bit, i & bit))
                for i in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_LANES, LANES)(base, offsets), generate


def _exchanged(bit: int, own: int) -> Any:
    places = [(k & ~bit | own) + LANES * bool(k & bit) for k in range(LANES)]
    return ir.VectorType(cgutils.int32_t, LANES)(places)


def _lane_by_lane(instruction: str) -> Callable[[Lanes, Lanes], Lanes]:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return _LANES(a, b), generate

    operation: Callable[[Lanes, Lanes], Lanes] = intrinsic(typed)
    return operation


splat: Callable[[float], Lanes] = intrinsic(_splat)
load: Callable[[Pointer], Lanes] = intrinsic(_load)
store: Callable[[Pointer, Lanes], None] = intrinsic(_store)
aligned: Callable[[Pointer], Pointer] = intrinsic(_aligned)
lane: Callable[[Lanes, int], float] = intrinsic(_lane)
spliced: Callable[[Lanes, Lanes, int], Lanes] = intrinsic(_spliced)
total: Callable[[Lanes], float] = intrinsic(_total)
plus_times: Callable[[Lanes, Lanes, float], Lanes] = intrinsic(_plus_times)
transposed: Callable[[Pointer, Pointer], tuple[Lanes, ...]] = intrinsic(_transposed)
plus, minus, times = map(_lane_by_lane, ("fadd", "fsub", "fmul"))
