"""Column scales towards the least sum of squared logarithms of A's entries (Curtis and Reid, 1972).

Each row's scale is the one that gives it a geometric mean of 1. That leaves a linear system for the
logarithms of the columns' scales.
"""

from gpuipm.arrays import Array
from gpuipm.backends.space import fused
from gpuipm.model.matrix import Constraints

# More passes change the scales little, and the iteration counts not at all.
PASSES = 2
# Negligible entries have led the passes astray if they leave a row's arithmetic mean this far above
# its geometric mean. Ordinary models stay well below.
ASTRAY = 1e5
# Entries below this share of their row are then left out.
NEGLIGIBLE = 1e-9
# A step carries a scale one link along a chain of rows. Longer chains grow too slowly to matter, or
# overflow.
MOST_STEPS = 500
# The share of the first squared residual at which the steps have converged.
CONVERGED = 1e-12


def rough_scales(abs_A: Constraints) -> Array:
    """After a few passes over the rows and columns of one matrix."""
    xp, system = abs_A.backend.xp, _System(abs_A)
    logs = system.after_passes()
    means = abs_A.matvec(xp.exp(logs)) * xp.exp(system.best_rows(logs)) / system.row_counts
    if xp.max(means) > ASTRAY:
        sizes = abs_A.matvec(system.ones)
        shares = abs_A.scaled(1.0 / xp.where(sizes > 0, sizes, 1.0), system.ones)
        logs = _System(shares.map(lambda xp, a: xp.where(a < NEGLIGIBLE, 0.0, a))).after_passes()
    return xp.exp(logs)


def converged_scales(abs_A: Constraints) -> Array:
    """By conjugate gradients, which follow growth that compounds from row to row."""
    system, dot = _System(abs_A), abs_A.backend.space(None).dot
    logs, counts = 0.0 * system.ones, system.column_counts
    direction = residual = system.best_columns(system.best_rows(logs))
    size = first_size = dot(residual, counts * residual)
    for _ in range(MOST_STEPS):
        if not size > CONVERGED * first_size:
            break
        change = system.times(direction)
        step = size / dot(direction, counts * change)
        logs, residual = logs + step * direction, residual - step * change
        size, last_size = dot(residual, counts * residual), size
        direction = residual + size / last_size * direction
    return abs_A.backend.xp.exp(logs)


class _System:
    """Its vectors are the logarithms of scales."""

    def __init__(self, abs_A: Constraints) -> None:
        self.space = abs_A.backend.space(None, abs_A.is_compiled)
        xp, device = abs_A.backend.xp, abs_A.backend.device
        row_ones, self.ones = (xp.ones(n, dtype=xp.float64, device=device) for n in abs_A.shape)
        logs = abs_A.map(lambda xp, a: xp.log(xp.where(a > 0, a, 1.0)))
        self._pattern = abs_A.map(lambda xp, a: xp.sign(a))
        self._row_logs, self._column_logs = logs.matvec(self.ones), logs.rmatvec(row_ones)
        self.row_counts = xp.maximum(self._pattern.matvec(self.ones), 1.0)
        self.column_counts = xp.maximum(self._pattern.rmatvec(row_ones), 1.0)

    def best_rows(self, columns: Array) -> Array:
        return -(self._row_logs + self._pattern.matvec(columns)) / self.row_counts

    def best_columns(self, rows: Array) -> Array:
        return -(self._column_logs + self._pattern.rmatvec(rows)) / self.column_counts

    @fused
    def after_passes(self) -> Array:
        columns = 0.0 * self.ones
        for _ in range(PASSES):
            columns = self.best_columns(self.best_rows(columns))
        return columns

    def times(self, columns: Array) -> Array:
        """The system's matrix, with its rows divided by the ``column_counts``."""
        means = self._pattern.matvec(columns) / self.row_counts
        return columns - self._pattern.rmatvec(means) / self.column_counts
