"""The order of the attempts: the first for all members together, then each open one alone."""

import numpy as np

from gpuipm.arrays import Array, Mask
from gpuipm.driver.crossover import cross_over
from gpuipm.driver.earlier import Earlier
from gpuipm.driver.first_attempt import first_attempt
from gpuipm.driver.monitor import LimitReached
from gpuipm.driver.recovery import recover
from gpuipm.driver.runner import Runner
from gpuipm.driver.strategy import Strategy


def conclude(
    runner: Runner, strategy: Strategy, earlier: Earlier | None, has_last_resort: bool
) -> Array:
    """The status of each member. Their proofs are left in the runner's incumbent."""
    incumbent = runner.incumbent
    try:
        first_attempt(runner, strategy, earlier)
        is_stopped = runner.limits.astype(bool) & incumbent.is_open
        _recover_each(runner, ~(incumbent.is_settled | is_stopped), strategy, has_last_resort)
    except LimitReached as limit:
        runner.limits[~runner.limits.astype(bool)] = limit.status
    if len(idle := np.isnan(incumbent.best.objective).nonzero()[0]):
        incumbent.offer(idle, incumbent.model.of_members(idle).origin)
    if runner.monitor.options.vertex:
        cross_over(incumbent, runner.numbers)
    return incumbent.statuses(runner.limits)


def _recover_each(runner: Runner, wanted: Mask, first: Strategy, has_last_resort: bool) -> None:
    members, singles = wanted.nonzero()[0], []
    try:
        for single in map(runner.alone, members.tolist()):
            singles.append(single.incumbent)
            recover(single, first._replace(shared=None), has_last_resort)
    finally:
        if singles:
            runner.incumbent.update(members[: len(singles)], singles)
