"""``gpuipm compile``"""

import argparse
import gc
import time
from collections.abc import Callable
from functools import partial

from gpuipm.backends.compiling import progress
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.cores import default_threads
from gpuipm.backends.numpy.kernel_sets import INTERIOR, IS_DISABLED, NOWHERE, VERTEX
from gpuipm.cli import arguments as shared
from gpuipm.cli.exits import Exit
from gpuipm.cli.rehearsal import rehearsals


def add_parser(commands: shared.Commands) -> argparse.ArgumentParser:
    summary = "compile the CPU's kernels now, so that no solve has to"
    return commands.add_parser("compile", help=summary, description=f"C{summary[1:]}.")


def run(arguments: argparse.Namespace) -> Exit:
    if IS_DISABLED:
        print("nothing is compiled, since NUMBA_DISABLE_JIT is set")
        return Exit.OK
    began, sets = time.perf_counter(), (INTERIOR, VERTEX)
    if not all(kernels.is_built for kernels in sets):
        if kernel_cache.writable_folder() is None:
            raise OSError(NOWHERE)
        least = max(kernels.seconds for kernels in sets)
        print(f"compiling, which takes {least:.0f} to {4 * least:.0f} s", flush=True)
    compile_all()
    for kernels in sets:
        if kernels.cache_folder is None:
            raise OSError(f"the kernels could not be saved in {kernel_cache.writable_folder()}")
    print(f"the kernels are in {INTERIOR.cache_folder} ({time.perf_counter() - began:.1f} s)")
    gc.freeze()  # or Python would take half a second to end, among the compiler's objects
    return Exit.OK


def compile_all() -> None:
    """Load what the cache has, and compile the rest. A second core takes a share of the work."""
    jobs: list[Callable[[], None]] = [_compile_products, _compile_vertex]
    jobs += (partial(_rehearse, job) for job in rehearsals())
    is_shared = default_threads() > 1 and not (INTERIOR.is_built or VERTEX.is_built)
    if is_shared and kernel_cache.writable_folder() is not None:
        with progress(INTERIOR.size):
            _in_two_processes(jobs)
    else:
        with progress(INTERIOR.size + VERTEX.size):
            for job in (INTERIOR.complete, *jobs):
                job()


def _in_two_processes(jobs: list[Callable[[], None]]) -> None:
    """A worker takes the jobs from the first on. This process joins it, from the last on."""
    from gpuipm.many.pool import IsolatingPool

    pool = IsolatingPool(workers=1, threads=1)
    try:
        futures = [*map(pool.submit, jobs)]
        INTERIOR.complete()
        for job, future in zip(reversed(jobs), reversed(futures), strict=True):
            # One that failed is repeated, to meet the fault here or to do without a worker.
            if future.cancel() or future.exception() is not None:
                job()
    finally:
        pool.shutdown(cancel_futures=True)


def _compile_products() -> None:
    from gpuipm.backends.numpy.rehearsal import rehearse_products

    rehearse_products()


def _compile_vertex() -> None:
    VERTEX.complete()


def _rehearse(job: Callable[[], None]) -> None:
    if not INTERIOR.is_built:
        INTERIOR.complete()  # which waits for the other process
    job()
