"""A point at which every cost is least, if the rows allow one. The duals 0 then prove it optimal.

That is the optimum of a fit without error. If its columns are nearly dependent, the normal
equations lose half the digits, and every basis is all but singular. A singular value decomposition
finds the point nonetheless. This works on the host, for one small model.
"""

import numpy as np

from gpuipm.arrays import Floats
from gpuipm.driver.repair import linearised
from gpuipm.model.model import Model
from gpuipm.model.storage import dense_flops
from gpuipm.verify.feasibility import allowed_violations
from gpuipm.verify.tolerances import Tolerances

# The size of a matrix, by its `dense_flops`, whose singular values take some 20 ms.
MOST_FLOPS = 3e7
# A step gains about half a digit, and most models need fewer than ten.
MOST_STEPS = 40
# No value uses up more than this share of its room in one step.
MOST_MOVE = 0.9
# A step that leaves this share of the residuals shows that they will not vanish.
STAGNATION = 0.99
# The dampings that are tried in a step, which are at most a factor 2 apart.
DAMPINGS = 60


def exact_fit(model: Model, x: Floats, allowed: Tolerances) -> Floats | None:
    """Fix the columns that have a cost, and take Levenberg-Marquardt steps from x in the others.

    None if the model is too large, or a cost has no least value, or the rows are not met.
    """
    x = np.select([model.c > 0, model.c < 0], [model.lower, model.upper], x)
    if dense_flops(model.A.shape) > MOST_FLOPS or not np.isfinite(x).all():
        return None
    A, size = model.A.dense() * (model.c == 0), np.inf
    allowed = allowed._replace(backward_error=allowed.rounding)
    for _ in range(MOST_STEPS):
        most = allowed_violations(model, x, model.abs_A.matvec(abs(x)), allowed)
        residual, weights, room = linearised(model, x, most)
        if abs(residual).max() <= 1.0:
            return np.asarray(x)
        size, last_size = float(np.linalg.norm(residual)), size
        if not size < STAGNATION * last_size:
            break
        x = x + room * _damped_step(weights[:, None] * A * room, residual)
    return None


def _damped_step(J: Floats, residual: Floats) -> Floats:
    """The u that minimises ``|J u - residual|^2 + |damping u|^2``, for the least damping that keeps
    it within `MOST_MOVE`. The largest that is tried is sure to.
    """
    U, values, Vt = np.linalg.svd(J, full_matrices=False)
    dampings = np.geomspace(0.1, np.linalg.norm(residual), DAMPINGS)[:, None]
    steps = (values / (values**2 + dampings**2) * (residual @ U)) @ Vt
    return np.asarray(steps[np.argmax(abs(steps).max(axis=1) <= MOST_MOVE)])
