"""The CPU's spaces, with their fused formulas compiled."""

from typing import Any

from gpuipm.arrays import Array
from gpuipm.backends.numpy.batch_space import BatchSpace
from gpuipm.backends.numpy.fused.kernels import PROGRAMS
from gpuipm.backends.numpy.space import HostSpace
from gpuipm.backends.space import Formula, Space, fused


class FusingHostSpace(HostSpace):
    def evaluate(self, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        return PROGRAMS.evaluate(self, formula, arguments)


class FusingBatchSpace(BatchSpace):
    def evaluate(self, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        return PROGRAMS.evaluate(self, formula, arguments)

    def choose(self, condition: Array, a: Array, b: Array) -> Array:
        if isinstance(a, tuple):
            return _chosen(self, condition, a, b)
        return super().choose(condition, a, b)


@fused
def _chosen(space: Space, condition: Array, a: Array, b: Array) -> Array:
    return space.choose(condition, a, b)


# For the formulas of an object that serves one problem and batches alike.
FUSING = FusingHostSpace()
