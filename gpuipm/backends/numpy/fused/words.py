"""What a kernel needs in order to work with bare addresses, as C would."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from gpuipm.backends.numpy.jit import Pointer, subroutine

ORDER = "seq_cst"
# A thread that waits looks this often before it gives way. Either can take some microseconds.
LOOKS = 2**14
# Registered with LLVM by name: a kernel that held the function's address could not be cached.
YIELD = "gpuipm_yield"
if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(YIELD, ctypes.cast(_yield, ctypes.c_void_p).value)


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
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.IntType(64), [each.type for each in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.int64(types.int64, words, types.int64), generate


def _give_way(_: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        prototype = ir.FunctionType(ir.VoidType(), [])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, YIELD), [])

    return types.void(), generate


def _read(_: Any, place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(arguments[0], ORDER, align=8)

    return types.int64(place), generate


def _add(_: Any, place: Any, amount: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", *arguments, ORDER)

    return types.int64(place, types.int64), generate


def _swap(_: Any, place: Any, old: Any, new: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*arguments, ORDER), 1)

    return types.boolean(place, types.int64, types.int64), generate


words_at: Callable[[int], Pointer] = intrinsic(_words_at)
floats_at: Callable[[Pointer], Pointer] = intrinsic(_floats_at)
int_at: Callable[[Pointer], int] = intrinsic(_int_at)
# The C function at an address, with a list of words and a number.
call: Callable[[int, Pointer, int], int] = intrinsic(_call)
# A thread that waits lets another have its core.
give_way: Callable[[], None] = intrinsic(_give_way)
# These are atomic. The last stores the new value only if it finds the old, and says whether it did.
atomic_read: Callable[[Pointer], int] = intrinsic(_read)
atomic_add: Callable[[Pointer, int], int] = intrinsic(_add)
compare_and_swap: Callable[[Pointer, int, int], bool] = intrinsic(_swap)


@subroutine
def has_reached(place: Pointer, least: int) -> bool:
    """Whether another thread brings this word that far within a short wait."""
    for _ in range(LOOKS):
        if atomic_read(place) >= least:
            return True
    give_way()
    return False


@subroutine
def wait_for(place: Pointer, least: int) -> None:
    while not has_reached(place, least):
        pass
