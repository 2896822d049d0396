"""The model while it is being reduced. Rows and columns keep their numbers throughout."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gpuipm.arrays import Array, Floats, Indices, Mask, Sparse
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Solution

# Relative to the terms of a sum: a difference below ROUNDING is none, and only one above
# CONFLICT is taken for infeasibility. Between them the bound is met as nearly as it can be.
ROUNDING = 1e-14
CONFLICT = 1e-9
# A bound beyond this counts as absent in a row's activity, where it would swamp the other terms.
LOOSE_BOUND = 1e10
# With this many entries for each row, adding row by row is quicker than entry by entry.
LONG_ROWS = 5


class Undo:
    """Fills in, in place, what a reduction removed. For a ray, costs and bounds count as 0."""

    def primal(self, x: Floats, ray: bool) -> None:
        """Most reductions of rows leave x as it is."""

    def dual(self, y: Floats, ray: bool) -> None:
        """Most reductions of columns leave y as it is."""

    def redo(self, x: Floats, y: Floats) -> None:
        """The other way, for a warm start. Most reductions only drop entries."""


class Entries(NamedTuple):
    """Nonzeros, sorted by row and then by column."""

    rows: Indices
    columns: Indices
    values: Floats

    def at(self, places: Indices) -> "Entries":
        return Entries(self.rows.take(places), self.columns.take(places), self.values.take(places))

    def where(self, mask: Mask) -> "Entries":
        return self.at(mask.nonzero()[0])

    def compact(self) -> "Entries":
        """For an undo to keep. Presolve itself is quicker with NumPy's own integers."""
        return Entries(self.rows.astype(np.int32), self.columns.astype(np.int32), self.values)


class SavedColumns(NamedTuple):
    """Some columns as they were, for an undo that needs their reduced costs."""

    entries: Entries
    columns: Indices
    costs: Floats

    def reduced_costs(self, y: Floats, ray: bool) -> Floats:
        """``c - A'y`` for each of ``columns``."""
        rows, columns, values = self.entries
        priced = np.bincount(columns, values * y[rows], self.columns.max() + 1)[self.columns]
        return (0.0 if ray else self.costs) - priced


class Activity(NamedTuple):
    """One end of the range of each row's ``A x``."""

    total: Floats  # without the entries whose bound is absent, or "open"
    open_count: Array
    magnitude: Floats  # of the terms and of what was moved to the bounds: the scale of rounding


