"""Products and factorizations against NumPy's, for one problem and for batches."""

import contextlib
from importlib import import_module

import numpy as np
import pytest
import scipy.sparse

from gpuipm import backends
from gpuipm.backends.base import SparseStructure
from gpuipm.model.matrix import DenseConstraints
from gpuipm.model.model import Model
from gpuipm.scaling.equilibration import equilibration
from tests.support.models import sparse_matrix

ROWS, COLUMNS, MEMBERS = 7, 12, 3
LAYOUTS = {
    "C": lambda cupy, A: cupy.asarray(A),
    "transposed": lambda cupy, A: cupy.asarray(np.ascontiguousarray(A.mT)).mT,
    "strided": lambda cupy, A: cupy.asarray(np.repeat(A, 2, axis=-1))[..., ::2],
}
# The leading axes of the matrix, and those of the vectors.
BATCHES = {"single": ((), ()), "shared": ((), (MEMBERS,)), "stacked": ((MEMBERS,), (MEMBERS,))}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_products(gpu, matrix, A, batch, rng):
    x, y = rng.normal(size=(*batch, A.shape[-1])), rng.normal(size=(*batch, A.shape[-2]))
    np.testing.assert_allclose(matrix.matvec(gpu.to_device(x)).get(), (A @ x[..., None])[..., 0])
    np.testing.assert_allclose(
        matrix.rmatvec(gpu.to_device(y)).get(), (y[..., None, :] @ A)[..., 0, :]
    )


def inputs(rng, G, batch, signs=1.0):
    """The diagonal, weights, perturbation and right-hand side of a factorization."""
    rows, columns = G.shape[-2:]
    return [
        signs * rng.uniform(0.1, 2, (*batch, rows)),
        rng.uniform(0.1, 2, (*batch, columns)),
        rng.uniform(0.1, 0.2, (*batch, 1) if batch else ()),
        rng.normal(size=(*batch, rows)),
    ]


def expected(G, diagonal, weights, perturbation, rhs, coupling=0.0):
    identity = np.eye(G.shape[-2])
    M = (G * weights[..., None, :]) @ G.mT + diagonal[..., None] * identity + coupling
    return np.linalg.solve(M * (1 + perturbation[..., None] * identity), rhs[..., None])[..., 0]


def solved(gpu, factorization, *vectors):
    *terms, rhs = map(gpu.to_device, vectors)
    factorization.factor(*terms)
    solution = factorization.solve(rhs)
    factorization.solve(2.0 * rhs)
    np.testing.assert_array_equal(rhs.get(), vectors[-1])
    return solution.get()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", BATCHES)
def test_dense_products_and_cholesky(cupy, gpu, rng, kind, layout, size):
    stack, batch = BATCHES[kind]
    G = rng.normal(size=(*stack, ROWS, COLUMNS))
    on_device = LAYOUTS[layout](cupy, G)
    assert_products(gpu, gpu.dense_matrix(on_device), G, batch, rng)
    assert_products(gpu, gpu.magnitudes(on_device), abs(G), batch, rng)
    factorization = gpu.dense_cholesky(on_device, bool(batch), threads=1)
    for _ in range(2):
        vectors = inputs(rng, G, batch)
        np.testing.assert_allclose(solved(gpu, factorization, *vectors), expected(G, *vectors))


@pytest.fixture(params=["small", "large members", "beyond 32 bits"])
def size(request, cupy, monkeypatch):
    """Small matrices go the way of larger ones."""
    cholesky = import_module("gpuipm.backends.cupy.cholesky")
    if request.param == "large members":
        monkeypatch.setattr(cholesky, "ROWS_PER_MEMBER", 1)
    if request.param == "beyond 32 bits":
        monkeypatch.setattr(cholesky, "MOST_ENTRIES", 3 * ROWS)


@pytest.mark.parametrize("kind", BATCHES)
def test_a_failed_cholesky_shows_in_its_own_member_only(gpu, rng, kind, size):
    stack, batch = BATCHES[kind]
    G = rng.normal(size=(*stack, ROWS, COLUMNS))
    vectors = inputs(rng, G, batch)
    wanted, member = expected(G, *vectors), (1,) if batch else ()
    # The diagonal stays positive, so only the elimination can find out that M is indefinite.
    vectors[2][member], wanted[member] = -0.95, np.nan
    found = solved(gpu, gpu.dense_cholesky(gpu.to_device(G), bool(batch), threads=1), *vectors)
    np.testing.assert_allclose(found, wanted, equal_nan=True)


@pytest.mark.parametrize("batch", [(), (1,), (MEMBERS,)])
def test_sparse_products(gpu, rng, batch):
    unsorted = scipy.sparse.csr_array(([1.0, 2.0, 3.0, 4.0], [2, 0, 2, 1], [0, 3, 4]), (2, 3))
    for A in (sparse_matrix(rng, ROWS, COLUMNS), unsorted, scipy.sparse.csr_array((1, 4))):
        assert_products(gpu, gpu.sparse_matrix(A), A.toarray(), batch, rng)
    assert unsorted.indices.tolist() == [2, 0, 2, 1]


def test_a_product_ignores_what_its_memory_held_before(cupy, gpu, rng):
    A = sparse_matrix(rng, ROWS, COLUMNS)
    spoilt = [cupy.full(COLUMNS, np.nan) for _ in range(100)]
    del spoilt
    assert_products(gpu, gpu.sparse_matrix(A), A.toarray(), (), rng)


