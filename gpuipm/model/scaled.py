"""``diag(rows) G diag(columns)``, without a copy of G.

The scales are powers of two, so the results are those of the copy, to the last bit.
"""

from dataclasses import dataclass

from gpuipm.arrays import Array
from gpuipm.backends.base import Factorization, Matrix
from gpuipm.backends.space import Space, fused


@dataclass(frozen=True)
class ScaledMatrix(Matrix):
    G: Matrix
    rows: Array
    columns: Array

    def matvec(self, x: Array) -> Array:
        return self.rows * self.G.matvec(self.columns * x)

    def rmatvec(self, y: Array) -> Array:
        return self.columns * self.G.rmatvec(self.rows * y)


@dataclass(frozen=True)
class ScaledFactorization:
    """With R and C for the scales, ``E + R G C W C G' R = R (E / R^2 + G (C^2 W) G') R``."""

    space: Space
    of_G: Factorization
    rows: Array
    columns: Array

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self.of_G.factor(*self._unscaled(diagonal, weights), perturbation)

    def solve(self, rhs: Array) -> Array:
        return self.of_G.solve(rhs / self.rows) / self.rows

    def close(self) -> None:
        self.of_G.close()

    @fused
    def _unscaled(self, diagonal: Array, weights: Array) -> tuple[Array, Array]:
        return diagonal / (self.rows * self.rows), weights * (self.columns * self.columns)
