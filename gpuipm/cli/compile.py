"""``gpuipm compile``"""

import argparse
import time

from gpuipm.backends.compiling import progress
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.cores import default_threads
from gpuipm.backends.numpy.kernel_sets import INTERIOR, NOWHERE, VERTEX
from gpuipm.cli import arguments as shared
from gpuipm.cli import rehearsal
from gpuipm.cli.exits import Exit


def add_parser(commands: shared.Commands) -> argparse.ArgumentParser:
    summary = "compile the CPU's kernels now, so that no solve has to"
    return commands.add_parser("compile", help=summary, description=f"C{summary[1:]}.")


def run(arguments: argparse.Namespace) -> Exit:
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
    return Exit.OK


def compile_all() -> None:
    """Load what the cache has, and compile the rest. A second core takes half of the work."""
    is_shared = default_threads() > 1 and not (INTERIOR.is_built or VERTEX.is_built)
    if is_shared and kernel_cache.writable_folder() is not None:
        with progress(INTERIOR.size):
            _in_two_processes()
    else:
        with progress(INTERIOR.size + VERTEX.size):
            _first_half()
            _second_half()


def _in_two_processes() -> None:
    from gpuipm.many.pool import IsolatingPool

    pool = IsolatingPool(workers=1, threads=1)
    try:
        second = pool.submit(_second_half)
        _first_half()
        if second.exception() is not None:
            _second_half()  # to meet the fault here, or to do without a worker
    finally:
        pool.shutdown(cancel_futures=True)


def _first_half() -> None:
    INTERIOR.complete()
    rehearsal.rehearse_single_models()


def _second_half() -> None:
    from gpuipm.backends.numpy.rehearsal import rehearse_products

    rehearse_products()
    VERTEX.complete()
    if not INTERIOR.is_built:
        INTERIOR.complete()  # which waits for the first half
    rehearsal.rehearse_batches()
