"""Last steps of a converged point: onto its equations, or onto the optimal face."""

from gpuipm.backends.space import fused
from gpuipm.ipm.measures import LEAST_SIZE
from gpuipm.ipm.standard_form import FIXED, Point, StandardForm
from gpuipm.kkt.system import Allowance, NewtonSystem, Regularisation

# A degenerate face leaves the rows dependent. This much regularisation, which refinement then
# removes, keeps their duals where they are.
DUAL_REGULARISATION = 1e-11
# Refine for as long as it helps.
EXACT = 1e-17


@fused
def projected(form: StandardForm, system: NewtonSystem, point: Point) -> Point:
    """v and y without their residuals, by the least changes in the metric of the last step.

    That takes its factors, and a solve for each side: in one, each would get the other's errors.
    """
    residuals = form.residuals(point)
    dv, _ = system.solve(0.0 * point.v, residuals.rows)
    _, dy = system.solve(residuals.dual, 0.0 * point.y)
    return point._replace(v=point.v + dv, y=point.y + dy)


def polished(form: StandardForm, system: NewtonSystem, point: Point) -> Point:
    """Put the variables whose bounds bind onto them; then, with one factorization, make the least
    change of the others that restores ``A v = b``, and fit y to their costs. s and z are stale.

    That is the finite termination of Mehrotra and Ye (1993).
    """
    space, xp = form.space, form.space.xp
    # Where no bound binds, or all do, the mean of z or of s vanishes and is no measure.
    least = (space.dot(point.s, point.z) / point.s.shape[-1]) ** 0.5 + LEAST_SIZE
    primal = (
        space.smaller(space.mean_magnitude(point.s), space.mean_magnitude(point.v) + 1.0) + least
    )
    dual = space.mean_magnitude(point.z) + least
    # 1 at a lower bound, -1 at an upper, 0 between them.
    side = xp.sign(form.B.rmatvec(xp.where(point.s * dual < point.z * primal, point.z, 0.0)))
    on_bounds = form.B.rmatvec(xp.where(form.B.matvec(side) > 0.0, form.h, 0.0))
    v = xp.where(side == 0.0, point.v, on_bounds)
    is_between = (1.0 - abs(side)) * form.movable

    one = space.scalar(1.0)
    D = 1.0 + FIXED * (1.0 - is_between)
    system.factor(system.regularised(D, Regularisation(one, DUAL_REGULARISATION * one, one)))
    no_costs, no_rows = xp.zeros_like(v), xp.zeros_like(point.y)
    exact = Allowance(EXACT * primal, EXACT * primal)
    dv, _ = system.solve_refined(no_costs, form.row_residuals(v), exact)
    exact = Allowance(EXACT * dual, EXACT * dual)
    _, dy = system.solve_refined(form.reduced_costs(point.y) * is_between, no_rows, exact)
    return point._replace(v=v + dv * is_between, y=point.y + dy)
