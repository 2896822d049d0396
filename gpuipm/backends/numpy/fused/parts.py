"""Share a link's long vectors among threads, which meet at a *board* of words.

Such a link always runs in `PARTS` parts, whose totals are added in order. So its result does not
depend on the threads. A thread takes whichever part is left, and so waits for no slow starter.
"""

import ctypes
import sys

from gpuipm.arrays import Array
from gpuipm.backends.numpy.fused.source import MOST_TOTALS, PARTS, WHOLE
from gpuipm.backends.numpy.fused.words import (
    atomic_add,
    atomic_exchange,
    atomic_read,
    call,
    floats_at,
    words_at,
)
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine

# The words of a board. After them come the totals: of the whole, of each part, and of all parts.
LEFT, DONE, FUNCTION, ARGUMENTS, IS_OVER, YIELD, TOTALS = range(7)
# The word LEFT is the number of parts left, plus this times the first of them.
FIRST = 256
BOARD_WORDS = TOTALS + (PARTS + 2) * MOST_TOTALS


def address_of_yield() -> int:
    """Of the system's function by which a thread that waits lets another have its core."""
    if sys.platform == "win32":
        return int(ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value or 0)
    return int(ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0)


@kernel
def assist(frame: Array) -> None:
    """Take parts until the chain is over. The board is the start of its frame."""
    board = at(frame, 0)
    while not atomic_read(at(board, IS_OVER)):
        _take_parts(board, True)
        call(board[YIELD], board, 0)


@subroutine
def run_in_parts(board: Pointer, function: int, maxima: int) -> None:
    """The bits of ``maxima`` mark the totals that are maxima, and not sums."""
    board[FUNCTION], board[DONE] = function, 0
    atomic_add(at(board, LEFT), PARTS)
    _take_parts(board, False)
    while atomic_read(at(board, DONE)) < PARTS:
        call(board[YIELD], board, 0)
    totals = floats_at(at(board, TOTALS + MOST_TOTALS))
    for k in range(MOST_TOTALS):
        total = totals[k]
        for part in range(1, PARTS):
            term = totals[part * MOST_TOTALS + k]
            larger = term if term > total or term != term else total
            total = larger if maxima >> k & 1 else total + term
        totals[PARTS * MOST_TOTALS + k] = total
    call(function, words_at(board[ARGUMENTS]), PARTS)


@subroutine
def span_of(length: int, part: int) -> tuple[int, int]:
    """The entries of a routine's result that this part makes."""
    if part == WHOLE:
        return 0, length
    return length * part // PARTS, min(length * (part + 1) // PARTS, length)


@subroutine
def _take_parts(board: Pointer, from_end: bool) -> None:
    """From opposite ends, so that two threads mostly get the entries that their caches hold."""
    left = atomic_read(at(board, LEFT))
    while left % FIRST > 0:
        first, count = left // FIRST, left % FIRST
        rest = (left if from_end else left + FIRST) - 1 if count > 1 else 0
        if atomic_exchange(at(board, LEFT), left, rest):
            call(board[FUNCTION], words_at(board[ARGUMENTS]), first + (count - 1) * from_end)
            atomic_add(at(board, DONE), 1)
        left = atomic_read(at(board, LEFT))
