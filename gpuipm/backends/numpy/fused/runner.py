"""Run a chain in one call of a kernel, which reads the arrays' addresses from NumPy's C structure.

The kernel works on a *frame* of 64-bit words. It holds the chain's numbers and sizes, and then an
address and a length for each array and each slot. The chain is a list of *commands*: a small one
adds that word of the frame to the arguments, and a large one is the address of a function to call.
"""

import struct
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import Value
from gpuipm.backends.fusion.passes import Pass
from gpuipm.backends.fusion.program import Kernel
from gpuipm.backends.numpy.fused.chains import Chain, Link, arrays_of
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine

WORD = 8
# In words: where a tuple has its items, and an array these fields of its C structure.
# Asking Python for the address of an array would take longer than the pass of a small model.
ITEMS = tuple.__basicsize__ // WORD
DATA, NDIM, SHAPE, STRIDES = (object.__basicsize__ // WORD + k for k in range(4))
# The first words of a plan. Then come the arrays' item sizes, the slots' sizes, and the commands.
FIRST_ARRAY, ARRAYS, SLOTS, SCRATCH, HEADER = range(5)


def runner_of(chain: Chain, addresses: list[int]) -> Kernel:
    """``addresses`` has the function of each link. The kernel runs without the GIL."""
    numbers, first_array = len(chain.numbers), len(chain.numbers) + len(chain.sizes)
    commands: list[int] = []
    for link, address in zip(chain.links, addresses, strict=True):
        commands += (*_arguments(chain, link), address)
    frame = first_array + 2 * (len(chain.arrays) + len(chain.slot_sizes))
    scratch = frame + len(commands)  # after room for the arguments of any link
    plan = np.array(
        [
            *(first_array, len(chain.arrays), len(chain.slot_sizes), scratch),
            *(_itemsize(array.dtype) for array in chain.arrays),
            *(numbers + size for size in chain.slot_sizes),
            *commands,
        ],
        np.int64,
    )
    fill: Any = struct.Struct(f"{numbers}d{len(chain.sizes)}q").pack_into
    of_slots = itemgetter(*chain.slot_sizes, -1, -1)

    def run(
        _: Any,
        members: int,
        arrays: tuple[Array, ...],
        numbers: tuple[float, ...],
        sizes: tuple[int, ...],
    ) -> None:
        work = np.empty(sum(of_slots((*sizes, 0)), scratch), np.int64)
        fill(work, 0, *numbers, *sizes)
        if not _run(plan, work, id(arrays), members):
            # What a kernel writes is contiguous already, and so is not copied.
            arrays = tuple(map(np.ascontiguousarray, arrays))
            _run(plan, work, id(arrays), members)

    return run


def _itemsize(dtype: str) -> int:
    """The name of a record's type has only its size, in bits."""
    return int(dtype[4:]) // 8 if dtype.startswith("void") else np.dtype(dtype).itemsize


def _arguments(chain: Chain, link: Link) -> Iterator[int]:
    """Their places in the frame."""
    first_array = len(chain.numbers) + len(chain.sizes)

    def place(value: Value) -> int:
        if value in chain.arrays:
            return first_array + 2 * chain.arrays[value]
        return first_array + 2 * (len(chain.arrays) + chain.slots[value])

    if isinstance(link, Pass):
        yield from map(place, link.arrays)
        yield from (chain.numbers[number] for number in link.numbers)
        yield from (len(chain.numbers) + chain.sizes[size] for size in link.sizes)
    else:
        yield from (place(value) + k for value in arrays_of(link) for k in (0, 1))


@kernel
def _run(whole_plan: Array, work: Array, arrays: int, members: int) -> bool:
    """False, having done nothing, if the entries of some vector are not side by side."""
    plan, frame = at(whole_plan, 0), at(work, 0)
    count, slots, places = plan[ARRAYS], plan[SLOTS], at(frame, plan[FIRST_ARRAY])
    items = at(_words(arrays), ITEMS)
    for k in range(count):
        length, step = _axis(_words(items[k]), 1)
        if length > 1 and step != plan[HEADER + k]:
            return False
        places[2 * k], places[2 * k + 1] = _words(items[k])[DATA], length
    address = work.ctypes.data + WORD * plan[SCRATCH]
    for k in range(count, count + slots):
        places[2 * k], places[2 * k + 1] = address, frame[plan[HEADER + k]]
        address += WORD * places[2 * k + 1]
    first = HEADER + count + slots
    for _ in range(members):
        _carry_out(
            at(plan, first),
            len(whole_plan) - first,
            frame,
            plan[SCRATCH],
            at(places, 2 * (count + slots)),
        )
        for k in range(count):
            length, stride = _axis(_words(items[k]), 2)
            places[2 * k] += stride if length > 1 else 0
    return True


@subroutine
def _carry_out(
    commands: Pointer, count: int, frame: Pointer, words: int, arguments: Pointer
) -> None:
    taken = 0
    for k in range(count):
        if 0 <= commands[k] < words:
            arguments[taken] = frame[commands[k]]
            taken += 1
        else:
            _call(commands[k], arguments)
            taken = 0


@subroutine
def _axis(array: Pointer, from_end: int) -> tuple[int, int]:
    """Its length, and the bytes from one entry to the next. One that is absent has one entry."""
    axis = _int_at(at(array, NDIM)) - from_end
    return (_words(array[SHAPE])[axis], _words(array[STRIDES])[axis]) if axis >= 0 else (1, 0)


def _typed_words(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(types.int64), generate


def _typed_int_at(_: Any, place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], ir.IntType(32).as_pointer()))

    return types.int32(place), generate


def _typed_call(_: Any, address: Any, words: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [arguments[1].type]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], function), [arguments[1]])

    return types.void(address, words), generate


_words: Callable[[int], Pointer] = intrinsic(_typed_words)
_int_at: Callable[[Pointer], int] = intrinsic(_typed_int_at)
_call: Callable[[int, Pointer], None] = intrinsic(_typed_call)
