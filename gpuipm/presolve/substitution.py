"""Solve a row for one of its columns, and put the result in that column's place everywhere.

For the pivot ``a`` in row i and column k, ``x_k = (b_i - rest of row i) / a``. The bounds of
x_k stay behind as bounds on the rest of row i. This pays in three cases:

- x_k is free, or other rows imply its bounds: row i goes as well;
- row i has one other entry (a doubleton equation): it becomes a bound of that column;
- x_k is a costless singleton, that is, a slack: row i may then even be an inequality.
"""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from gpuipm.arrays import Floats, Indices, Mask
from gpuipm.model.model import recession
from gpuipm.presolve.working import (
    CONFLICT,
    LOOSE_BOUND,
    ROUNDING,
    Activity,
    Entries,
    SavedColumns,
    Undo,
    WorkingModel,
    flags,
    swapped,
    times,
)

# A pivot is at least this share of its row's largest entry, which bounds the growth of errors.
PIVOT_THRESHOLD = 0.2
# Each pass picks the candidates that beat all their rivals; three find most of a maximal set.
SELECTION_PASSES = 3
# A sum of entries below this share of its terms is an exact cancellation.
CANCELLATION = 1e-13
# Entries are tested this many at a time, so that the many arrays of a test stay in cache.
TESTED_TOGETHER = 2**14
NO_ROW = -1


def bind_rows_of_free_singletons(model: WorkingModel) -> None:
    """Make an equality of an inequality that holds a free or implied-free singleton with a cost.

    The column gains by moving until the row binds, so `substitute` can then take both away.
    """
    rows, columns, values = model.entries
    is_inequality = model.row_lower < model.row_upper
    has_cost = np.abs(model.c) > CONFLICT * model.cost_noise
    candidates = np.flatnonzero(((model.column_lengths == 1) & has_cost)[columns])
    candidates = candidates[is_inequality[rows[candidates]]]
    if not len(candidates):
        return
    rows, columns, values = model.entries.at(candidates)
    is_free = np.where(model.c[columns] > 0, model.lower[columns], -model.upper[columns]) == -np.inf
    keeps_lower, keeps_upper = _implications(model, candidates)
    is_free |= np.where(model.c[columns] > 0, keeps_lower, keeps_upper)
    sides = np.where(model.c[columns] * values > 0, model.row_lower[rows], model.row_upper[rows])
    binds = is_free & np.isfinite(sides)
    # A dual ray may price the new equality the wrong way; it is then caught by its check.
    model.row_lower[rows[binds]] = sides[binds]
    model.row_upper[rows[binds]] = model.row_lower[rows[binds]]


def substitute(model: WorkingModel) -> None:
    """Make as many substitutions at once as do not touch each other's pivot rows."""
    pivots, witnesses, is_free = _candidates(model)
    if len(pivots.rows):
        chosen = _independent(model, pivots, witnesses)
        _apply(model, pivots.where(chosen), is_free[chosen])


@dataclass
class _Substitution(Undo):
    """x_k is the value nearest 0 that satisfies row i, and y_i absorbs its reduced cost."""

    pivots: Entries
    rest: Entries  # of the pivot rows
    others: SavedColumns  # the pivot columns outside the pivot rows
    bounds: tuple[Floats, Floats, Floats, Floats]  # of the pivot rows, then of the pivot columns

    def primal(self, x: Floats, ray: bool) -> None:
        row_lower, row_upper, lower, upper = map(recession, self.bounds) if ray else self.bounds
        rows, columns, values = self.pivots
        terms = self.rest.values * x[self.rest.columns]
        rest = np.bincount(self.rest.rows, terms, rows.max() + 1)[rows]
        low, high = times(1.0 / values, row_lower - rest, row_upper - rest)
        x[columns] = np.clip(np.clip(0.0, lower, upper), low, high)

    def dual(self, y: Floats, ray: bool) -> None:
        y[self.pivots.rows] += self.others.reduced_costs(y, ray) / self.pivots.values

    def redo(self, x: Floats, y: Floats) -> None:
        y[self.pivots.rows] -= self.others.reduced_costs(y, False) / self.pivots.values


