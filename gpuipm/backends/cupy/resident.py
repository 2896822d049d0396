"""A sparse factorization that is all top: M is assembled on the device, and no vector leaves it."""

from gpuipm.arrays import Array
from gpuipm.backends.base import Cost, SparseStructure
from gpuipm.backends.cupy.cholesky import BlockCholesky
from gpuipm.backends.cupy.top import Top
from gpuipm.backends.cupy.triangle import Triangle
from gpuipm.backends.space import Space, library_call


class ResidentSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`."""

    def __init__(self, space: Space, structure: SparseStructure, cost: Cost) -> None:
        self.triangle, size = Triangle(space, structure), structure.G.shape[0]
        places = self.triangle.identity.indices.astype("int64") * size + self.triangle.rows
        self.top = Top(size, structure.positives, places)
        self.cost = cost._replace(dense_order=size)

    def factorization(self, threads: int) -> "ResidentLDL":
        return ResidentLDL(self.triangle, self.top)

    def with_values(self, structure: SparseStructure) -> "ResidentSymbolicFactor":
        return ResidentSymbolicFactor(self.triangle.space, structure, self.cost)

    def close(self) -> None:
        """Each factorization has memory of its own."""


class ResidentLDL:
    """See `gpuipm.backends.base.Factorization`."""

    def __init__(self, triangle: Triangle, top: Top) -> None:
        self._triangle, self._top = triangle, top
        self._cholesky: BlockCholesky | None = None

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self.close()  # so that its memory serves the next one
        assembled = self._triangle.assembled(diagonal, weights, perturbation)
        self._cholesky = self._top.factored(self._triangle.space, *assembled)

    @library_call
    def solve(self, rhs: Array) -> Array:
        assert self._cholesky is not None
        return self._cholesky.solve(rhs.copy())

    def close(self) -> None:
        self._cholesky = None
