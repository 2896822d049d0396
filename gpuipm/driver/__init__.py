"""The one place that runs the loop and decides: stop, verify, look for a ray, try again, fall back.

`driver.conclude` has the order of the attempts, and `Runner.attempt` the stages of each.
"""

from functools import partial

from gpuipm.driver.cache import Cache
from gpuipm.driver.chunks import solve_in_chunks
from gpuipm.driver.earlier import check_fit
from gpuipm.driver.fallback import solve_or_fall_back
from gpuipm.driver.monitor import Monitor
from gpuipm.model.data import Data
from gpuipm.result import BatchResult


def solve(data: Data, monitor: Monitor, cache: Cache | None = None) -> BatchResult:
    """A single problem is the only member of its result."""
    if not isinstance(start := monitor.options.start, str):
        check_fit(start, data)
    monitor.expect(data.members)
    solve_on = partial(solve_in_chunks, data, monitor, cache)
    answers, backend = solve_or_fall_back(solve_on, monitor.options.backend, data)
    basis = answers.basis if monitor.options.vertex else None
    return BatchResult(
        **answers._replace(objective=data.home.to_device(answers.objective), basis=basis)._asdict(),
        iterations=monitor.iterations,
        factorizations=monitor.factorizations,
        pom=monitor.pom,
        backend=backend.name,
        history=monitor.histories(),
        times={**monitor.times, "total": monitor.seconds},
    )
