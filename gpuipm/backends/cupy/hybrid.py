"""A sparse factorization whose subtrees are the host's, and whose top, if any, is the device's.

A factorization sends the top's Schur complement to the device. A solve goes up the subtrees on the
host, through the top on the device, and down again on the host.
"""

from dataclasses import dataclass, replace
from typing import Self

import cupy
import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends.base import Cost, Factorization, SparseStructure, SymbolicFactor
from gpuipm.backends.cupy.cholesky import BlockCholesky
from gpuipm.backends.cupy.cut import largest_in_subtrees
from gpuipm.backends.cupy.memory import uploaded
from gpuipm.backends.cupy.top import Top
from gpuipm.backends.numpy.sparse.ldl import SparseLDL, SparseSymbolicFactor
from gpuipm.backends.numpy.sparse.partial import without_top
from gpuipm.backends.numpy.sparse.symbolic import Layout
from gpuipm.backends.space import Space, library_call


@dataclass(frozen=True)
class HostSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`. It has no top."""

    on_host: SymbolicFactor

    @property
    def cost(self) -> Cost:
        return self.on_host.cost

    def factorization(self, threads: int) -> "HostLDL":
        return HostLDL(self.on_host.factorization(threads))

    def with_values(self, structure: SparseStructure) -> Self:
        return replace(self, on_host=self.on_host.with_values(structure))

    def close(self) -> None:
        """Each factorization has memory of its own."""


class HostLDL:
    """A `gpuipm.backends.base.Factorization` of the host, for vectors on the device."""

    def __init__(self, on_host: Factorization) -> None:
        self._on_host = on_host

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._on_host.factor(*map(cupy.asnumpy, (diagonal, weights, perturbation)))

    @library_call
    def solve(self, rhs: Array) -> Array:
        return uploaded(self._on_host.solve(rhs.get()))

    def close(self) -> None:
        self._on_host.close()


@dataclass(frozen=True)
class HybridSymbolicFactor(HostSymbolicFactor):
    on_host: SparseSymbolicFactor
    space: Space
    top: Top
    rows: Indices  # the factor's row for each of the top's

    @classmethod
    def of(cls, space: Space, factor: SparseSymbolicFactor, is_top: Mask) -> Self:
        """``is_top`` marks columns. The top grows to whole panels."""
        panels = factor.layout.panels
        has_top_column = np.logical_or.reduceat(is_top, panels["first"])
        is_top_panel = largest_in_subtrees(panels["parent"], has_top_column)
        bottom = without_top(factor, is_top_panel)
        rows = bottom.subtrees.top_rows
        is_negative = factor.signs[rows] < 0
        rows = rows[np.argsort(is_negative, kind="stable")]
        places = _places(Layout(panels[is_top_panel], factor.layout.rows), rows)
        return cls(bottom, space, Top(len(rows), int(np.sum(~is_negative)), places), rows)

    @property
    def cost(self) -> Cost:
        return self.on_host.cost._replace(dense_order=self.top.order)

    def factorization(self, threads: int) -> "HybridLDL":
        return HybridLDL(self, threads)


class HybridLDL(HostLDL):
    _on_host: SparseLDL

    def __init__(self, symbolic: HybridSymbolicFactor, threads: int) -> None:
        super().__init__(symbolic.on_host.factorization(threads))
        self._space, self._top, self._rows = symbolic.space, symbolic.top, symbolic.rows
        stop = symbolic.on_host.layout.entries
        self._of_top = slice(stop - len(self._top.places), stop)
        self._cholesky: BlockCholesky | None = None

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._cholesky = None  # so that its memory serves the next one
        super().factor(diagonal, weights, perturbation)
        parts = (self._on_host.values[..., self._of_top], self._on_host.pivots[..., self._rows])
        self._cholesky = self._top.factored(self._space, *map(uploaded, parts))

    @library_call
    def solve(self, rhs: Array) -> Array:
        assert self._cholesky is not None
        x = self._on_host.first_sweep(rhs.get())
        x[..., self._rows] = self._cholesky.solve(uploaded(x[..., self._rows])).get()
        return uploaded(self._on_host.second_sweep(x))

    def close(self) -> None:
        self._cholesky = None
        super().close()


def _places(layout: Layout, rows: Indices) -> Array:
    """For `Top`, of the entries of these panels in turn.

    What a panel stores above its diagonal means nothing, and goes to the unused triangle.
    """
    order, position, parts = len(rows), np.empty(rows.max() + 1, np.int64), []
    position[rows] = np.arange(order)
    for panel in layout.panels:
        height, width = int(panel["height"]), int(panel["width"])
        own = cupy.asarray(position[layout.rows[panel["rows"] :][:height]])
        low, high = (pick(own[:, None], own[:width]) for pick in (cupy.minimum, cupy.maximum))
        is_lower = cupy.arange(height)[:, None] >= cupy.arange(width)
        parts.append(cupy.where(is_lower, low * order + high, high * order + low).ravel())
    return cupy.concatenate(parts)
