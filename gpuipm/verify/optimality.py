"""Whether a point is optimal. The manual's "What is checked" has these formulas."""

import math
from typing import NamedTuple

from gpuipm.arrays import EPSILON, Array, Floats, Indices, Mask
from gpuipm.backends.space import Space, fused
from gpuipm.model.model import Model, Solution
from gpuipm.verify.feasibility import allowed_violations, backward_errors
from gpuipm.verify.tolerances import (
    LARGEST_BACKWARD_ERROR,
    SMALL_SHARE,
    Tolerances,
    largest_of,
    outcomes,
    tolerances,
)

# A point shows that a model is feasible if its rounding can hide no larger conflict than this, over
# 1 + abs(bound). That allows terms of 4e9 in a row whose bound is 0.
HIDDEN = 1e-6
# At this many times that, its rounding gives cause for real doubt.
FAR = 1e3
# The share of the value that rounding may be worth, beyond `tol`.
DOUBT = 1e-7
# A value of 0 has no digits to be right. It is certain if rounding is worth less than this.
ZERO = 1e-11


class Verdict(NamedTuple):
    """A point within the column bounds, and on the host what holds of it, for each member."""

    x: Array
    y: Array
    reduced_costs: Array
    outcome: Indices
    objective: Floats
    primal_residual: Floats
    dual_residual: Floats
    gap: Floats
    is_primal_feasible: Mask
    is_dual_feasible: Mask
    is_near: Mask  # so near to the size of the data that rounding hides no conflict among the rows
    may_be_zero: Mask  # the optimal value

    @property
    def error(self) -> Floats:
        """The largest of the residuals and the gap; NaN if one is."""
        return largest_of(self.primal_residual, self.dual_residual, self.gap)


class _Side(NamedTuple):
    """The primal or the dual side of a point: two vectors, by row or by column, and scalars."""

    values: Array  # A x, or the reduced costs
    terms: Array
    is_feasible: Array
    residual: Array  # the largest violation beyond rounding, over 1 + abs(bound or cost)
    excess: Array  # the largest violation beyond the backward error


def judge(model: Model, solution: Solution, allowed: Tolerances | None = None) -> Verdict:
    """The verdict on x, put within its bounds, and on y, without the duals that point at none."""
    vectors, numbers, flags = _judged(model, solution, allowed or tolerances(model.A.shape))
    table = model.space.table(*numbers, *flags)
    flags = table[len(numbers) :] > 0
    return Verdict._make((*vectors, outcomes(*flags[:3]), *table[: len(numbers)], *flags[3:]))


def with_valid_signs(model: Model, y: Array) -> tuple[Array, Array]:
    """The duals that point at a bound of their row, and those bounds; 0 for both elsewhere."""
    xp = model.space.xp
    bounds = xp.where(y > 0, model.row_lower, model.row_upper)
    is_valid = xp.isfinite(bounds) & (y != 0)
    return xp.where(is_valid, y, 0.0), xp.where(is_valid, bounds, 0.0)


def largest_ratio(space: Space, terms: Array, sizes: Array) -> Array:
    """``max(terms / sizes)`` where the size is not 0: the largest value or dual behind the terms."""
    return space.max(terms / space.xp.where(sizes > 0, sizes, math.inf))


@fused
def _judged(
    model: Model, solution: Solution, allowed: Tolerances
) -> tuple[tuple[Array, ...], tuple[Array, ...], tuple[Array, ...]]:
    """The vectors and the numbers of a `Verdict`; the conditions of its outcome, and its flags.

    The gap is what the point could lose: each dual times the distance from the bound that it
    points at, on either side. So a residual counts at its price, and none cancels another.
    """
    space, xp = model.space, model.space.xp
    x = space.clip(solution.x, model.lower, model.upper)
    rows, hidden, farness = _primal_side(model, x, allowed)
    y, row_bounds = _row_duals(model, solution.y, rows.values, allowed)
    columns, bounds = _dual_side(model, x, y, allowed)

    objective = space.dot(model.c, x) + model.offset
    gap = space.dot(abs(columns.values), abs(x - bounds))
    gap += space.dot(abs(y), abs(rows.values - row_bounds))
    own_terms = space.dot(abs(model.c), abs(x)) + abs(model.offset)
    rounding = allowed.rounding * (terms := own_terms + space.dot(abs(y), rows.terms))
    # The duals and values of the true optimum may be as large as the data and this point suggest.
    is_movable = model.lower < model.upper
    price, dearest = (
        largest_ratio(space, xp.where(is_movable, each, 0.0), model.column_sizes)
        for each in (columns.terms, abs(model.c))
    )
    reach = largest_ratio(space, rows.terms, model.row_sizes)
    uncertainty = gap + price * rows.excess + reach * columns.excess
    is_closed = uncertainty <= allowed.gap * abs(objective) + rounding

    is_zero, blur = abs(objective) <= allowed.rounding * own_terms, uncertainty + EPSILON * terms
    most_doubt = DOUBT * space.choose(is_zero, space.scalar(1.0), abs(objective))
    is_near = farness <= 1.0
    conditions = (
        rows.is_feasible & columns.is_feasible & is_closed & (terms < math.inf),
        (farness <= FAR) & (blur <= allowed.gap * abs(objective) + most_doubt),
        is_near & (dearest * hidden <= most_doubt) & (~is_zero | (blur <= ZERO)),
    )
    may_be_zero = abs(objective) <= 2.0 * (uncertainty + rounding)
    flags = (rows.is_feasible, columns.is_feasible, is_near, may_be_zero)
    gap = space.larger((gap - rounding) / (1.0 + abs(objective)), 0.0)
    numbers = (objective, rows.residual, columns.residual, gap)
    return (x, y, columns.values), numbers, (*conditions, *flags)


