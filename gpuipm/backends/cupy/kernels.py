"""Launch the passes of fused formulas."""

from functools import cache, cached_property
from typing import Any

import cupy
import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.cupy.source import MOST_THREADS, PREAMBLE, source_of
from gpuipm.backends.fusion.passes import Pass
from gpuipm.backends.fusion.program import Kernel, Programs

WARP = 32
# Enough to fill the largest GPUs. A batch with more members has one block for each.
MOST_BLOCKS = 1024
# A block keeps a number for each thread and total, and may have 48 KiB for that.
MOST_TOTALS = 20
# Each operation then rounds as NumPy's does, which the paper's exact residuals rely on.
OPTIONS = ("--fmad=false",)


class Workspace:
    """Where the blocks of a kernel meet. The kernels that share it must be on one stream."""

    @cached_property
    def arrays(self) -> tuple[Array, Array]:
        return cupy.empty(MOST_BLOCKS * MOST_TOTALS), cupy.zeros(MOST_BLOCKS, dtype=np.uint32)


class CudaKernel:
    """See `gpuipm.backends.fusion.program.Kernel`. The space has a ``workspace``."""

    def __init__(self, step: Pass, name: str) -> None:
        assert len(step.totals) <= MOST_TOTALS
        name = f"gpuipm_{name}"
        self._kernel, self._loops = _raw_kernel(source_of(step, name), name), list(step.loops)

    def __call__(
        self,
        space: Any,
        members: int,
        arrays: tuple[Array, ...],
        numbers: tuple[float, ...],
        sizes: tuple[int, ...],
    ) -> None:
        longest = max((sizes[loop] for loop in self._loops), default=1)
        threads = min(max(1 << (longest - 1).bit_length(), WARP), MOST_THREADS)
        blocks = max(min(-(-longest // threads), MOST_BLOCKS // members), 1)
        meeting = space.workspace.arrays if blocks > 1 else (None, None)
        strided = (part for array in arrays for part in _with_strides(array))
        # CuPy passes an int as 64 bits and a float as a double, whatever the kernel declares.
        arguments = (blocks, *meeting, *strided, *map(float, numbers), *sizes)
        self._kernel((members * blocks,), (threads,), arguments)


def _kernels_for(passes: list[Pass], _: object, name: str) -> list[tuple[Pass, Kernel | None]]:
    return [(step, CudaKernel(step, name) if step.written else None) for step in passes]


PROGRAMS = Programs(cupy.ndarray, _kernels_for)


@cache
def _raw_kernel(source: str, name: str) -> Any:
    return cupy.RawKernel(PREAMBLE + source, name, options=OPTIONS)


def _with_strides(array: Array) -> tuple[Array, int, int]:
    """The distance from one member to the next, and from one entry to the next."""
    *of_members, step = array.strides or (0,)
    stride = of_members[0] if of_members and len(array) > 1 else 0
    return array, stride // array.itemsize, step // array.itemsize
