"""Choose a basis among some columns of ``[A, -I]`` and factor it."""

from typing import Any, NamedTuple, Self

import numpy as np

from gpuipm.arrays import Floats, Indices
from gpuipm.vertex.copies import gather, renumber, transposed
from gpuipm.vertex.effort import Effort
from gpuipm.vertex.kernels import by_reference
from gpuipm.vertex.lu.dense import eliminate_densely, is_dense
from gpuipm.vertex.lu.elimination import NO_PIVOT, Elimination, Singletons, pivot_on_singletons
from gpuipm.vertex.lu.markowitz import Search, eliminate
from gpuipm.vertex.sparse import SPARE, Lines, Packed, Vector

# The usual balance of fill against growth.
THRESHOLD = 0.1
# In a scaled matrix, a smaller pivot cannot be told from rounding.
LEAST_PIVOT = 1e-14
# The work for each row and entry outside of Markowitz's search: ten passes, most with cache misses.
PASSES = 30
# The solves have slowed down enough to call for new factors long before this many updates.
MOST_UPDATES = 5000
# Or, for a small basis, long before this many more than it has rows.
FEW_UPDATES = 50
# The work of eliminating between two looks at the density, beside which a look costs little.
LEAST_STINT, STINT_PER_LINE = 20_000, 10

TALLY = np.dtype(
    [
        ("work", np.int64),  # of solves and updates, since it was last collected
        ("updates", np.int64),
        ("growth", np.int64),  # the entries that updates have added to each solve
        ("credit", np.int64),  # the work of factoring, less what that growth has cost since
    ]
)


class Pivots(NamedTuple):
    """The diagonal of a triangular matrix whose rows and columns are permuted alike."""

    values: Floats  # by row
    rank: Indices  # each row's place in the order
    order: Indices

    @classmethod
    def of(cls, values: Floats, order: Indices, spare: int) -> Self:
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return cls(values, rank, np.concatenate((order, np.empty(spare, np.int64))))


@by_reference
class Triangle(NamedTuple):
    columns: Lines
    rows: Lines
    pivots: Pivots


@by_reference
class Factors(NamedTuple):
    """``B = L R_1 ... R_k U``, where R_t is I but for line t of ``etas`` in row ``eta_rows[t]``."""

    L: Triangle
    U: Triangle
    etas: Lines
    eta_rows: Indices
    spike: Packed  # the latest right-hand side of a solve, just before it met U
    scratch: Vector
    marks: Indices  # a bit for each rank; all clear between solves
    tally: Any  # a record of `TALLY`


def factorize(
    matrix: Lines,
    candidates: Indices,
    effort: Effort,
    threshold: float = THRESHOLD,
    least_pivot: float = LEAST_PIVOT,
) -> tuple[Factors, Indices]:
    """The factors, and the column of the matrix at each position.

    Candidates that depend on others are left out, and each row without a pivot gets its slack.
    ``matrix`` has the columns of ``[A, -I]``, so its last entry tells the number of rows.
    """
    m, spent = int(matrix.indices[matrix.end[-1] - 1]) + 1, effort.spent
    state = _without_singletons(_started(matrix, candidates, m, effort), least_pivot)
    if state.rank[0] < min(m, len(candidates)):
        state = _eliminated(state, threshold, least_pivot, effort)

    bare = np.flatnonzero(state.column_of == NO_PIVOT)
    state.order[state.rank[0] :], state.pivots[bare] = bare, -1.0
    basic = np.arange(len(matrix.end) - m, len(matrix.end))
    basic[state.row_of[state.row_of != NO_PIVOT]] = candidates[state.row_of != NO_PIVOT]
    return _assembled(state, effort.spent - spent), basic


def _started(matrix: Lines, candidates: Indices, m: int, effort: Effort) -> Elimination:
    k, entries = len(candidates), int((matrix.end[candidates] - matrix.start[candidates]).sum())
    effort.spend(PASSES * (m + entries))
    columns = Lines.empty(k, entries)
    gather(matrix, candidates, columns)
    return Elimination(
        columns,
        rows=transposed(columns, m),
        L=Lines.empty(m, entries),
        U=Lines.empty(m, entries),
        pivots=np.empty(m),
        column_of=np.full(m, NO_PIVOT),
        row_of=np.full(k, NO_PIVOT),
        order=np.empty(m, np.int64),
        rank=np.zeros(1, np.int64),
    )


def _without_singletons(state: Elimination, least_pivot: float) -> Elimination:
    """A column singleton has no entry in another active row, so the rows keep their lengths."""
    pivot_on_singletons(state, False, Singletons.of(state.columns.lengths), least_pivot)
    counts = state.rows.lengths * (state.column_of == NO_PIVOT)
    pivot_on_singletons(state, True, Singletons.of(counts), least_pivot)
    return state


def _eliminated(
    state: Elimination, threshold: float, least_pivot: float, effort: Effort
) -> Elimination:
    """Markowitz's pivots, and LAPACK's once what is left is dense."""
    _keep_active(state.columns, state.row_of, state.column_of)
    _keep_active(state.rows, state.column_of, state.row_of)
    search = Search.of(state, threshold, least_pivot)
    stint = LEAST_STINT + STINT_PER_LINE * (len(state.row_of) + len(state.column_of))
    while not is_dense(state):
        work, room = eliminate(state, search, stint)
        effort.spend(work)
        if room:
            pools = (lines.with_room(2 * (room + lines.start[-1])) for lines in state[:4])
            state = Elimination._make((*pools, *state[4:]))
        elif work < stint:
            return state
    return eliminate_densely(state, least_pivot, effort)


def _keep_active(lines: Lines, partner: Indices, crossing_partner: Indices) -> None:
    np.copyto(lines.end, lines.start[:-1], where=partner != NO_PIVOT)
    renumber(lines, np.where(crossing_partner == NO_PIVOT, np.arange(len(crossing_partner)), -1))


def _assembled(state: Elimination, work: float) -> Factors:
    m = len(state.order)
    renumber(state.U, state.row_of)
    # Enough for every row of U to double twice. Memory that is not touched costs nothing.
    room, updates = 6 * state.U.start[-1] + 4 * SPARE * m, min(MOST_UPDATES, FEW_UPDATES + m)
    L = Triangle(state.L, transposed(state.L, m), Pivots.of(np.ones(m), state.order, 0))
    pivots = Pivots.of(state.pivots, state.order, updates)
    U = Triangle(transposed(state.U, m, room), state.U.with_room(room), pivots)
    tally = np.zeros(1, TALLY)[0]
    tally["credit"] = work
    etas, eta_rows = Lines.empty(updates, room), np.empty(updates, np.int64)
    marks = np.zeros((m + updates) // 64 + 1, np.int64)
    return Factors(L, U, etas, eta_rows, Packed.empty(m), Vector.zeros(m), marks, tally)
