"""``start=result``: fewer steps after a small change, and the right answer after any."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm.ipm.standard_form import Point
from tests.support import checks
from tests.support.models import planted, sparse_matrix

MATRICES = {
    "small": lambda rng: rng.normal(size=(15, 30)),
    "tall": lambda rng: rng.normal(size=(400, 120)),
    "sparse": lambda rng: sparse_matrix(rng, 200, 400),
}


def boxed(rng, kind):
    """With finite bounds, it has an optimum for any costs. Random ones make that unique."""
    problem, _ = planted(rng, MATRICES[kind](rng), row_kinds="luiiiie", column_kinds="llluiiie")
    costs, lower, upper = rng.normal(size=len(problem.c)), problem.lower, problem.upper
    return replace(problem, c=costs, lower=lower.clip(-30), upper=upper.clip(max=30))


def with_other_costs(rng, problem, share):
    return replace(problem, c=problem.c * (1 + share * rng.normal(size=len(problem.c))))


@pytest.mark.parametrize("kind", MATRICES)
def test_a_small_change_takes_fewer_factorizations(backend, kind):
    warm_count = cold_count = 0
    for seed in range(3):
        problem = boxed(rng := np.random.default_rng(seed), kind)
        earlier, changed = gpuipm.solve(problem), with_other_costs(rng, problem, 0.01)
        cold, warm = gpuipm.solve(changed), gpuipm.solve(changed, backend, start=earlier)
        checks.assert_optimal(changed, warm, cold.objective)
        assert warm.pom is None
        warm_count, cold_count = warm_count + warm.factorizations, cold_count + cold.factorizations
    assert warm_count < 0.8 * cold_count


@pytest.mark.parametrize("first", [{}, {"presolve": False}, {"vertex": True}, {"polish": True}])
@pytest.mark.parametrize("presolve", [True, False])
def test_an_optimum_is_confirmed_quickly_however_it_was_found(first, presolve):
    problem = boxed(np.random.default_rng(0), "sparse")
    earlier = gpuipm.solve(problem, **first)
    again = gpuipm.solve(problem, start=earlier, presolve=presolve)
    checks.assert_optimal(problem, again, earlier.objective)
    assert again.iterations <= 4 < earlier.iterations


@pytest.mark.parametrize("scale", [0.0, 1.0, 1e6, 1e30, 1e300, np.inf, np.nan])
def test_any_point_leads_to_the_optimum(backend, scale):
    problem, value = planted(rng := np.random.default_rng(1), rng.normal(size=(15, 30)))
    junk = {"x": scale * rng.normal(size=30), "row_duals": scale * rng.normal(size=15)}
    start = replace(gpuipm.solve(problem), **junk)
    checks.assert_optimal(problem, gpuipm.solve(problem, backend, start=start), value)


def test_a_warm_run_that_fails_is_followed_by_a_cold_one(monkeypatch, capsys):
    def spoilt(form, box, v, y):
        return Point(0.5 * v, np.nan * form.h, y, np.nan * form.h)

    monkeypatch.setattr("gpuipm.driver.starts.warm_start", spoilt)
    problem = boxed(np.random.default_rng(0), "small")
    cold = gpuipm.solve(problem)
    result = gpuipm.solve(problem, start=cold, verbose=True)
    assert (result.pom, result.iterations) == (cold.pom, cold.iterations)
    assert "starting from pom" in capsys.readouterr().out


def test_a_result_without_an_optimum_gives_a_cold_start():
    problem = boxed(np.random.default_rng(0), "small")
    infeasible = gpuipm.solve(replace(problem, row_lower=1e6, row_upper=1e6))
    assert infeasible.status == "infeasible"
    assert (
        gpuipm.solve(problem, start=infeasible).history[0][:8]
        == gpuipm.solve(problem).history[0][:8]
    )


def test_a_solve_that_met_a_limit_can_be_continued():
    problem = boxed(np.random.default_rng(0), "sparse")
    whole = gpuipm.solve(problem)
    part = gpuipm.solve(problem, max_iter=whole.iterations - 3)
    rest = gpuipm.solve(problem, start=part)
    checks.assert_optimal(problem, rest, whole.objective)
    assert rest.iterations <= 5


def test_a_chain_of_warm_starts_does_not_drift_along_an_unbounded_face(backend):
    """Supply equals demand, so every supply row binds, and the duals can grow without limit."""
    rng, size = np.random.default_rng(0), 8
    ones, eye = np.ones((1, size)), scipy.sparse.eye(size)
    A = scipy.sparse.vstack((scipy.sparse.kron(eye, ones), -scipy.sparse.kron(ones, eye)))
    costs, sides = rng.uniform(1, 2, size * size), np.repeat([1.0, -1.0], size)
    result, largest = "pom", []
    for _ in range(40):
        problem = gpuipm.Problem(costs * rng.uniform(0.9, 1.1, len(costs)), A, row_upper=sides)
        result = gpuipm.solve(problem, backend, start=result)
        checks.assert_optimal(problem, result)
        largest.append((np.abs(result.row_duals).max(), result.pom is not None))
    assert max(largest)[0] < 1e6
    assert 1 < sum(is_cold for _, is_cold in largest) < 20


@pytest.mark.parametrize("kind", ["small", "sparse", "stacked"])
def test_a_batch_starts_from_a_batch_or_from_one_result(backend, kind):
    problem = boxed(rng := np.random.default_rng(2), "small" if kind == "stacked" else kind)
    A = np.stack([problem.A] * 6) if kind == "stacked" else problem.A
    costs = problem.c * (1 + 0.01 * rng.normal(size=(2, 6, len(problem.c))))
    lower = np.tile(problem.lower, (6, 1))
    lower[4, 0] = 99  # a member without an optimum
    rest = {
        name: getattr(problem, name) for name in ("row_lower", "row_upper", "upper", "maximize")
    }
    earlier = gpuipm.solve_batch(costs[0], A, lower=lower, **rest)
    lower = np.roll(lower, 1, axis=0)
    cold = gpuipm.solve_batch(costs[1], A, lower=lower, **rest)
    for start, cold_members in ((earlier, [4]), (earlier[0], [])):
        warm = gpuipm.solve_batch(costs[1], A, lower=lower, **rest, start=start, backend=backend)
        assert list(warm.status) == ["optimal"] * 5 + ["infeasible"]
        assert warm.objective[:5] == pytest.approx(cold.objective[:5], rel=1e-7)
        assert list(np.flatnonzero(~np.isnan(warm.pom))) == cold_members
        assert warm.iterations[:4].sum() < cold.iterations[:4].sum()


def test_only_the_members_that_are_far_out_start_cold(backend):
    problem = boxed(np.random.default_rng(2), "small")
    rest = {name: getattr(problem, name) for name in ("row_lower", "row_upper", "lower", "upper")}
    costs = np.tile(problem.c, (3, 1))
    cold = gpuipm.solve_batch(costs, problem.A, **rest)
    start = replace(cold, row_duals=cold.row_duals + np.array([[0], [1e9], [0]]))
    warm = gpuipm.solve_batch(costs, problem.A, **rest, start=start, backend=backend)
    assert warm.pom == pytest.approx([np.nan, cold.pom[1], np.nan], nan_ok=True)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-7)


@pytest.mark.parametrize("level", 10.0 ** np.arange(2, 14))
def test_a_start_far_out_does_not_hide_a_conflict(backend, level):
    """Three events cannot each be 100 after the last, and span less than 200."""
    A, sides = [[1, -1, 0], [0, 1, -1], [1, 0, -1]], {"row_lower": [100, 100, -np.inf]}
    late = gpuipm.Problem(0, A, **sides, row_upper=[np.inf, np.inf, 300], lower=level)
    tight = replace(late, row_upper=[np.inf, np.inf, 199.999], lower=0)
    checks.assert_infeasible(tight, gpuipm.solve(tight, backend, start=gpuipm.solve(late)))


def test_a_warm_run_that_ends_far_out_counts_for_nothing(monkeypatch):
    monkeypatch.setattr("gpuipm.driver.starts.FARTHEST_START", np.inf)
    problem = gpuipm.Problem([1, -1, 0], [[1, -1, 0], [0, 1, -1]], row_lower=[0.3, 0.1])
    start = gpuipm.solve(replace(problem, lower=1e10))
    result = gpuipm.solve(problem, start=start, presolve=False)
    assert result.pom is not None
    assert (result.objective, result.x.max() < 1e3) == (pytest.approx(0.3, abs=1e-8), True)


@pytest.mark.parametrize("level", [2e4, 1e6])
def test_a_warm_run_may_end_far_out_if_its_residuals_are_tiny(monkeypatch, backend, level):
    """The optima are a half-line, along which the run drifts."""
    if level > 1e5:
        monkeypatch.setattr("gpuipm.driver.starts.FARTHEST_START", np.inf)
    problem = gpuipm.Problem([1, -1, 0], [[1, -1, 0], [0, 1, -1]], row_lower=1, row_upper=1)
    cold = gpuipm.solve(problem, presolve=False)
    start = replace(cold, x=cold.x + level)
    result = gpuipm.solve(
        replace(problem, row_lower=1.1, row_upper=1.1), backend, start, presolve=False
    )
    assert (result.status, result.pom) == ("optimal", None)
    assert result.objective == pytest.approx(1.1, abs=1e-8)


@pytest.mark.parametrize("conflict", [1e-3, 1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("level", [1e4, 1e6, 1e7, 1e9])
def test_a_warm_run_far_out_does_not_hide_a_small_conflict(monkeypatch, level, conflict):
    """Only a conflict within the rounding of the start needs that start to be refused."""
    if conflict > 1e-14 * level:
        monkeypatch.setattr("gpuipm.driver.starts.FARTHEST_START", np.inf)
    A, sides = [[1, -1, 0], [0, 1, -1], [1, 0, -1]], {"row_lower": [1, 1, -np.inf]}
    late = gpuipm.Problem(0, A, **sides, row_upper=[np.inf, np.inf, 2], lower=level)
    tight = replace(late, row_upper=[np.inf, np.inf, 2 - conflict], lower=0)
    result = gpuipm.solve(tight, start=gpuipm.solve(late), presolve=False)
    checks.assert_infeasible(tight, result)


def test_a_warm_optimum_is_dropped_if_rounding_blurs_its_rows(monkeypatch, backend):
    """In a model with big-M entries, a point can be so far out and yet near when scaled."""
    monkeypatch.setattr("gpuipm.driver.starts.FARTHEST_START", np.inf)
    problem = gpuipm.Problem([0, 0, 1], [[1, -1, 1]], row_lower=1, row_upper=1)
    cold = gpuipm.solve(problem, backend, presolve=False)
    start = replace(cold, x=cold.x + np.array([1e10, 1e10, 0]))
    result = gpuipm.solve(problem, backend, start, presolve=False)
    assert result.status == "optimal"
    assert result.x == pytest.approx(cold.x)


@pytest.mark.parametrize("seed", range(4))
def test_equations_that_no_longer_agree_are_refuted_at_once(backend, seed):
    """An assignment's rows are dependent, so that almost any change of their sides conflicts."""
    rng, side = np.random.default_rng(seed), 16
    A = np.vstack((np.kron(np.eye(side), np.ones(side)), np.kron(np.ones(side), np.eye(side))))
    problem = gpuipm.Problem(rng.random(side**2), A, row_lower=1, row_upper=1)
    b = rng.uniform(0.98, 1.02, 2 * side)
    changed = replace(problem, row_lower=b, row_upper=b)
    result = gpuipm.solve(changed, backend, gpuipm.solve(problem), presolve=False)
    checks.assert_infeasible(changed, result)
    assert result.iterations <= 2


def test_a_result_of_the_wrong_shape_is_refused():
    problem = gpuipm.Problem([1, 2], [[1, 1]], row_lower=1)
    other = gpuipm.solve(gpuipm.Problem([1, 2, 3], [[1, 1, 1]], row_lower=1))
    with pytest.raises(ValueError, match=r"1 rows and 3 columns, but this one has 1 and 2"):
        gpuipm.solve(problem, start=other)
    batch = gpuipm.solve_batch([[1, 2], [2, 1]], [[1, 1]], row_lower=1)
    with pytest.raises(ValueError, match="batch of 2 members; pick one"):
        gpuipm.solve(problem, start=batch)
    with pytest.raises(ValueError, match="batch of 2 members; this one has 3"):
        gpuipm.solve_batch(np.ones((3, 2)), [[1, 1]], row_lower=1, start=batch)
    with pytest.raises(ValueError, match="or an earlier Result, not a ndarray"):
        gpuipm.solve(problem, start=other.x)
    with pytest.raises(ValueError, match="cannot start from an earlier result"):
        gpuipm.solve(problem, start=batch[0], preset="paper")
