"""`Solver`: any sequence of updates agrees with cold solves, and what still holds is kept."""

import pickle
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm.backends.base import KernelState
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.driver import cache, watch
from tests.conftest import TEST_BACKENDS
from tests.support import checks
from tests.support.models import planted, sparse_matrix


def scattered(rng, values, share):
    return values * rng.uniform(1 - share, 1 + share, np.shape(values))


def entries_of(problem):
    return scipy.sparse.csr_array(problem.A, copy=True)


def new_costs(rng, problem):
    return {"c": scattered(rng, problem.c, rng.choice([0.01, 0.5]))}


def wider_rows(rng, problem):
    lower, upper = problem.row_lower, problem.row_upper
    shares = np.where(rng.random(len(lower)) < 0.2, 0.1, 0.0)
    return {
        "row_lower": lower * (1 - shares * np.sign(lower)),
        "row_upper": upper * (1 + shares * np.sign(upper)),
    }


def finite_bounds(rng, problem):
    return {"lower": problem.lower.clip(-rng.uniform(20, 40)), "upper": problem.upper.clip(max=50)}


def fixed_columns(rng, problem):
    is_fixed = np.isfinite(problem.lower) & (rng.random(len(problem.c)) < 0.3)
    return {"upper": np.where(is_fixed, problem.lower, problem.upper)}


def new_values(rng, problem):
    A = entries_of(problem)
    A.data = scattered(rng, A.data, 0.01)
    return {"A": A}


def new_pattern(rng, problem):
    return {"A": entries_of(problem) + 1e-3 * sparse_matrix(rng, *problem.A.shape, per_column=1)}


def unreachable_rows(rng, problem):
    return {"row_lower": 1e3, "row_upper": 1e3, "lower": -1, "upper": 1}


def no_bounds(rng, problem):
    return {"lower": -np.inf, "upper": np.inf}


def other_sense(rng, problem):
    return {"maximize": not problem.maximize}


UPDATES = (
    new_costs,
    wider_rows,
    finite_bounds,
    fixed_columns,
    new_values,
    new_pattern,
    unreachable_rows,
    no_bounds,
    other_sense,
)


@pytest.fixture(params=sorted({*TEST_BACKENDS, *["standin"] * ("cupy" not in TEST_BACKENDS)}))
def any_backend(request):
    is_real = request.param in ("numpy", "cupy")
    return request.param if is_real else request.getfixturevalue(f"{request.param}_backend")


@pytest.mark.parametrize(("seed", "shape"), [(0, (12, 25)), (1, (150, 300))])
def test_a_sequence_of_updates_agrees_with_cold_solves(any_backend, seed, shape):
    rng, statuses = np.random.default_rng(seed), []
    first, _ = planted(rng, sparse_matrix(rng, *shape))
    with gpuipm.Solver(first, backend=any_backend) as solver:
        solver.solve()
        for index in rng.permutation(len(UPDATES)):
            solver.update(**UPDATES[index](rng, solver.problem))
            for _ in range(2):
                result, cold = solver.solve(), gpuipm.solve(solver.problem, backend="numpy")
                getattr(checks, f"assert_{cold.status}")(solver.problem, result)
                assert result.objective == pytest.approx(cold.objective, rel=1e-6, nan_ok=True)
                statuses.append(result.status)
                if result.status == "optimal":
                    break
                solver.update(first)
    assert set(statuses) == {"optimal", "infeasible", "unbounded"}
    assert statuses[-1] == "optimal"


@pytest.fixture
def problem():
    """Sparse, with an optimum for any costs, and with nothing for presolve to remove."""
    rng = np.random.default_rng(0)
    A = sparse_matrix(rng, 200, 500)
    b = A @ rng.random(500)
    return gpuipm.Problem(rng.normal(size=500), A, row_lower=b, row_upper=b, upper=2)


@pytest.fixture
def calls(monkeypatch):
    """Counts the steps of preparation."""
    counts = Counter()

    def counted(name, step, *arguments, **keywords):
        counts["new values" if keywords.get("earlier") else name] += 1
        return step(*arguments, **keywords)

    for name in ("presolve", "matrix_scales", "equilibration", "choose_sparse"):
        monkeypatch.setattr(cache, name, partial(counted, name, getattr(cache, name)))
    return counts


@pytest.mark.parametrize(
    ("update", "repeated"),
    [
        (lambda rng, p: {"c": scattered(rng, p.c, 0.1)}, []),
        (lambda rng, p: {"A": p.A.copy(), "offset": 1}, []),
        (lambda rng, p: {"c": 1e3 * p.c}, ["presolve", "equilibration"]),
        (new_values, ["presolve", "matrix_scales", "equilibration", "new values"]),
        (wider_rows, ["choose_sparse"]),
        (new_pattern, ["presolve", "matrix_scales", "equilibration", "choose_sparse"]),
    ],
)
def test_only_what_an_update_outdates_is_done_again(problem, calls, update, repeated):
    rng = np.random.default_rng(1)
    solver = gpuipm.Solver(problem)
    solver.solve()
    calls.clear()
    solver.update(**update(rng, problem))
    checks.assert_optimal(solver.problem, solver.solve())
    assert calls == Counter(repeated)


