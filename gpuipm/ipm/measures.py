"""How far a point is from optimal."""

from typing import NamedTuple

from gpuipm.arrays import Array
from gpuipm.backends.space import Space, fused
from gpuipm.ipm.standard_form import Point, Residuals, StandardForm

# The typical size where the solution is zero.
LEAST_SIZE = 1e-12
# A residual below this share of the variables is hardly more than their rounding.
SETTLED = 1e-12


class Measures(NamedTuple):
    """Scalars, in the units of the scaled model, where 1 is the size of typical data."""

    primal_objective: Array
    dual_objective: Array
    complementarity: Array  # s . z, which is the paper's x . s
    primal_residual: Array
    dual_residual: Array
    gap: Array
    # Mean magnitudes. The data can mislead about the size of the solution by many digits.
    primal_size: Array
    dual_size: Array


@fused
def assess(form: StandardForm, point: Point) -> tuple[Residuals, Measures]:
    residuals = form.residuals(point)
    return residuals, _measures(form, point, residuals)


def _measures(form: StandardForm, point: Point, residuals: Residuals) -> Measures:
    """The gap is the larger of the objectives' difference and ``s . z``, over the objective.

    Away from feasibility the two differ, and either can be small by chance.
    """
    space = form.space
    primal = space.dot(form.c, point.v) + form.offset
    dual = space.dot(form.b, point.y) + space.dot(form.h, point.z) + form.offset
    complementarity = space.dot(point.s, point.z)
    # A distant bound's slack is known only to its rounding.
    bound_error = space.norm(residuals.bounds / (1.0 - form.h))
    primal_size, dual_size = _sizes(space, point, mu=complementarity / point.s.shape[-1])
    return Measures(
        primal_objective=primal,
        dual_objective=dual,
        complementarity=complementarity,
        primal_residual=space.larger(space.norm(residuals.rows), bound_error),
        dual_residual=space.norm(residuals.dual),
        gap=space.larger(abs(primal - dual), complementarity) / (form.objective_unit + abs(primal)),
        primal_size=primal_size,
        dual_size=dual_size,
    )


def is_settled(measures: Measures) -> Array:
    """Whether the point is as feasible as it will get."""
    return measures.primal_residual < SETTLED * (1.0 + measures.primal_size)


def _sizes(space: Space, point: Point, mu: Array) -> tuple[Array, Array]:
    """A point at 0 still has room to move: its slacks, which are about mu over their duals."""
    mean_z = space.sum(point.z) / point.z.shape[-1]
    dual = (space.mean_magnitude(point.y) + mean_z) / 2 + LEAST_SIZE
    primal = space.mean_magnitude(point.v) + space.smaller(mu / dual, 1.0) + LEAST_SIZE
    return primal, dual + space.smaller(mu / primal, 1.0)
