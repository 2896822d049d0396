"""Whether a point is optimal. The manual's "What is checked" has these formulas."""

from typing import NamedTuple

from gpuipm.arrays import EPSILON, Array, Floats, Indices, Mask
from gpuipm.backends.space import Space, fused
from gpuipm.model.model import Model, Solution
from gpuipm.verify.feasibility import (
    MAGNIFICATION,
    allowed_violations,
    backward_errors,
    forced_terms,
    largest_ratio,
)
from gpuipm.verify.tolerances import (
    SMALL_SHARE,
    Tolerances,
    largest_of,
    outcomes,
    tolerances,
)

# Rounding raises a doubt if it may be worth more than the first share of the value. Beyond the
# second, which is the accuracy of other solvers, the point is `DOUBTFUL`.
DOUBT, GRAVE_DOUBT = 1e-7, 1e-6
# For a value of 0 both are absolute, and its own rounding raises a doubt from this on.
DOUBT_AT_ZERO = 1e-11
# Rounding also raises a doubt if it may hide a larger miss of a row than this. That allows terms
# of 4e9. At `FAR` times as much, the point is `DOUBTFUL`.
HIDDEN, FAR = 1e-6, 1e3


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
        """The largest of the residuals and the gap."""
        return largest_of(self.primal_residual, self.dual_residual, self.gap)


class _Side(NamedTuple):
    """The primal side of a point, by row, or its dual side, by column."""

    values: Array  # A x, or the reduced costs
    terms: Array
    violations: Array  # of a row that is met, its negated slack
    scales: Array  # 1 + abs(bound or cost)
    is_feasible: Array

    def beyond(self, share: float) -> Array:
        """The violations, less this share of their terms."""
        return self.violations - share * self.terms


def judge(model: Model, solution: Solution, allowed: Tolerances | None = None) -> Verdict:
    """The verdict on x, put within its bounds, and on y, without the duals that point at none."""
    vectors, numbers, flags = _judged(model, solution, allowed or tolerances(model.A.shape))
    table = model.space.table(*numbers, *flags)
    holds = table[len(numbers) :] > 0
    return Verdict._make((*vectors, outcomes(*holds[:3]), *table[: len(numbers)], *holds[3:]))


def with_valid_signs(model: Model, y: Array) -> tuple[Array, Array]:
    """The duals that point at a bound of their row, and those bounds; 0 for both elsewhere."""
    xp = model.space.xp
    bounds = xp.where(y > 0, model.row_lower, model.row_upper)
    is_valid = xp.isfinite(bounds) & (y != 0)
    return xp.where(is_valid, y, 0.0), xp.where(is_valid, bounds, 0.0)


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
    rows = _primal_side(model, x, allowed)
    y, row_bounds = _row_duals(model, solution.y, rows.values, allowed)
    columns, bounds = _dual_side(model, x, y, allowed)

    objective = space.dot(model.c, x) + model.offset
    own_terms = space.dot(abs(model.c), abs(x)) + abs(model.offset)
    terms = own_terms + space.dot(abs(y), rows.terms)
    gap = space.dot(abs(columns.values), abs(x - bounds))
    gap += space.dot(abs(y), abs(rows.values - row_bounds))
    # The true optimum may have any dual or value as large as the largest here.
    error = gap + _largest_dual(model, columns.terms) * _worst(
        space, rows.beyond(allowed.backward_error)
    )
    largest_value = largest_ratio(space, rows.terms, model.row_sizes)
    error += largest_value * _worst(space, columns.beyond(allowed.backward_error))
    allowed_error, rounding = allowed.gap * abs(objective), allowed.rounding * terms
    is_optimal = rows.is_feasible & columns.is_feasible & (error <= allowed_error + rounding)

    # A value of 0 has no digits to be right, so its doubts are absolute.
    is_zero = abs(objective) <= allowed.rounding * own_terms
    size = space.choose(is_zero, space.scalar(1.0), abs(objective))
    # The rows' roundings are independent, so they add up in squares.
    priced = y * rows.terms
    most_error = error + EPSILON * (own_terms + xp.sqrt(space.dot(priced, priced)))
    distance, doubt = _distance(model, rows), most_error - allowed_error
    is_plausible = (doubt <= GRAVE_DOUBT * size) & (distance <= FAR)
    at_dearest = _largest_dual(model, abs(model.c)) * _worst(space, rows.beyond(-EPSILON))
    is_certain = (space.larger(doubt, at_dearest) <= DOUBT * size) & (is_near := distance <= 1.0)
    is_certain &= ~is_zero | (doubt <= DOUBT_AT_ZERO)

    residuals = (
        _worst(space, side.beyond(allowed.rounding) / side.scales) for side in (rows, columns)
    )
    numbers = (objective, *residuals, space.larger((gap - rounding) / (1.0 + abs(objective)), 0.0))
    conditions = (is_optimal & xp.isfinite(terms), is_plausible, is_certain)
    may_be_zero = abs(objective) <= 2.0 * (error + rounding)
    flags = (*conditions, rows.is_feasible, columns.is_feasible, is_near, may_be_zero)
    return (x, y, columns.values), numbers, flags


def _primal_side(model: Model, x: Array, allowed: Tolerances) -> _Side:
    space, activity, terms = model.space, model.A.matvec(x), model.abs_A.matvec(abs(x))
    violations = space.xp.maximum(model.row_lower - activity, activity - model.row_upper)
    scales = 1.0 + abs(space.clip(activity, model.row_lower, model.row_upper))
    is_feasible = space.every(violations <= allowed_violations(model, x, terms, allowed))
    return _Side(activity, terms, violations, scales, is_feasible)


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
    typical, scales = least + space.mean_magnitude(y) * model.column_sizes, 1.0 + abs(model.c)
    absolute = xp.minimum(SMALL_SHARE * (terms + least), allowed.feasibility * scales)
    most = xp.minimum(
        backward_errors(space, terms, typical, allowed), absolute + allowed.rounding * terms
    )
    # A distant bound would only magnify a reduced cost that is noise, and so counts as absent.
    bounds = xp.where(z > 0, model.lower, model.upper)
    distance = abs(x - bounds)
    is_noise = abs(z) <= xp.where(distance > space.norm(x), most, allowed.backward_error * terms)
    is_violation = (is_noise & (distance > abs(x))) | ~xp.isfinite(bounds)
    violations = xp.where(is_violation, abs(z), 0.0)
    side = _Side(z, terms, violations, scales, space.every(violations <= most))
    return side, xp.where(is_violation, 0.0, bounds)


def _distance(model: Model, rows: _Side) -> Array:
    """How far out the point is: the largest miss that its rounding may hide, over a harmless one.

    The rounding of the data is harmless: that of the row's bound, and of the `forced_terms`.
    """
    hidden = model.space.xp.minimum(rows.beyond(-EPSILON), EPSILON * rows.terms)
    of_data = EPSILON * (MAGNIFICATION * rows.scales + forced_terms(model))
    return model.space.max(hidden / (HIDDEN + of_data))


def _largest_dual(model: Model, terms: Array) -> Array:
    """That these terms of the reduced costs call for. A fixed column calls for none."""
    terms = model.space.xp.where(model.lower < model.upper, terms, 0.0)
    return largest_ratio(model.space, terms, model.column_sizes)


def _worst(space: Space, violations: Array) -> Array:
    """Adding 0.0 makes a negative zero plain."""
    return space.larger(space.max(violations), 0.0) + 0.0
