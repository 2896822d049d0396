"""How far an infeasible model is from a feasible one, to compare with the tolerance.

A bound b may be missed by ``tol (unit + abs(b))``. The unit is 1, as for optimality, but less where
the data are all small: a model does not become feasible by a change of units.
"""

from dataclasses import replace

from gpuipm.arrays import Array, Floats
from gpuipm.backends.space import fused
from gpuipm.model.model import Model
from gpuipm.verify.certificates import farkas_value
from gpuipm.verify.optimality import with_valid_signs

# Data count as small if they are below this.
SMALL = 1e-3


def distance_of_point(model: Model, x: Array) -> Floats:
    """The largest relative violation of a row."""
    activity = model.A.matvec(x)
    nearest = model.space.clip(activity, model.row_lower, model.row_upper)
    misses = (activity - nearest) / (_row_units(model) + abs(nearest))
    return model.space.table(model.space.norm(misses)).ravel()


def distance_proved(model: Model, y: Array, typical: Array | None = None) -> Floats:
    """By this dual ray, no point has a smaller `distance_of_point`.

    Given each row's ``typical`` activity, it is the distance in units that follow from those.
    """
    return model.space.table(_distance_proved(model, y, typical)).ravel()


@fused
def _distance_proved(model: Model, y: Array, typical: Array | None) -> Array:
    units = _row_units(model) if typical is None else typical / SMALL
    scales = units + abs(with_valid_signs(model, y)[1])
    return farkas_value(model, y)[0] / model.space.dot(abs(y), scales)


def with_rows_through(model: Model, x: Array) -> Model:
    """The rows' bounds move just far enough for x to be feasible. Equations stay equations."""
    xp, activity = model.space.xp, model.A.matvec(x)
    is_equality = model.row_lower == model.row_upper
    return replace(
        model,
        row_lower=xp.where(is_equality, activity, xp.minimum(model.row_lower, activity)),
        row_upper=xp.where(is_equality, activity, xp.maximum(model.row_upper, activity)),
    )


def uncrossed(model: Model, tolerance: float) -> tuple[Model, Floats]:
    """Each lower bound that is within the tolerance above its upper bound comes down to it.

    Also gives the largest such change, relatively.
    """
    space, xp, n = model.space, model.space.xp, model.A.shape[1]
    lower, upper, units = model.all_lower, model.all_upper, _units(model)
    is_near = (
        (lower > upper) & (lower - upper <= tolerance * (units + abs(upper))) & xp.isfinite(upper)
    )
    change = space.max(xp.where(is_near, (lower - upper) / (1.0 + abs(upper)), 0.0))
    lower = xp.where(is_near, upper, lower)
    return replace(model, lower=lower[..., :n], row_lower=lower[..., n:]), space.table(
        change
    ).ravel()


def _units(model: Model) -> Array:
    """Of (x, A x), where x is as large as any bound, up to 1. An empty row is like the others."""
    space, xp = model.space, model.space.xp
    sizes = xp.concat((xp.ones_like(model.c), model.row_sizes), axis=-1)
    ratios = abs(xp.concat((model.all_lower / sizes, model.all_upper / sizes), axis=-1))
    sizes = sizes * xp.minimum(space.max(xp.where(xp.isfinite(ratios), ratios, 0.0)), 1.0)
    of_any_row = space.max(sizes[..., model.A.shape[1] :])
    sizes = xp.where(sizes > 0, sizes, xp.where(of_any_row > 0, of_any_row, 1.0))
    return xp.minimum(sizes / SMALL, 1.0)


def _row_units(model: Model) -> Array:
    return _units(model)[..., model.A.shape[1] :]
