"""A solved batch as a node of PyTorch's graph."""

from collections.abc import Hashable
from itertools import zip_longest
from typing import Any

import torch

from gpuipm.arrays import Array
from gpuipm.driver.cache_pool import OF_LAYERS
from gpuipm.interfaces.torch._tensors import Arguments, converted, tensor_of
from gpuipm.sensitivity.differentiable import Differentiable

# The duals are among them so that a loss cannot take them for constants in silence.
OUTPUTS = ("objective", "x", "row_duals", "reduced_costs")
# The products that are formed at once for the gradient of a sparse matrix: 32 MB.
MOST_PRODUCTS = 2**22


class Solved(torch.autograd.Function):  # type: ignore[misc]
    """Its inputs are those of the `Arguments`, and its outputs the result's `OUTPUTS`."""

    @staticmethod
    def forward(
        ctx: Any, solved: Differentiable, arguments: Arguments, key: Hashable, *_: Any
    ) -> tuple[torch.Tensor, ...]:
        ctx.solved, ctx.arguments, ctx.key = solved, arguments, key
        ctx.set_materialize_grads(False)
        return tuple(arguments.returned(getattr(solved.result, name)) for name in OUTPUTS)

    @staticmethod
    def backward(ctx: Any, *incoming: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        solved, arguments, (_, _, _, *wanted) = ctx.solved, ctx.arguments, ctx.needs_input_grad
        _require_derivative(solved, *incoming)
        if all(each is None for each in incoming):
            return (None,) * len(ctx.needs_input_grad)
        of_objective, of_x = (
            arguments.array("the gradient", each) if each is not None else None
            for each in incoming[:2]
        )
        with OF_LAYERS.lent(ctx.key) as cache:
            gradients = solved.gradients(of_objective, of_x, cache)
        A, *vectors = arguments.inputs
        found = [_of_matrix(gradients.A, A, arguments.entries) if wanted[0] else None]
        for array, given, is_wanted in zip_longest(gradients.vectors, vectors, wanted[1:]):
            found.append(_summed(tensor_of(array), given) if is_wanted else None)
        arguments.wait_for_copies()
        return None, None, None, *found


def _require_derivative(solved: Differentiable, _: Any, of_x: Any, *of_duals: Any) -> None:
    if of_x is not None and not solved.is_smoothed:
        raise RuntimeError(
            "x has no useful gradient without smoothing, since an LP's solution jumps from vertex "
            "to vertex. Pass smoothing=mu for a point of the central path, or use x.detach()"
        )
    if any(each is not None for each in of_duals):
        raise RuntimeError("row_duals and reduced_costs have no gradient; call .detach() on them")
    if torch.is_grad_enabled():
        raise RuntimeError("an LP layer has no second derivatives, so create_graph must be False")


def _of_matrix(
    factors: tuple[tuple[Array, Array], ...], A: torch.Tensor, entries: torch.Tensor | None
) -> torch.Tensor:
    """The sum of ``-y x'``: for each member of a stack, or over all, and at the stored entries."""
    y, x = (torch.stack([*map(tensor_of, side)]) for side in zip(*factors, strict=True))
    if entries is None:
        return _summed(-torch.einsum("kbi,kbj->bij" if A.ndim == 3 else "kbi,kbj->ij", y, x), A)
    y, x = y.flatten(0, 1), x.flatten(0, 1)
    blocks = entries.to(y.device).split(MOST_PRODUCTS // max(len(y), 1) + 1, dim=1)
    return _summed(-torch.cat([(y[:, i] * x[:, j]).sum(0) for i, j in blocks]), A)


def _summed(gradient: torch.Tensor, given: torch.Tensor) -> torch.Tensor:
    """Over the axes along which the argument was broadcast, and only then rounded."""
    total = gradient if gradient.shape == given.shape else gradient.sum_to_size(given.shape)
    return converted(total, given.device, given.dtype)
