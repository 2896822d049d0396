"""The NumPy back end's products and updates against plain matrix arithmetic."""

import numpy as np
import pytest

from gpuipm.backends import NumpyBackend
from gpuipm.backends.base import Selection
from gpuipm.backends.numpy.cholesky import FlatCholesky
from gpuipm.backends.numpy.plain.products import PlainSelection
from gpuipm.backends.numpy.products import CompiledSelection, SparseMatrix
from tests.support.models import sparse_matrix


def matrices(rng):
    A = sparse_matrix(rng, 9, 14)
    scattered = Selection(np.array([0, 0, 2, 5, 5], np.int32), np.array([1.0, -1, -1, 1, -1]), 7)
    diagonal = Selection(np.arange(3, dtype=np.int32), np.array([1.0, -1, 1]), 3)
    for sparse in (A, sparse_matrix(rng, 3, 10_001, 2), sparse_matrix(rng, 101, 5, 77)):
        yield SparseMatrix(sparse), sparse.toarray(), True
        yield SparseMatrix(sparse, sparse.T.tocsr()), sparse.toarray(), True
    for dense in (A.toarray(order="C"), A.toarray(order="F")):
        yield NumpyBackend().dense_matrix(dense), dense, True
    for selection in (scattered, diagonal):
        dense = selection.signs[:, None] * np.eye(selection.width)[selection.columns]
        yield CompiledSelection(selection), dense, True
        yield PlainSelection(selection), dense, False


@pytest.mark.parametrize("batch", [(), (4,)])
def test_products_leave_their_arguments_alone(batch):
    rng = np.random.default_rng(0)
    for matrix, A, takes_batches in matrices(rng):
        if batch and not takes_batches:
            continue
        y, x = (rng.normal(size=(*batch, length)) for length in A.shape)
        before = x.copy(), y.copy()
        assert matrix.matvec(x) == pytest.approx(x @ A.T)
        assert matrix.rmatvec(y) == pytest.approx(y @ A)
        assert matrix.residual(y, x) == pytest.approx(y - x @ A.T)
        assert matrix.reduced(x, y) == pytest.approx(x - y @ A)
        assert all(map(np.array_equal, (x, y), before))


def test_a_long_selection_in_parts():
    rng, width = np.random.default_rng(0), 20_001
    columns = np.repeat(np.arange(width), rng.integers(3, size=width))
    signs, y = rng.choice([-1.0, 1.0], len(columns)), rng.normal(size=len(columns))
    found = CompiledSelection(Selection(columns, signs, width)).rmatvec(y)
    np.testing.assert_array_equal(found, np.bincount(columns, signs * y, width))


@pytest.mark.parametrize("shape", [(1, 1), (4, 3), (7, 41)])
def test_products_with_a_stack(shape):
    rng = np.random.default_rng(0)
    A, y, x = (rng.normal(size=(3, *sides)) for sides in (shape, shape[:1], shape[1:]))
    matrix, Ax, ATy = (
        NumpyBackend().dense_matrix(A),
        np.vecdot(A, x[:, None]),
        np.vecdot(A.mT, y[:, None]),
    )
    assert (matrix.matvec(x), matrix.rmatvec(y)) == (pytest.approx(Ax), pytest.approx(ATy))
    assert matrix.residual(y, x) == pytest.approx(y - Ax)
    assert matrix.reduced(x, y) == pytest.approx(x - ATy)


@pytest.mark.parametrize("order", "CF")
def test_a_flat_product_is_the_same_in_any_number_of_threads(order):
    rng = np.random.default_rng(0)
    G, weights, b = (
        np.asarray(rng.normal(size=(30, 9001)), order=order),
        rng.random(9001),
        rng.random(30),
    )
    solutions = []
    for threads in (1, 5):
        factorization = NumpyBackend().dense_cholesky(G, is_batch=False, threads=threads)
        assert isinstance(factorization, FlatCholesky)
        factorization.factor(np.ones(30), weights[::-1], 0.5)
        factorization.factor(b, weights, 0.0)
        solutions.append(factorization.solve(b))
    assert solutions[0] == pytest.approx(np.linalg.solve(np.diag(b) + G * weights @ G.T, b))
    assert np.array_equal(*solutions)