def _primal_side(model: Model, x: Array, allowed: Tolerances) -> tuple[_Side, Array, Array]:
    """Also the most by which a row may truly be missed, and how far out the point is: the most
    that rounding may hide, over what is harmless. Bounds that force large values add to that.
    """
    space, xp = model.space, model.space.xp
    activity, terms = model.A.matvec(x), model.abs_A.matvec(abs(x))
    scale = 1.0 + abs(space.clip(activity, model.row_lower, model.row_upper))
    violation = xp.maximum(model.row_lower - activity, activity - model.row_upper)
    most = allowed_violations(model, x, terms, allowed)
    forced = space.larger(
        space.norm(space.clip(model.lower, 0.0, model.upper)),
        space.norm(space.clip(model.row_lower, 0.0, model.row_upper)),
    )
    hidden = xp.maximum(violation + EPSILON * terms, 0.0)
    farness = space.max(
        xp.minimum(hidden, EPSILON * terms) / (HIDDEN * scale + LARGEST_BACKWARD_ERROR * forced)
    )
    return (
        _side(space, activity, terms, violation, most, scale, allowed),
        space.max(hidden),
        farness,
    )


def _row_duals(model: Model, y: Array, activity: Array, allowed: Tolerances) -> tuple[Array, Array]:
    """`with_valid_signs`, and without the noise on rows far from their bounds, or without costs."""
    space = model.space
    y, bounds = with_valid_signs(model, y)
    is_noise = abs(y) <= allowed.backward_error * (model.least_cost + space.norm(y))
    is_idle = is_noise & (abs(activity - bounds) > abs(activity))
    return space.xp.where(is_idle | (space.norm(model.c) == 0), 0.0, y), bounds


def _dual_side(model: Model, x: Array, y: Array, allowed: Tolerances) -> tuple[_Side, Array]:
    """Also the bound that each reduced cost points at, or 0 if it counts as a violation."""
    space, xp, least = model.space, model.space.xp, model.least_cost
    z, terms = model.A.reduced(model.c, y), abs(model.c) + model.abs_A.rmatvec(abs(y))
    noise = backward_errors(
        space, terms, least + space.mean_magnitude(y) * model.column_sizes, allowed
    )
    scale = 1.0 + abs(model.c)
    absolute = xp.minimum(SMALL_SHARE * (terms + least), allowed.feasibility * scale)
    most = xp.minimum(noise, absolute + allowed.rounding * terms)
    bounds = xp.where(z > 0, model.lower, model.upper)
    # A distant bound would only magnify a reduced cost that is noise.
    distance = abs(x - bounds)
    is_noise = abs(z) <= xp.where(distance > space.norm(x), most, allowed.backward_error * terms)
    is_distant = is_noise & (distance > abs(x))
    is_violation = is_distant | ~xp.isfinite(bounds)
    violation = xp.where(is_violation, abs(z), 0.0)
    side = _side(space, z, terms, violation, most, scale, allowed)
    return side, xp.where(is_violation, 0.0, bounds)


def _side(
    space: Space,
    values: Array,
    terms: Array,
    violation: Array,
    most: Array,
    scale: Array,
    allowed: Tolerances,
) -> _Side:
    residual = space.larger(space.max((violation - allowed.rounding * terms) / scale), 0.0) + 0.0
    excess = space.larger(space.max(violation - allowed.backward_error * terms), 0.0)
    return _Side(values, terms, space.every(violation <= most), residual, excess)
