"""Share a link's long vectors among threads, which meet at a *board* of words.

Such a link always runs in `PARTS` parts, whose totals are added in order. So its result does not
depend on the threads. A thread takes whichever part is left, and so waits for no slow starter.
"""

from gpuipm.arrays import Array
from gpuipm.backends.numpy.assistants import (
    ARGUMENTS,
    DONE,
    FIRST_PART,
    FUNCTION,
    GONE,
    IS_CALLED_AWAY,
    IS_IN_CHAIN,
    LEFT,
)
from gpuipm.backends.numpy.fused.source import FINISHED, MOST_TOTALS, PARTS, WHOLE
from gpuipm.backends.numpy.fused.words import (
    atomic_add,
    atomic_read,
    call,
    compare_and_swap,
    has_reached,
    wait_for,
    words_at,
)
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine

# The word LEFT is the number of parts left, plus this times the first of them.
FIRST = 256
# A function is given its part, plus this times the number of the round. It exceeds PARTS.
ROUND = 32
# A table has a row of totals for the whole, for each part, and for all parts.
TABLE_WORDS = (PARTS + 2) * MOST_TOTALS
# An assistant waits for parts this many times, about a millisecond, before it goes to sleep. That
# outlasts what Python does between two formulas.
PATIENCE = 100


@kernel
def assist(whole_board: Array) -> None:
    """Take parts until no chain has come for a while, or other work calls."""
    board, idle = at(whole_board, 0), 0
    while idle < PATIENCE and not atomic_read(at(board, IS_CALLED_AWAY)):
        is_wanted = has_reached(at(board, LEFT), 1) or atomic_read(at(board, IS_IN_CHAIN)) > 0
        idle = 0 if is_wanted else idle + 1
        _take_parts(board, True)
    atomic_add(at(board, GONE), 1)


@subroutine
def run_in_parts(
    board: Pointer, function: int, arguments: int, table: Pointer, maxima: int
) -> None:
    """The bits of ``maxima`` mark the totals that are maxima, and not sums."""
    board[FUNCTION], board[ARGUMENTS], board[FIRST_PART] = function, arguments, 0
    while True:
        board[DONE] = 0
        atomic_add(at(board, LEFT), PARTS)
        _take_parts(board, False)
        wait_for(at(board, DONE), PARTS)
        if board[FIRST_PART] == 0:
            _add_totals(table, maxima)
        following = call(function, words_at(arguments), board[FIRST_PART] + PARTS)
        if following == FINISHED:
            return
        board[FIRST_PART] = ROUND * following


@subroutine
def _add_totals(table: Pointer, maxima: int) -> None:
    totals = at(table, MOST_TOTALS)
    for k in range(MOST_TOTALS):
        total = totals[k]
        for part in range(1, PARTS):
            term = totals[part * MOST_TOTALS + k]
            larger = term if term > total or term != term else total
            total = larger if maxima >> k & 1 else total + term
        totals[PARTS * MOST_TOTALS + k] = total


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
        if compare_and_swap(at(board, LEFT), left, rest):
            part = board[FIRST_PART] + first + (count - 1) * from_end
            call(board[FUNCTION], words_at(board[ARGUMENTS]), part)
            atomic_add(at(board, DONE), 1)
        left = atomic_read(at(board, LEFT))
