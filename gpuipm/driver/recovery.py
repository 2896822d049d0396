"""What to do for a single model whose first attempt left it without a certain status."""

from collections.abc import Callable

from gpuipm.arrays import Indices
from gpuipm.driver import auxiliary, watch
from gpuipm.driver.crossover import try_simplex
from gpuipm.driver.exact_fit import exact_fit
from gpuipm.driver.first_attempt import seek_feasible_point, seek_optimum, solve_with_moved_rows
from gpuipm.driver.incumbent import ONLY_MEMBER, Incumbent
from gpuipm.driver.runner import Runner
from gpuipm.driver.strategy import Strategy
from gpuipm.model.model import Model, Solution
from gpuipm.scaling.equilibration import equilibration
from gpuipm.scaling.orthogonal import with_orthogonal_columns
from gpuipm.scaling.penalties import with_lower_penalties
from gpuipm.scaling.shift import shifted
from gpuipm.scaling.split import with_halves_joined

RETRIES = (
    Strategy("trying again with lower penalties", reformulations=(with_lower_penalties,)),
    Strategy(
        "trying again with orthogonal columns",
        reformulations=(with_halves_joined, with_orthogonal_columns),
    ),
    Strategy("trying again with thorough scaling", cautious=True),
)


def recover(runner: Runner, first: Strategy, has_last_resort: bool) -> None:
    """Find a status. If that is infeasible by very little, move the rows, and find one again."""
    found = runner.incumbent.found[0]
    if not found["is_narrow"]:
        _find_status(runner, first, has_last_resort)
    while found["is_narrow"] and (nearest := _minimise_violation(runner).x) is not None:
        solve_with_moved_rows(runner, first, ONLY_MEMBER, nearest)
        seek_feasible_point(runner, first)
        _find_status(runner, first, has_last_resort)


def _find_status(runner: Runner, first: Strategy, has_last_resort: bool) -> None:
    """The simplex method goes first if the answer is all but known, and else last."""
    incumbent, tried = runner.incumbent, None
    has_last_resort &= not runner.limits[0]
    if not incumbent.is_open[0] or (has_last_resort and incumbent.is_nearly_optimal[0]):
        _settle(incumbent, runner.numbers[0])
        tried = incumbent.best.x
    had_status = incumbent.has_status[0]
    if not (incumbent.is_settled[0] or incumbent.found["is_narrow"][0] or first.paper):
        _solve_shifted(runner, first)
    if had_status or runner.limits[0]:
        return
    if not incumbent.has_status[0]:
        _search(runner, first)
    has_last_resort &= not runner.limits[0] and incumbent.best.x is not tried
    if incumbent.found["outcome"][0] or has_last_resort:
        _settle(incumbent, runner.numbers[0])


def _solve_shifted(runner: Runner, first: Strategy) -> None:
    """What is certain of the `shifted` model, whose terms are small, leaves no doubt."""
    incumbent = runner.incumbent
    if (shift := shifted(incumbent.model)) is None:
        return
    other, (model, origin) = runner.alone(0), shift
    other.incumbent = inner = Incumbent(model, incumbent.data, runner.monitor)
    strategy = first._replace(note="measuring the columns from their bounds", cache=None)
    seek_optimum(other, strategy, inner.is_open)
    if inner.is_optimal[0]:
        point = Solution(origin + inner.best.x, inner.best.y)
        incumbent.offer(ONLY_MEMBER, point, is_refined=inner.is_settled[0])
    elif inner.found["has_dual_ray"][0]:
        incumbent.offer_rays(ONLY_MEMBER, inner.rays, lambda rays: rays, inner.is_settled[0])


def _search(runner: Runner, first: Strategy) -> None:
    """Look for each ray that the best point does not rule out. Then run the loop in other ways."""
    incumbent, best = runner.incumbent, runner.incumbent.best
    incumbent.withdraw(ONLY_MEMBER)
    if not (best.is_primal_feasible[0] and best.is_near[0]) or incumbent.needs_feasible_point[0]:
        _minimise_violation(runner)
    if incumbent.is_open[0] and not best.is_dual_feasible[0]:
        strategy = Strategy("looking for an unbounded ray", "ray")
        _solve_auxiliary(runner, auxiliary.steepest_ray, strategy, watch.for_primal_ray)
        seek_feasible_point(runner, first)
    for strategy in () if first.paper else RETRIES:
        seek_optimum(runner, strategy._replace(is_retry=True), incumbent.is_open)
        seek_feasible_point(runner, strategy._replace(is_retry=True))


def _settle(incumbent: Incumbent, number: int) -> None:
    """By a point whose value is exactly the least possible, or else by a refined vertex."""
    if incumbent.best.may_be_zero[0] and not incumbent.has_status[0]:
        (host,), backend = incumbent.on_host(ONLY_MEMBER), incumbent.model.A.backend
        if (x := exact_fit(host.model, host.best.x, host.allowed)) is not None:
            incumbent.offer(ONLY_MEMBER, Solution(backend.to_device(x), incumbent.model.origin.y))
    if not (incumbent.is_settled[0] or incumbent.found["is_narrow"][0]):
        try_simplex(incumbent, number)


def _minimise_violation(runner: Runner) -> watch.LeastViolation:
    """That gives a feasible point, or a dual ray."""
    strategy = Strategy("minimising the violation of the rows", "feasibility")
    _solve_auxiliary(runner, auxiliary.elastic, strategy, least := watch.LeastViolation())
    return least


def _solve_auxiliary(
    runner: Runner, build: Callable[[Model], Model], strategy: Strategy, aim: watch.Watch
) -> None:
    """It is built on the scaled model, so that all rows and columns weigh alike."""
    if runner.limits[0]:
        return
    model = runner.incumbent.model
    scaling, columns = equilibration(model), model.A.shape[1]

    def restore(solution: Solution, places: Indices, is_ray: bool) -> Solution:
        return scaling.undo(Solution(solution.x[..., :columns], solution.y), places, is_ray)

    runner.attempt(build(scaling.apply(model)), ONLY_MEMBER, strategy, aim, restore)
