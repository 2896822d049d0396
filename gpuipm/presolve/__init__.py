"""Changes to a model before it is solved, each beside its undo.

A reduction finds all its instances at once, with array operations over the nonzeros, and the
number of rounds is bounded: so the time is linear. The reductions are those of Brearley, Mitra
and Williams (1975) and of Andersen and Andersen (1995).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Indices, Mask
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Restore, Solution, unchanged
from gpuipm.presolve import columns, duplicates, rows, substitution
from gpuipm.presolve.working import Undo, WorkingModel

MOST_ROUNDS = 12
# Another round follows only if the last one removed this share of the rows, columns and
# nonzeros, or of the rows alone, which set the size of the factor. A round costs about as much as
# an iteration, of which there will be some twenty.
WORTHWHILE_SHARE = 0.03
# A round also has a fixed cost, which the iterations of a small model cannot repay: up to
# this many rows, columns and nonzeros, the share must be much larger.
SMALL_SIZE = 8000
SMALL_WORTHWHILE_SHARE = 0.3

# Between these sizes only the cheap reductions repay their time. Below, all are tried, because
# they often settle the model outright and exactly.
TINY_SIZE, THOROUGH_SIZE = 140, 35_000

Reduction = Callable[[WorkingModel], None]
CHEAP: tuple[Reduction, ...] = (
    rows.bound_by_singletons,
    columns.fix_dominated,
    columns.remove_fixed,
    rows.remove_redundant_and_forcing,
    columns.remove_fixed,
)
DEAR: tuple[Reduction, ...] = (substitution.bind_rows_of_free_singletons, substitution.substitute)
# These sort, and seldom find more the second time.
FIRST_ROUND_ONLY: tuple[Reduction, ...] = (duplicates.merge_rows, duplicates.merge_columns)


@dataclass(frozen=True)
class Postsolve:
    """The way back from a reduced model, which has the marked rows and columns."""

    has_row: Mask
    has_column: Mask
    undos: list[Undo]

    def __call__(self, solution: Solution, members: Indices, is_ray: bool) -> Solution:
        """See `gpuipm.model.model.Restore`."""
        x, y = np.zeros(len(self.has_column)), np.zeros(len(self.has_row))
        x[self.has_column], y[self.has_row] = solution
        for undo in reversed(self.undos):
            undo.primal(x, is_ray)
            undo.dual(y, is_ray)
        return Solution(x, y)

    def redo(self, solution: Solution) -> Solution:
        """The way there: a solution of the given model as one of the reduced."""
        x, y = map(np.array, solution)
        for undo in self.undos:
            undo.redo(x, y)
        return Solution(x[self.has_column], y[self.has_row])


class Presolved(NamedTuple):
    """A smaller model with the same answer. ``rays`` found on the way are in its terms."""

    model: Model
    postsolve: Restore = unchanged
    rays: Solution | None = None

    def reduced(self, solution: Solution) -> Solution:
        """A solution of the model as it was given, in the terms of the smaller one."""
        return self.postsolve.redo(solution) if isinstance(self.postsolve, Postsolve) else solution


def presolve(given: Model, check_clock: Callable[[], None]) -> Presolved:
    """Reduce one sparse model whose bounds do not cross. Any other is left as it is."""
    if given.members is not None or not isinstance(given.A, SparseConstraints):
        return Presolved(given)
    model = WorkingModel(given, given.A.matrix)
    thorough = not TINY_SIZE < model.size < THOROUGH_SIZE
    later = CHEAP + DEAR if thorough else CHEAP
    reductions = later + FIRST_ROUND_ONLY if thorough else later
    for _ in range(MOST_ROUNDS):
        size, row_count = model.size, np.count_nonzero(model.has_row)
        for reduce in reductions:
            check_clock()
            reduce(model)
            if model.rays is not None:
                return _finished(model)
        share = SMALL_WORTHWHILE_SHARE if size < SMALL_SIZE else WORTHWHILE_SHARE
        has_fewer_rows = np.count_nonzero(model.has_row) < (1 - share) * row_count
        if model.size == 0 or not (has_fewer_rows or model.size <= (1 - share) * size):
            break
        reductions = later
    return _finished(model)


def _finished(model: WorkingModel) -> Presolved:
    if model.has_row.any() != model.has_column.any():
        # A removed row or column does no harm, and keeps the arrays from being empty.
        (model.has_column if model.has_row.any() else model.has_row)[0] = True
    rays = model.rays and Solution(model.rays.x[model.has_column], model.rays.y[model.has_row])
    return Presolved(model.reduced(), Postsolve(model.has_row, model.has_column, model.undos), rays)
