"""Cut a batch into chunks that fit the cache or the device, and drive each. One LP is one chunk."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

import numpy as np

from gpuipm.arrays import Indices, device_of, quietly
from gpuipm.backends.base import Backend, KernelState
from gpuipm.backends.numpy.threads import restoring_blas
from gpuipm.driver.cache import Cache
from gpuipm.driver.driver import conclude
from gpuipm.driver.earlier import earlier_point
from gpuipm.driver.fallback import is_final
from gpuipm.driver.incumbent import Incumbent
from gpuipm.driver.monitor import LimitReached, Monitor
from gpuipm.driver.report import Answers, answers
from gpuipm.driver.runner import Runner
from gpuipm.driver.shared import Shared, shared_analysis
from gpuipm.driver.strategy import first_strategy
from gpuipm.model import storage
from gpuipm.model.data import Data
from gpuipm.model.matrix import Constraints

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")
# With no more members times rows times columns, setting the threads takes 4% of a batch's time.
TINY_BATCH = 100_000


@restoring_blas
def solve_in_chunks(
    data: Data, monitor: Monitor, cache: Cache | None, backend: Backend, members: Indices
) -> Answers:
    """The answers for these members of the data."""
    if not len(members):
        return Answers.none(data)
    data, options, is_on_cpu = data.of_members(members), monitor.options, backend.device == "cpu"
    A, strategy = data.shared_matrix(backend), first_strategy(options, cache)
    A = cache.constraints(A) if cache and A else A
    has_last_resort = not options.is_paper and is_final(backend, options.backend, data)
    is_dense = A is None or storage.factors_densely(A)
    flops = storage.dense_flops(A.shape) if A and is_dense and data.members is None else 0.0
    with running(backend, data, A, options.threads, flops) as threads:
        shared = None
        if A and data.members and not is_dense:
            # If the time is up, every chunk finds that out when it looks at the clock.
            with suppress(LimitReached), monitor.timing("setup"):
                rows, clock, is_scaled = data.equality_rows, monitor.check_clock, not strategy.paper
                shared = shared_analysis(A, rows, backend, strategy.cache, clock, is_scaled)
        if data.members:  # its chunks run in threads, so they cannot share the cache
            strategy = strategy._replace(shared=shared, cache=None)
            ordering = shared and shared.form.ordering
            backend.expect_batch(data.members, ordering and ordering.factor)
        workers = threads if is_on_cpu else 1
        chunks = chunks_of(data, shared, backend, workers)

        def solve(chunk: Indices) -> Answers:
            model, share = data.model(backend, A, chunk), threads if len(chunks) == 1 else 1
            runner = Runner(Incumbent(model, data, monitor), members[chunk], backend, share)
            earlier = earlier_point(options.start, data, model, members[chunk])
            found = answers(conclude(runner, strategy, earlier, has_last_resort), runner.incumbent)
            if data.members:
                monitor.note(f"members {chunk[0]:,} to {chunk[-1]:,} of {data.members:,} done")
            return found.moved(model.A.backend, data.home)

        parts = for_each_chunk(solve, chunks, workers, monitor)
    with device_of(data.A):
        return Answers.joined(data.home.xp, parts)


@contextmanager
def running(
    backend: Backend, data: Data, A: Constraints | None, threads: int | None, flops: float = 0.0
) -> Iterator[int]:
    """`Backend.running`, unless the batch is too small for threads and its kernels need no BLAS."""
    if threads is None and A and _is_tiny(backend, data.members, A):
        with quietly():
            yield 1
    else:
        with backend.running(threads, flops) as count:
            yield count


def _is_tiny(backend: Backend, members: int | None, A: Constraints) -> bool:
    if not (members and A.is_compiled and members * math.prod(A.shape) <= TINY_BATCH):
        return False
    return backend.kernel_state() > KernelState.ABSENT and not storage.factors_densely(A)


def for_each_chunk(
    work: Callable[[Chunk], Outcome], chunks: list[Chunk], workers: int, monitor: Monitor
) -> list[Outcome]:
    """In so many threads."""

    def quiet(chunk: Chunk) -> Outcome:
        with quietly():
            return work(chunk)

    if min(workers, len(chunks)) <= 1:
        return list(map(quiet, chunks))
    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(quiet, chunks))
        except BaseException:
            # ``map`` cancels the chunks that have not begun, and this ends those that have.
            monitor.cancelled.set()
            raise


def chunks_of(data: Data, shared: Shared | None, backend: Backend, threads: int) -> list[Indices]:
    """Equal chunks that the back end can hold, and as many for each thread."""
    if data.members is None:
        return [np.arange(1)]
    size = backend.chunk_members(data.A.shape, shared and shared.form.nonzeros)
    count = -(-data.members // size)
    if count > 1:
        count = min(-(-count // threads) * threads, data.members)
    members = np.arange(data.members)
    return np.array_split(members, count) if count > 1 else [members]
