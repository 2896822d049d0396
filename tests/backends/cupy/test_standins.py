"""The stand-ins are worth something only while they are as unkind as the real libraries."""

import sys
from importlib import import_module

import numpy as np
import pytest

from tests.support import standins
from tests.support.standins.array import at_address


@pytest.fixture
def cp(machine):
    return import_module("cupy")


def test_arrays_do_not_mix_with_numpy_or_across_devices(cp):
    x = cp.ones(2)
    for mix in (np.asarray, np.abs, lambda x: x + np.ones(2), lambda x: np.ones(2) * x):
        with pytest.raises(TypeError):
            mix(x)
    with cp.cuda.Device(1), pytest.raises(ValueError, match="different from the current device"):
        x + 1.0


@pytest.mark.parametrize(
    "call",
    [
        lambda cp, x: cp.max(1.0),
        lambda cp, x: cp.any(True),
        lambda cp, x: cp.stack((x[0], 1.0)),
        lambda cp, x: cp.concatenate((x, [1.0])),
        lambda cp, x: cp.maximum(x, [1.0, 2.0]),
        lambda cp, x: cp.where(x > 0, x, np.ones(2)),
        lambda cp, x: cp.argsort(x, stable=True),
    ],
)
def test_what_only_numpy_takes_is_refused(cp, call):
    with pytest.raises(TypeError):
        call(cp, cp.ones(2))


def test_powers_are_inexact_and_sorting_waits(cp, machine):
    cp.argsort(cp.ones(2), kind="stable")
    assert machine.reads == [1]
    assert 0 < 8 - float(2.0 ** cp.asarray(3.0)) < 2e-15


def test_potrf_fails_silently_and_spoils_the_other_triangle(cp):
    M, workspace, status = cp.asarray([[1.0, 2], [2, 1]]), cp.empty(4), cp.empty(1, dtype=np.int32)
    addresses = (M.data.ptr, 2, workspace.data.ptr, 4, status.data.ptr)
    cp.cuda.cusolver.dpotrf(cp.cuda.device.get_cusolver_handle(), 0, 2, *addresses)
    np.testing.assert_array_equal(M.get(), [[1, 1], [np.nan, 1]])
    assert status.get() == 2


def test_potrs_overwrites(cp):
    b = cp.ones(1)
    import_module("cupyx.lapack").potrs(cp.asarray([[2.0]]), b, lower=True)
    assert b.get() == 0.25


def test_views_and_uninitialised_arrays_launch_nothing(cp, machine):
    x = cp.empty((2, 3))
    cp.ascontiguousarray(x.reshape(6)[1:].astype(float, copy=False))
    assert machine.launches.total() == 0
    x *= cp.ascontiguousarray(x.T).T
    assert machine.launches.total() == 2


def test_the_pool_keeps_what_was_freed_until_it_is_told(cp, machine):
    cp.ones(1000)
    assert machine.pooled - machine.allocated == 8192
    cp.get_default_memory_pool().free_all_blocks()
    assert machine.pooled == machine.allocated


def test_dlpack_gives_the_host_only_a_copy(cp):
    with pytest.raises(BufferError):
        np.from_dlpack(cp.ones(2))
    assert np.from_dlpack(cp.ones(2), device="cpu").tolist() == [1, 1]


def test_a_library_cannot_use_the_address_of_an_array_that_is_gone(cp):
    x = cp.ones(2)
    address = x.data.ptr
    assert at_address(address, np.float64, 2).tolist() == [1, 1]
    with pytest.raises(AssertionError):
        at_address(address, np.float64, 3)
    del x
    with pytest.raises(KeyError):
        at_address(address, np.float64, 2)


def test_they_leave_no_module_behind():
    before = sys.modules.get("cupy"), sys.modules.get("array_api_compat.cupy")
    with standins.installed():
        import_module("array_api_compat.cupy")
    assert (sys.modules.get("cupy"), sys.modules.get("array_api_compat.cupy")) == before
