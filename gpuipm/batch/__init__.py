"""Many LPs of one shape, solved together by the driver that solves one."""

from math import inf
from typing import Any

from gpuipm import driver
from gpuipm.arrays import Array, device_of
from gpuipm.batch.arguments import checked_batch
from gpuipm.driver.monitor import Monitor
from gpuipm.model.labels import compare_in_batch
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
    with device_of(A):
        data = checked_batch(c, A, (row_lower, row_upper, lower, upper), maximize)
    compare_in_batch(A, (c, row_lower, row_upper, lower, upper))
    result = driver.solve(data, monitor)
    monitor.summarise(result)
    return result
