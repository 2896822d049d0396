"""By how much an optimum may miss a row, and the sizes of a row's terms that the data suggest."""

import math

from gpuipm.arrays import Array
from gpuipm.backends.space import Space
from gpuipm.model.model import Model
from gpuipm.verify.tolerances import LARGEST_BACKWARD_ERROR, SMALL_SHARE, Tolerances

# Sums and ratios in the rows commonly make values this many times larger than the bounds.
MAGNIFICATION = 10.0


def allowed_violations(model: Model, x: Array, terms: Array, allowed: Tolerances) -> Array:
    """The backward error, but at most a small absolute amount beyond rounding."""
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
    return space.xp.where(sizes > 0, sizes * (size / spread(model)), of_empty_row)


def forced_terms(model: Model) -> Array:
    """For each row, the largest terms whose rounding counts as that of the data.

    Only bounds that exclude 0 can force a feasible point to be large. Larger terms come of drift
    or of the costs, and their rounding must not hide a conflict.
    """
    space, sizes = model.space, model.row_sizes
    of_rows = abs(space.clip(model.row_lower, 0.0, model.row_upper))
    size = space.larger(
        space.norm(space.clip(model.lower, 0.0, model.upper)), largest_ratio(space, of_rows, sizes)
    )
    return MAGNIFICATION * space.xp.maximum(size * sizes, space.max(of_rows))


def spread(model: Model) -> Array:
    """The largest ratio of two rows' sums of magnitudes, or of two columns'."""
    space = model.space
    rows, columns = (
        space.max(sizes) / space.min(space.xp.where(sizes > 0, sizes, math.inf))
        for sizes in (model.row_sizes, model.column_sizes)
    )
    return space.larger(space.larger(rows, columns), 1.0)


def largest_ratio(space: Space, terms: Array, sizes: Array) -> Array:
    """``max(terms / sizes)`` where the size is not 0: the largest value or dual in the terms."""
    return space.max(terms / space.xp.where(sizes > 0, sizes, math.inf))


def _largest_finite(space: Space, lower: Array, upper: Array) -> Array:
    xp = space.xp
    sizes = (xp.where(xp.isfinite(bounds), abs(bounds), 0.0) for bounds in (lower, upper))
    return space.max(xp.maximum(*sizes))