def _candidates(model: WorkingModel) -> tuple[Entries, Indices, Mask]:
    """The pivots that pay, the rows that imply their column's two bounds, and which are free."""
    rows, columns, _ = model.entries
    possible = _possible_pivots(model)
    if not len(possible):
        return model.entries.at(possible), possible, possible > 0

    witnesses = np.full((2, model.shape[1]), NO_ROW)
    tested = _may_imply(model, flags(columns[possible], model.shape[1]))
    for witness, implies in zip(witnesses, _implications(model, tested), strict=True):
        witness[columns[tested[implies]]] = rows[tested[implies]]
    is_infinite = np.isinf([model.lower, model.upper])
    witnesses[is_infinite] = NO_ROW
    rows, columns = rows[possible], columns[possible]
    is_free = (is_infinite | (witnesses != NO_ROW)).all(axis=0)[columns]
    is_free &= (model.row_lower == model.row_upper)[rows]

    pays = is_free | _is_slack(model)[columns] | (model.row_lengths == 2)[rows]
    possible, is_free = possible[pays], is_free[pays]
    pivots = model.entries.at(possible)
    return pivots, np.where(is_free, witnesses[:, pivots.columns], NO_ROW), is_free


def _may_imply(model: WorkingModel, columns: Mask) -> Indices:
    """The entries of these columns whose row has a bounded rest, as seen from a finite bound."""
    is_wanted, rows = np.isfinite(model.column_bounds()) & columns.repeat(2), model.entries.rows
    least, greatest = model.activities()
    from_below = is_wanted.take(model.sides) & (greatest.open_count <= 1).take(rows)
    from_above = swapped(is_wanted).take(model.sides) & (least.open_count <= 1).take(rows)
    return np.flatnonzero(from_below | from_above)


