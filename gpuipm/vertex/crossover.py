"""From a point to a vertex: round it, crash a basis, push both sides, and clean up.

The plan is that of Bixby and Saltzman (1994), with the order of pushes of Schork's IPX.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Floats, Indices, Mask, quietly
from gpuipm.model.model import Model, Solution
from gpuipm.result import Basis
from gpuipm.vertex.basis import ILL_CONDITIONED, WorkingBasis
from gpuipm.vertex.cleanup import Cleanup, Ending
from gpuipm.vertex.effort import Effort, GaveUp
from gpuipm.vertex.form import Form
from gpuipm.vertex.methods import DUAL_PUSHES, PRIMAL_PUSHES
from gpuipm.vertex.sparse import Packed
from gpuipm.vertex.tableau import DONE
from gpuipm.vertex.tolerances import LOOSE

# The crash and the pushes have a choice of pivots, so they can keep the basis well conditioned.
# The clean-up repairs what they miss by ignoring smaller ones.
LEAST_PIVOT = 1e-5
# Scaling and transposing the matrix visits each entry about this often.
SETUP_PASSES = 10
# A basis that proves singular drops variables between their bounds, which need another push.
MOST_CLEANUPS = 5


class Outcome(NamedTuple):
    """The last basis and its point, which is feasible unless the model is not. Nothing is verified.

    ``rays`` has the primal and the dual ray, or zeros.
    """

    ending: Ending
    solution: Solution
    basis: Basis
    rays: Solution
    is_refined: bool  # whether the basis was solved to all digits


def find_vertex(model: Model, start: Solution, effort: Effort | None = None) -> Outcome:
    """For a model on the host, from any start. The nearer that is to optimal, the less the work."""
    effort = effort or Effort()
    effort.spend(SETUP_PASSES * model.A.matrix.nnz)
    with quietly():
        form = Form.of(model)
        v, z = _complementary(form, *form.scaled(start))
        basis = _pushed(form, v, z, effort)
        cleanup = Cleanup(basis)
        for _ in range(MOST_CLEANUPS):
            ending = cleanup.run()
            if ending != Ending.OPTIMAL or not basis.is_superbasic.any():
                rays = form.unscaled(cleanup.ray, cleanup.ray)
                return Outcome(ending, form.unscaled(v, z), basis.words(), rays, basis.is_refined)
            _push(basis, "primal", PRIMAL_PUSHES, np.flatnonzero(basis.is_superbasic))
    raise GaveUp(ILL_CONDITIONED)


def _complementary(form: Form, v: Floats, z: Floats) -> tuple[Floats, Floats]:
    """A variable goes to the bound that its reduced cost points at, if that is the smaller change.

    Otherwise the reduced cost goes to 0.
    """
    v, z = (np.where(np.isfinite(values), values, 0.0) for values in (v, z))
    v = v.clip(form.lower, form.upper)
    bound = np.where(z > 0, form.lower, form.upper)
    is_bound = abs(v - bound) <= abs(z)
    return np.where(is_bound, bound, v), np.where(is_bound, z, 0.0)


def _pushed(form: Form, v: Floats, z: Floats, effort: Effort) -> WorkingBasis:
    """The crash takes variables without a reduced cost, since these need no push if basic."""
    distance = np.minimum(v - form.lower, form.upper - v)
    candidates = _by_rising(-distance, (z == 0) & (form.lower < form.upper))
    basis = WorkingBasis(form, v, z, candidates, effort, LEAST_PIVOT)
    basis.primal.tolerance[:] = basis.dual.tolerance[:] = LOOSE
    _push(basis, "dual", DUAL_PUSHES, _by_rising(abs(z), (basis.position >= 0) & (z != 0)))
    is_inside = (basis.position < 0) & (v > form.lower) & (v < form.upper)
    _push(basis, "primal", PRIMAL_PUSHES, _by_rising(distance, is_inside))
    return basis


def _by_rising(weights: Floats, is_wanted: Mask) -> Indices:
    wanted = np.flatnonzero(is_wanted)
    return wanted[np.argsort(weights[wanted], kind="stable")]


def _push(basis: WorkingBasis, name: str, method: int, variables: Indices) -> None:
    """From the last of the variables to the first."""
    basis.effort.note(f"  {name} pushes: {len(variables):,}")
    queue = Packed(np.empty(0), variables, np.array([len(variables)]))
    while queue.size[0] and basis.run(method, queue, LEAST_PIVOT) != DONE:
        basis.refactor(is_stale=True)
