"""What a kernel needs in order to work with bare addresses, as C would."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from gpuipm.backends.numpy.jit import Pointer

ORDER = "seq_cst"


def _words_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), generate


def _floats_at(_: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(place), generate


def _int_at(_: Any, place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], ir.IntType(32).as_pointer()))

    return types.int32(place), generate


def _call(_: Any, address: Any, words: Any, part: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [each.type for each in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.void(types.int64, words, types.int64), generate


def _read(_: Any, place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(arguments[0], ORDER, align=8)

    return types.int64(place), generate


def _add(_: Any, place: Any, amount: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", *arguments, ORDER)

    return types.int64(place, types.int64), generate


def _exchange(_: Any, place: Any, old: Any, new: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*arguments, ORDER), 1)

    return types.boolean(place, types.int64, types.int64), generate


words_at: Callable[[int], Pointer] = intrinsic(_words_at)
floats_at: Callable[[Pointer], Pointer] = intrinsic(_floats_at)
int_at: Callable[[Pointer], int] = intrinsic(_int_at)
# The C function at an address, with a list of words and a number.
call: Callable[[int, Pointer, int], None] = intrinsic(_call)
# These are atomic. The last stores the new value only if it finds the old, and says whether it did.
atomic_read: Callable[[Pointer], int] = intrinsic(_read)
atomic_add: Callable[[Pointer, int], int] = intrinsic(_add)
atomic_exchange: Callable[[Pointer, int, int], bool] = intrinsic(_exchange)
