"""Whether a result is the answer to a problem, for the functions that are given both."""

import math
from dataclasses import replace

import numpy as np

from gpuipm.arrays import Floats, quietly
from gpuipm.backends import on_host
from gpuipm.model.model import Solution
from gpuipm.problem import Problem, data_of, minimisation, rechecked, sparse_on_host
from gpuipm.result import Basis, Result, Status
from gpuipm.verify.misses import uncrossed, with_rows_through
from gpuipm.verify.optimality import judge
from gpuipm.verify.tolerances import tolerances

# Two sums agree if they differ by this share of their terms: far more than any device's rounding.
AGREEMENT = 1e-9
# Judged anew, an optimum may have this error, or `GROWTH` times the one that it reports.
LEAST_ERROR = 1e-6
GROWTH = 10.0


def paired(problem: Problem, result: Result) -> Problem:
    """The problem, sparse, on the host and as it was solved. Raises unless it has this result."""
    for name, value, kind in (("problem", problem, Problem), ("result", result, Result)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a gpuipm.{kind.__name__}, not {type(value).__name__}")
    problem = sparse_on_host(rechecked(problem))
    with quietly():
        problem = without_narrow_crossings(problem, _allowed_error(result))
        if cause := _mismatch(problem, result):
            raise ValueError(f"the result is not of this problem: {cause}")
    return problem


def without_narrow_crossings(problem: Problem, tolerance: float) -> Problem:
    """For a sparse problem on the host. Bounds that cross within the tolerance are made equal."""
    if 0 in problem.A.shape or not (model := minimisation(problem)).crossed_bounds.any():
        return problem
    model, (change,), _ = uncrossed(
        model, tolerances(model.A.shape, tolerance), data_of(problem).epsilons
    )
    return replace(problem, lower=model.lower, row_lower=model.row_lower) if change else problem


def require_basis(result: Result, purpose: str) -> Basis:
    if result.basis is not None:
        return result.basis
    if result.status != Status.OPTIMAL:
        raise ValueError(f"{purpose} needs an optimal basis, but the status is {result.status}")
    raise ValueError(
        f"{purpose} needs a basis, which vertex=True asks for, but this result has none. "
        f"Its message is: {result.message}"
    )


def _mismatch(problem: Problem, result: Result) -> str | None:
    x, y, z = map(on_host, (result.x, result.row_duals, result.reduced_costs))
    c, A, (m, n) = problem.c, problem.A, problem.A.shape
    if (len(y), len(x)) != (m, n):
        return f"it has {len(y):,} rows and {len(x):,} columns, the problem {m:,} and {n:,}"
    terms = abs(c) @ abs(x) + abs(problem.offset)
    value = c @ x + problem.offset
    if math.isfinite(result.objective) and abs(value - result.objective) > AGREEMENT * terms:
        return f"its objective is {result.objective:.12g}, but its x gives {value:.12g}"
    if result.status != Status.OPTIMAL:
        return None
    if np.any(abs(c - A.T @ y - z) > AGREEMENT * (1 + abs(c) + abs(A.T) @ abs(y))):
        return "its reduced costs are not c - A' row_duals"
    if np.any((x < problem.lower) | (x > problem.upper)):
        return "its x is outside the bounds"
    return _basis_mismatch(problem, result, x) or _optimality_mismatch(problem, result, x, y)


def _optimality_mismatch(problem: Problem, result: Result, x: Floats, y: Floats) -> str | None:
    if 0 in problem.A.shape:
        return None
    model, point = minimisation(problem), Solution(x, -y if problem.maximize else y)
    verdict = judge(model, point)
    error = verdict.error[0]
    if error > _allowed_error(result) >= verdict.primal_residual[0]:
        # The gap of a model that is feasible only within the tolerance is that of its moved rows.
        error = judge(with_rows_through(model, x), point).error[0]
    return f"it misses optimality by {error:.1e}" if error > _allowed_error(result) else None


def _basis_mismatch(problem: Problem, result: Result, x: Floats) -> str | None:
    """A bound without a dual can move off a vertex and leave it optimal, but not basic."""
    if result.basis is None:
        return None
    model = minimisation(problem)
    statuses = np.concatenate((result.basis.columns, result.basis.rows))
    values = np.concatenate((x, problem.A @ x))
    terms = np.concatenate((abs(x), abs(problem.A) @ abs(x)))
    sides = [statuses == "lower", statuses == "upper"]
    bounds = np.select(sides, [model.all_lower, model.all_upper], values)
    if np.any(abs(values - bounds) > _allowed_error(result) * (1 + terms)):
        return "its basis puts a row or column at a bound that its x does not meet"
    return None


def _allowed_error(result: Result) -> float:
    return max(LEAST_ERROR, GROWTH * max(result.primal_residual, result.dual_residual, result.gap))
