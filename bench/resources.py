"""What large models cost: the rate of the factorization, peak memory, and growth with size."""

import math
import time
import timeit
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits

import gpuipm
from bench import applications, generated, public
from bench.timing import Timing, Worker, bytes_of
from gpuipm.arrays import Array
from gpuipm.backends.numpy.assistants import assisted
from gpuipm.backends.numpy.sparse.ldl import SparseLDL, SparseSymbolicFactor
from gpuipm.kkt import choice

FACTOR_MODELS = (("netlib", "qap15"), ("netlib", "dfl001"), ("large", "pds-30"))
DGEMM_SIZE = 2000
TURNS = 5
# For about this many seconds after its work, an idle thread of OpenBLAS still takes a core.
BLAS_SPIN = 0.2
MB = 1e6
PATIENCE = 600.0  # seconds for a solve


def factorization_rates(data: Path) -> None:
    """Useful flops of the factorization, assembly included, as a share of dgemm's rate."""
    print(f"{'':8} {'GFLOP':>6} {'1 thread':>18} {'2 threads':>18} {'speed-up':>9} {'of dgemm':>9}")
    square = np.ones((DGEMM_SIZE, DGEMM_SIZE), order="F")
    multiply = partial(dgemm, 1.0, square, square)
    for suite, name in FACTOR_MODELS:
        symbolic, inputs = _first_factorization(public.named(data, suite, name))
        ours = {
            threads: partial(symbolic.factorization(threads).factor, *inputs) for threads in (1, 2)
        }
        seconds, peak_seconds = np.full((2, 2), np.inf)
        # In turns, so that a busy spell falls on all.
        for _, threads in product(range(TURNS), (1, 2)):
            with threadpool_limits(threads):
                peak_seconds[threads - 1] = min(peak_seconds[threads - 1], _best(multiply, 1))
            with threadpool_limits(1), assisted(threads):
                time.sleep(BLAS_SPIN)
                seconds[threads - 1] = min(seconds[threads - 1], _best(ours[threads], 3))
        rates, peaks = symbolic.cost.flops / seconds, 2 * DGEMM_SIZE**3 / peak_seconds
        cells = (
            f"{r / 1e9:6.1f} GF/s {r / peak:6.0%}" for r, peak in zip(rates, peaks, strict=True)
        )
        speed_ups = f"{rates[1] / rates[0]:9.2f} {peaks[1] / peaks[0]:9.2f}"
        print(f"{name:8} {symbolic.cost.flops / 1e9:6.1f}", *cells, speed_ups)


def peak_memory(data: Path) -> None:
    """The peak of resident memory above the interpreter's own, the model's included."""
    print(f"{'MB':20} {'model':>7} {'factor':>7} {'peak':>7} {'peak / (model + factor)':>24}")
    for case in public.cases(data, "large"):
        problem = case.load()
        model, factor = bytes_of(problem), 8 * _first_factorization(problem)[0].cost.nonzeros
        peak = _solved_afresh(problem).memory
        sizes = (f"{size / MB:7.1f}" for size in (model, factor, peak))
        print(f"{case.name:20}", *sizes, f"{peak / (model + factor):24.1f}", flush=True)


def growth() -> None:
    """Three models, and each at ten times its size."""

    def dispatch(scale: int) -> gpuipm.Problem:
        return generated.dispatch(scale * 100_000 // generated.DISPATCH_ROWS_PER_PERIOD)

    print(f"{'':10} {'nonzeros':>10} iterations       s  s / iteration  peak MB")
    for make, scale in product((dispatch, applications.transport, applications.two_stage), (1, 10)):
        seconds, (_, count), peak = _solved_afresh(problem := make(scale))
        figures = f"{count:10} {seconds:7.1f} {seconds / count:14.3f} {peak / MB:8.0f}"
        print(f"{make.__name__:10} {problem.A.nnz:10,} {figures}", flush=True)


def _solved_afresh(problem: gpuipm.Problem) -> Timing:
    """In a new process, since what earlier solves leave of the heap adds to the peak."""
    with closing(Worker("gpuipm")) as worker:
        timing = worker.time(problem, PATIENCE)
    if math.isnan(timing.answer.objective):
        raise RuntimeError(f"no optimum was found for {problem}")
    return timing


def _first_factorization(problem: gpuipm.Problem) -> tuple[SparseSymbolicFactor, tuple[Array, ...]]:
    """The symbolic factor that a solve settles on, and the first numbers that it factors."""
    with (
        mock.patch.object(choice, "SURE_WORK", math.inf),  # or it may begin without a factor
        _spy_on("__init__") as construction,
        _spy_on("factor") as factor,
    ):
        gpuipm.solve(problem, max_iter=1)
    return construction.call_args.args[1], factor.call_args.args[1:]


def _spy_on(method: str) -> AbstractContextManager[mock.Mock]:
    original = getattr(SparseLDL, method)
    return mock.patch.object(SparseLDL, method, autospec=True, side_effect=original)


def _best(call: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))
