"""Every form solves the same system, and the cheapest is chosen."""

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from bench import applications
from gpuipm import backends
from gpuipm.kkt import candidates, choice, forms
from gpuipm.kkt.system import Allowance, NewtonSystem, Regularisation
from gpuipm.model.matrix import DenseConstraints
from tests.support.checks import assert_optimal
from tests.support.models import sparse_matrix
from tests.support.reference import reference

PENALTY = choice.INSTABILITY_PENALTY


def with_dense_columns(rng, rows, columns):
    parts = (sparse_matrix(rng, rows, columns, per_column=2), rng.normal(size=(rows, 2)))
    return scipy.sparse.hstack(parts).tocsr()


def beside_singletons(rng, block, rest=None):
    """In a random order. The first rows get no column with one entry, and most others two."""
    singletons = scipy.sparse.diags_array(rng.uniform(1, 2, block.shape[0]), format="csc")
    parts = (block, singletons[:, 3:], -singletons[:, 50:], *([] if rest is None else [rest]))
    A = scipy.sparse.hstack(parts, format="csc")
    return A[:, rng.permutation(A.shape[1])].tocsr()


def dense_beside_band(rng):
    band = scipy.sparse.eye_array(2000) + scipy.sparse.eye_array(2000, k=1)
    return beside_singletons(rng, rng.normal(size=(2000, 30)), band)


