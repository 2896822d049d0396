"""The pushes and the simplex from a start that is no help, on degenerate and cycling models."""

from dataclasses import replace

import numpy as np
import pytest

import gpuipm
from gpuipm.arrays import quietly
from gpuipm.model.model import Solution
from gpuipm.problem import minimisation, sparse_on_host
from gpuipm.verify import certificates
from gpuipm.verify.optimality import judge
from gpuipm.verify.tolerances import FAIL, PLAUSIBLE, tolerances
from gpuipm.vertex import cleanup
from gpuipm.vertex.cleanup import Ending
from gpuipm.vertex.crossover import find_vertex
from gpuipm.vertex.effort import Effort, GaveUp
from tests.support import awkward
from tests.support.reference import reference
from tests.support.vertices import assert_basic, degenerate

# Each has a degenerate origin, at which the textbook's rule of pivots goes round for ever.
CYCLING = {
    "Beale": gpuipm.Problem(
        [-0.75, 150, -0.02, 6],
        [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]],
        row_upper=[0, 0, 1],
    ),
    "Kuhn": gpuipm.Problem(
        [-2, -3, 1, 12],
        [[-2, -9, 1, 9], [1 / 3, 1, -1 / 3, -2], [2, 3, -1, -12]],
        row_upper=[0, 0, 2],
    ),
    "Marshall and Suurballe": gpuipm.Problem(
        [-10, 57, 9, 24],
        [[0.5, -5.5, -2.5, 9], [0.5, -1.5, -0.5, 1], [1, 0, 0, 0]],
        row_upper=[0, 0, 1],
    ),
    "Hall and McKinnon": gpuipm.Problem(
        [-2.3, -2.15, 13.55, 0.4], [[0.4, 0.2, -1.4, -0.2], [-7.8, -1.4, 7.8, 0.4]], row_upper=0
    ),
}


def dual_of(problem):
    """Of a minimisation over ``A x <= b`` and ``x >= 0``."""
    return gpuipm.Problem(problem.row_upper, -problem.A.T, row_upper=problem.c)


def assert_solved(problem, status, value, start=None, effort=None):
    model = minimisation(sparse_on_host(problem))
    outcome = find_vertex(model, start or model.origin, effort=effort)
    assert outcome.ending.value == status
    with quietly():
        verdict = judge(model, outcome.solution, tolerances(model.A.shape, 1e-12))
        if outcome.ending == Ending.INFEASIBLE:
            assert certificates.dual_ray(model, outcome.rays.y).outcome >= PLAUSIBLE
        elif outcome.ending == Ending.UNBOUNDED:
            assert certificates.primal_ray(model, outcome.rays.x).outcome >= PLAUSIBLE
            assert verdict.primal_residual <= 1e-12
        else:
            assert verdict.outcome > FAIL
            assert verdict.error <= 1e-12
            objective = problem.c @ verdict.x + problem.offset
            assert objective == pytest.approx(value, rel=1e-9, abs=1e-9)
            assert_basic(problem, verdict.x, outcome.basis)


@pytest.mark.parametrize("name", CYCLING)
def test_cycling_examples_in_any_order_and_their_duals(name):
    given, rng = CYCLING[name], np.random.default_rng(0)
    for _ in range(10):
        rows, columns = (rng.permutation(size) for size in given.A.shape)
        problem = gpuipm.Problem(
            given.c[columns], given.A[rows][:, columns], row_upper=given.row_upper[rows]
        )
        assert_solved(problem, *reference(problem))
        assert_solved(dual_of(problem), *reference(dual_of(problem)))


@pytest.mark.parametrize("family", sorted(set(awkward.FAMILIES) - {"no rows", "no columns"}))
def test_awkward_models_of_every_status(family):
    for seed in range(25):
        problem = awkward.FAMILIES[family](np.random.default_rng(seed))
        assert_solved(problem, *reference(problem))


@pytest.mark.parametrize("seed", range(40))
def test_degenerate_models_from_any_start(seed):
    rng = np.random.default_rng(seed)
    problem, value = degenerate(rng, is_exact=True)
    m, n = problem.A.shape
    for size in (0.0, 1.0, 1e6, np.nan):
        start = Solution(size * rng.normal(size=n), size * rng.normal(size=m))
        assert_solved(problem, "optimal", value, start)


def homogeneous(seed):
    """All but one row pass through the origin, so that nearly every pivot there is degenerate."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (150, 200)) * (rng.random((150, 200)) < 0.1)
    A[-1] = 1
    return gpuipm.Problem(rng.integers(-5, 3, 200), A, row_upper=np.eye(150)[-1])


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_long_stall_is_left_by_a_perturbation_that_leaves_no_trace(seed):
    for problem in (homogeneous(seed), dual_of(homogeneous(seed))):
        notes = []
        assert_solved(problem, *reference(problem), effort=Effort(note=notes.append))
        counts = [int(note.split()[2].replace(",", "")) for note in notes if "simplex" in note]
        assert max(counts) > cleanup.UNPERTURBED_PIVOTS


def test_endless_pivots_are_given_up(monkeypatch):
    monkeypatch.setattr(cleanup, "MOST_PIVOTS_PER_VARIABLE", 0)
    monkeypatch.setattr(cleanup, "UNPERTURBED_PIVOTS", 0)
    with pytest.raises(GaveUp, match="stalled"):
        assert_solved(homogeneous(1), *reference(homogeneous(1)))


def test_the_cube_of_klee_and_minty():
    size = 20
    A = np.eye(size) + np.tril(2.0 ** (np.subtract.outer(*[np.arange(size)] * 2) + 1), -1)
    c, b = 2.0 ** np.arange(size)[::-1], 5.0 ** np.arange(1, size + 1)
    assert_solved(gpuipm.Problem(c, A, row_upper=b, maximize=True), "optimal", 5.0**size)


def test_a_rate_below_the_least_pivot_blocks_a_long_step():
    """A minimax line through Unix times, whose coefficients have bounds of 1e12."""
    X = np.column_stack((np.ones(3), 1.7e9 + np.arange(3.0)))
    A = np.column_stack((np.vstack((X, -X)), -np.ones(6)))
    problem = gpuipm.Problem([0, 0, 1], A, row_upper=[0, 3, 2, 0, -3, -2])
    assert_solved(replace(problem, lower=-1e12, upper=1e12), "optimal", 1)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_tiny_violation_is_not_left_to_rows_that_magnify_it(order):
    """The start misses a row by 6e-11, and is better than the optimum by 1."""
    A = np.array([[1, 1], [1.7e9, 1.7e9 + 0.1]])[order]
    problem = gpuipm.Problem([0, -1], A, row_lower=0, row_upper=0, lower=[-2, 0], upper=[2, 1])
    start = Solution(np.array([-1.0, 1.0]), np.zeros(2))
    outcome = find_vertex(minimisation(sparse_on_host(problem)), start)
    assert (outcome.ending, outcome.solution.x.tolist()) == (Ending.OPTIMAL, [0, 0])
