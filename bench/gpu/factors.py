"""Note the factors that the CuPy back end sets up, to tell how much work a solve is."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.base import Cost, SymbolicFactor


class Factor(NamedTuple):
    """Of one member."""

    flops: float  # that the CPU would need for it
    entries: int
    device_share: float  # of those flops
    top: int = 0  # the order of a sparse factor's dense block on the device


@contextmanager
def noted_factors() -> Iterator[list[Factor]]:
    """The preconditioners of conjugate gradients are left out."""
    from gpuipm.backends.cupy.analysis import DeviceAnalysis
    from gpuipm.backends.cupy.backend import CupyBackend

    factors: list[Factor] = []
    finished, dense_cholesky = DeviceAnalysis.finished, CupyBackend.dense_cholesky

    def note_sparse(analysis: DeviceAnalysis) -> SymbolicFactor:
        symbolic = finished(analysis)
        if not analysis.structure.is_used_once:
            flops, nonzeros, _, top = symbolic.cost
            factors.append(Factor(flops, nonzeros, _device_share(symbolic), top))
        return symbolic

    def note_dense(backend: CupyBackend, G: Array, *rest: Any) -> Any:
        *_, rows, columns = G.shape
        cost = Cost.of_dense(rows)
        factors.append(Factor(cost.flops + rows * rows * columns, cost.nonzeros, 1.0))
        return dense_cholesky(backend, G, *rest)

    with (
        mock.patch.object(DeviceAnalysis, "finished", note_sparse),
        mock.patch.object(CupyBackend, "dense_cholesky", note_dense),
    ):
        yield factors


def _device_share(symbolic: SymbolicFactor) -> float:
    """A column costs the square of its count. The zeros in the dense top count for nothing."""
    from gpuipm.backends.cupy.hybrid import HostSymbolicFactor, HybridSymbolicFactor

    if isinstance(symbolic, HybridSymbolicFactor):
        counts = symbolic.on_host.tree.counts[symbolic.rows]
        return float(np.square(counts, dtype=float).sum() / symbolic.cost.flops)
    return 0.0 if isinstance(symbolic, HostSymbolicFactor) else 1.0
