"""The sparse factorization that needs only CuPy: its answers, and where its cut falls."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from bench import applications, generated
from gpuipm import backends
from gpuipm.backends.base import SparseStructure
from gpuipm.backends.numpy.fused import runner
from gpuipm.kkt.choice import choose_sparse
from tests.support.checks import assert_optimal
from tests.support.models import planted, sparse_matrix
from tests.support.sparse_paths import forced_top


@pytest.fixture
def narrow_blocks(cupy, monkeypatch):
    monkeypatch.setattr(import_module("gpuipm.backends.cupy.top"), "BLOCK_WIDTH", 24)


def solved(gpu, symbolic, diagonal, weights, perturbation, rhs, threads=1):
    factorization = symbolic.factorization(threads)
    factorization.factor(*map(gpu.to_device, (diagonal, weights, perturbation)))
    return factorization.solve(gpu.to_device(rhs)).get()


def product(structure, diagonal, weights, x):
    """``M x``"""
    G, coupling = structure.G, structure.coupling
    return diagonal * x + (weights * (x @ G)) @ G.T + (0 if coupling is None else x @ coupling)


@pytest.mark.parametrize("seed", range(30))
def test_any_cut_of_a_random_matrix_and_then_new_values(gpu, narrow_blocks, seed):
    rng, kept, batch = np.random.default_rng(seed), seed % 3 * 15, [(), (3,)][seed % 2]
    rows = int(rng.integers(20, 300))
    G = sparse_matrix(rng, rows, rows * (1 + seed % 4) // 2, 2 + seed % 5 // 3)
    G.resize((rows + kept, G.shape[1]))
    long = sparse_matrix(rng, rows, kept, 6)
    coupling = scipy.sparse.block_array([[None, long], [long.T, None]], format="csr")
    first = SparseStructure(G, coupling if kept else None, rows)
    with forced_top(min(rng.uniform(0, 1.2), 1)):
        symbolic = gpu.analyse(first, is_batch=bool(batch)).finished()
    second = replace(first, G=G * abs(G))
    for structure, factor in ((first, symbolic), (second, symbolic.with_values(second))):
        diagonal, weights, b = (rng.uniform(1, 2, (*batch, n)) for n in (*G.shape, G.shape[0]))
        diagonal[..., rows:] *= -1
        x = solved(gpu, factor, diagonal, weights, np.zeros((*batch, 1) if batch else ()), b)
        np.testing.assert_allclose(product(structure, diagonal, weights, x), b, rtol=1e-9)


def test_threads_below_the_top_give_the_very_same_solution(cupy, monkeypatch):
    monkeypatch.setattr(runner, "LONG", 1)
    monkeypatch.setattr("gpuipm.backends.numpy.sparse.schedule.LEAST_THREAD_WORK", 1e5)
    structure, solutions = SparseStructure(applications.grid(60, 2), None, 3600), []
    rng, gpu = np.random.default_rng(0), backends.BACKENDS["cupy"](None)
    diagonal, weights, b = (rng.uniform(1, 2, n) for n in (*structure.G.shape, 3600))
    for threads in (1, 4):
        with gpu.running(threads, 0.0), forced_top(0.05):
            symbolic = gpu.analyse(structure).finished()
            solutions.append(solved(gpu, symbolic, diagonal, weights, np.zeros(()), b, threads))
    np.testing.assert_array_equal(*solutions)
    np.testing.assert_allclose(product(structure, diagonal, weights, solutions[0]), b, rtol=1e-11)


@pytest.mark.parametrize("batch", [(), (3,)])
def test_dependent_rows_are_repaired(gpu, own_path, narrow_blocks, batch):
    """Without any regularisation. Member 1 of the batch has some, and needs no repair."""
    rng, flows = np.random.default_rng(0), applications.grid(8, 2)
    G = scipy.sparse.vstack((flows, flows[:30], scipy.sparse.csr_array((1, 112)))).tocsr()
    structure, diagonal = SparseStructure(G, None, 95), np.zeros((*batch, 95))
    if batch:
        diagonal[1] = 1.0
    weights = np.ones((*batch, 112))
    b = product(structure, diagonal, weights, rng.normal(size=diagonal.shape))
    symbolic = gpu.analyse(structure, is_batch=bool(batch)).finished()
    x = solved(gpu, symbolic, diagonal, weights, np.zeros((*batch, 1) if batch else ()), b)
    np.testing.assert_allclose(product(structure, diagonal, weights, x), b, atol=1e-9)


def test_the_host_makes_up_for_any_failure_of_potrf(machine, standin_backend):
    machine.spoils_factors = True
    problem, value = planted(rng := np.random.default_rng(0), sparse_matrix(rng, 220, 500))
    with forced_top(0.3):
        assert_optimal(problem, gpuipm.solve(problem, "cupy", presolve=False), value)
    assert machine.launches["potrf"] > 0


def test_the_time_limit_is_checked_between_blocks(machine, narrow_blocks):
    limits, G = import_module("gpuipm.backends.limits"), applications.grid(10, 2)
    gpu, vectors = backends.BACKENDS["cupy"](None), (np.ones(100), np.ones(180), np.zeros(()))
    with forced_top(1.0):
        symbolic = gpu.analyse(SparseStructure(G, None, 100)).finished()
    with limits.limited_by(iter(range(1)).__next__), pytest.raises(StopIteration):
        solved(gpu, symbolic, *vectors, np.ones(100))
    assert machine.launches["potrf"] == 2


def top_for(G, is_batch=False):
    """The order of the top that the device gets, with eight threads on the host."""
    gpu = backends.BACKENDS["cupy"](None)
    with gpu.running(8, 0.0):
        return (
            gpu.analyse(SparseStructure(G, None, G.shape[0]), is_batch).finished().cost.dense_order
        )


@pytest.mark.usefixtures("standin_backend")
def test_the_cut_follows_the_fill_and_the_device(machine):
    nearly_dense, cube = (
        sparse_matrix(np.random.default_rng(0), 2000, 9000, 9),
        applications.grid(30, 3),
    )
    assert top_for(nearly_dense) == 2000
    assert top_for(generated.dispatch(500).A) == 0
    assert 1000 < (order := top_for(cube)) < 27_000 / 3
    machine.float64_ratio = 64
    assert 0 < top_for(cube) < order


@pytest.mark.usefixtures("standin_backend")
def test_a_small_factor_is_worth_the_device_only_in_a_batch():
    G = applications.grid(10, 2)
    assert (top_for(G), top_for(G, is_batch=True)) == (0, 100)


@pytest.mark.parametrize("limit", ["memory", "pool_limit"])
def test_the_top_shrinks_to_the_free_memory(machine, standin_backend, limit):
    problem, value = planted(
        rng := np.random.default_rng(0), sparse_matrix(rng, 1500, 3000, 5), "e"
    )
    assert_optimal(problem, gpuipm.solve(problem, "cupy", threads=1), value)
    setattr(machine, limit, machine.peak // 2)
    machine.launches.clear()
    import_module("cupy").get_default_memory_pool().free_all_blocks()
    assert_optimal(problem, gpuipm.solve(problem, "cupy", threads=1), value)
    assert machine.launches["potrf"] > 0


@pytest.mark.parametrize(("memory", "has_factor"), [(80e9, True), (30e6, False)])
def test_conjugate_gradients_replace_a_dear_factor_only_if_it_does_not_fit(
    machine, standin_backend, memory, has_factor
):
    machine.memory, A = memory, applications.random_flow(0.2).A
    gpu = backends.BACKENDS["cupy"](None)
    with gpu.running(8, 0.0):
        form = choose_sparse(gpu, A, np.ones(A.shape[0], bool), 1.0, lambda: None)
    assert (form.ordering is not None) == has_factor
