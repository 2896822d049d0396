"""By how much a row may be missed: by an optimum, and by the nearest point of an infeasible model.

A model that is infeasible by no more than that is solved with its rows moved.
"""

import math
from dataclasses import replace

from gpuipm.arrays import Array, Floats, Mask
from gpuipm.backends.space import Space, fused
from gpuipm.model.model import Model
from gpuipm.model.precision import Precision
from gpuipm.verify.tolerances import LARGEST_BACKWARD_ERROR, SMALL_SHARE, Tolerances

# An infeasible model may miss a row by this many times what an optimum may. That is 3e-8, the
# rounding of a float32 number below 1, so that marginals that once were float32 pass.
MISSES = 3.0


def allowed_violations(model: Model, x: Array, terms: Array, allowed: Tolerances) -> Array:
    """For an optimum: the backward error, but at most a small absolute amount beyond rounding."""
    space, xp, least = model.space, model.space.xp, least_terms(model)
    noise = backward_errors(
        space, terms, least + space.mean_magnitude(x) * model.row_sizes, allowed
    )
    absolute = xp.minimum(SMALL_SHARE * (terms + least), allowed.feasibility)
    return xp.minimum(noise, absolute + allowed.rounding * terms)


def backward_errors(space: Space, terms: Array, typical: Array, allowed: Tolerances) -> Array:
    """A share of each sum's terms, or of the ``typical`` ones if its own all but vanish.

    Such a sum has the errors of the others (Arioli, Demmel and Duff, 1989). In a large model, so
    has any with less than typical terms.
    """
    vanishes = terms < allowed.backward_error / LARGEST_BACKWARD_ERROR * typical
    return allowed.backward_error * space.xp.where(vanishes, typical, terms)


def allowed_misses(
    model: Model, bounds: Array, terms: Array, allowed: Tolerances, precision: Precision
) -> Array:
    """For an infeasible model: a small absolute amount, and the rounding of a row's numbers.

    The amount is less for a small bound, and in a model with large entries, which magnify a miss.
    """
    xp, least, sizes = model.space.xp, least_terms(model), abs(bounds)
    small = SMALL_SHARE * xp.where(sizes > 0, sizes / _spread(model), least)
    of_data = precision.row_bounds * sizes + precision.terms * terms
    return (
        xp.minimum(small, MISSES * allowed.feasibility)
        + allowed.rounding * (terms + least)
        + of_data
    )


def least_terms(model: Model) -> Array:
    """For each row, the terms that a point of the data's size gives it in the smallest units.

    That size is at most 1. The rows' bounds tell it, or if those are all 0 the columns' bounds.
    """
    space, sizes = model.space, model.row_sizes
    of_rows = _largest_finite(space, model.row_lower / sizes, model.row_upper / sizes)
    of_columns = _largest_finite(space, model.lower, model.upper)
    size = space.choose(of_rows > 0, of_rows, space.choose(of_columns > 0, of_columns, 1.0))
    size, largest = space.smaller(size, 1.0), space.max(sizes)
    of_empty_row = space.smaller(size * space.choose(largest > 0, largest, 1.0), 1.0)
    return space.xp.where(sizes > 0, sizes * (size / _spread(model)), of_empty_row)


def largest_misses(
    model: Model, x: Array, allowed: Tolerances, precision: Precision
) -> tuple[Floats, Floats, Mask]:
    """On the host: the most by which x misses a row, the same over ``1 + abs(bound)``, and whether
    all misses are allowed.
    """
    absolute, relative, is_allowed = model.space.table(*_misses(model, x, allowed, precision))
    return absolute, relative, is_allowed > 0


def with_rows_through(model: Model, x: Array) -> Model:
    """The rows' bounds move just far enough for x to be feasible. Equations stay equations."""
    xp, activity = model.space.xp, model.A.matvec(x)
    is_equality = model.row_lower == model.row_upper
    return replace(
        model,
        row_lower=xp.where(is_equality, activity, xp.minimum(model.row_lower, activity)),
        row_upper=xp.where(is_equality, activity, xp.maximum(model.row_upper, activity)),
    )


def uncrossed(
    model: Model, allowed: Tolerances, precision: Precision
) -> tuple[Model, Floats, Floats]:
    """Each lower bound that is an allowed miss above its upper bound comes down to it.

    Also gives the largest such change, and the same over ``1 + abs(bound)``.
    """
    space, xp, n = model.space, model.space.xp, model.A.shape[1]
    lower, upper = model.all_lower, model.all_upper
    # A column's bound is like that of a row with the one entry 1.
    least = xp.concat((xp.ones_like(model.c), least_terms(model)), axis=-1)
    small = xp.minimum(SMALL_SHARE * abs(upper) / _spread(model), MISSES * allowed.feasibility)
    rounding = allowed.rounding * (abs(upper) + least) + max(precision) * abs(upper)
    is_near = (lower > upper) & (lower - upper <= small + rounding) & xp.isfinite(upper)
    change, lower = xp.where(is_near, lower - upper, 0.0), xp.where(is_near, upper, lower)
    largest = space.max(change), space.max(change / (1.0 + xp.where(is_near, abs(upper), 0.0)))
    absolute, relative = space.table(*largest)
    return replace(model, lower=lower[..., :n], row_lower=lower[..., n:]), absolute, relative


@fused
def _misses(
    model: Model, x: Array, allowed: Tolerances, precision: Precision
) -> tuple[Array, Array, Array]:
    space, activity = model.space, model.A.matvec(x)
    nearest = space.clip(activity, model.row_lower, model.row_upper)
    most = allowed_misses(model, nearest, model.abs_A.matvec(abs(x)), allowed, precision)
    misses = abs(activity - nearest)
    return space.max(misses), space.max(misses / (1.0 + abs(nearest))), space.every(misses <= most)


def _spread(model: Model) -> Array:
    """The largest ratio of two rows' sums of magnitudes, or of two columns'."""
    space = model.space
    rows, columns = (
        space.max(sizes) / space.min(space.xp.where(sizes > 0, sizes, math.inf))
        for sizes in (model.row_sizes, model.column_sizes)
    )
    return space.larger(space.larger(rows, columns), 1.0)


def _largest_finite(space: Space, lower: Array, upper: Array) -> Array:
    xp = space.xp
    sizes = (xp.where(xp.isfinite(bounds), abs(bounds), 0.0) for bounds in (lower, upper))
    return space.max(xp.maximum(*sizes))
