"""Columns whose value is known."""

from dataclasses import dataclass

import numpy as np

from gpuipm.arrays import Floats, Indices, Mask
from gpuipm.model.model import Solution
from gpuipm.presolve.working import CONFLICT, Undo, WorkingModel, flags, swapped

# A costless column is sent to a bound only if that is nearer than this. Any value would be
# optimal, and a huge one would drown the other terms of its rows.
NEARBY_BOUND = 1e6


def fix_dominated(model: WorkingModel) -> None:
    """Fix a column at a bound if neither the cost nor any row objects to its moving there.

    This covers empty columns too. Without such a bound, the column is an improving ray.
    """
    meets_lower = _sides_in_rows(model, np.isfinite(model.row_lower))
    meets_upper = swapped(_sides_in_rows(model, np.isfinite(model.row_upper)))
    is_free = ~(meets_lower | meets_upper)
    may_fall, may_rise = is_free[0::2], is_free[1::2]
    columns = np.flatnonzero((may_fall | may_rise) & (model.lower < model.upper))
    if not len(columns):
        return

    c, lower, upper = model.c[columns], model.lower[columns], model.upper[columns]
    may_fall, may_rise = may_fall[columns], may_rise[columns]
    is_costless = np.abs(c) <= CONFLICT * model.cost_noise[columns]
    falls = may_fall & np.where(is_costless, lower > -NEARBY_BOUND, c > 0)
    rises = may_rise & np.where(is_costless, upper < NEARBY_BOUND, c < 0)
    is_idle = may_fall & may_rise & is_costless
    values = np.where(is_idle, np.clip(0.0, lower, upper), np.where(falls, lower, upper))
    settled = is_idle | falls | rises
    columns, values = columns[settled], values[settled]
    if np.isinf(values).any():
        endless = np.argmax(np.isinf(values))
        ray = np.sign(values[endless]) * (np.arange(len(model.c)) == columns[endless])
        model.rays = Solution(ray, np.zeros_like(model.row_lower))
    else:
        model.lower[columns] = model.upper[columns] = values


def _sides_in_rows(model: WorkingModel, rows: Mask) -> Mask:
    """For each side of each column, whether moving there lowers one of the marked rows."""
    is_marked = rows.take(model.entries.rows)
    return flags(model.sides if is_marked.all() else model.sides[is_marked], 2 * model.shape[1])


def remove_fixed(model: WorkingModel) -> None:
    """Move fixed columns into the row bounds and the objective's constant."""
    is_fixed = model.has_column & (model.lower == model.upper)
    columns = np.flatnonzero(is_fixed)
    if not len(columns):
        return
    values = model.lower[columns]
    if values.any():
        entries = model.entries.where(is_fixed[model.entries.columns])
        model.shift_rows(entries.rows, entries.values * model.lower[entries.columns])
        model.offset += float(model.c[columns] @ values)
        model.undos.append(_FixedColumns(columns, values))
    model.remove_columns(columns)


@dataclass
class _FixedColumns(Undo):
    columns: Indices
    values: Floats

    def primal(self, x: Floats, ray: bool) -> None:
        x[self.columns] = 0.0 if ray else self.values
