"""Many LPs of one shape, solved together by the driver that solves one."""

from contextlib import AbstractContextManager, nullcontext
from math import inf
from typing import Any

from gpuipm import driver
from gpuipm.arrays import Array, device_of
from gpuipm.backends import FLOPS_PER_NONZERO, GPU_FLOPS, resolved
from gpuipm.batch.arguments import checked_batch, is_small
from gpuipm.driver.cache import Cache
from gpuipm.driver.cache_pool import OF_SMALL_BATCHES
from gpuipm.driver.monitor import Monitor
from gpuipm.model.data import Data
from gpuipm.model.labels import compare_in_batch
from gpuipm.model.precision import epsilons_of
from gpuipm.options import Options
from gpuipm.result import BatchResult


def solve_batch(
    c: Array,
    A: Array,
    *,
    row_lower: Array = -inf,
    row_upper: Array = inf,
    lower: Array = 0.0,
    upper: Array = inf,
    maximize: bool = False,
    **options: Any,
) -> BatchResult:
    """Solve LPs that differ in their numbers but not in their shape.

    The arguments are those of `Problem`. Any of ``c``, a dense ``A`` and the bounds may have a
    leading axis over the members; the others are shared. The options are those of `solve`,
    except ``callback``. Each member has its own status, checked as in `solve`.
    """
    settings = Options.of(options)
    if settings.callback is not None:
        raise ValueError("solve_batch takes no callback; each member's history is in the result")
    monitor = Monitor(settings)
    bounds = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    with device_of(A):
        data = checked_batch(c, A, (*bounds.values(),), maximize, epsilons_of({"A": A, **bounds}))
    compare_in_batch(A, (c, row_lower, row_upper, lower, upper))
    with _lent_cache(data, settings) as cache:
        result = driver.solve(data, monitor, cache)
    monitor.summarise(result)
    return result


def _lent_cache(data: Data, options: Options) -> AbstractContextManager[Cache | None]:
    """For a small matrix on the CPU, whose analysis takes much time and little memory."""
    name, nonzeros = resolved(options.backend), (data.members or 0) * data.A.size
    may_take_gpu = nonzeros * FLOPS_PER_NONZERO >= GPU_FLOPS if name == "auto" else name != "numpy"
    is_on_cpu = data.home.device == "cpu" and not may_take_gpu
    key = OF_SMALL_BATCHES.key_of(data) if is_on_cpu and is_small(data.A) else None
    return nullcontext() if key is None else OF_SMALL_BATCHES.lent(key)