@pytest.mark.parametrize(
    ("state", "earlier", "is_analysed"),
    [("LOADED", 0, True), ("BUILT", 0, False), ("BUILT", 2, True), ("ABSENT", 2, False)],
)
def test_a_small_model_uses_the_kernels_once_that_pays(
    monkeypatch, calls, state, earlier, is_analysed
):
    monkeypatch.setattr(NumpyBackend, "kernel_state", lambda _: KernelState[state])
    monkeypatch.setattr(cache, "MANY_SOLVES", 2)
    rng = np.random.default_rng(0)
    solver = gpuipm.Solver(
        planted(rng, sparse_matrix(rng, 30, 80, per_column=2))[0], presolve=False
    )
    for _ in range(1 + earlier):
        solver.solve()
    assert not calls["choose_sparse"]
    checks.assert_optimal(solver.problem, solver.solve())
    assert calls["choose_sparse"] == is_analysed


def test_a_presolve_that_pays_is_repeated_and_keeps_the_analysis(problem, calls):
    upper = np.where(np.arange(500) < 100, 0.0, 2.0)
    b = problem.A @ (upper / 2)
    solver = gpuipm.Solver(replace(problem, upper=upper, row_lower=b, row_upper=b))
    solver.solve()
    calls.clear()
    solver.update(c=1.1 * problem.c)
    checks.assert_optimal(solver.problem, solver.solve())
    assert calls == {"presolve": 1}


def test_a_solver_whose_first_run_fails_recovers(problem, monkeypatch):
    def stops_at_once(run, incumbent):
        return np.array([run.strategy.cache is not None]) | for_optimum(run, incumbent)

    for_optimum = watch.for_optimum
    monkeypatch.setattr(watch, "for_optimum", stops_at_once)
    checks.assert_optimal(problem, gpuipm.Solver(problem).solve())


def test_a_matrix_that_is_changed_in_place_is_noticed(problem):
    solver = gpuipm.Solver(problem)
    solver.solve()
    solver.problem.A.data[::2] *= 1.01
    checks.assert_optimal(solver.problem, solver.solve(), gpuipm.solve(solver.problem).objective)


def test_the_device_keeps_its_plan_until_the_solver_is_closed(problem, machine):
    rng = np.random.default_rng(1)
    with gpuipm.Solver(problem, backend="cupy") as solver:
        solver.solve()
        plans = len(machine.plans)
        for update in (new_costs, new_values):
            solver.update(**update(rng, solver.problem))
            checks.assert_optimal(solver.problem, solver.solve())
        assert (len(machine.plans), len(machine.solvers)) == (plans, 1)
        solver.update(**new_pattern(rng, solver.problem))
        checks.assert_optimal(solver.problem, solver.solve())
        assert len(machine.plans) > plans
        assert len(machine.solvers) == 1
    assert not machine.solvers


def test_an_exception_in_a_solve_leaves_the_solver_usable(problem, machine):
    def interrupt(_):
        raise KeyboardInterrupt

    with gpuipm.Solver(problem, backend="cupy") as solver:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(callback=interrupt)
        assert not machine.solvers
        checks.assert_optimal(problem, solver.solve())


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"lower": -1, "c": [1, 2]}, ValueError, "c "),
        ({"c": 0, "upper": np.nan}, ValueError, "upper"),
        ({"A": np.ones((3, 3))}, ValueError, "c "),
        ({"c": 0, "b": 1}, TypeError, "unknown argument 'b'"),
        ({"c": 0, "maximize": "yes"}, TypeError, "maximize"),
    ],
)
def test_a_refused_update_changes_nothing(problem, changes, error, words):
    solver = gpuipm.Solver(problem)
    first, costs = solver.solve(), problem.c.copy()
    with pytest.raises(error, match=words):
        solver.update(**changes)
    assert solver.problem is problem
    assert np.array_equal(problem.c, costs)
    assert solver.solve().iterations < first.iterations / 2


def test_a_problem_of_another_shape_starts_cold(problem):
    solver = gpuipm.Solver(problem)
    solver.solve()
    solver.update(other := replace(problem, A=problem.A[:150], row_lower=0, row_upper=1))
    checks.assert_optimal(other, result := solver.solve())
    assert result.pom is not None


def test_options_of_one_call_do_not_last(problem):
    solver = gpuipm.Solver(problem, vertex=True)
    assert solver.solve(max_iter=1, vertex=False).status == "iteration_limit"
    first = solver.solve()
    assert first.basis is not None
    assert solver.solve().pom is None
    assert solver.solve(start="pom").iterations == first.iterations
    with pytest.raises(TypeError, match="did you mean 'tol'"):
        solver.solve(toll=1)


def test_a_closed_or_pickled_solver_starts_anew(problem):
    solver = gpuipm.Solver(problem, tol=1e-6)
    first = solver.solve()
    twin = pickle.loads(pickle.dumps(solver))
    solver.close()
    assert solver.solve().objective == twin.solve().objective == first.objective
