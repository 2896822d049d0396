"""A batch of LPs as a layer of PyTorch: tensors in, gradients out."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

from gpuipm.interfaces._common import importing

with importing("torch", "2.5"):
    import torch

from gpuipm.batch.arguments import checked_batch
from gpuipm.driver.cache_pool import OF_LAYERS
from gpuipm.driver.monitor import Monitor
from gpuipm.interfaces.torch._autograd import OUTPUTS, Solved
from gpuipm.interfaces.torch._tensors import Arguments
from gpuipm.model.labels import compare_in_batch
from gpuipm.options import Options
from gpuipm.result import BatchResult
from gpuipm.sensitivity.differentiable import Differentiable

__all__ = ["solve"]


@torch.compiler.disable  # type: ignore[untyped-decorator]
def solve(
    c: Any,
    A: Any,
    *,
    row_lower: Any = -math.inf,
    row_upper: Any = math.inf,
    lower: Any = 0.0,
    upper: Any = math.inf,
    maximize: bool = False,
    smoothing: float | None = None,
    **options: Any,
) -> BatchResult:
    """`gpuipm.solve_batch` for tensors. The result's are on their device and in their dtype.

    ``objective`` is the LP's optimal value, and is differentiable in c, A and the bounds. A member
    whose status is not optimal gives no gradient. A shared ``A`` may be a sparse tensor.

    Args:
        smoothing: A positive mu, in the units of the objective. ``x`` is then the point of the
            central path, which minimises ``c'x - mu sum(log(slack))``, and is differentiable too.
            A member that has no such point is "inaccurate", with a RuntimeWarning.
    """
    mu, settings = _checked_smoothing(smoothing), Options.of(options)
    if settings.callback is not None:
        raise ValueError("solve takes no callback; each member's history is in the result")
    arguments = Arguments(A, (c, row_lower, row_upper, lower, upper))
    monitor = Monitor(arguments.placed(settings))
    matrix, (costs, *bounds) = arguments.arrays()
    data = checked_batch(costs, matrix, tuple(bounds), maximize, arguments.epsilons)
    compare_in_batch(A, (c, row_lower, row_upper, lower, upper))
    with OF_LAYERS.lent(key := OF_LAYERS.key_of(data)) as cache:
        solved = Differentiable(data, mu, monitor, cache, arguments.learns_costs_only)
    result = solved.result
    monitor.summarise(result)
    if len(lacking := solved.without_centre):
        warnings.warn(
            f"{len(lacking):,} of {len(result):,} members give no gradient. "
            f"Member {lacking[0]}: {result.message[lacking[0]]}",
            RuntimeWarning,
            stacklevel=3,  # past the decorator
        )
    tensors = Solved.apply(solved, arguments, key, *arguments.inputs)
    rays = {name: arguments.returned(getattr(result, name)) for name in ("dual_ray", "primal_ray")}
    arguments.wait_for_copies()
    return replace(result, **dict(zip(OUTPUTS, tensors, strict=True)), **rays)


def _checked_smoothing(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, torch.Tensor):
        raise TypeError("smoothing must be a number, and has no gradient; pass float(smoothing)")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"smoothing must be a positive number or None, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"smoothing must be a positive number or None, not {value!r}")
    return float(value)
