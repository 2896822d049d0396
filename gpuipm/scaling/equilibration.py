"""Scale rows, columns, bounds and costs, so that typical numbers are near 1.

Only products with A are used, so a dense matrix is scaled on its device. Every scale is a
power of two, which makes scaling and its undo exact.
"""

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

from gpuipm.arrays import Array, Indices, Namespace
from gpuipm.backends.base import Backend
from gpuipm.backends.space import Space, fused
from gpuipm.model.matrix import Constraints, SparseConstraints
from gpuipm.model.model import Model, Solution
from gpuipm.model.storage import factors_densely
from gpuipm.scaling.geometric import converged_scales, rough_scales

# More passes change the scales little, and the iteration counts not at all.
DENSE_NORM_PASSES = 3
# A bound this many times larger than the others is taken to stand for infinity.
LOOSE_RATIO = 1e6
# A row or column with a smaller squared norm is left as it is, since its scale could overflow.
LEAST_SQUARE = 1e-290
# A cost this many times larger than the duals are likely to be marks a column to be avoided.
# It is scaled down to the second ratio, which still shows that, but does not set the unit of costs.
PROHIBITIVE, TAMED = 1e5, 1e2


class MatrixScales(NamedTuple):
    """The part of a scaling that depends on the matrix alone."""

    rows: Array
    columns: Array


@dataclass(frozen=True)
class Scaling:
    """The scaled model has ``diag(rows) A diag(columns)``, and ``x = size columns scaled_x``.

    Its objective is the original's divided by ``objective``. In a batch, the scalars ``size`` and
    ``objective`` differ between the members even if the matrix is shared.
    """

    backend: Backend
    space: Space
    rows: Array
    columns: Array
    size: Array
    objective: Array

    @property
    def x_units(self) -> Array:
        return self.columns * self.size

    @property
    def row_units(self) -> Array:
        return self.size / self.rows

    def apply(self, model: Model) -> Model:
        c, *bounds_and_offset = self._vectors(model)
        return Model(c, model.A.scaled(self.rows, self.columns), *bounds_and_offset)

    def redo(self, solution: Solution) -> Solution:
        """A solution of all members of the model, as one of the scaled model."""
        return Solution(solution.x / self.x_units, solution.y * self.row_units / self.objective)

    def undo(self, solution: Solution, members: Indices, is_ray: bool) -> Solution:
        take = self.space.take
        rows, columns = (take(s, members) if s.ndim == 2 else s for s in (self.rows, self.columns))
        size, objective = take(self.size, members), take(self.objective, members)
        return Solution(solution.x * (columns * size), solution.y * (rows * (objective / size)))

    @fused
    def _vectors(self, model: Model) -> tuple[Array, ...]:
        x_units, row_units = self.x_units, self.row_units
        return (
            model.c * x_units / self.objective,
            model.row_lower / row_units,
            model.row_upper / row_units,
            model.lower / x_units,
            model.upper / x_units,
            model.offset / self.objective,
        )


def no_scaling(model: Model) -> Scaling:
    one = model.space.scalar(1.0)
    return Scaling(model.A.backend, model.space, *_ones(model.A), one, one)


def equilibration(
    model: Model, thorough: bool = False, known: MatrixScales | None = None
) -> Scaling:
    """The scaling that gives the model's entries, bounds and costs a typical size of 1.

    To be ``thorough`` is to take the geometric scaling of one model to its end, to doubt bounds
    that exclude 0 by far less than all others allow, and to expect that every cost may be paid.
    """
    space, xp = model.space, model.space.xp
    # The analysis that a sparse batch shares holds the scaled entries, so costs must not move them.
    tames_costs = not thorough and (model.members is None or factors_densely(model.A))
    squares = _squares(model.A) if tames_costs or not known else model.A
    rows, columns = known or _matrix_scales(model.A, squares, thorough)
    size = _size_of_solution(model, rows, columns, thorough)
    if tames_costs:
        excess = _excess_of_costs(model, squares, rows, columns)
        excess = xp.min(excess, axis=0) if excess.ndim > columns.ndim else excess
        columns = columns / _power_of_two(space, excess)
    objective = _size_of_objective(model, columns, size)
    return Scaling(model.A.backend, space, rows, columns, size, objective)


def matrix_scaling(model: Model) -> Scaling:
    """The `equilibration` of the model without its costs."""
    rows, columns = matrix_scales(model.A)
    size = _size_of_solution(model, rows, columns, False)
    return Scaling(model.A.backend, model.space, rows, columns, size, size)


