"""Each reduction alone: it fires, and what it undoes passes the checks without a second try."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm import presolve
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Solution
from gpuipm.presolve import columns, duplicates, rows, substitution
from gpuipm.verify.optimality import judge
from tests.support import awkward, checks
from tests.support.models import planted, sparse_matrix
from tests.support.reference import reference

REDUCTIONS = {
    "singleton rows": (rows.bound_by_singletons,),
    "redundant and forcing rows": (rows.remove_redundant_and_forcing, columns.remove_fixed),
    "dominated columns": (columns.fix_dominated, columns.remove_fixed),
    "substitution": (substitution.bind_rows_of_free_singletons, substitution.substitute),
    "duplicate rows": (duplicates.merge_rows,),
    "duplicate columns": (duplicates.merge_columns,),
}


def presolved(problem):
    A = SparseConstraints(scipy.sparse.csr_array(problem.A))
    bounds = (problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    return presolve.presolve(Model(problem.c, A, *bounds, 0.0), lambda: None)


@pytest.fixture
def first_try_only(monkeypatch):
    monkeypatch.setattr("gpuipm.driver.recovery.try_simplex", lambda *_: None)
    monkeypatch.setattr("gpuipm.driver.recovery.RETRIES", ())


@pytest.mark.usefixtures("first_try_only")
@pytest.mark.parametrize("name", [*REDUCTIONS, "all"])
def test_undo_restores_solutions_and_rays(monkeypatch, name):
    monkeypatch.setattr(presolve, "THOROUGH_SIZE", 0)
    if name != "all":
        monkeypatch.setattr(presolve, "CHEAP", REDUCTIONS[name])
        monkeypatch.setattr(presolve, "DEAR", ())
        monkeypatch.setattr(presolve, "FIRST_ROUND_ONLY", ())
    statuses = set()
    for seed in range(90):
        family = awkward.duplicates if seed % 2 else awkward.very_sparse
        problem = family(np.random.default_rng(seed))
        if presolved(problem).model.A.shape != problem.A.shape:
            status, _ = reference(problem)
            getattr(checks, f"assert_{status}")(problem, gpuipm.solve(problem))
            statuses.add(status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("name", REDUCTIONS)
def test_redo_takes_an_optimum_to_one_of_the_reduced_model(monkeypatch, name):
    monkeypatch.setattr(presolve, "CHEAP", REDUCTIONS[name])
    monkeypatch.setattr(presolve, "DEAR", ())
    monkeypatch.setattr(presolve, "FIRST_ROUND_ONLY", ())
    tested = 0
    for seed in range(60):
        family = awkward.duplicates if seed % 2 else awkward.very_sparse
        problem = replace(family(np.random.default_rng(seed)), maximize=False)
        with np.errstate(all="ignore"):
            reduction = presolved(problem)
        if reduction.rays or reduction.model.A.shape in (problem.A.shape, (0, 0)):
            continue
        if (result := gpuipm.solve(problem, presolve=False, polish=True)).status == "optimal":
            reduced = reduction.reduced(Solution(result.x, result.row_duals))
            with np.errstate(all="ignore"):
                assert judge(reduction.model, reduced).error < 1e-6, seed
            tested += 1
    assert tested >= 3


def test_a_forcing_row_fixes_its_columns():
    problem = gpuipm.Problem([-1, -2, 1], [[1, 1, -1]], row_upper=-3, upper=[5, 5, 3])
    result = gpuipm.solve(problem)
    assert (result.iterations, list(result.x), list(result.row_duals)) == (0, [0, 0, 3], [-2])


def test_a_split_free_variable_is_rejoined():
    A = [[1, -1, 2, 1, 1], [3, -3, 1, 5, 2], [1, -1, 1, 2, 7]]
    model = presolved(gpuipm.Problem([1, -1, 1, 1, 1], A, row_lower=-4, row_upper=9)).model
    assert (model.A.shape, model.lower[0], model.upper[0]) == ((3, 4), -np.inf, np.inf)


def test_a_long_chain_of_doubletons_shrinks_in_few_rounds():
    n = 100_000
    A = scipy.sparse.eye(n - 1, n) - scipy.sparse.eye(n - 1, n, k=1)
    problem = gpuipm.Problem(1, A, row_lower=-1, row_upper=-1)
    assert presolved(problem).model.A.shape[0] < n / 100
    assert gpuipm.solve(problem).x == pytest.approx(np.arange(n), abs=1e-4)


def test_a_tiny_row_is_not_redundant_for_being_tiny():
    sides = {"row_lower": [5e-15, -np.inf], "row_upper": [np.inf, 30], "upper": 1e-6}
    result = gpuipm.solve(gpuipm.Problem([1e6, 1e6], [[1e-8, 1e-8], [1, 1]], **sides))
    assert result.objective == pytest.approx(0.5)


def test_a_bound_that_is_only_rounding_is_no_conflict():
    problem = gpuipm.Problem([1, 1], [[1, 1], [1, 2]], row_upper=[0.3 - 0.1 - 0.2, 5])
    checks.assert_optimal(problem, gpuipm.solve(problem), 0)


def test_rounds_go_on_while_they_remove_rows_however_few_entries_go():
    """A chain of doubletons loses a share of its links in each round."""
    rng, links = np.random.default_rng(0), 2000
    chain = scipy.sparse.eye(links, links + 1) - scipy.sparse.eye(links, links + 1, k=1)
    A = scipy.sparse.block_diag((chain, rng.uniform(1, 2, (20, 10_000))), format="csr")
    b = A @ np.ones(A.shape[1])
    problem = gpuipm.Problem.standard(rng.uniform(1, 2, A.shape[1]), A, b)
    assert presolved(problem).model.A.shape[0] < links / 20


@pytest.mark.parametrize("seed", range(20))
def test_the_lengths_are_kept_up_to_date(seed, monkeypatch):
    def checked(model):
        rows, columns, values = model.entries
        assert values.all()
        assert list(model.row_lengths) == list(np.bincount(rows, minlength=model.shape[0]))
        assert list(model.column_lengths) == list(np.bincount(columns, minlength=model.shape[1]))
        assert list(model.sides) == list(2 * columns + (values < 0))
        checks_made.append(model.size)

    checks_made, rng = [], np.random.default_rng(seed)
    monkeypatch.setattr(presolve, "THOROUGH_SIZE", 0)
    monkeypatch.setattr(presolve, "DEAR", (checked, *presolve.DEAR, checked))
    A = sparse_matrix(rng, 60, 90, per_column=2).sign()
    problem, _ = planted(rng, A, row_kinds="eeel", column_kinds="llff")
    presolved(replace(problem, c=-problem.c) if problem.maximize else problem)
    assert checks_made[1] < checks_made[0]
