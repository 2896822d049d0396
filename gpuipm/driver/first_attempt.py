"""What the user asked for, on all members of a batch together."""

import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.driver import auxiliary, watch
from gpuipm.driver.earlier import Earlier
from gpuipm.driver.moved_rows import move_rows, widen_rows
from gpuipm.driver.runner import Runner
from gpuipm.driver.sifting import sift
from gpuipm.driver.strategy import Strategy
from gpuipm.model.model import Solution

# A point with a larger residual than the rounding of bfloat16 is far from any that is feasible.
CLOSE = 1e-2


def first_attempt(runner: Runner, first: Strategy, earlier: Earlier | None) -> None:
    """Start warm if that is possible, and cold where that gives no status. Then complete the
    answers that need one more run.
    """
    incumbent = runner.incumbent
    sift(runner, first, earlier.solution if earlier and earlier.is_useful.all() else None)
    if earlier is not None:
        _start_warm(runner, first, earlier)
        first = first._replace(note="starting from pom")
    seek_optimum(runner, first, incumbent.is_open)
    if incumbent.is_settled.all():
        return
    if not first.paper:  # Steps are blocked if the optimum lies far beyond pom.
        distant = first._replace(note="starting further out", start="distant")
        seek_optimum(runner, distant, incumbent.is_open & runner.is_blocked)
    is_close = incumbent.found["is_narrow"] & (incumbent.best.primal_residual <= CLOSE)
    if len(narrow := runner.running(is_close)):
        x = incumbent.model.space.take(incumbent.best.x, narrow) + 0.0
        solve_with_moved_rows(runner, first, narrow, x)
    seek_feasible_point(runner, first)


def seek_optimum(runner: Runner, strategy: Strategy, wanted: Mask) -> None:
    if len(members := runner.running(wanted)):
        model = runner.incumbent.model.of_members(members)
        runner.attempt(model, members, strategy, watch.for_optimum)


def seek_feasible_point(runner: Runner, strategy: Strategy) -> None:
    """For the members with a primal ray, which proves nothing without one."""
    if len(members := runner.running(runner.incumbent.needs_feasible_point)):
        note, start = "looking for a feasible point", strategy.start
        costless = strategy._replace(note=note, phase="feasibility", paper=False)
        costless = costless._replace(start=start if start == "mehrotra" else "pom")
        model = auxiliary.without_costs(runner.incumbent.model.of_members(members))
        runner.attempt(model, members, costless, watch.for_feasible_point)


def solve_with_moved_rows(runner: Runner, first: Strategy, members: Indices, x: Array) -> None:
    """For those of these members that are narrowly infeasible, and whose x is nearly feasible."""
    incumbent, is_chosen = runner.incumbent, np.isin(np.arange(len(runner.numbers)), members)
    move_rows(incumbent, members, x)
    moving = first._replace(note="moving the rows to the nearest point")
    seek_optimum(runner, moving, is_chosen & incumbent.is_open)
    # Equations then become inequalities, for which the batch's analysis does not hold.
    widening = first._replace(note="widening the rows by their rounding", shared=None)
    is_wanted = is_chosen & (incumbent.found["is_narrow"] | incumbent.is_open)
    while len(runner.running(is_wanted)):
        places = is_wanted[members].nonzero()[0]
        widen_rows(incumbent, members[places], incumbent.model.space.take(x, places))
        seek_optimum(runner, widening, is_wanted)
        is_wanted &= incumbent.found["is_narrow"]


def _start_warm(runner: Runner, first: Strategy, earlier: Earlier) -> None:
    """An optimum that is in doubt is dropped, since the start may be what put it far out."""
    incumbent = runner.incumbent
    if len(members := runner.running(incumbent.is_open & earlier.is_useful)):
        own = Solution(*(incumbent.model.space.take(part, members) for part in earlier.solution))
        compiles = first.cache is not None and first.cache.repays_kernels(runner.backend)
        note = "starting from the earlier result"
        warm = first._replace(note=note, earlier=own, compiles=compiles)
        runner.attempt(incumbent.model.of_members(members), members, warm, watch.for_optimum)
        is_warm = np.isnan(runner.monitor.pom[runner.numbers])
        is_sure = incumbent.has_status & (incumbent.best.is_near | ~incumbent.is_optimal)
        incumbent.withdraw(runner.running(is_warm & ~is_sure))
