"""Lower huge penalties, which let the duals grow until their rounding swamps the objective."""

from dataclasses import replace

from gpuipm.model.model import Model, Restore, unchanged

# A cost is a penalty if it is this many times larger than some others.
HUGE = 1e8
# It is lowered to this multiple of those: beyond the likely duals, with rounding well below tol.
LOWERED = 1e6


def with_lower_penalties(model: Model) -> tuple[Model, Restore] | None:
    """A `Reformulation` if no optimum pays a penalty. Otherwise the verifier refuses its answer."""
    space, xp, sizes = model.space, model.space.xp, abs(model.c)
    ordinary = space.max(xp.where(HUGE * sizes < space.max(sizes), sizes, 0.0))
    if not space.any(ordinary > 0):
        return None
    return replace(model, c=space.clip(model.c, -LOWERED * ordinary, LOWERED * ordinary)), unchanged
