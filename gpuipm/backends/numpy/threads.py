"""Keep the BLAS thread pools out of each other's way.

The wheels of NumPy and SciPy each carry an OpenBLAS whose idle threads spin, so using both
pools in turn is several times slower than using one. During a solve NumPy's has one thread.
SciPy's has more only for a large dense model.
Our own threads are in `assistants` and `thread_pool`.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

from gpuipm.backends.numpy.cores import default_threads, usable_cores

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Below about half a millisecond of work, waking a BLAS pool costs more than it gains.
THREADED_BLAS_FLOPS = 2e7


class _Pools:
    """The pools are global: the first solve to start saves them, the last to end restores them.

    Ctrl-C may strike anywhere, so a release can be repeated, or follow half an acquire.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves: dict[object, int] = {}  # the thread of each
        self._saved: list[int] | None = None

    def acquire(self, solve: object, requested: int | None, threaded_blas: bool) -> int:
        with self._lock:
            self._solves[solve] = threading.get_ident()
            if self._saved is None:
                self._saved = [pool.num_threads or 1 for pool in _libraries()]
            # The user's BLAS setting reflects threadpoolctl, joblib and the like.
            threads = requested or min([default_threads(), *self._saved])
            alone = len(self._solves) == 1
            for pool in _libraries():
                wanted = threaded_blas and alone and not _belongs_to_numpy(pool.filepath)
                _resize(pool, min(threads, usable_cores()) if wanted else 1)
            return threads

    def release(self, solve: object) -> None:
        with self._lock:
            self._solves.pop(solve, None)
            self._restore_if_idle()

    def release_thread(self) -> None:
        with self._lock:
            own = threading.get_ident()
            self._solves = {
                solve: thread for solve, thread in self._solves.items() if thread != own
            }
            self._restore_if_idle()

    def reset_in_child(self) -> None:
        """A forked child has none of the threads that were solving or held the lock."""
        self._lock, self._solves = threading.Lock(), {}
        self._restore_if_idle()

    def _restore_if_idle(self) -> None:
        if self._saved is not None and not self._solves:
            for pool, count in zip(_libraries(), self._saved, strict=True):
                _resize(pool, count)
            self._saved = None


_POOLS = _Pools()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POOLS.reset_in_child)


@contextmanager
def blas_threads(requested: int | None, dense_flops: float) -> Iterator[int]:
    """Set the pools for one solve, and give the number of threads that it may use."""
    solve = object()
    try:
        yield _POOLS.acquire(solve, requested, threaded_blas=dense_flops >= THREADED_BLAS_FLOPS)
    finally:
        _POOLS.release(solve)


def restoring_blas(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a function that uses `blas_threads`, which Ctrl-C can strike as it begins or ends."""

    @wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return function(*arguments, **keywords)
        except KeyboardInterrupt:
            _POOLS.release_thread()
            raise

    return run


def is_blas_threaded() -> bool:
    return any((pool.num_threads or 1) > 1 for pool in _libraries())


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # From version 3.8, threadpoolctl ignores all threads but the first to set a limit.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _belongs_to_numpy(library: str) -> bool:
    folder = Path(library).parent
    return folder.name == "numpy.libs" or folder.parent.name == "numpy"
