"""Solve one problem."""

from collections.abc import Callable
from typing import Literal, Never

from gpuipm import driver
from gpuipm.driver.cache import Cache
from gpuipm.driver.monitor import Monitor
from gpuipm.options import DEFAULT_MAX_ITER, DEFAULT_TOLERANCE, Options
from gpuipm.problem import Problem, data_of, describe, rechecked
from gpuipm.result import Iteration, Result


def solve(
    problem: Problem,
    backend: str = "auto",
    start: str | Result = "pom",
    tol: float = DEFAULT_TOLERANCE,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    presolve: bool = True,
    threads: int | None = None,
    preset: str | None = None,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
    *,
    polish: bool = False,
    vertex: bool | Literal["auto"] = False,
    **unknown: Never,
) -> Result:
    """Solve a linear program. Bad input raises; a hard model gives a status.

    Args:
        backend: "auto", "numpy", "cupy" or "cupy:N". "auto" is what GPUIPM_BACKEND names, if it
            is set. Else it stays on the device of ``A``, except that a large model from the host
            goes to a GPU, and back to the CPU with a warning if that fails.
        start: "pom", "mehrotra", or the paper's "algorithm1" or "algorithm2"; or the `Result` of a
            similar problem of the same shape, for a warm start.
        tol: The relative residuals and gap that an optimal answer may have.
        max_iter: The most Newton steps, counting those of proofs and second tries.
        time_limit: Seconds, from the call on.
        presolve: Whether to reduce the model first, and to try a wide one with few of its columns.
        polish: End with a step onto the optimal face, which gives a unique optimum exact zeros.
        vertex: Go on from the optimum to a vertex, on the host, and return its ``basis``. "auto"
            gives up after about as much work as the solve took. If no vertex is reached, the
            optimum is returned as it was, and the message says so.
        threads: The most CPU threads; by default as many as BLAS is set to use.
        preset: "paper" takes the paper's steps, without presolve or scaling, from Algorithm 2
            unless ``start`` names another. ``tol`` then bounds ``x . s``.
        verbose: Print a line for each iteration, and a summary.
        callback: Is given each iteration's record, and stops the solve by returning True.
    """
    options = Options.of(
        {
            "backend": backend,
            "start": start,
            "tol": tol,
            "max_iter": max_iter,
            "time_limit": time_limit,
            "presolve": presolve,
            "polish": polish,
            "vertex": vertex,
            "threads": threads,
            "preset": preset,
            "verbose": verbose,
            "callback": callback,
            **unknown,
        }
    )
    return solve_with(require_problem(problem), Monitor(options))


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise TypeError(f"problem must be a gpuipm.Problem, not {kind}; gpuipm.read reads a file")
    return problem


def solve_with(problem: Problem, monitor: Monitor, cache: Cache | None = None) -> Result:
    """`solve`, with the options that the monitor has."""
    problem = rechecked(problem)
    if monitor.options.verbose:
        monitor.note(describe(problem))
    result = driver.solve(data_of(problem), monitor, cache)[0]
    monitor.summarise(result)
    return result
