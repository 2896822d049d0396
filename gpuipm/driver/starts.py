"""Give each start what it needs of the model, in the units of the scaled one."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from gpuipm.arrays import Array
from gpuipm.backends.base import Backend
from gpuipm.ipm import pom
from gpuipm.ipm.mehrotra import mehrotra_start
from gpuipm.ipm.standard_form import Box, Point, StandardForm, by_variable
from gpuipm.ipm.warm import warm_start
from gpuipm.kkt.system import NewtonSystem
from gpuipm.model.model import Model, Solution
from gpuipm.options import PAPER_ALGORITHMS
from gpuipm.presolve import Presolved
from gpuipm.scaling.equilibration import Scaling

# The largest scaled value or dual of a warm start. On an unbounded optimal face, a run ends further
# out than it began, which would compound from solve to solve. Most optima lie well within this.
FARTHEST_START = 1e5
# A start that is far nearer to 0 than the optimum allows only tiny steps. The "distant" one is this
# many times further out than pom's, which serves optima up to about 1e7 times.
REACH = 1e5

# From the standard form, its bounds, its slack rows and its Newton system to a point and its pom.
Start: TypeAlias = Callable[[StandardForm, Box, Array, NewtonSystem], tuple[Point, Array]]


def start_for(name: str, backend: Backend, given: Model, reduced: Model, scaling: Scaling) -> Start:
    """The paper's pom is that of the model as ``given``, and ours that of the scaled one."""
    if name == "mehrotra":
        return lambda form, _box, _rows, system: (mehrotra_start(form, system), None)
    if name in ("pom", "distant"):
        xp, has_slack = reduced.space.xp, reduced.row_lower < reduced.row_upper
        sizes = scaling.rows * reduced.abs_A.matvec(scaling.columns)
        sizes = backend.to_device(sizes + xp.astype(has_slack, xp.float64))
        if name == "distant":
            return lambda form, box, *_: (pom.pom_start(form, box, sizes, REACH)[0], None)
        return lambda form, box, *_: pom.pom_start(form, box, sizes, 1.0)

    parts = (pom.pom_of_model(given, PAPER_ALGORITHMS[name]), scaling.objective)
    value, objective, *units = map(backend.to_device, (*parts, scaling.x_units, scaling.row_units))

    def start(form: StandardForm, box: Box, slack_rows: Array, _: object) -> tuple[Point, Array]:
        unit = by_variable(form.space, units[0], units[1], slack_rows)
        return pom.paper_start(form, box, value / unit, value * unit / objective), value

    return start


def start_from(
    earlier: Solution, backend: Backend, presolved: Presolved, scaling: Scaling
) -> Start:
    """A warm start, which has no pom; but pom's start for a member whose point is far out."""
    reduced, solution = presolved.model, presolved.reduced(earlier)
    space, (x, y) = reduced.space, scaling.redo(solution)
    is_far = ~(space.larger(space.norm(x), space.norm(y)) <= FARTHEST_START)
    cold = start_for("pom", backend, reduced, reduced, scaling) if space.any(is_far) else None
    row_origin = space.clip(reduced.row_lower, 0.0, reduced.row_upper)
    activities = (reduced.A.matvec(solution.x) - row_origin) / scaling.row_units
    x, y, activities = map(backend.to_device, (x, y, activities))

    def start(
        form: StandardForm, box: Box, slack_rows: Array, system: NewtonSystem
    ) -> tuple[Point, Array]:
        v = by_variable(form.space, x - form.x_origin, activities, slack_rows)
        warm = warm_start(form, box, v, y)
        if cold is None:
            return warm, None
        choose = partial(form.space.choose, backend.to_device(is_far))
        point, value = cold(form, box, slack_rows, system)
        return choose(point, warm), choose(value, form.space.scalar(math.nan))

    return start
