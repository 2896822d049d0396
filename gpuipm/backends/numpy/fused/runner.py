"""Run a chain in one call of a kernel, which finds the arrays' addresses by itself.

The kernel works on a *frame* of 64-bit words. After the table of `parts`, it holds the chain's
numbers and sizes, and an address and a length for each array and each slot. For each link, the
chain's *plan* has a function, how to divide it, and the places of its arguments in the frame.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import Value
from gpuipm.backends.fusion.passes import Pass
from gpuipm.backends.fusion.program import Kernel
from gpuipm.backends.numpy.assistants import IS_IN_CHAIN, attended_board
from gpuipm.backends.numpy.fused.chains import Chain, Link, arrays_of
from gpuipm.backends.numpy.fused.parts import TABLE_WORDS, assist, run_in_parts
from gpuipm.backends.numpy.fused.source import WHOLE
from gpuipm.backends.numpy.fused.structures import DATA, ITEMS, WORD, axis_of
from gpuipm.backends.numpy.fused.words import call, floats_at, words_at
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine, wide

INTEGER = np.dtype(np.int64)
NUMBERS_OFFSET = WORD * TABLE_WORDS
# The first words of a plan. Then come the arrays' item sizes, the slots' sizes, and the links.
FIRST_ARRAY, ARRAYS, SLOTS, LINKS, FRAME_WORDS, HEADER = range(6)
INDIVISIBLE = -1
# From this length on, a pass takes several times as long as handing out its parts.
LONG = 2**14
_NO_BOARD = np.empty(0, INTEGER)


def runner_of(chain: Chain, addresses: list[int]) -> Kernel:
    """``addresses`` has the function of each link. The kernel runs without the GIL."""
    plan = _plan_of(chain, addresses)
    slots = list(zip(chain.slot_sizes, map(np.dtype, chain.slot_dtypes), strict=True))
    fill: Any = struct.Struct(f"{len(chain.numbers)}d{len(chain.sizes)}q").pack_into
    words = int(plan[FRAME_WORDS])

    def run(
        space: Any,
        members: int,
        arrays: tuple[Array, ...],
        numbers: tuple[float, ...],
        sizes: tuple[int, ...],
    ) -> None:
        longest = max(sizes) if sizes else 0
        frame = np.empty(words if longest >= LONG else words + len(slots) * longest, INTEGER)
        fill(frame, NUMBERS_OFFSET, *numbers, *sizes)
        if longest < LONG:
            if not _run(plan, frame, id(arrays), members, _NO_BOARD):
                _run_on_copies(plan, frame, arrays, members, _NO_BOARD)
            return
        # One by one they fit where vectors were freed. One block would be new memory.
        arrays += tuple([np.empty(sizes[k], dtype) for k, dtype in slots])
        if not _run(plan, frame, id(arrays), members, board := attended_board(assist)):
            _run_on_copies(plan, frame, arrays, members, board)

    return run


def _run_on_copies(
    plan: Array, frame: Array, arrays: tuple[Array, ...], members: int, board: Array
) -> None:
    """What a kernel writes is contiguous already, and so is not copied."""
    copies = tuple(map(np.ascontiguousarray, arrays))
    _run(plan, frame, id(copies), members, board)


def _plan_of(chain: Chain, addresses: list[int]) -> Array:
    first_size = TABLE_WORDS + len(chain.numbers)
    first_array, links = first_size + len(chain.sizes), []
    for link, address in zip(chain.links, addresses, strict=True):
        places = list(_arguments(chain, link, first_size, first_array))
        links += [address, _maxima(link), len(places), *places]
    # The arguments of any link fit in the rest of the frame.
    words = first_array + 2 * (len(chain.arrays) + len(chain.slot_sizes)) + len(links)
    header = (first_array, len(chain.arrays), len(chain.slot_sizes), len(chain.links), words)
    itemsizes = (_itemsize(array.dtype) for array in chain.arrays)
    slot_sizes = (first_size + size for size in chain.slot_sizes)
    return np.array([*header, *itemsizes, *slot_sizes, *links], np.int64)


def _itemsize(dtype: str) -> int:
    """The name of a record's type has only its size, in bits."""
    return int(dtype[4:]) // 8 if dtype.startswith("void") else np.dtype(dtype).itemsize


def _maxima(link: Link) -> int:
    """For `run_in_parts`."""
    if isinstance(link, Pass):
        return sum(1 << k for total, k in link.totals.items() if total.operation == "max")
    return 0 if link.detail.routine.is_divisible else INDIVISIBLE


def _arguments(chain: Chain, link: Link, first_size: int, first_array: int) -> Iterator[int]:
    """Their places in the frame."""

    def place(value: Value) -> int:
        if isinstance(home := chain.homes.get(value, value), Value):
            return first_array + 2 * chain.arrays[home]
        return first_array + 2 * (len(chain.arrays) + home)

    if isinstance(link, Pass):
        yield from map(place, link.arrays)
        yield from (TABLE_WORDS + chain.numbers[number] for number in link.numbers)
        yield from (first_size + chain.sizes[size] for size in link.sizes)
    else:
        yield from (place(value) + k for value in arrays_of(link) for k in (0, 1))


@kernel
def _run(whole_plan: Array, whole_frame: Array, arrays: int, members: int, board: Array) -> bool:
    """False, having done nothing, if the entries of some vector are not side by side.

    Without a board, the slots follow the frame in its array. With one they follow the ``arrays``,
    and the links are shared there.
    """
    plan, frame, start = at(whole_plan, 0), at(whole_frame, 0), wide(whole_frame.ctypes.data)
    count, slots, places = plan[ARRAYS], plan[SLOTS], at(frame, plan[FIRST_ARRAY])
    items = at(words_at(arrays), ITEMS)
    for k in range(count):
        length, step = axis_of(words_at(items[k]), 1)
        if length > 1 and step != plan[HEADER + k]:
            return False
        places[2 * k], places[2 * k + 1] = words_at(items[k])[DATA], length
    address = start + WORD * plan[FRAME_WORDS]
    for k in range(count, count + slots):
        places[2 * k] = words_at(items[k])[DATA] if len(board) else address
        places[2 * k + 1] = frame[plan[HEADER + k]]
        address += WORD * places[2 * k + 1]
    arguments = start + WORD * (plan[FIRST_ARRAY] + 2 * (count + slots))
    if len(board):
        board[IS_IN_CHAIN] = True
    for _ in range(members):
        _run_links(at(plan, HEADER + count + slots), plan[LINKS], start, arguments, board)
        for k in range(count):
            length, stride = axis_of(words_at(items[k]), 2)
            places[2 * k] += stride if length > 1 else 0
    if len(board):
        board[IS_IN_CHAIN] = False
    return True


@subroutine
def _run_links(link: Pointer, count: int, start: int, address: int, board: Array) -> None:
    """The frame is at ``start``, and a link's arguments are put at ``address``."""
    frame, arguments = words_at(start), words_at(address)
    for _ in range(count):
        function, maxima, places = link[0], link[1], link[2]
        for k in range(places):
            arguments[k] = frame[link[3 + k]]
        arguments[places] = start
        if len(board) and maxima != INDIVISIBLE:
            run_in_parts(at(board, 0), function, address, floats_at(frame), maxima)
        else:
            call(function, arguments, WHOLE)
        link = at(link, 3 + places)
