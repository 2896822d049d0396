"""Arrays of a library that speaks DLPack and nothing else."""

import numpy as np
import pytest

import gpuipm
from gpuipm.backends.dlpack import CPU, CUDA, adopted
from gpuipm.batch.arguments import checked_batch

C, A, B = np.array([-3.0, -5]), np.array([[1.0, 0], [0, 2], [3, 2]]), np.array([4.0, 12, 18])
VULKAN = 7


class Foreign:
    def __init__(self, values, device=(CPU, 0)):
        self.values, self.place, self.requests = np.asarray(values), device, []

    def __dlpack_device__(self):
        return self.place

    def __dlpack__(self, *, stream=None, dl_device=None, **keywords):
        self.requests.append({"stream": stream, "dl_device": dl_device})
        return self.values.__dlpack__(**keywords)


def solutions(c, A, b):
    return (
        gpuipm.solve(gpuipm.Problem(c, A, row_upper=b)).x,
        gpuipm.solve_batch(c, A, row_upper=b).x[0],
        gpuipm.linprog(c, A, b).x,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
def test_on_the_host_they_are_solved_by_numpy_in_float64(dtype):
    found = solutions(*(Foreign(array.astype(dtype)) for array in (C, A, B)))
    for x, expected in zip(found, solutions(C, A, B), strict=True):
        assert (type(x), x.dtype) == (np.ndarray, np.float64)
        np.testing.assert_array_equal(x, expected)


def test_a_batch_reads_float64_in_place():
    costs, stack = np.ones((4, 4))[:, ::2], np.ones((4, 3, 2))
    data = checked_batch(Foreign(costs), Foreign(stack), (0.0, Foreign(B), 0.0, 1.0), False)
    for used, given in ((data.vectors[0], costs), (data.A, stack), (data.vectors[2], B)):
        assert np.shares_memory(used, given)


@pytest.mark.parametrize("number", [0, 1])
def test_on_a_gpu_they_are_solved_there_after_their_stream(machine, number):
    given = [Foreign(array, (CUDA, number)) for array in (C, A, B)]
    for x in solutions(*given):
        assert x.device.id == number
        np.testing.assert_allclose(x.get(), [2, 6], atol=1e-7)
    assert all(request["stream"] is not None for each in given for request in each.requests)
    assert np.shares_memory(adopted("A", given[1])._values, A)
    assert machine.current == 0


def test_a_gpu_that_cupy_cannot_use_is_an_error(machine):
    machine.devices = 0
    with pytest.raises(gpuipm.BackendError):
        gpuipm.solve_batch(C, Foreign(A, (CUDA, 0)))


def test_from_any_other_device_they_are_copied_to_the_host():
    matrix = Foreign(A, (VULKAN, 0))
    assert gpuipm.solve_batch(C, matrix, row_upper=B).objective == pytest.approx([-36])
    assert matrix.requests == [{"stream": None, "dl_device": (CPU, 0)}]


@pytest.mark.parametrize(
    ("c", "error", "cause"),
    [
        (C + 1j, TypeError, "not a real number"),
        ([1, np.nan], ValueError, r"c\[1\] is nan"),
        (["a", "b"], TypeError, "c cannot be read through DLPack"),
    ],
)
def test_bad_input_is_named(c, error, cause):
    with pytest.raises(error, match=cause):
        gpuipm.solve_batch(Foreign(c), A)
