"""What the interfaces share: their defaults, and what they count as a solution."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuipm.arrays import Floats
from gpuipm.driver.monitor import Monitor
from gpuipm.model.warning import warn_user
from gpuipm.options import Options
from gpuipm.problem import Problem
from gpuipm.result import Result, Status
from gpuipm.solve import solve_with

LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


@contextmanager
def importing(host: str, oldest: str) -> Iterator[None]:
    """Around the imports of a host, whose extra has its name: a failure says what to install."""
    try:
        yield
    except ImportError as error:
        raise type(error)(
            f"gpuipm.interfaces.{host} needs {host} {oldest} or later ({error}). "
            f"Install it with: pip install 'gpuipm[{host}]'",
            name=error.name,
        ) from error


def options_of(given: Mapping[str, Any]) -> Options:
    """Checked options. The hosts' users are used to a vertex, or at least to exact zeros."""
    return Options.of({"vertex": "auto", "polish": True, **given})


def run(
    problem: Problem, monitor: Monitor, solve: Callable[[Problem, Monitor], Result] = solve_with
) -> Result:
    options = monitor.options
    result = solve(problem, monitor)
    # The hosts show the message of a failure only.
    if options.vertex != "auto" and lacks_vertex(result, options):
        warn_user(result.message, RuntimeWarning)
    return result


def lacks_vertex(result: Result, options: Options) -> bool:
    """Whether an optimum is returned in place of the vertex that was sought."""
    return bool(options.vertex) and result.status == Status.OPTIMAL and result.basis is None


def has_solution(result: Result, options: Options) -> bool:
    """Whether x is optimal, nearly so, or a feasible point at which a limit stopped the solve."""
    if result.status in LIMITS:
        return result.primal_residual <= options.tol
    return result.status in (Status.OPTIMAL, Status.INACCURATE)


def row_bounds(rhs: Any, *, is_at_most: Any, is_at_least: Any) -> tuple[Floats, Floats]:
    """The lower and upper bounds of rows that are ``<=``, ``>=`` or, if neither, ``=``."""
    values = np.asarray(rhs, dtype=float)
    return np.where(is_at_most, -np.inf, values), np.where(is_at_least, np.inf, values)