class WorkingModel:
    """A removed row is free and empty; a removed column is empty, costless and fixed at 0."""

    def __init__(self, model: Model, A: Sparse) -> None:
        self.shape = m, n = model.A.shape
        self._given_A, self.c, self.offset = model.A, model.c.copy(), model.offset
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        self.row_lower, self.row_upper = model.row_lower.copy(), model.row_upper.copy()
        self.has_row, self.has_column = np.ones(m, bool), np.ones(n, bool)
        self.undos: list[Undo] = []
        self.rays: Solution | None = None  # one of the two is zero
        # The size of what has been added to each row's bounds and to each cost.
        self.row_noise = np.full(m, np.finfo(float).tiny)
        # A conflict is also measured against this, so that a bound of 1e-17 may stand for 0.
        self.unit = _unit(np.concatenate((self.row_lower, self.row_upper)))
        self.cost_noise = np.abs(self.c)
        lengths, columns = np.diff(A.indptr).astype(np.intp), A.indices.astype(np.intp)
        entries = Entries(np.repeat(np.arange(m), lengths), columns, A.data)
        self._set_entries(entries, (lengths, np.bincount(columns, minlength=n)))

    @property
    def size(self) -> int:
        counts = np.count_nonzero(self.has_row) + np.count_nonzero(self.has_column)
        return int(counts) + len(self.entries.values)

    def _set_entries(self, entries: Entries, lengths: tuple[Indices, Indices]) -> None:
        self.entries = entries
        # The last activities, and the bounds that they are of.
        self._activities: tuple[Floats, tuple[Activity, Activity]] | None = None
        self._sides: Indices | None = None
        self.row_lengths, self.column_lengths = lengths

    def drop_entries(self, is_dropped: Mask) -> None:
        if not np.count_nonzero(is_dropped):
            return
        self._set_entries(self.entries, self._lengths_with(self.entries.where(is_dropped), sign=-1))
        # One array at a time, since presolve's memory peaks here.
        places = (~is_dropped).nonzero()[0]
        for name in Entries._fields:
            self.entries = self.entries._replace(**{name: getattr(self.entries, name).take(places)})

    def add_entries(self, merged: Entries, new: Entries) -> None:
        """``merged`` replaces the entries, and has the ``new`` ones besides the present."""
        self._set_entries(merged, self._lengths_with(new, sign=1))

    @property
    def sides(self) -> Indices:
        """For each entry, the bound at which its term is least: its place in `column_bounds`."""
        if self._sides is None:
            self._sides = self.entries.columns << 1
            self._sides += self.entries.values < 0
        return self._sides

    def column_bounds(self) -> Floats:
        """The lower and the upper bound of each column in turn."""
        bounds = np.empty(2 * self.shape[1])
        bounds[0::2], bounds[1::2] = self.lower, self.upper
        return bounds

    def row_sums(self, terms: Array, dtype: type = float) -> Array:
        """Of a term for each entry."""
        sums: Array = np.zeros(self.shape[0], dtype)
        lengths = self.row_lengths[has_entries := self.row_lengths > 0]
        sums[has_entries] = np.add.reduceat(terms, lengths.cumsum() - lengths, dtype=dtype)
        return sums

    def remove_rows(self, rows: Array) -> None:
        self.has_row[rows] = False
        self.row_lower[rows], self.row_upper[rows] = -np.inf, np.inf
        self.drop_entries((~self.has_row).take(self.entries.rows))

    def remove_columns(self, columns: Array) -> None:
        self.has_column[columns] = False
        self.c[columns] = self.lower[columns] = self.upper[columns] = 0.0
        self.drop_entries((~self.has_column).take(self.entries.columns))

    def shift_rows(self, rows: Indices, terms: Floats) -> None:
        """Move constant terms from the rows' activities to their bounds."""
        total = np.bincount(rows, terms, self.shape[0])
        self.row_lower -= total
        self.row_upper -= total
        self.row_noise += np.bincount(rows, np.abs(terms), self.shape[0])
        self._activities = None

    def save_columns(self, columns: Indices) -> SavedColumns:
        wanted = flags(columns, self.shape[1])
        entries = self.entries.where(wanted[self.entries.columns])
        return SavedColumns(entries.compact(), columns, self.c[columns])

    def activities(self) -> tuple[Activity, Activity]:
        """The least and the greatest activity that the column bounds allow."""
        bounds = self.column_bounds()
        if self._activities is None or not np.array_equal(self._activities[0], bounds):
            self._activities = bounds, (self._activity(bounds), self._activity(swapped(bounds)))
        return self._activities[1]

    def reduced(self) -> Model:
        rows, columns = self.has_row, self.has_column
        return Model(
            self.c[columns],
            self._given_A if rows.all() and columns.all() and not self.undos else self._matrix(),
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.offset,
        )

    def _lengths_with(self, entries: Entries, sign: int) -> tuple[Indices, Indices]:
        """Of the rows and of the columns, with these entries added or taken away."""
        return (
            self.row_lengths + sign * np.bincount(entries.rows, minlength=self.shape[0]),
            self.column_lengths + sign * np.bincount(entries.columns, minlength=self.shape[1]),
        )

    def _matrix(self) -> SparseConstraints:
        rows, columns, indices = self.has_row, self.has_column, self.entries.columns
        starts = np.concatenate(([0], np.cumsum(self.row_lengths[rows])))
        indices = indices if columns.all() else (np.cumsum(columns) - 1)[indices]
        index = np.int32 if starts[-1] < 2**31 else np.int64
        shape = (len(starts) - 1, int(np.count_nonzero(columns)))
        A = csr_array((self.entries.values, indices.astype(index), starts.astype(index)), shape)
        return SparseConstraints(A)

    def _activity(self, bounds: Floats) -> Activity:
        """With each entry's column at its side. The usual bounds, 0 and none, are quick."""
        is_open, (rows, _, values), m = np.abs(bounds) > LOOSE_BOUND, self.entries, self.shape[0]
        sides, has_term = self.sides, ~is_open & (bounds != 0)
        open_count = self._counts(is_open.take(sides))
        if not np.count_nonzero(has_term):
            return Activity(np.zeros(m), open_count, self.row_noise.copy())
        if np.count_nonzero(has_term := has_term.take(sides)) < len(sides):
            places = has_term.nonzero()[0]
            rows, values, sides = rows[places], values[places], sides[places]
        terms = bounds[sides] * values
        total, magnitude = (np.bincount(rows, each, m) + 0.0 for each in (terms, np.abs(terms)))
        return Activity(total, open_count, magnitude + self.row_noise)

    def _counts(self, is_counted: Mask) -> Array:
        """Of the entries of each row."""
        count = np.count_nonzero(is_counted)
        if count in (0, len(is_counted)):
            return self.row_lengths * bool(count)
        if LONG_ROWS * self.shape[0] < count:
            return self.row_sums(is_counted, np.int32)
        return np.bincount(self.entries.rows[is_counted], minlength=self.shape[0])


def flags(indices: Indices, length: int) -> Mask:
    """A mask that is true at these indices."""
    mask = np.zeros(length, bool)
    mask[indices] = True
    return mask


def swapped(pairs: Array) -> Array:
    """With each column's two sides exchanged."""
    other = np.empty_like(pairs)
    other[0::2], other[1::2] = pairs[1::2], pairs[0::2]
    return other


def times(factors: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The interval ``factors * [lower, upper]``."""
    a, b = factors * lower, factors * upper
    return np.minimum(a, b), np.maximum(a, b)


def _unit(bounds: Floats) -> float:
    """1, or less in a model whose bounds are all tiny."""
    return min(1.0, np.abs(bounds[np.isfinite(bounds)]).max(initial=0.0) or 1.0)
