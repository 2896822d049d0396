"""Rows that are multiples of each other, and columns that are, costs included."""

from dataclasses import dataclass

import numpy as np

from gpuipm.arrays import Floats, Indices, Mask
from gpuipm.model.model import recession
from gpuipm.presolve.tightening import Handover, hand_over
from gpuipm.presolve.working import ROUNDING, Entries, Undo, WorkingModel, flags, times

# Keys are screened by their last bits, in a table that stays in cache.
BUCKETS = 2**18


def merge_rows(model: WorkingModel) -> None:
    """A row hands its bounds to the first row of which it is a multiple."""
    (_, columns, values), lengths = model.entries, model.row_lengths
    if not len(values):
        return
    sums = model.row_sums(values * _weights(model.shape[1]).take(columns))
    copies, originals = _suspects(sums / values[np.cumsum(lengths) - 1], lengths)
    if not len(copies):
        return
    copies, originals, factors = _multiples(model.entries, copies, originals)
    if len(copies):
        handover = hand_over(model, copies, originals, factors, (model.row_lower, model.row_upper))
        model.undos.append(_DuplicateRows(handover))
        model.remove_rows(handover.rows)


@dataclass
class _DuplicateRows(Undo):
    """The dual goes to the row whose bound binds."""

    handover: Handover

    def dual(self, y: Floats, ray: bool) -> None:
        claimed = self.handover.claimed(y[self.handover.targets])
        y[self.handover.rows] = claimed / self.handover.factors
        np.subtract.at(y, self.handover.targets, claimed)

    def redo(self, x: Floats, y: Floats) -> None:
        np.add.at(y, self.handover.targets, self.handover.factors * y[self.handover.rows])


def merge_columns(model: WorkingModel) -> None:
    """Replace ``x_original + factor x_copy`` by one column.

    This also rejoins a free variable that was split into two, whose halves would otherwise
    grow together without limit and ruin the accuracy of the Newton steps.
    """
    (rows, columns, values), c = model.entries, model.c
    weights, lasts = _weights(model.shape[0] + 1), np.where(c == 0, 1.0, c)
    lasts[columns] = values
    sums = np.bincount(columns, values * weights.take(rows), len(c)) + weights[-1] * c
    copies, originals = _suspects(sums / lasts, model.column_lengths + (c != 0))
    if not len(copies):
        return
    lines = _as_rows(model, flags(np.concatenate((copies, originals)), len(c)))
    copies, originals, factors = _multiples(lines, copies, originals)
    if not len(copies):
        return
    originals, firsts = np.unique(originals, return_index=True)
    copies, factors = copies[firsts], factors[firsts]
    low, high = times(factors, model.lower[copies], model.upper[copies])
    bounds = (model.lower[originals], model.upper[originals], low, high)
    model.undos.append(_DuplicateColumns(originals, copies, factors, bounds))
    model.lower[originals] += low
    model.upper[originals] += high
    model.remove_columns(copies)


@dataclass
class _DuplicateColumns(Undo):
    """The copy takes as little of the sum as the bounds allow."""

    originals: Indices
    copies: Indices
    factors: Floats
    bounds: tuple[Floats, Floats, Floats, Floats]  # of the original, then of factor x_copy

    def primal(self, x: Floats, ray: bool) -> None:
        lower, upper, low, high = map(recession, self.bounds) if ray else self.bounds
        total = x[self.originals]
        share = np.clip(np.clip(0.0, total - upper, total - lower), low, high)
        x[self.originals], x[self.copies] = total - share, share / self.factors

    def redo(self, x: Floats, y: Floats) -> None:
        x[self.originals] += self.factors * x[self.copies]


def _weights(count: int) -> Floats:
    return np.asarray(np.sin(np.arange(1.0, count + 1)) + 2.0)


def _suspects(sums: Floats, lengths: Indices) -> tuple[Indices, Indices]:
    """Pairs of lines (rows or columns) with the same length and sum, as copies and originals.

    A line's sum is that of its entries with `_weights`, over its last entry.
    """
    order = np.flatnonzero(lengths)
    keys = (lengths[order] << 32) + sums[order].astype(np.float32).view(np.uint32)
    # Sorting the keys alone is several times quicker, and mostly shows that few are repeated.
    ascending = np.sort(keys)
    repeated = ascending[1:][ascending[1:] == ascending[:-1]]
    if not len(repeated):
        return repeated, repeated
    suspects = np.flatnonzero(flags(repeated & (BUCKETS - 1), BUCKETS)[keys & (BUCKETS - 1)])
    suspects = suspects[np.argsort(keys[suspects], kind="stable")]
    order, keys = order[suspects], keys[suspects]
    is_new = np.diff(keys, prepend=-1) != 0
    return order[~is_new], order[is_new][np.cumsum(is_new) - 1][~is_new]


def _multiples(
    lines: Entries, copies: Indices, originals: Indices
) -> tuple[Indices, Indices, Floats]:
    """The suspects that are multiples, and their factors. ``lines`` has each as a row."""
    rows, places, values = lines
    firsts, others = rows.searchsorted(copies), rows.searchsorted(originals)
    lengths = rows.searchsorted(copies, side="right") - firsts
    starts, factors = lengths.cumsum() - lengths, values[firsts] / values[others]
    mine = np.arange(lengths.sum()) + (firsts - starts).repeat(lengths)
    theirs = mine + (others - firsts).repeat(lengths)
    errors = np.abs(values[mine] - factors.repeat(lengths) * values[theirs])
    agrees = (errors <= ROUNDING * np.abs(values[mine])) & (places[mine] == places[theirs])
    is_equal = np.logical_and.reduceat(agrees, starts)
    return copies[is_equal], originals[is_equal], factors[is_equal]


def _as_rows(model: WorkingModel, is_wanted: Mask) -> Entries:
    """These columns, with the cost of each as its last entry."""
    rows, columns, values = model.entries.where(is_wanted.take(model.entries.columns))
    priced = np.flatnonzero(is_wanted & (model.c != 0))
    lines = Entries(
        np.concatenate((columns, priced)),
        np.concatenate((rows, np.full(len(priced), model.shape[0]))),
        np.concatenate((values, model.c[priced])),
    )
    return lines.at(lines.rows.argsort(kind="stable"))
