"""Whether a ray proves a model infeasible or unbounded. The manual's "A ray" has these formulas."""

from typing import NamedTuple

from gpuipm.arrays import EPSILON, Array, Indices, Mask
from gpuipm.backends.space import Space, fused
from gpuipm.model.model import Model
from gpuipm.verify.feasibility import largest_ratio
from gpuipm.verify.optimality import with_valid_signs
from gpuipm.verify.tolerances import Tolerances, outcomes, tolerances

# A ray that is violated only by rounding still leaves room for an optimum far enough out. It is
# `PLAUSIBLE` if that would be the first of these times larger than the data suggest. The second is
# for a `PASS`, and also tells a ray from a point that has drifted along a direction without cost.
PLAUSIBLE_REACH, CERTAIN_REACH = 1e2, 1e9


class Ray(NamedTuple):
    """Its largest magnitude is from 1 to 2. The outcome of each member is on the host."""

    vector: Array
    outcome: Indices


def dual_ray(model: Model, y: Array) -> Ray:
    """Whether ``min y'r + min -(A'y)'x > 0`` over the bounds of r and x."""
    y, conditions = _dual_ray(model, y, tolerances(model.A.shape))
    return Ray(y, outcomes(*model.space.table(*conditions) > 0))


def primal_ray(model: Model, d: Array) -> Ray:
    """Whether the objective falls along d, with no bound ever met."""
    d, conditions = _primal_ray(model, d, tolerances(model.A.shape))
    return Ray(d, outcomes(*model.space.table(*conditions) > 0))


def may_be_unbounded(model: Model) -> Mask:
    """Whether some column's own bounds let its cost fall for ever."""
    space, xp = model.space, model.space.xp
    is_stopped = xp.isfinite(xp.where(model.c > 0, model.lower, model.upper))
    is_bounded: Mask = space.table(space.every(is_stopped | (model.c == 0)))[0] > 0
    return ~is_bounded


class FarkasSum(NamedTuple):
    """``min y'r + min z'x`` for ``z = -A'y``, without the z that are noise or meet no bound."""

    value: Array
    row_bounds: Array
    bounds: Array  # of the columns; 0 where z is left out
    z: Array
    terms: Array  # of z
    is_left_out: Array
    reach: Array  # the size of x that the bounds in the sum suggest


def farkas_sum(model: Model, y: Array, allowed: Tolerances) -> FarkasSum:
    space, xp = model.space, model.space.xp
    y, row_bounds = with_valid_signs(model, y)
    z, terms = -model.A.rmatvec(y), model.abs_A.rmatvec(abs(y))
    bounds = xp.where(z > 0, model.lower, model.upper)
    is_left_out = (abs(z) <= allowed.backward_error * terms) | ~xp.isfinite(bounds)
    bounds = xp.where(is_left_out, 0.0, bounds)
    sizes = xp.where(terms > 0, abs(bounds) + abs(space.clip(model.lower, 0.0, model.upper)), 0.0)
    reach = space.larger(space.max(sizes), largest_ratio(space, abs(row_bounds), model.row_sizes))
    value = space.dot(y, row_bounds) + space.dot(z, bounds)
    return FarkasSum(value, row_bounds, bounds, z, terms, is_left_out, reach)


@fused
def _dual_ray(model: Model, y: Array, allowed: Tolerances) -> tuple[Array, tuple[Array, ...]]:
    space = model.space
    y = _normalised(space, with_valid_signs(model, y)[0])
    value, row_bounds, bounds, z, terms, is_left_out, reach = farkas_sum(model, y, allowed)
    rounding = EPSILON * (space.dot(abs(y), abs(row_bounds)) + space.dot(terms, abs(bounds)))
    violations, terms = (space.xp.where(is_left_out, each, 0.0) for each in (abs(z), terms))
    return y, _conditions(space, value, rounding, violations, terms, reach, allowed)


@fused
def _primal_ray(model: Model, d: Array, allowed: Tolerances) -> tuple[Array, tuple[Array, ...]]:
    space, xp = model.space, model.space.xp
    d = _normalised(space, xp.where(xp.isfinite(xp.where(d > 0, model.upper, model.lower)), 0.0, d))
    change, terms = model.A.matvec(d), model.abs_A.matvec(abs(d))
    meets_bound = xp.isfinite(xp.where(change > 0, model.row_upper, model.row_lower))
    has_bound = xp.isfinite(model.row_lower) | xp.isfinite(model.row_upper)
    may_meet_bound = meets_bound | (has_bound & (abs(change) <= allowed.rounding * terms))
    violations, terms = (
        xp.where(meets_bound, abs(change), 0.0),
        xp.where(may_meet_bound, terms, 0.0),
    )
    price = largest_ratio(space, xp.where(d != 0, abs(model.c), 0.0), model.column_sizes)
    gain, rounding = -space.dot(model.c, d), EPSILON * space.dot(abs(model.c), abs(d))
    return d, _conditions(space, gain, rounding, violations, terms, price, allowed)


def _conditions(
    space: Space,
    value: Array,
    rounding: Array,
    violations: Array,
    terms: Array,
    size: Array,
    allowed: Tolerances,
) -> tuple[Array, ...]:
    """Of an outcome. A point, or duals, of this ``size`` would meet the ray's violations."""
    holds = (value > rounding) & space.every(violations <= allowed.backward_error * terms)
    unproved = size * space.sum(violations + EPSILON * terms)
    is_plausible = value > PLAUSIBLE_REACH * unproved + allowed.rounding / EPSILON * rounding
    return holds, is_plausible, value > CERTAIN_REACH * unproved


def _normalised(space: Space, ray: Array) -> Array:
    """Scaled, exactly, so that the largest magnitude is from 1 to 2."""
    xp, largest = space.xp, space.norm(ray)
    return ray / space.exp2(xp.floor(xp.log2(xp.where(largest > 0, largest, 1.0))))