SHAPES = {
    "dense block": (
        lambda rng: beside_singletons(rng, rng.normal(size=(2000, 30))),
        forms.SchurComplement,
    ),
    "sparse block": (
        lambda rng: beside_singletons(rng, sparse_matrix(rng, 60, 900).T),
        forms.SchurComplement,
    ),
    "dense block beside a band": (dense_beside_band, forms.Augmented),
    "dense wide": (lambda rng: rng.normal(size=(30, 70)), forms.RowEquations),
    "dense tall": (lambda rng: rng.normal(size=(200, 20)), forms.ColumnEquations),
    "sparse wide": (lambda rng: sparse_matrix(rng, 200, 500), forms.RowEquations),
    "sparse tall": (lambda rng: sparse_matrix(rng, 60, 900).T.tocsr(), forms.ColumnEquations),
    "dense columns": (lambda rng: with_dense_columns(rng, 700, 1100), forms.Augmented),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_chosen_form_solves_the_newton_system(backend, shape):
    rng, device = np.random.default_rng(0), backends.select(backend, np.zeros((1, 1)))
    make, expected = SHAPES[shape]
    A = make(rng)
    m, n = A.shape
    is_equality = np.arange(m) < n // 4
    if scipy.sparse.issparse(A):
        chosen = choice.choose_sparse(device, A, is_equality, PENALTY, lambda: None)
        form, A = chosen.build(A, 1), A.toarray()
    else:
        chosen = choice.choose_dense(
            device, A.shape, device.to_device(is_equality), PENALTY, is_batch=False
        )
        form = chosen.build(DenseConstraints(device, device.to_device(A)), 1)
    assert type(form) is expected

    full = np.hstack((A, -np.eye(m)[:, device.to_host(chosen.slack_rows)]))
    D, g, r = (
        10 ** rng.uniform(-3, 3, full.shape[1]),
        rng.normal(size=full.shape[1]),
        full @ rng.normal(size=full.shape[1]),
    )
    space = device.space(None)
    system, tiny = NewtonSystem(space, form, chosen.static), space.scalar(1e-11)
    # The regularisation is large on purpose: refinement has to remove it.
    regularisation = Regularisation(tiny, space.scalar(1e-6), space.scalar(1.0))
    system.factor(system.regularised(device.to_device(D), regularisation))
    solution = system.solve_refined(device.to_device(g), device.to_device(r), Allowance(tiny, tiny))
    dv, dy = map(device.to_host, solution)
    form.factorization.close()
    assert full.T @ dy - D * dv == pytest.approx(g, abs=1e-9)
    assert full @ dv == pytest.approx(r, abs=1e-9)


def test_a_dense_column_is_never_multiplied_out(monkeypatch):
    monkeypatch.setattr(candidates.RowCandidate, "structure", lambda _: pytest.fail("analysed"))
    A, device = with_dense_columns(np.random.default_rng(0), 20_000, 9_000), backends.NumpyBackend()
    chosen = choice.choose_sparse(device, A, np.ones(20_000, bool), PENALTY, lambda: None)
    assert chosen.nonzeros < 5 * A.nnz


def test_a_dense_block_beside_an_identity_is_not_ordered(monkeypatch):
    monkeypatch.setattr(backends.NumpyBackend, "analyse", lambda *_: pytest.fail("analysed"))
    rng = np.random.default_rng(0)
    A = beside_singletons(rng, rng.normal(size=(2000, 30)))
    chosen = choice.choose_sparse(
        backends.NumpyBackend(), A, np.ones(2000, bool), PENALTY, lambda: None
    )
    assert chosen.nonzeros == 30 * 30


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("kind", ["portfolio", "quantile_regression", "minimum_cut"])
def test_models_with_many_singletons(solve, kind, presolve):
    problem = applications.MODELS[kind](scale=0.01 if kind == "minimum_cut" else 0.1)
    assert_optimal(problem, solve(problem, presolve=presolve), reference(problem)[1])


def test_a_dense_block_of_nearly_dependent_columns():
    """Its condition is 1e7, and so that of the Schur complement 1e14."""
    iterations = []
    for rng in map(np.random.default_rng, range(7)):
        left, right = (np.linalg.qr(rng.normal(size=(50, 50)))[0] for _ in range(2))
        A = beside_singletons(
            rng, rng.normal(size=(1100, 50)) @ (left * np.logspace(0, -7, 50)) @ right
        )
        is_basic = rng.random(A.shape[1]) < 0.5
        x, z = (mask * 10 ** rng.uniform(-2, 2, len(mask)) for mask in (is_basic, ~is_basic))
        problem = gpuipm.Problem.standard(A.T @ rng.normal(size=1100) + z, A, A @ x)
        result = gpuipm.solve(problem)
        assert (result.status, result.objective) == (
            "optimal",
            pytest.approx(problem.c @ x, rel=1e-6),
        )
        iterations.append(result.iterations)
    assert np.median(iterations) <= 35


def test_a_later_try_does_without_the_schur_complement():
    rng = np.random.default_rng(0)
    A, is_equality = beside_singletons(rng, rng.normal(size=(2000, 30))), np.ones(2000, bool)
    chosen = choice.choose_sparse(
        backends.NumpyBackend(), A, is_equality, PENALTY, lambda: None, is_careful=True
    )
    assert type(chosen.build(A, 1)) is forms.Augmented


def test_the_augmented_form_when_every_column_is_long(solve):
    rng, m, n = np.random.default_rng(0), 1000, 1600
    rows = (np.arange(n)[:, None] * (m - 11) // (n - 1) + np.arange(11)).ravel()
    band = scipy.sparse.csc_array((rng.normal(size=11 * n), (rows, np.repeat(np.arange(n), 11))))
    A = scipy.sparse.hstack((band, rng.normal(size=(m, 2))))
    result = solve(gpuipm.Problem.standard(1, A, A @ np.ones(n + 2)))
    assert (result.status, result.iterations < 20) == ("optimal", True)


def test_a_failed_cholesky_is_redone_with_a_larger_perturbation():
    device, A = backends.NumpyBackend(), np.ones((3, 4))
    chosen = choice.choose_dense(device, A.shape, np.ones(3, bool), PENALTY, is_batch=False)
    static = chosen.static._replace(perturbation=1e-19, delta=0.0)
    system = NewtonSystem(device.space(None), chosen.build(DenseConstraints(device, A), 1), static)
    system.factor(system.regularised(np.ones(4), Regularisation(0.0, 0.0, 1.0)))
    with np.errstate(invalid="ignore"):
        dv, _ = system.solve_refined(np.zeros(4), np.full(3, 8.0), Allowance(1e-12, 1e-12))
    assert system.retried > 0
    assert dv == pytest.approx(2)


@pytest.mark.parametrize("shape", [(6, 15), (15, 6)])
@pytest.mark.parametrize("exponent", [30, 400])
def test_a_dense_matrix_is_scaled_without_a_copy_unless_that_could_overflow(shape, exponent):
    rng, device = np.random.default_rng(0), backends.NumpyBackend()
    rows, columns = (2.0 ** rng.integers(-exponent, exponent, size) for size in shape)
    A = rng.normal(size=shape)
    scaled = DenseConstraints(device, A / rows[:, None] / columns).scaled(rows, columns)
    assert ("matrix" in vars(scaled)) == (exponent == 400)
    chosen = choice.choose_dense(device, shape, np.arange(shape[0]) < 0, PENALTY, is_batch=True)
    D, g, r = (rng.uniform(1, 2, (1, size)) for size in (sum(shape), sum(shape), shape[0]))
    solutions = []
    for matrix in (scaled, DenseConstraints(device, A)):
        form = chosen.build(matrix, 1)
        form.factor(D, 1e-8 * r, np.zeros((1, 1)))
        solutions.append(np.hstack(form.solve(g, r)))
    np.testing.assert_array_equal(*solutions)