def _possible_pivots(model: WorkingModel) -> Indices:
    """The stable entries of slacks, and of equalities with ``(length - 2) (column's - 2) <= 2``.

    Substituting those adds no more entries than it removes.
    """
    rows, columns, values = model.entries
    lengths, is_equality = model.row_lengths, model.row_lower == model.row_upper
    longest = np.where(lengths > 2, 2 + 2 // np.maximum(lengths - 2, 1), model.shape[0])
    longest = np.where(lengths > 1, longest * is_equality, -1)
    needed = np.where(_is_slack(model), 0, model.column_lengths)
    needed, longest = needed.astype(np.int32), longest.astype(np.int32)
    possible = np.flatnonzero(needed.take(columns) <= longest.take(rows))
    if not len(possible):
        return possible
    sizes = np.append(np.abs(values), 0.0)
    largest = np.maximum.reduceat(sizes, np.cumsum(lengths) - lengths)
    is_stable: Mask = sizes[possible] >= PIVOT_THRESHOLD * largest[rows[possible]]
    return possible[is_stable]


def _is_slack(model: WorkingModel) -> Mask:
    return np.asarray((model.column_lengths == 1) & (model.c == 0))


def _implications(model: WorkingModel, entries: Indices) -> Mask:
    """Whether each entry's row keeps its column above the lower bound, and below the upper."""
    activities, implies = model.activities(), np.empty((2, len(entries)), bool)
    for first in range(0, len(entries), TESTED_TOGETHER):
        some = slice(first, first + TESTED_TOGETHER)
        implies[:, some] = _implied(model, model.entries.at(entries[some]), *activities)
    return implies


def _implied(
    model: WorkingModel, entries: Entries, least: Activity, greatest: Activity
) -> list[Mask]:
    rows, columns, values = entries
    lower, upper, is_positive = model.lower[columns], model.upper[columns], values > 0
    lessens, greatens = np.where(is_positive, lower, upper), np.where(is_positive, upper, lower)

    def rest(activity: Activity, bounds: Floats, infinity: float) -> Floats:
        is_open = np.abs(bounds) > LOOSE_BOUND
        total = activity.total[rows] - np.where(is_open, 0.0, bounds) * values
        return np.where(activity.open_count[rows] > is_open, infinity, total)

    slack = ROUNDING * np.minimum(least.magnitude[rows], greatest.magnitude[rows])
    above = model.row_lower[rows] - rest(greatest, greatens, np.inf) >= lessens * values - slack
    below = model.row_upper[rows] - rest(least, lessens, -np.inf) <= greatens * values + slack
    return [np.where(is_positive, above, below), np.where(is_positive, below, above)]


def _independent(model: WorkingModel, pivots: Entries, witnesses: Indices) -> Mask:
    """Pivots none of whose own rows (pivot or witness) hold another's column; Luby's method."""
    (m, n), count = model.shape, len(pivots.rows)
    # Short columns first; ties go by a fixed scramble, as along a chain few would win otherwise.
    scramble = (np.arange(count) * 2654435761) % 2**32
    rank = np.empty(count, np.int64)
    rank[np.argsort((model.column_lengths[pivots.columns] << 32) + scramble)] = np.arange(count)
    owned = np.vstack((pivots.rows, np.where(witnesses == NO_ROW, pivots.rows, witnesses)))
    entries = model.entries.where(flags(pivots.columns, n)[model.entries.columns])

    def best_rival(ranks: Indices) -> Indices:
        """The least rank among the pivots that conflict with each pivot, itself included."""
        of_column, of_owner = np.full(n, count), np.full(m, count)
        np.minimum.at(of_column, pivots.columns, ranks)
        np.minimum.at(of_owner, owned.ravel(), np.tile(ranks, len(owned)))
        in_row, over_column = np.full(m, count), np.full(n, count)
        np.minimum.at(in_row, entries.rows, of_column[entries.columns])
        np.minimum.at(over_column, entries.columns, of_owner[entries.rows])
        return np.asarray(np.minimum(in_row[owned].min(axis=0), over_column[pivots.columns]))

    chosen, waiting = np.zeros(count, bool), np.ones(count, bool)
    for earlier in range(SELECTION_PASSES):
        if earlier:
            waiting &= best_rival(np.where(chosen, rank, count)) == count
        if not waiting.any():
            break
        chosen |= waiting & (best_rival(np.where(waiting, rank, count)) == rank)
    return chosen


def _apply(model: WorkingModel, pivots: Entries, is_free: Mask) -> None:
    (m, n), (rows, columns, values) = model.shape, pivots
    in_row, in_column = flags(rows, m)[model.entries.rows], flags(columns, n)[model.entries.columns]
    rest = model.entries.where(in_row & ~in_column)
    others = model.entries.where(in_column & ~in_row)
    bounds = (
        model.row_lower[rows],
        model.row_upper[rows],
        model.lower[columns],
        model.upper[columns],
    )
    saved = SavedColumns(others.compact(), columns, model.c[columns])
    model.undos.append(_Substitution(pivots.compact(), rest.compact(), saved, bounds))

    prices = np.zeros(m)
    prices[rows] = model.c[columns] / values
    right_sides = np.where(bounds[0] == bounds[1], bounds[0], 0.0)
    model.offset += float(prices[rows] @ right_sides)
    model.c -= np.bincount(rest.columns, rest.values * prices[rest.rows], n)
    model.cost_noise += np.bincount(rest.columns, np.abs(rest.values * prices[rest.rows]), n)
    model.c[np.abs(model.c) < CANCELLATION * model.cost_noise] = 0.0

    pivot_of = np.empty(n, np.intp)
    pivot_of[columns] = np.arange(len(columns))
    which = pivot_of[others.columns]
    multipliers = others.values / values[which]
    model.shift_rows(others.rows, multipliers * right_sides[which])
    low, high = times(values, bounds[2], bounds[3])
    model.row_lower[rows], model.row_upper[rows] = bounds[0] - high, bounds[1] - low
    model.row_noise[rows] += np.abs(right_sides)

    model.has_column[columns] = False
    model.c[columns] = model.lower[columns] = model.upper[columns] = 0.0
    fill = _multiples(rest, rows[which], -multipliers, others.rows)
    model.drop_entries(in_column | flags(rows[is_free], m).take(model.entries.rows))
    model.remove_rows(rows[is_free])
    _add(model, fill)


def _multiples(entries: Entries, sources: Indices, factors: Floats, targets: Indices) -> Entries:
    """Each source row of ``entries`` times its factor, moved to its target row; not sorted."""
    starts = np.searchsorted(entries.rows, sources)
    lengths = np.searchsorted(entries.rows, sources, side="right") - starts
    picked = np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    values = entries.values[picked] * np.repeat(factors, lengths)
    return Entries(np.repeat(targets, lengths), entries.columns[picked], values)


def _add(model: WorkingModel, fill: Entries) -> None:
    """Without the entries that cancel. Only ``fill`` needs sorting."""
    if not len(fill.values):
        return
    entries, width = model.entries, model.shape[1]
    keys, inverse = np.unique(fill.rows * width + fill.columns, return_inverse=True)
    places, is_there = _looked_up(keys, entries.rows * width + entries.columns)
    old = np.zeros(len(keys))
    old[is_there] = entries.values[places[is_there]]
    sums = old + np.bincount(inverse, fill.values)
    sizes = np.abs(old) + np.bincount(inverse, np.abs(fill.values))
    sums[np.abs(sums) <= CANCELLATION * sizes] = 0.0
    new = Entries(keys // width, keys % width, sums).where(~is_there)
    merged = Entries._make(map(np.insert, entries, repeat(places[~is_there]), new))
    merged.values[(places + np.cumsum(~is_there))[is_there]] = sums[is_there]
    model.add_entries(merged, new)
    if not sums.all():
        model.drop_entries(merged.values == 0.0)


def _looked_up(keys: Indices, known: Indices) -> tuple[Indices, Mask]:
    """Where each key is among the known ones, or would be inserted; and whether it is."""
    places = np.searchsorted(known, keys)
    return places, np.append(known, -1)[places] == keys
