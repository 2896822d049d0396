"""A row may be missed by a small absolute amount and by its rounding, and by no more."""

from dataclasses import replace

import numpy as np
import pytest

import gpuipm
from tests.support import checks, field

NOTICE = "cannot be met exactly"
TRANSPORT = np.vstack((np.kron(np.eye(3), np.ones(3)), np.tile(np.eye(3), 3)))


def short_of_supply(shortfall):
    return gpuipm.Problem([100, 300], [[1, 1], [1, 2]], row_lower=[2 + shortfall, 1], upper=1)


def softmax_marginals(count, dtype=np.float32, sharpness=1):
    weights = np.exp(sharpness * np.random.default_rng(0).normal(size=(count, 2, 3))).astype(dtype)
    return (weights / weights.sum(axis=2, keepdims=True)).reshape(count, 6)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("shortfall", [1e-15, 1e-11, 5e-9])
def test_a_small_miss_is_allowed_and_reported(solve, presolve, shortfall):
    problem = short_of_supply(shortfall)
    result = solve(problem, presolve=presolve)
    assert (result.status, result.dual_ray) == ("optimal", None)
    assert result.objective == pytest.approx(400, rel=1e-7)
    assert result.primal_residual <= 1e-8
    checks.assert_feasible(problem, result.x, 1e-8)
    assert f"{NOTICE}; x misses one by {shortfall:g}." in result.message or shortfall < 1e-14


@pytest.mark.parametrize(("shortfall", "tol"), [(1e-7, 1e-8), (5e-9, 1e-10), (1e-5, 1e-4)])
def test_a_larger_one_is_not_whatever_the_tolerance(solve, shortfall, tol):
    problem = short_of_supply(shortfall)
    checks.assert_infeasible(problem, result := solve(problem, tol=tol))
    assert f"missed by at least {shortfall:g} in all" in result.message


@pytest.mark.parametrize("unit", [1e-10, 1e-20])
def test_small_units_do_not_make_a_model_feasible(solve, unit):
    problem = short_of_supply(1)
    problem = replace(problem, row_lower=unit * problem.row_lower, upper=unit)
    checks.assert_infeasible(problem, solve(problem))


def test_nor_do_ordinary_bounds_beside_small_ones(solve):
    rows = {"row_lower": [1.1e-9, -np.inf, 1], "row_upper": [np.inf, 1e-9, 2]}
    problem = gpuipm.Problem(1, [[1, 1, 0], [1, 1, 0], [1, 0, 1]], upper=5, **rows)
    checks.assert_infeasible(problem, solve(problem))


@pytest.mark.parametrize("M", [1e7, 1e9, 1e12])
def test_a_big_m_does_not_magnify_a_small_miss(solve, M):
    """x >= 5 needs the switch y at 5 / M, but the other switch has taken all."""
    rows = {"row_upper": [0, 1], "lower": [5, 0, 1]}
    assert solve(gpuipm.Problem([1, 1, 1], [[1, -M, 0], [0, 1, 1]], **rows)).status == "infeasible"


def test_a_row_of_constants_may_be_off_by_rounding(solve):
    rest = 0.1 + 0.2 - 0.3
    problem = gpuipm.Problem([1], [[0], [1]], row_lower=[rest, 2], row_upper=[rest, 3])
    assert solve(problem).objective == pytest.approx(2)


def test_but_not_by_a_tick_of_a_unix_time():
    answer = gpuipm.linprog([1], A_ub=[[1]], b_ub=[1700000000], bounds=(1700000001, 1700000001))
    assert (answer.success, answer.status) == (False, 2)


@pytest.mark.parametrize("side", ["", "row_"])
def test_crossed_bounds(solve, side):
    def crossed_by(amount, at=3):
        return gpuipm.Problem([1], [[1]], **{f"{side}lower": at + amount, f"{side}upper": at})

    result = solve(crossed_by(4e-9))
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))
    assert result.primal_residual == pytest.approx(1e-9, rel=1e-3)
    assert NOTICE in result.message
    assert solve(crossed_by(1e-7)).status == "infeasible"
    assert solve(crossed_by(1e-10, at=1e-9)).status == "infeasible"
    result = solve(crossed_by(10, at=1_700_000_000))
    assert (result.status, "cross by up to 10." in result.message) == ("infeasible", True)


def test_each_member_of_a_batch_is_judged_alone(backend):
    p = short_of_supply(0)
    sides = p.row_lower + np.outer([-1, 5e-9, 1, 2e-9], [1, 0])
    batch = gpuipm.solve_batch(p.c, p.A, row_lower=sides, upper=1, backend=backend)
    assert list(batch.status) == ["optimal", "optimal", "infeasible", "optimal"]
    assert [NOTICE in message for message in batch.message] == [False, True, False, True]
    assert np.isnan(batch.dual_ray).all(axis=1).tolist() == [True, True, False, True]


def test_marginals_that_were_computed_in_single_precision_end_optimal():
    cases = (field.transport_float32(np.random.default_rng(seed)) for seed in range(40))
    assert {gpuipm.solve(case.problem).status for case in cases} == {"optimal"}


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-6), (np.float16, 3e-3)])
@pytest.mark.parametrize("mass", [1, 1000])
def test_a_batch_gets_the_rounding_of_its_dtype(dtype, error, mass):
    c, b = np.random.default_rng(1).random((1000, 9)), mass * softmax_marginals(1000, dtype)
    batch = gpuipm.solve_batch(c, TRANSPORT, row_lower=b, row_upper=b)
    assert set(batch.status) == {"optimal"}
    exact = mass * softmax_marginals(1000, np.float64)
    expected = gpuipm.solve_batch(c, TRANSPORT, row_lower=exact, row_upper=exact).objective
    np.testing.assert_allclose(batch.objective, expected, atol=error * mass)


