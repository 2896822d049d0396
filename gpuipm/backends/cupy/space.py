"""Reductions and formulas whose results stay on the device."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Namespace
from gpuipm.backends.cupy.kernels import PROGRAMS, Workspace
from gpuipm.backends.space import Formula, Space, fused

# Among this many, some member is taken to meet a likely condition, without waiting to find out.
MANY_MEMBERS = 100


def _as_kernel(name: str) -> Any:
    """The method of `Space` with this name, as a formula of its own."""

    def formula(space: Space, *operands: Array) -> Array:
        return getattr(space, name)(*operands)

    formula.__name__ = name
    return fused(formula)


class DeviceSpace(Space):
    """Every reduction is a kernel of ours, since some of CuPy's take seconds to compile."""

    def __init__(
        self,
        xp: Namespace,
        device: Any,
        to_host: Callable[[Array], Array],
        members: int | None,
        workspace: Workspace,
    ) -> None:
        super().__init__(xp, device, to_host, members)
        self.workspace = workspace

    def evaluate(self, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        return PROGRAMS.evaluate(self, formula, arguments)

    dot, sum, max, min = map(_as_kernel, ("dot", "sum", "max", "min"))
    every, count, norm = map(_as_kernel, ("every", "count", "norm"))
    mean_magnitude, clip, exp2 = map(_as_kernel, ("mean_magnitude", "clip", "exp2"))
    larger, smaller, choose = map(_as_kernel, ("larger", "smaller", "choose"))

    def put(self, array: Array, members: Indices, rows: Array) -> Array:
        if not self._batched or len(members) == len(array):
            return super().put(array, members, rows)
        array[self._uploaded(members)] = rows
        return array

    def any(self, condition: Array) -> bool:
        """One number for each member is fetched sooner than a kernel is launched to reduce them."""
        return bool(self._to_host(condition).any())

    def all(self, mask: Array) -> bool:
        return not mask.size or bool(self._to_host(self.every(mask)).all())

    def may_hold(self, condition: Array) -> bool:
        return condition.size >= MANY_MEMBERS or self.any(condition)

    def worst(self, scalar: Array) -> float:
        return float(self._to_host(scalar).max())

    def read(self, *scalars: Array) -> list[Any]:
        table = self.table(*scalars)
        return list(table if self._batched else table[:, 0].tolist())

    def table(self, *scalars: Array) -> Floats:
        return np.atleast_2d(self._to_host(_side_by_side(self, scalars))).T


@fused
def _side_by_side(space: Space, scalars: tuple[Array, ...]) -> Array:
    return space.xp.concat(scalars, axis=-1)
