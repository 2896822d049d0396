"""What to make of each iterate, by the aim of its run: when to ask the verifier, and for what.

Each function ``for_...`` marks the running members that have what their run was for.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.driver.incumbent import Incumbent
from gpuipm.driver.progress import error_of, is_any
from gpuipm.driver.run import Run
from gpuipm.ipm.loop import Iterate
from gpuipm.ipm.standard_form import Point

# After the verifier has refused this many converged points, exact zeros may be what it lacks:
# the point is polished. If that fails too, it is tried as a ray.
RESCUES = (3, 6)
# In a batch, a step costs a member less than the repair of its rounding, and nearly always serves
# as well. So the repair waits for this many refusals.
BATCH_REFUSALS = 2
# An auxiliary optimum is tried as a proof once its objective is known to this relative gap.
SETTLED = 0.1
# The steepest ray gains nothing if its objective and errors are all below this.
NO_GAIN = 1e-12
# A point may be feasible if the violations of its scaled rows add up to less than this.
LITTLE_VIOLATION = 1e-4

# Offers a run's latest iterate to the incumbent, and marks the members that are done.
Watch: TypeAlias = Callable[[Run, Incumbent], Mask | bool]


def for_optimum(run: Run, incumbent: Incumbent) -> Mask | bool:
    has_converged, diverges, is_stuck, _ = run.signs
    if not (run.waiting.iterates or is_any(has_converged | diverges)):
        return False
    may_wait = not (incumbent.monitor.options.polish or is_any(diverges | is_stuck))
    due = run.waiting.due(_marked(has_converged), run.iterate, may_wait)
    if may_wait and not due:
        return False
    offer_optima(run, incumbent, due)
    if is_any(diverges):
        _offer_rays(run, incumbent, _marked(diverges))
    # If exact zeros did not help a value near 0, its digits are beyond the reach of the steps.
    is_hopeless = (run.refusals > RESCUES[-1]) & incumbent.best.may_be_zero[run.members]
    return ~incumbent.is_open[run.members] | is_hopeless


def for_feasible_point(run: Run, incumbent: Incumbent) -> Mask:
    _offer_feasible(run, incumbent, _marked(run.signs.has_converged))
    _offer_rays(run, incumbent, _marked(run.signs.suggests_ray))
    return ~incumbent.needs_feasible_point[run.members]


class LeastViolation:
    """Watches a single model's `elastic` run, whose objective is the sum of the violations.

    A small one is followed to its end, to tell a model that is just feasible from one that is not.
    ``x`` is the latest point of one that is narrowly infeasible.
    """

    def __init__(self) -> None:
        self.x: Array = None

    def __call__(self, run: Run, incumbent: Incumbent) -> bool:
        primal, dual, *_ = measures = run.iterate.measures
        _offer_rays(run, incumbent, _marked(abs(primal - dual) < SETTLED * dual))
        if incumbent.found["is_narrow"][0]:
            self.x = run.restored(run.members, run.scaled(run.members)).x
        is_small = primal * run.objective_unit < LITTLE_VIOLATION
        is_feasible = is_small and _offer_feasible(run, incumbent, run.members)[0]
        is_solved = incumbent.has_status[0] and error_of(measures) < SETTLED**3 * dual
        return bool(is_feasible or incumbent.is_settled[0] or is_solved)


def for_primal_ray(run: Run, incumbent: Incumbent) -> Mask:
    primal, dual, *_ = measures = run.iterate.measures
    _offer_rays(run, incumbent, _marked(abs(primal - dual) < SETTLED * -primal))
    has_no_gain: Mask = abs(primal) + error_of(measures) < NO_GAIN
    return incumbent.needs_feasible_point[run.members] | has_no_gain


def offer_optima(run: Run, incumbent: Incumbent, converged: list[tuple[Indices, Iterate]]) -> None:
    """In turn, each for those of its places that still lack an optimum."""
    for places, iterate in converged:
        if len(places := places[incumbent.is_open[run.members[places]]]):
            _offer_optimum(run, incumbent, places, iterate.point)


def _offer_optimum(run: Run, incumbent: Incumbent, places: Indices, point: Point) -> None:
    """If the point fails, it is repaired, or polished for exact zeros."""
    members, wants_polish = run.members[places], incumbent.monitor.options.polish
    verdict = incumbent.offer(members, run.restored(places, run.projected(places, point)))
    if not wants_polish and incumbent.is_settled[members].all():
        return
    run.refusals[places] = refusals = run.refusals[places] + incumbent.is_open[members]
    if not run.is_batch or refusals.max() > BATCH_REFUSALS:
        incumbent.offer_repaired(members, verdict)
    needs_rescue = incumbent.is_open[members] & (refusals[:, None] == RESCUES).any(axis=1)
    needs_zeros = verdict.may_be_zero & ~incumbent.has_status[members] & (refusals < RESCUES[0])
    if len(rough := places[needs_rescue | needs_zeros | wants_polish]):
        incumbent.offer_polished(run.members[rough], run.restored(rough, run.polished(rough)))
    # Data of a coarse dtype are often infeasible by their rounding.
    needs_rescue |= ~verdict.is_primal_feasible & bool(incumbent.data.epsilons)
    _offer_rays(run, incumbent, places[needs_rescue & incumbent.is_open[members]])


def _offer_feasible(run: Run, incumbent: Incumbent, places: Indices) -> Mask:
    if not len(places):
        return np.zeros(0, bool)
    point = run.projected(places, run.iterate.point)
    return incumbent.offer_feasible(run.members[places], run.restored(places, point))


def _offer_rays(run: Run, incumbent: Incumbent, places: Indices) -> None:
    """The iterate as it is, and if that proves nothing, with its duals corrected."""
    for rays in (run.scaled, run.as_dual_ray):
        if len(places):
            restore = partial(run.restored, places, is_ray=True)
            places = places[~incumbent.offer_rays(run.members[places], rays(places), restore)]


def _marked(flags: Array) -> Indices:
    return np.array(flags, ndmin=1).nonzero()[0]
