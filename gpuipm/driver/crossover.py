"""The simplex method, on the host: for crossover, to settle a doubt, and as the last resort.

Each is `find_vertex` from the best point, and whatever that finds must pass the verifier.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from gpuipm.arrays import Indices
from gpuipm.driver.incumbent import ONLY_MEMBER, Incumbent
from gpuipm.driver.monitor import LimitReached
from gpuipm.model.model import Solution
from gpuipm.result import Basis, Status
from gpuipm.verify.misses import with_rows_through
from gpuipm.verify.tolerances import FAIL
from gpuipm.vertex.cleanup import Ending
from gpuipm.vertex.crossover import find_vertex
from gpuipm.vertex.effort import Effort, GaveUp
from gpuipm.vertex.idle_bounds import off_idle_bounds
from gpuipm.vertex.kernels import foresee

# A unit of the simplex's work takes about as long as this many flops of the interior method.
FLOPS_PER_WORK = 50.0
# A budget also has the work of setting up, factoring and refining, even if no pivot is needed,
WORK_PER_NONZERO = 60.0
# and enough for a small model that is dense and degenerate: about 0.1 s in compiled kernels.
LEAST_BUDGET = 3e7
# A batch or a model that factors sparsely may take a second, for a vertex or a status that it
# lacks. Ties, as in an assignment problem, shorten the interior method and lengthen crossover.
LEAST_COMPILED_BUDGET = 3e8
# Crossover seldom needs less than this share of the time of the interior method.
LIKELY_SHARE = 0.1
LIMITS = {Status.TIME_LIMIT: "the time was up", Status.INTERRUPTED: "it was stopped on request"}
NO_VERTEX = " Crossover reached no vertex, as {}; x is the interior method's."
REFUSED = "its result did not pass the check"
FAR_OUT = (
    " Crossover reached no vertex, as it lies so far out that rounding spoils it; use inf for a "
    "huge bound."
)
NO_STATUS = " The simplex method failed too, as {}."


def cross_over(incumbent: Incumbent, numbers: Indices) -> None:
    """Take each optimum of the interior method to a vertex. Where that fails, it stays as it is."""
    found = incumbent.found
    is_tried = found["by_simplex"] | (found["remark"] != "")
    members, singles = (incumbent.is_optimal & ~is_tried).nonzero()[0], []
    for interior, number in zip(incumbent.on_host(members), numbers[members].tolist(), strict=True):
        singles.append(interior)
        incumbent.monitor.explain("crossing over to a vertex")
        with _remarking(interior, NO_VERTEX):
            singles[-1] = _optimal_vertex(interior, _effort(interior, number))
    if singles:
        incumbent.update(members, singles)


def try_simplex(incumbent: Incumbent, number: int) -> None:
    """For a single model without a certain status. What it proves replaces what was found.

    A status that stands without it needs no remark on its failure, unless a vertex was asked for.
    """
    incumbent.monitor.explain("going on with the simplex method")
    (start,), has_status = incumbent.on_host(ONLY_MEMBER), incumbent.has_status[0]
    lacks_vertex = incumbent.is_optimal[0] and incumbent.monitor.options.vertex
    with _remarking(incumbent, NO_VERTEX if lacks_vertex else "" if has_status else NO_STATUS):
        end = _vertex(start, _effort(start, number))
        if not (end.is_settled if has_status else end.has_status)[0]:
            raise GaveUp(REFUSED)
        end.found["by_simplex"] = True
        incumbent.update(ONLY_MEMBER, [end])


def _optimal_vertex(interior: Incumbent, effort: Effort) -> Incumbent:
    """A model that is feasible only within rounding has a vertex once its rows are moved."""
    vertex = _vertex(interior, effort)
    if not vertex.is_optimal[0]:
        moved = interior.alone(0)
        moved.model = with_rows_through(interior.model, interior.best.x)
        vertex = _vertex(moved, effort)
    if not vertex.is_optimal[0]:
        raise GaveUp(REFUSED)
    return vertex


def _vertex(start: Incumbent, effort: Effort) -> Incumbent:
    """A copy of the incumbent, with what the last basis proves in place of what it had."""
    end, monitor = start.alone(0), start.monitor
    end.withdraw(ONLY_MEMBER)
    end.found["primal_ray"] = FAIL
    with monitor.timing("vertex"):
        outcome = find_vertex(end.model, Solution(*start.best[:2]), effort)
        outcome, is_vertex = off_idle_bounds(end.model, outcome, effort)
    point, is_refined = outcome.solution, outcome.is_refined
    if outcome.ending != Ending.OPTIMAL:
        end.offer_rays(ONLY_MEMBER, outcome.rays, lambda rays: rays, is_refined)
        end.offer_feasible(ONLY_MEMBER, point, is_refined)
        return end
    end.forget_points(ONLY_MEMBER)
    end.offer_repaired(ONLY_MEMBER, end.offer(ONLY_MEMBER, point, is_refined), is_refined)
    if monitor.options.vertex and not is_vertex:
        end.found["remark"] = FAR_OUT
    elif monitor.options.vertex and end.is_optimal[0]:
        (m, n), basis = end.data.A.shape[-2:], outcome.basis  # without an empty model's padding
        end.found["basis"][0] = Basis(basis.columns[:n], basis.rows[:m])
        end.best.reduced_costs[basis.columns == "basic"] = 0.0
    return end


@contextmanager
def _remarking(incumbent: Incumbent, remark: str) -> Iterator[None]:
    """A failure leaves its cause in the message."""
    try:
        yield
    except GaveUp as cause:
        incumbent.found["remark"] = remark.format(cause)
    except LimitReached as limit:
        incumbent.found["remark"] = remark.format(LIMITS[limit.status])
    except MemoryError:
        incumbent.found["remark"] = remark.format("memory ran out")


def _effort(start: Incumbent, number: int) -> Effort:
    """Only a vertex that was demanded has no budget. What is compiled has no bearing on it."""
    monitor = start.monitor
    interior = monitor.work_of(number) / FLOPS_PER_WORK
    setup = WORK_PER_NONZERO * int(start.model.A.matrix.nnz)
    foresee(LIKELY_SHARE * interior + setup)
    is_needed = monitor.options.vertex or not start.has_status[0]
    least = LEAST_COMPILED_BUDGET if monitor.is_sparse_or_batch and is_needed else LEAST_BUDGET
    is_demanded = monitor.options.vertex not in (False, "auto") and start.best.outcome[0] > FAIL
    budget = math.inf if is_demanded else least + interior + setup
    return Effort(budget, monitor.check_clock, monitor.explain)
