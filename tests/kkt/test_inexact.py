"""Conjugate gradients stand in for a factor that is dear, or that cannot fit."""

import math
from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp

import gpuipm
from bench import applications
from gpuipm import backends
from gpuipm.backends.base import SparseStructure
from gpuipm.backends.numpy import memory
from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis
from gpuipm.kkt import choice, comparison, inexact, preconditioner
from tests.support.checks import assert_optimal
from tests.support.models import sparse_matrix
from tests.support.reference import reference

KINDS = ("random_flow", "markov_process", "minimum_cut", "vertex_cover", "commodities")


@pytest.fixture
def solvers(monkeypatch):
    """Every `InexactFactorization` that is made."""
    made, init = [], inexact.InexactFactorization.__init__

    def recording(self, *arguments):
        made.append(self)
        init(self, *arguments)

    monkeypatch.setattr(inexact.InexactFactorization, "__init__", recording)
    return made


@pytest.fixture
def dear_factors(monkeypatch, solvers):
    """Small models too begin without a factor, and do not change to one."""
    for module in (choice, comparison):
        monkeypatch.setattr(module, "SURE_WORK", 0.0)
    monkeypatch.setattr(inexact, "TYPICAL_STEPS", 0)
    monkeypatch.setattr(inexact, "DISSECTION_GAIN", 1e-9)


def small(kind):
    return applications.MODELS[kind](scale=0.1 if kind == "markov_process" else 0.02)


@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize("most_work", [math.inf, 0.0])
def test_a_solve_is_near_the_exact_one(backend, spread, most_work):
    rng, device = np.random.default_rng(0), backends.select(backend, np.zeros((1, 1)))
    G = sparse_matrix(rng, 150, 600, per_column=3)
    weights, diagonal = 10 ** rng.uniform(-spread, spread, 600), np.full(150, 1e-3)
    M = np.diag(diagonal) + (G * weights @ G.T).toarray()
    analysis = device.analyse(SparseStructure(G, None, 150))
    inputs = (*map(device.to_device, (diagonal, weights)), device.space(None).scalar(0.0))
    with closing(inexact.inexact(device, G, analysis, most_work, lambda: None)(1)) as solver:
        for rhs in rng.normal(size=(3, 150)):  # the later rounds may use the heavy columns
            solver.factor(*inputs)
            for b in (rhs, rhs + 0.1, 0 * rhs):
                error = device.to_host(solver.solve(device.to_device(b))) - np.linalg.solve(M, b)
                assert error @ M @ error <= 1e-5 * (b @ np.linalg.solve(M, b))
        assert (solver.direct is None) == (most_work == math.inf)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_solved_without_its_factor(kind, dear_factors, solvers):
    problem = small(kind)
    result = gpuipm.solve(problem, polish=True)
    assert_optimal(problem, result, reference(problem)[1])
    assert [solver.direct for solver in solvers] == [None]
    assert result.iterations <= 40


@pytest.mark.parametrize("device", ["strict_backend", "standin_backend", "cudss_backend"])
def test_the_same_on_a_device(request, device, dear_factors, solvers):
    problem = small("random_flow")
    result = gpuipm.solve(problem, backend=request.getfixturevalue(device))
    assert_optimal(problem, result, reference(problem)[1])
    assert [solver.direct for solver in solvers] == [None]


def test_the_factor_takes_over_when_the_steps_cost_more(dear_factors, solvers, monkeypatch):
    monkeypatch.setattr(inexact, "DISSECTION_GAIN", 0.5)
    problem = small("commodities")
    assert_optimal(problem, gpuipm.solve(problem), reference(problem)[1])
    assert len(solvers) == 1
    assert solvers[0].direct is not None


def test_the_steps_go_on_if_the_factor_turns_out_not_to_fit(dear_factors, solvers, monkeypatch):
    refusals, finished = [], SparseAnalysis.finished

    def only_preconditioners(analysis):
        if analysis.is_used_once:
            return finished(analysis)
        refusals.append(analysis)
        raise MemoryError

    monkeypatch.setattr(inexact, "DISSECTION_GAIN", 1e9)
    monkeypatch.setattr(SparseAnalysis, "finished", only_preconditioners)
    problem = small("random_flow")
    assert_optimal(problem, gpuipm.solve(problem), reference(problem)[1])
    assert (len(refusals), [solver.direct for solver in solvers]) == (1, [None])


