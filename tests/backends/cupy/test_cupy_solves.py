"""Whole solves: on the stand-ins, or on a device when the tests are given one."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuipm
from tests.support import checks
from tests.support.standins.samples import MATRICES, on_device, on_host, sample

pytestmark = pytest.mark.usefixtures("cupy")


@pytest.mark.parametrize("shape", MATRICES)
def test_host_arrays_in_host_arrays_out(shape):
    problem, value = sample(shape)
    result = gpuipm.solve(problem, backend="cupy", presolve=False)
    assert (result.backend, type(result.x)) == ("cupy", np.ndarray)
    checks.assert_optimal(problem, result, value)
    assert result.iterations <= gpuipm.solve(problem, presolve=False).iterations + 2


@pytest.mark.parametrize("backend_name", ["auto", "numpy"])
@pytest.mark.parametrize("shape", ["dense wide", "sparse wide"])
def test_device_arrays_in_device_arrays_out(shape, backend_name):
    problem, value = sample(shape)
    result = gpuipm.solve(on_device(problem), backend=backend_name)
    assert result.backend == backend_name.replace("auto", "cupy")
    checks.assert_optimal(problem, on_host(result), value)


@pytest.mark.parametrize(
    "options", [{"start": "mehrotra"}, {"start": "algorithm1"}, {"polish": True}], ids=str
)
def test_other_starts_and_polishing(options):
    problem, value = sample("dense wide")
    checks.assert_optimal(problem, on_host(gpuipm.solve(on_device(problem), **options)), value)


def test_rays_come_back_on_the_device():
    infeasible = gpuipm.Problem([1, 1], [[1, 1], [1, 2]], row_lower=[3, 0], row_upper=[4, 2])
    checks.assert_infeasible(infeasible, on_host(gpuipm.solve(on_device(infeasible))))
    unbounded = gpuipm.Problem([-1, -1], [[1, -1], [1, -2]], row_upper=1)
    checks.assert_unbounded(unbounded, on_host(gpuipm.solve(on_device(unbounded))))


@pytest.mark.parametrize("shape", ["dense wide", "sparse wide"])
def test_pom_stays_on_the_device(cupy, shape):
    problem, _ = sample(shape)
    b = np.arange(problem.A.shape[0])
    pom = gpuipm.pom(on_device(problem).A, cupy.asarray(b))
    assert isinstance(pom, cupy.ndarray)
    assert float(pom) == pytest.approx(gpuipm.pom(problem.A, b))


def test_a_matrix_on_the_device_may_be_strided_and_is_not_changed(cupy):
    problem, value = sample("dense wide")
    twice = np.repeat(problem.A, 2, axis=1)
    stored = cupy.asarray(twice)
    result = gpuipm.solve(dataclasses.replace(problem, A=stored[:, ::2]))
    checks.assert_optimal(problem, on_host(result), value)
    assert np.array_equal(stored.get(), twice)


def test_a_sparse_model_in_another_thread():
    problem, value = sample("sparse wide")
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(gpuipm.solve, problem, backend="cupy").result()
    checks.assert_optimal(problem, result, value)


@pytest.mark.parametrize("shape", ["dense wide", "dense tall", "sparse wide", "dense columns"])
def test_a_batch_with_a_shared_matrix(shape):
    problem, value = sample(shape)
    factors = np.array([1.0, 1e-3, 50.0])
    names = ("row_lower", "row_upper", "lower", "upper", "maximize")
    rest = {name: getattr(problem, name) for name in names}
    batch = gpuipm.solve_batch(
        factors[:, None] * problem.c, problem.A, backend="cupy", tol=1e-11, **rest
    )
    assert list(batch.status) == ["optimal"] * 3
    assert batch.objective == pytest.approx(factors * (value - problem.offset), abs=1e-7)


@pytest.mark.parametrize("shape", ["sparse wide", "sparse tall", "dense columns"])
def test_each_sparse_path_alone_and_in_a_batch(shape, own_path):
    problem, value = sample(shape)
    checks.assert_optimal(problem, gpuipm.solve(problem, "cupy", presolve=False), value)
    test_a_batch_with_a_shared_matrix(shape)


def test_a_stack_on_the_device(cupy):
    A = np.random.default_rng(0).uniform(1, 2, (4, 3, 6))
    batch = gpuipm.solve_batch(1.0, cupy.asarray(A), row_lower=1.0)
    assert isinstance(batch.x, cupy.ndarray)
    for x, matrix in zip(batch.x.get(), A, strict=True):
        alone = gpuipm.solve(gpuipm.Problem(1.0, matrix, row_lower=1.0))
        assert x.sum() == pytest.approx(alone.objective)
