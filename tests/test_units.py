"""A model keeps its status in whatever units its rows and columns are given."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import gpuipm
from gpuipm.arrays import quietly
from gpuipm.model.model import Solution
from gpuipm.problem import minimisation, sparse_on_host
from gpuipm.verify.optimality import judge
from gpuipm.verify.tolerances import FAIL, PLAUSIBLE

PROVED = ("optimal", "infeasible", "unbounded")


def in_other_units(seed, size, density, digits, status):
    """c, A and b of ``A x <= b``, and the planted optimal value."""
    rng, (m, n), k = np.random.default_rng(seed), (size, size + 10), size // 2
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density) + np.eye(m, n)
    x, y = np.zeros(n), np.zeros(m)
    x[:k], y[:k] = rng.random(k) + 0.1, -rng.random(k) - 0.1
    if status == "unbounded":
        A[:, -1] = -abs(A[:, -1])
    b, c = A @ x + (y == 0) * rng.random(m), A.T @ y + (x == 0) * rng.random(n)
    if status == "unbounded":
        c[-1] = -0.1
    if status == "infeasible":
        A[-1], b[-1] = -A[0] - A[1], -b[0] - b[1] - 0.1
    rows = np.minimum(10 ** rng.uniform(-digits, digits, m), 1e15)
    columns = 10 ** rng.uniform(-digits, digits, n)
    return c * columns, A * rows[:, None] * columns, b * rows, c @ x


@pytest.mark.parametrize("storage", [np.asarray, csr_array])
@pytest.mark.parametrize("digits", [15, 60, 100])
@pytest.mark.parametrize("status", PROVED)
def test_no_units_give_a_wrong_answer(storage, digits, status):
    proved = 0
    for seed, (size, density) in enumerate([(60, 1), (200, 1), (60, 0.15), (200, 0.15)]):
        c, A, b, value = in_other_units(seed, size, density, digits, status)
        result = gpuipm.solve(gpuipm.Problem(c, storage(A), row_upper=b), max_iter=100)
        proved += result.status in PROVED
        assert result.status == status or result.status not in PROVED
        assert result.status != "optimal" or result.objective == pytest.approx(value, rel=1e-6)
    assert proved >= 3


def test_the_huge_dual_of_a_tiny_row_excuses_no_other_column():
    """In units of 1e40, the second variable is at 0.5 and should rise to 1."""
    problem = gpuipm.Problem([-1, -1e-40], np.diag([1e-60, 1e-40]), row_upper=[1e-60, 1])
    model = minimisation(sparse_on_host(problem))
    with quietly():
        halfway = judge(model, Solution(np.array([1, 0.5e40]), np.array([-1e60, 0])))
        optimum = judge(model, Solution(np.array([1, 1e40]), np.array([-1e60, -1])))
    assert not halfway.is_dual_feasible[0]
    assert optimum.outcome[0] >= PLAUSIBLE


def test_a_huge_dual_excuses_no_column_that_it_does_not_touch():
    """The row and x's bound leave no interior, so the dual may be of any size. w should be 1."""
    problem = gpuipm.Problem([0, 1], [[-(2.0**-25), 0]], row_lower=2.0**-7, lower=[-(2.0**18), 1])
    model = minimisation(sparse_on_host(problem))
    with quietly():
        verdicts = [
            judge(model, Solution(np.array([-(2.0**18), w]), np.array([y])))
            for w, y in ((1, 1.0), (1.001, 2.0**52))
        ]
    assert [verdict.outcome[0] >= PLAUSIBLE for verdict in verdicts] == [True, False]


def test_a_bound_that_is_only_rounding_does_not_account_for_a_huge_dual():
    """Maximise x[0] <= 1e6. Beside a dual of 1e20, its cost would be lost in the rounding."""
    A, b = [[1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]], [0, 1e-20, 1e-20]
    problem = gpuipm.Problem([-1, 0, 0, -1], A, row_lower=b, row_upper=b, upper=[1e6, 1e6, 1, 3e5])
    point = Solution(np.array([0, 0, 1e-20, 3e5]), np.array([0, 1e20, -1e20]))
    with quietly():
        assert judge(minimisation(sparse_on_host(problem)), point).outcome[0] == FAIL