def test_only_a_dear_factor_is_avoided(solvers):
    assert gpuipm.solve(applications.random_flow(0.02)).status == "optimal"
    assert not solvers
    assert gpuipm.solve(applications.random_flow(0.2)).status == "optimal"
    assert [solver.direct for solver in solvers] == [None]


@pytest.mark.parametrize("dense_columns", [0, 2])
def test_a_factor_that_cannot_fit_is_done_without(monkeypatch, solvers, dense_columns):
    flow = applications.random_flow(0.05)
    extra = flow.A @ np.random.default_rng(0).random((len(flow.c), dense_columns))
    problem = gpuipm.Problem(
        np.append(flow.c, np.ones(dense_columns)),
        sp.hstack((flow.A, extra)),
        row_lower=flow.row_lower,
        row_upper=flow.row_upper,
        upper=np.append(flow.upper, np.ones(dense_columns)),
    )
    monkeypatch.setattr(memory, "NEGLIGIBLE_BYTES", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e6)
    assert_optimal(problem, gpuipm.solve(problem), reference(problem)[1])
    assert [solver.direct for solver in solvers] == [None]


def test_an_infeasible_flow_is_proved_so(dear_factors, solvers):
    flow = small("random_flow")
    b = 30 * flow.row_lower
    problem = gpuipm.Problem(flow.c, flow.A, row_lower=b, row_upper=b, upper=flow.upper)
    assert gpuipm.solve(problem, presolve=False).status == "infeasible"
    assert solvers


def test_the_papers_steps_are_never_inexact(dear_factors, solvers):
    gpuipm.solve(applications.transport(0.01), preset="paper", max_iter=3)
    assert not solvers


def test_the_search_for_heavy_columns_ends_and_looks_at_the_clock(monkeypatch):
    monkeypatch.setattr(preconditioner, "MOST_FILL", 0.0)
    G = sp.hstack((np.random.default_rng(0).random((50, 2)), sp.eye(50)), format="csr")
    checks = []
    M = preconditioner.NormalMatrix(backends.NumpyBackend(), G, 1, lambda: checks.append(None))
    M.update(np.ones(50), np.ones(52), 0.0, last_work=1e12)
    assert len(checks) == 2


def test_the_factor_takes_over_when_refinement_is_in_vain():
    rng, device = np.random.default_rng(0), backends.NumpyBackend()
    G = sparse_matrix(rng, 150, 600)
    analysis = device.analyse(SparseStructure(G, None, 150))
    solver = inexact.inexact(device, G, analysis, math.inf, lambda: None)(1)
    for solves in (3, 20, 3, 20, 20, 0):
        assert solver.direct is None
        solver.factor(np.ones(150), np.ones(600), np.float64(0.0))
        for rhs in rng.normal(size=(solves, 150)):
            solver.solve(rhs)
    assert solver.direct is not None


def test_the_clock_is_checked_between_the_steps(monkeypatch):
    monkeypatch.setattr(SparseAnalysis, "finished", lambda _: pytest.fail("factored"))
    rng, device = np.random.default_rng(0), backends.NumpyBackend()
    checks = iter(range(3))
    solver = inexact.inexact(device, sparse_matrix(rng, 150, 600), None, math.inf, checks.__next__)(
        1
    )
    solver.factor(np.ones(150), 10 ** rng.uniform(-3, 3, 600), 0.0)
    with pytest.raises(StopIteration):
        solver.solve(np.ones(150))


def test_the_heavy_columns_are_ordered_anew_only_when_they_change():
    rng, orderings = np.random.default_rng(0), []
    G, weights = sparse_matrix(rng, 600, 2400, per_column=3), 10 ** rng.uniform(-3, 3, 2400)
    M = preconditioner.NormalMatrix(backends.NumpyBackend(), G, 1, lambda: orderings.append(None))

    def orderings_for(weights):
        orderings.clear()
        M.update(np.ones(600), weights, 0.0, last_work=1e12)
        return len(orderings)

    assert next(k for k in range(40) if not orderings_for(weights)) > 0
    assert orderings_for(1.001 * weights) == 0
    assert orderings_for(weights[::-1]) > 0
