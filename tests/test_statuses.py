"""Small LPs of every status against HiGHS's simplex, with presolve on and off."""

import numpy as np
import pytest

import gpuipm
from tests.support import awkward, checks
from tests.support.reference import reference

SEEDS = 150


def assert_ends_as(problem, result, status, value):
    if status == "optimal":
        checks.assert_optimal(problem, result, value)
    else:
        getattr(checks, f"assert_{status}")(problem, result)


@pytest.mark.parametrize("family", awkward.FAMILIES)
def test_family(family):
    for seed in range(SEEDS):
        problem = awkward.FAMILIES[family](np.random.default_rng(seed))
        expected = reference(problem)
        for presolve in (True, False):
            assert_ends_as(problem, gpuipm.solve(problem, presolve=presolve), *expected)


@pytest.mark.parametrize("family", awkward.FAMILIES)
def test_family_on_every_backend(solve, family):
    for seed in range(SEEDS, SEEDS + 3):
        problem = awkward.FAMILIES[family](np.random.default_rng(seed))
        assert_ends_as(problem, solve(problem, presolve=False), *reference(problem))


@pytest.mark.parametrize("presolve", [True, False])
def test_other_units(presolve):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        tame = awkward.plain(rng)
        (status, value), (problem, factor) = reference(tame), awkward.rescaled(rng, tame)
        result = gpuipm.solve(problem, presolve=presolve)
        assert_ends_as(problem, result, status, None)
        if status == "optimal":
            assert result.objective / factor == pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("presolve", [True, False])
def test_loose_bounds(presolve):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        tame = awkward.plain(rng)
        (status, value), problem = reference(tame), awkward.loosely_bounded(rng, tame)
        result = gpuipm.solve(problem, presolve=presolve)
        if status == "infeasible":
            # Rounding times 1e19 is no number to check against, so the huge bounds count as absent.
            checks.assert_infeasible(tame, result)
        else:
            checks.assert_optimal(problem, result, value)


def test_infeasible_on_both_sides_is_infeasible(solve):
    problem = gpuipm.Problem([-1, -1], [[1, -1], [-1, 1]], row_lower=1)
    for presolve in (True, False):
        checks.assert_infeasible(problem, solve(problem, presolve=presolve))


@pytest.mark.parametrize("presolve", [True, False])
def test_three_thirds_make_one(presolve):
    third = 1 / 3
    problem = gpuipm.Problem(
        [1, 2, 3], [[0.1, 0.1, 0.1]], row_lower=0.1, row_upper=0.1, upper=np.nextafter(third, 0)
    )
    checks.assert_optimal(problem, gpuipm.solve(problem, presolve=presolve), 2)


@pytest.mark.parametrize("distance", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("presolve", [True, False])
def test_a_distant_optimum_is_neither_infeasible_nor_unbounded(distance, presolve):
    A = [[1 / distance, -1, 0], [0, 1, 1], [0, 1, -1]]
    sides = {"row_lower": [0, 2, 0], "row_upper": [0, 2, 0]}
    for maximize in (False, True):
        problem = gpuipm.Problem([1, 0, 0], A, maximize=maximize, **sides)
        checks.assert_optimal(problem, gpuipm.solve(problem, presolve=presolve), distance)


def test_the_message_names_the_conflict(solve):
    problem = gpuipm.Problem(
        [1, 1, 1],
        [[1, 1, 0], [1, 0, 1], [0, 1, 1]],
        row_lower=[9, -np.inf, -np.inf],
        row_upper=[np.inf, 3, 50],
        upper=[np.inf, 2, np.inf],
        row_names=["demand", "kiln", "spare"],
        col_names=["bricks", "tiles", "pots"],
    )
    message = solve(problem).message
    for part in ("demand >= 9", "kiln <= 3", "tiles <= 2", "pots >= 0"):
        assert part in message
    assert "spare" not in message


@pytest.mark.parametrize(
    ("bounds", "named"),
    [
        ({"lower": [0, 3], "upper": 2}, "y (lower 3, upper 2)"),
        ({"lower": [np.inf, 0]}, "x (lower inf, upper inf)"),
        ({"row_upper": -1e30}, "row 0 (lower -inf, upper -inf)"),
    ],
)
def test_crossed_bounds_are_named(solve, bounds, named):
    result = solve(gpuipm.Problem([1, 1], [[1, 1]], col_names=["x", "y"], **bounds))
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert named in result.message


def test_a_tall_dense_model_is_proved_infeasible_by_one_elastic_column(solve, monkeypatch):
    monkeypatch.setattr("gpuipm.driver.progress.SUSPICIOUS_CROSSING", np.inf)
    rng = np.random.default_rng(0)
    problem = gpuipm.Problem(1, rng.normal(size=(1200, 90)), row_lower=1, lower=-np.inf)
    result = solve(problem)
    checks.assert_infeasible(problem, result)
    assert result.history[-1].phase == "feasibility"


def test_the_auxiliary_models_prove_unboundedness(solve, monkeypatch):
    monkeypatch.setattr("gpuipm.driver.progress.SUSPICIOUS_CROSSING", np.inf)
    problem = gpuipm.Problem([-1, -2, 1], [[1, -1, 2], [-2, 1, 1]], row_upper=[4, -1])
    result = solve(problem, presolve=False)
    checks.assert_unbounded(problem, result)
    assert {record.phase for record in result.history} == {"main", "feasibility", "ray"}
    assert result.objective == -np.inf


def test_presolve_alone_can_find_a_ray_and_its_feasible_point():
    problem = gpuipm.Problem([-1, 1], [[0, 1]], row_lower=1)
    result = gpuipm.solve(problem)
    checks.assert_unbounded(problem, result)
    assert result.iterations == 0


def test_a_wrong_presolve_is_caught_and_the_solve_redone(monkeypatch):
    def drop_a_row(working):
        working.remove_rows([0])

    monkeypatch.setattr("gpuipm.presolve.CHEAP", (drop_a_row,))
    problem = gpuipm.Problem([1, 2], [[1, 1], [1, -1]], row_lower=[3, -1], row_upper=[9, 1])
    checks.assert_optimal(problem, gpuipm.solve(problem), 4)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("upper", [1e8, 1e11, 1e13, 1e15, 1e19])
def test_contradictory_rows_are_not_lost_in_the_rounding_of_a_distant_point(upper, presolve):
    rows = {"row_lower": [1, -np.inf], "row_upper": [np.inf, 0], "upper": upper}
    problem = gpuipm.Problem([-1, 0], [[1, -1], [1, -1]], **rows)
    assert gpuipm.solve(problem, presolve=presolve).status == "infeasible"


def test_huge_duals_do_not_excuse_a_gap():
    """The model has no interior, and this start sends its duals to 1e15."""
    for lower in -(10.0 ** np.arange(8, 20)):
        problem = gpuipm.Problem(
            [2, -2, -1],
            [[2, -1, -1], [-1, -2, 0], [0, 2, -2], [2, 1, 0]],
            row_lower=[-2, -np.inf, -2, 1],
            lower=[lower, -3, 0],
            upper=[2, -1, 3],
            maximize=True,
        )
        result = gpuipm.solve(problem, start="algorithm2", presolve=False)
        assert (result.status, result.objective) == ("optimal", pytest.approx(6))


@pytest.mark.parametrize("factor", [1e-170, 1e160])
def test_costs_whose_squares_are_out_of_range(factor):
    problem = gpuipm.Problem(
        [-3 * factor, -5 * factor], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18]
    )
    assert gpuipm.solve(problem).x == pytest.approx([2, 6])


