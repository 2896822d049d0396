"""A status and a value are true of the user's numbers, in exact arithmetic."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from tests.support import checks
from tests.support.exact import solve_exactly
from tests.support.field import in_a_batch
from tests.support.provoking import KINDS

FOLDER = Path(__file__).parent / "data" / "provoking"
with (FOLDER / "index.csv").open() as index:
    FILES = [pytest.param(row, id=row["file"]) for row in csv.DictReader(index)]
PROVED = ("optimal", "infeasible", "unbounded")
# Their value is a sum of differences from the readings, and so has the readings' rounding.
FITS = ("small_residual_fit", "smooth_fit")
MODELS = 100
LEAST_ANSWERED = 0.98


def by_linprog(problem):
    A, sense = scipy.sparse.csr_array(problem.A), -1 if problem.maximize else 1
    is_equality = problem.row_lower == problem.row_upper
    at_most, at_least = (
        np.isfinite(b) & ~is_equality for b in (problem.row_upper, problem.row_lower)
    )
    result = gpuipm.linprog(
        sense * problem.c,
        scipy.sparse.vstack((A[at_most], -A[at_least])),
        np.append(problem.row_upper[at_most], -problem.row_lower[at_least]),
        A[is_equality],
        problem.row_lower[is_equality],
        np.column_stack((problem.lower, problem.upper)),
    ).result
    return replace(result, objective=sense * result.objective)


def by_a_warm_solver(problem):
    """After a solve with other costs."""
    with gpuipm.Solver(replace(problem, c=1.5 * problem.c)) as solver:
        solver.solve()
        solver.update(c=problem.c)
        return solver.solve()


WAYS = {
    "solve": gpuipm.solve,
    "without presolve": lambda problem: gpuipm.solve(problem, presolve=False),
    "linprog": by_linprog,
    "Solver": by_a_warm_solver,
    "sparse batch": lambda problem: in_a_batch(problem, "sparse"),
    "stacked batch": lambda problem: in_a_batch(problem, "stacked"),
}


def assert_true(kind, problem, result, status, value, error=1e-6):
    assert result.status == status, result
    if status == "optimal":
        sides = np.append(problem.row_lower, problem.row_upper)
        rounding = 2.0**-52 * abs(sides[np.isfinite(sides)]).sum() * (kind in FITS)
        assert result.objective == pytest.approx(value, rel=error, abs=rounding)
        checks.assert_feasible(problem, result.x)


def exact_answer(kind, problem):
    """An optimum that is reused as a bound may be out of reach by its rounding."""
    answer = solve_exactly(problem)
    if kind == "held_optimum" and answer[0] == "infeasible":
        looser = np.append(problem.row_upper[:-1], problem.row_upper[-1] * (1 + 1e-14))
        return solve_exactly(replace(problem, row_upper=looser))
    return answer


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("row", FILES)
def test_file(row, way):
    problem, value = gpuipm.read(FOLDER / row["file"]), float(row["objective"] or "nan")
    assert_true(row["kind"], problem, WAYS[way](problem), row["status"], value)


@pytest.mark.parametrize("device", ["strict", "standin"])
@pytest.mark.parametrize("row", [row for row in FILES if row.id.endswith("_a.mps")])
def test_file_in_a_stack_on_a_device(request, row, device):
    problem, value = gpuipm.read(FOLDER / row["file"]), float(row["objective"] or "nan")
    result = in_a_batch(problem, "stacked", backend=request.getfixturevalue(f"{device}_backend"))
    assert_true(row["kind"], problem, result, row["status"], value)


@pytest.mark.parametrize("kind", KINDS)
def test_kind(kind):
    """Each model goes through `solve`, and through one of the other ways in turn."""
    answered, others = 0, [*WAYS.values()][1:]
    for seed in range(MODELS):
        problem = KINDS[kind](np.random.default_rng(seed))
        expected = exact_answer(kind, problem)
        for result in gpuipm.solve(problem), others[seed % len(others)](problem):
            if result.status in PROVED:
                assert_true(kind, problem, result, *expected)
                answered += 1
    assert answered >= LEAST_ANSWERED * 2 * MODELS


@pytest.mark.parametrize("kind", KINDS)
def test_a_loose_tolerance_costs_only_digits_of_the_value(kind):
    for seed in range(MODELS, MODELS + 10):
        problem = KINDS[kind](np.random.default_rng(seed))
        result = gpuipm.solve(problem, tol=1e-4)
        assert_true(kind, problem, result, *exact_answer(kind, problem), error=1e-3)


@pytest.mark.parametrize("kind", ["near_duplicates", "tiny_gain_unbounded", "growth"])
def test_a_doubt_that_the_simplex_cannot_settle_gives_no_false_claim(monkeypatch, kind):
    monkeypatch.setattr("gpuipm.driver.crossover.LEAST_BUDGET", -np.inf)
    statuses = set()
    for seed in range(20):
        problem = KINDS[kind](np.random.default_rng(seed))
        statuses.add((result := gpuipm.solve(problem)).status)
        if result.status in PROVED:
            assert_true(kind, problem, result, *solve_exactly(problem))
    assert "inaccurate" in statuses


def test_unix_times_do_not_need_the_simplex(monkeypatch):
    """Its budget runs out on a large model."""
    monkeypatch.setattr("gpuipm.driver.crossover.LEAST_BUDGET", -np.inf)
    for seed in range(20):
        problem = KINDS["unix_value"](np.random.default_rng(seed))
        assert_true("unix_value", problem, gpuipm.solve(problem), *solve_exactly(problem))