def matrix_scales(A: Constraints) -> MatrixScales:
    return _matrix_scales(A, _squares(A), thorough=False)


def _squares(A: Constraints) -> Constraints:
    return A.map(lambda _, values: values * values)


@fused
def _size_of_objective(model: Model, columns: Array, size: Array) -> Array:
    costs = abs(model.c * columns)
    cost = _root_mean_square(model.space, costs, (costs > 0) & (model.lower < model.upper))
    return size * _power_of_two(model.space, cost)


@fused
def _excess_of_costs(model: Model, squares: Constraints, rows: Array, columns: Array) -> Array:
    """How many times too large each `PROHIBITIVE` cost is, and 1 for the others.

    A row's dual is guessed from its cheapest column, as ``(sum_j (a_ij / c_j)^2)^-1/2``.
    """
    space, xp = model.space, model.space.xp
    inverse_costs = xp.where(model.c == 0, 0.0, xp.minimum(1.0 / abs(model.c), 1e100))
    cheapness = squares.matvec(inverse_costs * inverse_costs) * (rows * rows)
    dual_size = space.min(xp.where(cheapness > 0, cheapness, math.inf)) ** -0.5
    ratios = abs(model.c * columns) / dual_size
    is_loss = xp.where(model.c > 0, model.lower >= 0, model.upper <= 0)
    return xp.where(is_loss & (ratios > PROHIBITIVE) & (dual_size > 0), ratios / TAMED, 1.0)


def _matrix_scales(A: Constraints, squares: Constraints, thorough: bool) -> MatrixScales:
    """End by giving the rows, and then the columns, a Euclidean norm of 1.

    A few such passes settle a dense matrix. A sparse one needs a better first guess.
    """
    space = A.backend.space(None, A.is_compiled)
    if thorough:
        columns, passes = converged_scales(A.magnitudes()), 1
    elif isinstance(A, SparseConstraints):
        columns, passes = rough_scales(A.magnitudes()), 1
    else:
        columns, passes = _ones(A)[1], DENSE_NORM_PASSES
    for _ in range(passes):
        scales, columns = _normalised(space, squares, columns)
    return scales


@fused
def _normalised(space: Space, squares: Constraints, columns: Array) -> tuple[MatrixScales, Array]:
    """One pass. The columns' scales are also given unrounded, for the next."""
    rows = _inverse_root(space.xp, squares.matvec(columns * columns))
    columns = _inverse_root(space.xp, squares.rmatvec(rows * rows))
    return MatrixScales(_power_of_two(space, rows), _power_of_two(space, columns)), columns


@fused
def _size_of_solution(model: Model, rows: Array, columns: Array, thorough: bool) -> Array:
    """A guess from the bounds. Those that exclude 0 are trusted; the others may be loose."""
    space, xp = model.space, model.space.xp
    scales = xp.concat((1.0 / columns, rows), axis=-1)
    room = xp.concat((-model.all_lower * scales, model.all_upper * scales), axis=-1)
    sizes, excludes_zero = abs(room), room < 0
    least_room = space.min(xp.where(room > 0, sizes, math.inf))
    forced = _root_mean_square(space, sizes, excludes_zero)
    reference = space.choose(space.min(room) < 0, forced, least_room)
    if thorough:
        reference = xp.where(least_room < math.inf, xp.maximum(reference, least_room), reference)
    is_counted = (sizes > 0) & (sizes < LOOSE_RATIO * reference)
    return _power_of_two(space, _root_mean_square(space, sizes, is_counted))


def _root_mean_square(space: Space, sizes: Array, counted: Array) -> Array:
    """Or 1, where nothing is counted."""
    sizes = space.xp.where(counted, sizes, 0.0)
    largest = space.larger(space.max(sizes), sys.float_info.min)
    sizes = sizes / largest
    mean = space.dot(sizes, sizes) / space.larger(space.count(counted), 1.0)
    return space.choose(mean > 0, largest * mean**0.5, space.scalar(1.0))


def _ones(A: Constraints) -> tuple[Array, Array]:
    """For each row and each column, whatever the number of members."""
    backend, xp = A.backend, A.backend.xp
    rows, columns = (xp.ones(n, dtype=xp.float64, device=backend.device) for n in A.shape)
    return rows, columns


def _inverse_root(xp: Namespace, squares: Array) -> Array:
    return 1.0 / xp.sqrt(xp.where(squares > LEAST_SQUARE, squares, 1.0))


def _power_of_two(space: Space, scale: Array) -> Array:
    return space.exp2(space.xp.round(space.xp.log2(scale)))
