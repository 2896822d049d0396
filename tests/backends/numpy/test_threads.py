"""The process's BLAS gets its threads back, wherever Ctrl-C strikes."""

import itertools
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gpuipm

PROBLEM = gpuipm.Problem([1, 2], [[1, 1]], row_lower=1)
# Where the pools are set and restored, and all that lies between those places and the solve.
WATCHED = ("threads.py", "threadpoolctl.py", "contextlib.py", "chunks.py", "__init__.py")


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def interrupt_at_call(count):
    """Python runs a signal's handler as a function begins or resumes, and after a call of C."""
    events = itertools.count()

    def profile(frame, event, _):
        is_watched = event in ("call", "c_return") and frame.f_code.co_filename.endswith(WATCHED)
        if is_watched and next(events) == count:
            raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        gpuipm.solve(PROBLEM, backend="numpy")
    except KeyboardInterrupt as interrupt:
        return interrupt  # which keeps the frames alive, as a prompt or a notebook does
    finally:
        sys.setprofile(None)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_does_not_leave_blas_at_one_thread():
    gpuipm.solve(PROBLEM, backend="numpy")
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        for count in itertools.count():
            interrupt = interrupt_at_call(count)
            assert blas_threads() == before, count
            if interrupt is None:
                break
    assert count > 20
