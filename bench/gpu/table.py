"""Time a model on the GPU, beside the card's limit, the CPU back end, and cuOpt if it is there."""

import math
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse

import gpuipm
from bench.comparison import agrees
from bench.gpu.factors import Factor, noted_factors
from bench.gpu.machine import TURNS, Limits
from bench.gpu.models import Batch, Model
from bench.solvers import TOLERANCE
from gpuipm import backends
from gpuipm.arrays import Floats

LEGEND = """## Benchmark

Seconds, from data on the host to an answer there: the best of a few solves. *First* may compile.
The *limit* is what the factorizations' flops would take at the measured rate, or if that is longer,
reading the matrix and writing the factor once for each. *Iterating* is the GPU's time in the start
and the iterations. *Top* is the order of a sparse factor's dense block on the device, with the
device's share of the flops. *Auto* is the back end that would be chosen.
"""
COLUMNS = ("model", "size", "GPU", "first", "iterating", "limit", "CPU", "CPU / GPU", "top", "auto")
# A solve that takes longer than this is not repeated, once it has nothing more to compile.
LONG_SECONDS = 1.0


class Timing(NamedTuple):
    seconds: float
    values: Floats | None  # the optimal value of each member; None at the time limit
    iterating: float = math.nan
    factorizations: int = 0  # of all members together


def heading() -> str:
    columns = [*COLUMNS, *(["cuOpt"] if find_spec("cuopt") else [])]
    return f"{LEGEND}\n| {' | '.join(columns)} |\n|---|" + "--:|" * (len(columns) - 1)


def row(make: Callable[[], Model], limits: Limits, seconds: float) -> str:
    """The cells after the title. An answer that is wrong or not optimal raises an error."""
    deadline, model = time.monotonic() + seconds, make()
    members = len(model.c) if isinstance(model, Batch) else 1
    with noted_factors() as factors:
        # The GPU leaves half of the time to the CPU.
        on_gpu = _turns(partial(_ours, model, "cupy"), deadline - seconds / 2, least=2)
    on_cpu = _turns(partial(_ours, model, "numpy"), deadline, least=1)
    require_agreement([*on_gpu, *on_cpu])
    gpu, cpu = _best(on_gpu), _best(on_cpu)
    factor = max(factors, default=Factor(0.0, 0, 0.0))
    cells = [
        (f"{members:,} of " if members > 1 else "") + "{:,} x {:,}".format(*model.A.shape[-2:]),
        _cell(gpu),
        _cell(on_gpu[0]),
        f"{gpu.iterating:.3g}",
        f"{gpu.factorizations * _least_seconds(model, members, factor, limits):.2g}",
        _cell(cpu),
        "-" if gpu.values is None or cpu.values is None else f"{cpu.seconds / gpu.seconds:.1f}",
        f"{factor.top:,}: {factor.device_share:.0%}" if factor.top else "-",
        backends.select("auto", model.A, members).name,
    ]
    if find_spec("cuopt"):
        cells.append(_cuopt_cell(model, gpu, deadline))
    import_module("cupy").get_default_memory_pool().free_all_blocks()
    return " | ".join(cells)


def require_agreement(timings: list[Timing]) -> None:
    answers = [each.values for each in timings if each.values is not None]
    if not all(all(map(agrees, values, answers[0])) for values in answers):
        raise AssertionError("the optimal values differ")


def _turns(solve: Callable[[float], Timing], deadline: float, least: int) -> list[Timing]:
    """``solve`` takes a time limit. It is repeated only if the deadline leaves room."""
    timings = [solve(max(deadline - time.monotonic(), 0.0))]
    while len(timings) < (TURNS if timings[-1].seconds < LONG_SECONDS else least):
        if (left := deadline - time.monotonic()) < timings[-1].iterating:
            break
        timings.append(solve(left))
    return timings


def _best(timings: list[Timing]) -> Timing:
    return min(timings, key=lambda each: (each.values is None, each.seconds))


def _cell(timing: Timing) -> str:
    return f"{'over ' * (timing.values is None)}{timing.seconds:.3g}"


def _least_seconds(model: Model, members: int, factor: Factor, limits: Limits) -> float:
    """Of one member's factorization. A shared matrix need be read only once for all."""
    entries = model.A.nnz if scipy.sparse.issparse(model.A) else model.A.size
    traffic = 8 * (entries / members + factor.entries)
    return float(max(factor.flops / limits.flops, traffic / limits.bandwidth))


def _ours(model: Model, backend: str, limit: float) -> Timing:
    """The answer ends on the host, so the device is done by then."""
    result: gpuipm.Result | gpuipm.BatchResult
    began = time.perf_counter()
    if isinstance(model, Batch):
        c, A, b = model
        result = gpuipm.solve_batch(
            c, A, row_lower=b, row_upper=b, backend=backend, tol=TOLERANCE, time_limit=limit
        )
    else:
        result = gpuipm.solve(model, backend=backend, tol=TOLERANCE, time_limit=limit)
    seconds, statuses = time.perf_counter() - began, set(map(str, np.ravel(result.status)))
    if failures := statuses - {"optimal", "time_limit"}:
        raise AssertionError(f"{backend} ends as {', '.join(sorted(failures))}")
    values = np.ravel(result.objective) if statuses == {"optimal"} else None
    iterating = result.times["start"] + result.times["iterations"]
    return Timing(seconds, values, iterating, int(np.sum(result.factorizations)))


def _cuopt_cell(model: Model, ours: Timing, deadline: float) -> str:
    """With its default method, in one turn. Filling its data model is not timed."""
    if isinstance(model, Batch):
        return "-"
    lp, A = import_module("cuopt.linear_programming"), scipy.sparse.csr_array(model.A)
    sense, data, settings = -1.0 if model.maximize else 1.0, lp.DataModel(), lp.SolverSettings()
    data.set_csr_constraint_matrix(A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32))
    data.set_objective_coefficients(sense * model.c)
    data.set_constraint_lower_bounds(model.row_lower)
    data.set_constraint_upper_bounds(model.row_upper)
    data.set_variable_lower_bounds(model.lower)
    data.set_variable_upper_bounds(model.upper)
    settings.set_optimality_tolerance(TOLERANCE)
    settings.set_parameter("time_limit", max(deadline - time.monotonic(), 1.0))
    settings.set_parameter("log_to_console", False)
    began = time.perf_counter()
    solution = lp.Solve(data, settings)
    seconds, value = time.perf_counter() - began, sense * solution.get_primal_objective()
    is_right = ours.values is None or agrees(value + model.offset, ours.values[0])
    return (
        f"{seconds:.3g}" if solution.get_termination_reason() == "Optimal" and is_right else "miss"
    )