def test_x_is_within_its_bounds_even_when_nothing_works():
    problem = gpuipm.Problem([-3, -5], [[1e160, 1], [1, 2e-160]], row_upper=4, lower=[0, 1e-3])
    assert np.all(gpuipm.solve(problem, presolve=False).x >= problem.lower)


def test_a_tiny_tolerance_does_not_shrink_the_reported_residual():
    problem = gpuipm.Problem(1, [[1, -1, 0], [0, 1, -1], [-1, 0, 1]], row_lower=1)
    assert gpuipm.solve(problem, tol=1e-30, max_iter=0).primal_residual > 0.01


def elastic_with_penalty(rng, penalty):
    """Its planted optimum needs no slack. Dependent rows let the duals grow to the penalty."""
    A = rng.integers(-5, 6, (15, 6)) * (rng.random((15, 6)) < 0.3)
    x, y = rng.integers(0, 4, 6), rng.integers(-3, 4, 15)
    c = y @ A + (x == 0)
    A_elastic, costs = np.hstack((A, np.eye(15), -np.eye(15))), np.append(c, [penalty] * 30)
    return gpuipm.Problem(costs, A_elastic, row_lower=A @ x, row_upper=A @ x), c @ x


@pytest.mark.parametrize("penalty", [1e12, 1e13])
def test_a_slack_of_rounding_size_does_not_pay_its_penalty(penalty):
    for seed in range(60):
        problem, value = elastic_with_penalty(np.random.default_rng(seed), penalty)
        result = gpuipm.solve(problem, presolve=False)
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(value, rel=5e-7, abs=5e-7), seed


@pytest.mark.parametrize("discount", [0.9999, 0.99999, 0.999999])
@pytest.mark.parametrize("members", [None, 2])
def test_an_optimum_far_beyond_the_start_is_reached_from_further_out(discount, members):
    """A Markov process, whose values are checked by policy iteration's last step."""
    rng, states, actions = np.random.default_rng(10), 300, 6
    moves = np.zeros((states * actions, states))
    for row in moves:
        row[rng.choice(states, 5, replace=False)] = rng.dirichlet(np.ones(5))
    A, rewards = np.eye(states).repeat(actions, axis=0) - discount * moves, rng.random(len(moves))
    rest = {"row_lower": rewards, "lower": -np.inf}
    if members:
        result = gpuipm.solve_batch(np.ones((members, states)), A, **rest)[1]
    else:
        result = gpuipm.solve(gpuipm.Problem(1.0, A, **rest))
    assert result.status == "optimal"
    assert result.iterations <= 60
    policy = (A @ result.x - rewards).reshape(states, -1).argmin(axis=1) + actions * np.arange(
        states
    )
    values = np.linalg.solve(A[policy], rewards[policy])
    assert (A @ values - rewards).min() > -1e-6
    assert result.objective == pytest.approx(values.sum(), rel=1e-7)
