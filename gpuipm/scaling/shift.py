"""Measure the columns from their bounds, where those are far from 0, as Unix times are."""

from dataclasses import replace

from gpuipm.arrays import Array
from gpuipm.model.model import Model

# Nearer bounds have a rounding below 1e-10, which seldom matters.
FAR_BOUND = 1e6


def shifted(model: Model) -> tuple[Model, Array] | None:
    """The model in ``x - origin``, and that origin: the point nearest to 0 within the bounds."""
    space = model.space
    origin = space.clip(model.lower, 0.0, model.upper)
    if not space.any(space.norm(origin) >= FAR_BOUND):
        return None
    activity = model.A.matvec(origin)
    return replace(
        model,
        row_lower=model.row_lower - activity,
        row_upper=model.row_upper - activity,
        lower=model.lower - origin,
        upper=model.upper - origin,
        offset=model.offset + space.dot(model.c, origin),
    ), origin