def test_marginals_may_have_thin_tails(backend):
    c, b = np.random.default_rng(1).random((200, 9)), softmax_marginals(200, sharpness=12)
    batch = gpuipm.solve_batch(c, TRANSPORT, row_lower=b, row_upper=b, backend=backend)
    exact = softmax_marginals(200, np.float64, sharpness=12)
    expected = gpuipm.solve_batch(c, TRANSPORT, row_lower=exact, row_upper=exact).objective
    assert [member.objective for member in batch] == pytest.approx(expected, abs=1e-6)
    for costs, sides, value in zip(c[:20], b, expected, strict=False):
        alone = gpuipm.solve(gpuipm.Problem.standard(costs, TRANSPORT, sides), backend=backend)
        assert alone.objective == pytest.approx(value, abs=1e-6)
        np.testing.assert_allclose(TRANSPORT @ alone.x, sides, rtol=1e-4, atol=1e-13)


@pytest.mark.parametrize("device", ["strict", "standin"])
def test_also_in_a_stack_on_a_device(request, device):
    c, b = np.random.default_rng(1).random((50, 9)), softmax_marginals(50, sharpness=12)
    expected = gpuipm.solve_batch(c, TRANSPORT, row_lower=b, row_upper=b).objective
    stack, backend = (
        np.float32([0.3 * TRANSPORT] * 50),
        request.getfixturevalue(f"{device}_backend"),
    )
    batch = gpuipm.solve_batch(c, stack, row_lower=b, row_upper=b, backend=backend)
    assert 0.3 * batch.objective == pytest.approx(expected, abs=1e-6)


def test_so_does_a_single_model_however_it_is_made():
    c, given = np.arange(9.0), 1000 * softmax_marginals(20)
    b = next(b for b in given if abs(b.astype(float) @ np.repeat([1, -1], 3)) > 1e-5)
    problem = gpuipm.Problem(c, TRANSPORT, row_lower=b, row_upper=b)
    for each in (problem, replace(problem, c=-c), gpuipm.Problem.standard(c, TRANSPORT, b)):
        assert gpuipm.solve(each, vertex=True).basis is not None
    assert gpuipm.linprog(c, A_eq=TRANSPORT, b_eq=b).success
    solver = gpuipm.Solver(gpuipm.Problem.standard(c, TRANSPORT, 1))
    solver.update(row_lower=b, row_upper=b)
    assert solver.solve().status == "optimal"

    doubles = b.astype(float)
    assert gpuipm.solve(gpuipm.Problem.standard(c, TRANSPORT, doubles)).status == "infeasible"
    others = {"row_lower": doubles * 1.1, "row_upper": doubles * 1.1}
    assert gpuipm.solve(replace(problem, **others)).status == "infeasible"


def test_whole_numbers_in_single_precision_are_exact():
    b = np.float32([5e6, 5e6, 5e6, 5e6, 5e6, 5e6 + 1])
    problem = gpuipm.Problem.standard(1, TRANSPORT.astype(np.float32), b)
    checks.assert_infeasible(problem, gpuipm.solve(problem))


@pytest.mark.parametrize("upper", [1e6, 1e8, 1e9])
@pytest.mark.parametrize("entry", [1, 0.7])
def test_the_rounding_at_a_loose_bound_is_no_excuse(solve, upper, entry):
    A, sides = np.float32([[entry, -entry]] * 2), np.float32([[1.1, -np.inf], [np.inf, 0.1]])
    problem = gpuipm.Problem(-1, A, row_lower=sides[0], row_upper=sides[1], upper=np.float32(upper))
    checks.assert_infeasible(problem, solve(problem))


@pytest.mark.parametrize(
    "coarse",
    [
        {"A": np.float32([[1, 0], [0, 1], [1, 1], [0.1, 0]])},
        {"lower": np.float32(0.5)},
        {"upper": np.float32(1e12)},
        {"row_upper": np.float32([np.inf, np.inf, 2**24, 1e12])},
    ],
    ids=lambda coarse: next(iter(coarse)),
)
def test_a_coarse_argument_does_not_loosen_the_others(coarse):
    """The third row is 0.25 short. Its own bound counts, if that is coarse, but not beyond 4."""
    short = 5 if "row_upper" in coarse else 0.25
    given = {
        "A": [[1, 0], [0, 1], [1, 1], [0.1, 0]],
        "row_lower": [2**23, 2**23 + short, 0, 0],
        "row_upper": [np.inf, np.inf, 2**24, 1e12],
    }
    problem = gpuipm.Problem(1, **given | coarse)
    checks.assert_infeasible(problem, gpuipm.solve(problem))


def test_nor_bounds_that_cross():
    problem = gpuipm.Problem(1, np.float32([[0.1]]), lower=1_700_000_256, upper=1_700_000_000)
    assert gpuipm.solve(problem).status == "infeasible"


def test_nor_the_other_members_of_a_batch():
    b = np.float32([[5e6, 5e6, 5e6, 5e6, 5e6, 5e6 + 1], softmax_marginals(1)[0]])
    batch = gpuipm.solve_batch(np.ones(9), TRANSPORT, row_lower=b, row_upper=b)
    assert list(batch.status) == ["infeasible", "optimal"]


def test_nor_the_numbers_that_replace_it():
    problem = gpuipm.Problem.standard(1, TRANSPORT, softmax_marginals(1, np.float16)[0])
    b = np.array([4096.0] * 5 + [4100.0])
    solver = gpuipm.Solver(problem)
    solver.update(row_lower=b, row_upper=b)
    assert solver.solve().status == "infeasible"
    assert gpuipm.solve(replace(problem, row_lower=b, row_upper=b)).status == "infeasible"
