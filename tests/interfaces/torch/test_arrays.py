"""Arrays of PyTorch and JAX in the functions that give no gradients."""

import subprocess
import sys

import numpy as np
import pytest

import gpuipm
from gpuipm.batch.arguments import checked_batch
from tests.backends.test_dlpack import A, B, C, solutions

torch = pytest.importorskip("torch", reason="run by `nox -s torch`")


def test_importing_gpuipm_does_not_import_torch():
    script = "import sys, gpuipm; gpuipm.linprog([1]); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16, torch.int64])
def test_tensors_give_what_numpy_arrays_do(dtype):
    c, matrix, b = (torch.tensor(array).to(dtype) for array in (C, A, B))
    for given in ((c, matrix, b), (c, A, b), (C, matrix, list(B))):
        for x, expected in zip(solutions(*given), solutions(C, A, B), strict=True):
            np.testing.assert_array_equal(x, expected, strict=True)


def test_a_batch_reads_float64_tensors_in_place_and_a_problem_has_its_own():
    c, stack = torch.ones(2, 4, dtype=torch.float64).T, torch.ones(4, 3, 2, dtype=torch.float64)
    data = checked_batch(c, stack, (0.0, 1.0, 0.0, 1.0), False)
    assert (data.A.ctypes.data, data.vectors[0].ctypes.data) == (stack.data_ptr(), c.data_ptr())
    problem = gpuipm.Problem(c[0], stack[0])
    stack.zero_(), c.zero_()
    assert (problem.A.sum(), problem.c.sum()) == (6, 2)


def test_a_lazily_negated_tensor_keeps_its_sign():
    c = torch.tensor(-1j * C).conj().imag
    assert c.is_neg()
    np.testing.assert_allclose(solutions(c, torch.tensor(A), B), [[2, 6]] * 3)


@pytest.mark.parametrize("call", [gpuipm.Problem, gpuipm.solve_batch])
def test_what_only_the_layer_takes_is_refused(call):
    matrix = torch.tensor(A)
    for c, given in ((torch.tensor(C, requires_grad=True), matrix), (C, matrix.to_sparse())):
        with pytest.raises(TypeError, match=r"gpuipm\.interfaces\.torch\.solve takes"):
            call(c, given)


def test_a_problem_of_tensors_is_updated_and_analysed():
    problem = gpuipm.Problem(torch.tensor(C), torch.tensor(A), row_upper=B)
    ranges = gpuipm.ranging(problem, gpuipm.solve(problem, vertex=True))
    np.testing.assert_allclose(ranges.costs[0], [-7.5, 0], atol=1e-12)
    with gpuipm.Solver(problem) as solver:
        solver.update(c=torch.tensor(2 * C))
        assert solver.solve().objective == pytest.approx(-72)


def test_jax_in_float32_does_not_round_the_other_arguments():
    jnp = pytest.importorskip("jax.numpy")
    found = solutions(jnp.asarray(C), jnp.asarray(A), B + 1e-9)
    np.testing.assert_array_equal(found, solutions(C, A, B + 1e-9))


def test_jax_in_float64_is_not_copied():
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        c, matrix, b = map(jax.numpy.asarray, (C, A, B))
        np.testing.assert_array_equal(solutions(c, matrix, b), solutions(C, A, B))
        data = checked_batch(c, matrix, (0.0, b, 0.0, 1.0), False)
    assert data.A.ctypes.data == matrix.unsafe_buffer_pointer()
