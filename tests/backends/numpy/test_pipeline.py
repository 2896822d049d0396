"""Our shortcuts in Numba's compiler leave the meaning of a kernel as it is."""

import operator

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target

from gpuipm.backends.numpy import jit


def uncached(function, **changes):
    return numba.njit(pipeline_class=jit.KernelCompiler, **jit._OPTIONS | changes)(function)


def move(source, k, target):
    target[k] = source[k]


@pytest.mark.parametrize(
    ("source", "k", "dtype"),
    [
        (np.array([1.5, 2.5, 3.5]), -1, float),
        (np.array([1, -2, 3], np.int32), np.int32(-2), float),
        (np.array([False, True, False]), 1, np.int8),
        (np.array([0.0, 0.5, 0.0]), 1, bool),
        (np.arange(6.0)[::2], 2, float),
        (np.arange(3.0), np.uint8(2), float),
    ],
)
def test_a_kernel_indexes_as_numpy_does(source, k, dtype):
    found, expected = np.zeros((2, 3), dtype)
    uncached(move)(source, k, found)
    move(source, k, expected)
    assert expected.any()
    np.testing.assert_array_equal(found, expected)


def sums(start, stop):
    total = 0
    for k in range(start, stop):
        total += k
    for k in range(stop):
        total += 100 * k
    for k in range(stop, start, -2):
        total += 10_000 * k
    return total


def test_a_kernel_counts_as_python_does():
    compiled = uncached(sums)
    for span in ((0, 0), (2, 7), (7, 2), (-3, 1), (-5, -1)):
        assert compiled(*span) == compiled(*map(np.int32, span)) == sums(*span)


def test_bounds_are_checked_on_request():
    with pytest.raises(IndexError):
        uncached(move, boundscheck=True)(np.ones(3), 3, np.ones(4))


def test_a_subroutine_is_linked_whichever_caller_comes_first():
    inner = jit.large_subroutine(lambda x: x + 1.0)
    outer = jit.large_subroutine(lambda x: 2.0 * inner(x))
    assert uncached(lambda x: inner(x) + outer(x))(1.0) == 6.0
    assert uncached(lambda x: outer(x) + inner(x))(1.0) == 6.0


def test_numba_is_left_as_it_was_even_if_a_kernel_does_not_compile():
    with pytest.raises(numba.TypingError):
        uncached(lambda x: x + "text")(1.0)
    assert "get_call_type" not in vars(cpu_target.typing_context.resolve_value_type(operator.add))
