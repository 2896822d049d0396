"""By how much an infeasible model may miss its rows and bounds, and yet count as feasible.

The manual's "Infeasible by rounding" has the formula.
"""

from dataclasses import replace
from typing import NamedTuple

from gpuipm.arrays import Array, Floats
from gpuipm.backends.space import fused
from gpuipm.model.model import Model
from gpuipm.model.precision import SPACINGS, Epsilons, rounding_of_bounds, rounding_of_entries
from gpuipm.verify.certificates import farkas_sum
from gpuipm.verify.feasibility import MAGNIFICATION, forced_terms, least_terms, spread
from gpuipm.verify.tolerances import SMALL_SHARE, Tolerances

# An infeasible model may miss a row by this many times what an optimum may. That is 3e-8, the
# rounding of a float32 number below 1, so that marginals that once were float32 pass.
MISSES = 3.0


class Place(NamedTuple):
    """Where the rows are missed: a point, and for each row a finite bound."""

    x: Array
    bounds: Array
    most_terms: Array  # whose rounding counts


def allowed_misses(model: Model, place: Place, allowed: Tolerances, epsilons: Epsilons) -> Array:
    """A small amount, and the rounding of the row's numbers."""
    misses = _in_double_precision(model, place, allowed)
    return misses + _of_dtypes(model, place, epsilons) if epsilons else misses


def proved_share(model: Model, y: Array, allowed: Tolerances, epsilons: Epsilons) -> Floats:
    """On the host: the share of the allowed misses that a dual ray proves to be needed."""
    value, place = _in_proof(model, y, allowed)
    most = model.space.dot(abs(y), allowed_misses(model, place, allowed, epsilons))
    share: Floats = model.space.table(value / most)[0]
    return share


def misses_at(model: Model, x: Array) -> tuple[Array, Place]:
    """How far ``A x`` is from the nearest values within the rows' bounds, which are the place's."""
    activity = model.A.matvec(x)
    nearest = model.space.clip(activity, model.row_lower, model.row_upper)
    return abs(activity - nearest), Place(x, nearest, forced_terms(model))


def with_rows_through(model: Model, x: Array) -> Model:
    """The rows' bounds move just far enough for x to be feasible. Equations stay equations."""
    xp, activity = model.space.xp, model.A.matvec(x)
    is_equality = model.row_lower == model.row_upper
    return replace(
        model,
        row_lower=xp.where(is_equality, activity, xp.minimum(model.row_lower, activity)),
        row_upper=xp.where(is_equality, activity, xp.maximum(model.row_upper, activity)),
    )


def widened(model: Model, x: Array, share: Array, allowed: Tolerances, epsilons: Epsilons) -> Model:
    """Each bound of a row moves outwards by this share of its allowed miss.

    The optimum will use all of that, and may have far smaller terms than x. So they count only
    up to the size of the bound.
    """

    def step(bounds: Array) -> Array:
        bounds = model.space.xp.where(model.space.xp.isfinite(bounds), bounds, 0.0)
        place = Place(x, bounds, MAGNIFICATION * abs(bounds))
        return share * allowed_misses(model, place, allowed, epsilons)

    lower, upper = model.row_lower, model.row_upper
    return replace(model, row_lower=lower - step(lower), row_upper=upper + step(upper))


def uncrossed(
    model: Model, allowed: Tolerances, epsilons: Epsilons
) -> tuple[Model, Floats, Floats]:
    """Each lower bound that is an allowed miss above its upper bound comes down to it.

    Also gives the largest such change, and the same over ``1 + abs(bound)``.
    """
    space, xp, n = model.space, model.space.xp, model.A.shape[1]
    lower, upper = model.all_lower, model.all_upper
    # A column's bound is like that of a row with the one entry 1.
    least = xp.concat((xp.ones_like(model.c), least_terms(model)), axis=-1)
    small = xp.minimum(SMALL_SHARE * abs(upper) / spread(model), MISSES * allowed.feasibility)
    coarse = [
        xp.maximum(*(_rounding(model, side, epsilons) for side in sides))
        for sides in (("lower", "upper"), ("row_lower", "row_upper"))
    ]
    rounding = allowed.rounding * (abs(upper) + least) + xp.concat(coarse, axis=-1)
    is_near = (lower > upper) & (lower - upper <= small + rounding) & xp.isfinite(upper)
    change, lower = xp.where(is_near, lower - upper, 0.0), xp.where(is_near, upper, lower)
    largest = space.max(change), space.max(change / (1.0 + xp.where(is_near, abs(upper), 0.0)))
    absolute, relative = space.table(*largest)
    return replace(model, lower=lower[..., :n], row_lower=lower[..., n:]), absolute, relative


@fused
def _in_double_precision(model: Model, place: Place, allowed: Tolerances) -> Array:
    """The amount is less for a small bound, and beside large entries, which magnify a miss."""
    xp, least, sizes = model.space.xp, least_terms(model), abs(place.bounds)
    small = SMALL_SHARE * xp.where(sizes > 0, sizes / spread(model), least)
    terms = xp.maximum(xp.minimum(model.abs_A.matvec(abs(place.x)), place.most_terms), sizes)
    return xp.minimum(small, MISSES * allowed.feasibility) + allowed.rounding * (terms + least)


def _of_dtypes(model: Model, place: Place, epsilons: Epsilons) -> Array:
    """The rounding of each row's bound, of its entries, and of the columns' bounds that x is at."""
    xp, (x, bounds, most_terms) = model.space.xp, place

    def of_bounds_at(values: Array, *sides: str) -> Array:
        pairs = ((getattr(model, side), _rounding(model, side, epsilons)) for side in sides)
        return xp.maximum(*(xp.where(abs(values - b) <= off, off, 0.0) for b, off in pairs))

    of_terms = model.abs_A.matvec(of_bounds_at(x, "lower", "upper"))
    if "A" in epsilons:
        entries = model.A.map(lambda xp, values: rounding_of_entries(xp, values, epsilons["A"]))
        of_terms = of_terms + entries.matvec(abs(x))
    most = SPACINGS * max(epsilons.values()) * most_terms
    return of_bounds_at(bounds, "row_lower", "row_upper") + xp.minimum(of_terms, most)


def _rounding(model: Model, side: str, epsilons: Epsilons) -> Array:
    xp, bounds = model.space.xp, getattr(model, side)
    if side not in epsilons:
        return xp.zeros_like(bounds)
    return rounding_of_bounds(xp, bounds, epsilons[side])


@fused
def _in_proof(model: Model, y: Array, allowed: Tolerances) -> tuple[Array, Place]:
    """The ray's sum; and the bounds in it, with a point of the size that they suggest."""
    farkas = farkas_sum(model, y, allowed)
    x = model.space.xp.where(farkas.is_left_out, farkas.reach, farkas.bounds)
    return farkas.value, Place(x, farkas.row_bounds, forced_terms(model))
