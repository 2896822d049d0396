"""Sifting (Bixby, Gregory, Lustig, Marsten and Shanno, 1992): solve with few of the columns.

Each round runs the loop on the working set. Its duals price the other columns, and those that would
lower the objective enter. A round ends as soon as its duals show that, while they are still well
centred. Only the verifier, on the whole model, gives a status.
"""

import math

from gpuipm.arrays import Floats, Mask
from gpuipm.driver.incumbent import ONLY_MEMBER, Incumbent
from gpuipm.driver.monitor import Monitor
from gpuipm.driver.run import Run
from gpuipm.driver.runner import Runner
from gpuipm.driver.strategy import Strategy
from gpuipm.driver.watch import for_optimum
from gpuipm.model.model import Solution
from gpuipm.options import DEFAULT_MAX_ITER
from gpuipm.presolve.sifting import WorkingSet

# Pricing begins at this gap, where the duals have their rough shape. It takes a pass over the whole
# matrix, so it is repeated only when the gap has fallen to this share.
FIRST_GAP, GAP_FALL = 0.05, 0.3
# At most this share of the columns may be violated after the first round, and its powers after the
# next ones. Otherwise the costs have told too little, and the whole model is quicker.
MOST_VIOLATED = 0.5
# Nor do rounds pay with more than this share of the columns.
MOST_SHARE = 0.5
# They leave most of the default limit to the whole model. Two or three rounds take 20 to 60 steps.
MOST_ITERATIONS = 120


def sift(runner: Runner, first: Strategy, earlier: Solution | None) -> None:
    """Offer the incumbent what the rounds find, if the model suits them.

    They take more iterations than the whole model would, which a lowered limit might not allow.
    """
    incumbent, monitor = runner.incumbent, runner.monitor
    if not (
        first.presolve and monitor.options.max_iter >= DEFAULT_MAX_ITER and incumbent.is_open[0]
    ):
        return
    with monitor.timing("presolve"):
        columns = WorkingSet.first(incumbent.model, earlier)
    if columns is None:
        return
    earlier = earlier and earlier._replace(x=earlier.x[columns.has_column])
    most_violated = float(len(columns.has_column))
    while columns.share <= MOST_SHARE:
        with monitor.timing("presolve"):
            model, restore = columns.restricted()
        note, pricing = f"sifting with {model.A.shape[1]:,} columns", _Pricing(columns, monitor)
        strategy = first._replace(note=note, is_restricted=True, cache=None, earlier=earlier)
        runner.attempt(model, ONLY_MEMBER, strategy, pricing.watch, restore)
        earlier, most_violated = None, MOST_VIOLATED * most_violated
        if not 0 < pricing.violations <= most_violated:
            break
        with monitor.timing("presolve"):
            columns.extend(pricing.reduced_costs)
    if incumbent.is_open[0]:
        monitor.pom[0] = math.nan  # the next start has its own
        monitor.explain("going on with all columns")


class _Pricing:
    """Watches one round. A point is offered as optimal only if no other column is violated."""

    reduced_costs: Floats

    def __init__(self, columns: WorkingSet, monitor: Monitor) -> None:
        self.violations = 0
        self._columns, self._monitor, self._next_gap = columns, monitor, FIRST_GAP

    def watch(self, run: Run, incumbent: Incumbent) -> Mask | bool:
        """Where the working set is infeasible, the diverging duals pick what it lacks."""
        if self._monitor.iterations[0] >= MOST_ITERATIONS:
            return True
        signs, gap, model = run.signs, run.iterate.measures.gap, incumbent.model
        if gap < self._next_gap or signs.has_converged or signs.suggests_ray or signs.is_stuck:
            self._next_gap = min(self._next_gap, GAP_FALL * gap)
            with self._monitor.timing("presolve"):
                y = run.restored(ONLY_MEMBER, run.scaled(ONLY_MEMBER)).y
                self.reduced_costs = model.A.reduced(model.c, y)
                self.violations = self._columns.violations(self.reduced_costs)
        return self.violations > 0 or for_optimum(run, incumbent)