@pytest.fixture
def quasi_definite(rng):
    """A structure with two negative rows, and the signs of its diagonal."""
    G, long = sparse_matrix(rng, ROWS, COLUMNS, 2), sparse_matrix(rng, ROWS, 2)
    G.resize((ROWS + 2, COLUMNS))
    coupling = scipy.sparse.block_array([[None, long], [long.T, None]], format="csr")
    return SparseStructure(G, coupling, ROWS), np.repeat([1.0, -1.0], [ROWS, 2])


def ldl_of(gpu, structure):
    return contextlib.closing(gpu.analyse(structure).finished().factorization(1))


@pytest.mark.parametrize("terms_per_block", [5, 10**6])
def test_sparse_factors_as_the_members_change(
    gpu, rng, quasi_definite, monkeypatch, terms_per_block, sparse_path
):
    assembly = import_module("gpuipm.backends.cupy.assembly")
    monkeypatch.setattr(assembly, "TERMS_PER_BLOCK", terms_per_block)
    structure, signs = quasi_definite
    G, coupling = structure.G.toarray(), structure.coupling.toarray()
    with ldl_of(gpu, structure) as factorization:
        for batch in [(), (), (1,), (MEMBERS,), (MEMBERS,), (2,)]:
            vectors = inputs(rng, G, batch, signs)
            wanted = expected(G, *vectors, coupling)
            np.testing.assert_allclose(solved(gpu, factorization, *vectors), wanted)


def test_a_tiny_sparse_matrix_is_not_taken_for_tiny_pivots(gpu, rng, sparse_path):
    G = sparse_matrix(rng, ROWS, COLUMNS)
    diagonal, weights, perturbation, rhs = inputs(rng, G, ())
    vectors = (1e-30 * diagonal, 1e-30 * weights, perturbation, rhs)
    with ldl_of(gpu, SparseStructure(G, None, ROWS)) as factorization:
        found = solved(gpu, factorization, *vectors)
    np.testing.assert_allclose(found, expected(G.toarray(), *vectors))


@pytest.mark.parametrize("spoilt", range(4), ids=["diagonal", "weights", "perturbation", "rhs"])
def test_a_nan_stays_in_its_sparse_member(gpu, rng, quasi_definite, spoilt, sparse_path):
    structure, signs = quasi_definite
    G = structure.G.toarray()
    vectors = inputs(rng, G, (MEMBERS,), signs)
    wanted = expected(G, *vectors, structure.coupling.toarray())
    vectors[spoilt][1, 0] = wanted[1] = np.nan
    with ldl_of(gpu, structure) as factorization:
        np.testing.assert_allclose(solved(gpu, factorization, *vectors), wanted, equal_nan=True)


def test_two_factorizations_of_a_batch_share_a_plan_and_keep_their_factors(machine, rng):
    gpu, G = backends.BACKENDS["cupy"](None), sparse_matrix(rng, ROWS, COLUMNS)
    symbolic = gpu.analyse(SparseStructure(G, None, ROWS), is_batch=True).finished()
    first, second, vectors = (
        symbolic.factorization(1),
        symbolic.factorization(1),
        inputs(rng, G, (3,)),
    )
    solved(gpu, first, *vectors)
    solved(gpu, second, *inputs(rng, G, (2,)))
    again = first.solve(gpu.to_device(vectors[-1])).get()
    np.testing.assert_allclose(again, expected(G.toarray(), *vectors))
    assert machine.plans == [ROWS]


def test_cudss_recovers_after_a_failed_factorization(machine, rng):
    gpu, G = backends.BACKENDS["cupy"](None), sparse_matrix(rng, ROWS, COLUMNS)
    vectors = inputs(rng, G, ())
    with ldl_of(gpu, SparseStructure(G, None, ROWS)) as factorization:
        machine.spoils_factors = True
        assert np.isnan(solved(gpu, factorization, *vectors)).all()
        machine.spoils_factors = False
        found = solved(gpu, factorization, *vectors)
    np.testing.assert_allclose(found, expected(G.toarray(), *vectors))


def test_reductions_of_a_batch(gpu, rng):
    a, b = rng.normal(size=(2, MEMBERS, COLUMNS))
    space, on_device = gpu.space(MEMBERS), gpu.to_device(a)
    dots, norms = space.read(space.dot(on_device, gpu.to_device(b)), space.norm(on_device))
    np.testing.assert_allclose(dots, np.vecdot(a, b))
    np.testing.assert_array_equal(norms, np.abs(a).max(axis=1))
    masks = (a > a.min(), a >= a.min(), a[0] > 0, a[:, :0] > 0)
    assert [space.all(gpu.to_device(mask)) for mask in masks] == [False, True, False, True]


def test_powers_of_two_are_exact(gpu):
    exponents = np.array([*range(-1074, 1024), -np.inf, np.inf, np.nan])
    found = gpu.to_host(gpu.space(None).exp2(gpu.to_device(exponents)))
    np.testing.assert_array_equal(found, 2.0**exponents)


def test_every_scale_is_a_power_of_two(gpu):
    """Otherwise a variable at its bound would be off it after unscaling."""
    rng, space = np.random.default_rng(0), gpu.space(None)
    A = DenseConstraints(gpu, gpu.to_device(rng.lognormal(0, 5, (ROWS, COLUMNS))))
    c, upper, b = (gpu.to_device(rng.lognormal(0, 5, size)) for size in (COLUMNS, COLUMNS, ROWS))
    scaling = equilibration(Model(c, A, b, b, -upper, upper, space.scalar(0.0)))
    for scales in (scaling.rows, scaling.columns, scaling.size, scaling.objective):
        assert np.all(np.frexp(gpu.to_host(scales))[0] == 0.5)
