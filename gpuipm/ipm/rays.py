"""Turn a diverging iterate into a ray, with the factors that are at hand."""

from gpuipm.ipm.standard_form import Point, StandardForm
from gpuipm.kkt.system import NewtonSystem

# The first solve removes the costs, and the others what the regularisation leaves of each.
SOLVES = 6
# If y has outgrown all z by this factor, it is the equations that contradict each other.
OUTGROWN = 1e3


def towards_dual_ray(form: StandardForm, system: NewtonSystem, point: Point) -> Point:
    """The point with y moved towards ``A'y + B'z = 0``, which holds for a ray. z is stale.

    An iterate has c on the right, and the errors of long steps. A solve of the Newton system takes
    them into y, and into those z that are large. Where the bounds have no part in the conflict, z
    is held at 0, since one that is no larger than c would be taken below that.
    """
    space, y, no_rows = form.space, point.y, 0.0 * form.b
    has_bounds = OUTGROWN * space.max(point.z) > space.norm(y)
    takes_part = space.choose(has_bounds, form.movable, space.scalar(0.0))
    # Rounding can send y along such a conflict in either direction.
    y = space.choose(has_bounds | (space.dot(form.b, y) >= 0.0), y, -y)
    of_bounds = form.B.rmatvec(point.z) * takes_part
    for _ in range(SOLVES):
        dv, dy = system.solve(form.A.reduced(-of_bounds, y) * form.movable, no_rows)
        y, of_bounds = y + dy, of_bounds - system.D * dv * takes_part
    return point._replace(y=y)
