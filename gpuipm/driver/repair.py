"""Small changes of a point or a ray that undo its noise. The result is still to be judged."""

from collections.abc import Iterator

from gpuipm.arrays import Array
from gpuipm.backends.space import Space, fused
from gpuipm.model.model import Model, Solution
from gpuipm.verify.feasibility import allowed_violations
from gpuipm.verify.optimality import Verdict
from gpuipm.verify.tolerances import Tolerances

# What polishing leaves of a zero is below this share of the largest value.
NOISE = 1e-14
# An interior point has tiny entries where a ray has zeros. It is tried with those below each of
# these shares of the largest set to zero, the sparsest version first.
NOISE_LEVELS = (1e-3, 1e-6, 1e-9, 1e-12, 0.0)
# Each step carries a correction one row further, and rounding has seldom far to go.
STEPS = 8
# Keeps 0 / 0 out of a member that has nothing left to correct.
TINY = 1e-300


def linearised(model: Model, x: Array, most: Array) -> tuple[Array, Array, Array]:
    """The rows' weighted residuals, their weights, and how far each value has room to move.

    A weight is 1 over the ``most`` that the row may be missed by. A row's slack adds to that.
    """
    xp, activity = model.space.xp, model.A.matvec(x)
    nearest = model.space.clip(activity, model.row_lower, model.row_upper)
    slack = xp.maximum(xp.minimum(activity - model.row_lower, model.row_upper - activity), 0.0)
    weights = 1.0 / (most + slack)
    room = xp.minimum(xp.minimum(x - model.lower, model.upper - x), 1.0 + abs(x))
    return weights * (nearest - activity), weights, room


@fused
def repaired(model: Model, x: Array, allowed: Tolerances) -> Array:
    """`with_violations_spread`, for what an optimum may miss the rows by."""
    most = allowed_violations(model, x, model.abs_A.matvec(abs(x)), allowed)
    return with_violations_spread(model, x, most)


@fused
def with_violations_spread(model: Model, x: Array, most: Array) -> Array:
    """Lessen the squares of the `linearised` residuals, by conjugate gradients.

    A small row that shares a variable with a large one may have got the large one's rounding,
    which this moves back. A variable that is near a bound hardly moves.
    """
    space, A = model.space, model.A
    residual, weights, room = linearised(model, x, most)
    units = room / (1.0 + room * model.abs_A.rmatvec(weights))
    direction, size = 0.0 * x, 1.0
    total = direction
    for _ in range(STEPS):
        gradient = units * A.rmatvec(weights * residual)
        size, last_size = space.dot(gradient, gradient) + TINY, size
        direction = units * gradient + size / last_size * direction
        change = weights * A.matvec(direction)
        step = size / (space.dot(change, change) + TINY)
        total, residual = total + step * direction, residual - step * change
    return space.clip(x + total, model.lower, model.upper)


@fused
def without_rounding(model: Model, solution: Solution) -> Solution:
    """With the values that differ from a bound or from 0 only by rounding put onto it."""
    (x, y), space = solution, model.space
    noise = NOISE * space.norm(x)
    for bounds in (model.lower, model.upper, 0.0):
        x = space.xp.where(abs(x - bounds) <= noise, bounds, x)
    return Solution(x, space.xp.where(abs(y) <= NOISE * (space.norm(y) + model.least_cost), 0.0, y))


def with_exact_zeros(model: Model, verdict: Verdict) -> Verdict:
    """The same for the reduced costs."""
    z, terms = verdict.reduced_costs, model.abs_A.rmatvec(abs(verdict.y))
    return verdict._replace(reduced_costs=model.space.xp.where(abs(z) > NOISE * terms, z, 0.0))


def without_noise(space: Space, rays: Solution) -> Iterator[Solution]:
    """The different versions of the rays that the `NOISE_LEVELS` give."""
    tried, sizes = 0.0, [abs(ray) for ray in rays]
    largest = [*map(space.max, sizes)]
    for level in NOISE_LEVELS:
        kept = [size > level * most for size, most in zip(sizes, largest, strict=True)]
        if (count := space.table(*map(space.count, kept)).sum()) > tried:
            tried = count
            yield Solution(
                *(space.xp.where(k, ray, 0.0) for k, ray in zip(kept, rays, strict=True))
            )
