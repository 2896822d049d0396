"""Ways to solve the regularised system ``[[-D, A'], [A, delta]] [dv, dy] = [g, r]``, D > 0."""

from dataclasses import dataclass
from typing import Protocol

from gpuipm.arrays import Array, Namespace
from gpuipm.backends.base import Factorization, Matrix


@dataclass(frozen=True)
class WithSlacks(Matrix):
    """``[A, -I]``, without forming it. A has ``columns`` columns."""

    xp: Namespace
    A: Matrix
    columns: int

    def matvec(self, x: Array) -> Array:
        return self.A.matvec(x[..., : self.columns]) - x[..., self.columns :]

    def rmatvec(self, y: Array) -> Array:
        return self.xp.concat((self.A.rmatvec(y), -y), axis=-1)


@dataclass(frozen=True)
class Split:
    """The columns in two sets. ``back`` gives each its place in (eliminated, kept)."""

    xp: Namespace
    A_eliminated: Matrix
    eliminated: Array
    kept: Array
    back: Array

    def parts(self, vector: Array) -> tuple[Array, Array]:
        take = self.xp.take
        return take(vector, self.eliminated, axis=-1), take(vector, self.kept, axis=-1)

    def joined(self, eliminated: Array, kept: Array) -> Array:
        return self.xp.take(self.xp.concat((eliminated, kept), axis=-1), self.back, axis=-1)


@dataclass(frozen=True)
class SplitMatrix(Matrix):
    """A matrix as its two parts, of which the kept one may be dense."""

    split: Split
    A_kept: Matrix

    def matvec(self, x: Array) -> Array:
        eliminated, kept = self.split.parts(x)
        return self.split.A_eliminated.matvec(eliminated) + self.A_kept.matvec(kept)

    def rmatvec(self, y: Array) -> Array:
        return self.split.joined(self.split.A_eliminated.rmatvec(y), self.A_kept.rmatvec(y))


class Form(Protocol):
    """Eliminates part of the system and factors the rest."""

    # Whether its dv solves the first block of equations whatever the errors of the factor.
    is_dual_exact: bool

    @property
    def A(self) -> Matrix: ...

    @property
    def factorization(self) -> Factorization: ...

    def factor(self, D: Array, delta: Array, perturbation: Array) -> None: ...

    def solve(self, g: Array, r: Array) -> tuple[Array, Array]: ...


class RowEquations:
    """Eliminate every column: ``(A D^-1 A' + delta) dy = r + A D^-1 g``."""

    is_dual_exact = True

    def __init__(self, A: Matrix, factorization: Factorization) -> None:
        self.A = A
        self.factorization = factorization

    def factor(self, D: Array, delta: Array, perturbation: Array) -> None:
        weights = 1.0 / D
        self._minus_theta = -weights
        if isinstance(self.A, WithSlacks):
            weights, delta = weights[..., : self.A.columns], delta + weights[..., self.A.columns :]
        self.factorization.factor(delta, weights, perturbation)

    def solve(self, g: Array, r: Array) -> tuple[Array, Array]:
        dy = self.factorization.solve(self.A.residual(r, self._minus_theta * g))
        dv = self.A.reduced(g, dy)
        dv *= self._minus_theta
        return dv, dy


class ColumnEquations:
    """Eliminate the slacks and every row, for a tall model.

    With ``Q = Ds^-1 + delta`` and ``f = r - Ds^-1 gs``, where s marks the slacks and x the rest:
    ``(Dx + A' Q^-1 A) dx = A' Q^-1 f - gx``.
    """

    is_dual_exact = False

    def __init__(self, A: WithSlacks, factorization: Factorization) -> None:
        self.A = A
        self.factorization = factorization

    def factor(self, D: Array, delta: Array, perturbation: Array) -> None:
        self._slack_theta = 1.0 / D[..., self.A.columns :]
        self._weights = 1.0 / (self._slack_theta + delta)
        self.factorization.factor(D[..., : self.A.columns], self._weights, perturbation)

    def solve(self, g: Array, r: Array) -> tuple[Array, Array]:
        A, g_columns, g_slacks = self.A.A, g[..., : self.A.columns], g[..., self.A.columns :]
        f = r - self._slack_theta * g_slacks
        dx = self.factorization.solve(A.rmatvec(self._weights * f) - g_columns)
        dy = self._weights * A.residual(f, dx)
        return self.A.xp.concat((dx, -self._slack_theta * (g_slacks + dy)), axis=-1), dy


class Augmented:
    """Keep the columns K, and eliminate only the others, E.

        [ A_E D_E^-1 A_E' + delta    A_K ] [ dy   ]   [ r + A_E D_E^-1 g_E ]
        [ A_K'                      -D_K ] [ dv_K ] = [ g_K                ]

    That system is the *rest*.
    """

    is_dual_exact = False

    def __init__(self, A: Matrix, split: Split, factorization: Factorization) -> None:
        self.A = A
        self.factorization = factorization
        self._split = split

    def factor(self, D: Array, delta: Array, perturbation: Array) -> None:
        D_eliminated, D_kept = self._split.parts(D)
        weights = 1.0 / D_eliminated
        self._minus_theta = -weights
        self._factor_rest(delta, weights, D_kept, perturbation)

    def solve(self, g: Array, r: Array) -> tuple[Array, Array]:
        A_eliminated, (g_eliminated, g_kept) = self._split.A_eliminated, self._split.parts(g)
        top = A_eliminated.residual(r, self._minus_theta * g_eliminated)
        dv_kept, dy = self._solve_rest(g_kept, top)
        dv_eliminated = self._minus_theta * A_eliminated.reduced(g_eliminated, dy)
        return self._split.joined(dv_eliminated, dv_kept), dy

    def _factor_rest(self, delta: Array, weights: Array, D: Array, perturbation: Array) -> None:
        diagonal = self._split.xp.concat((delta, -D), axis=-1)
        self.factorization.factor(diagonal, weights, perturbation)

    def _solve_rest(self, g: Array, top: Array) -> tuple[Array, Array]:
        solution = self.factorization.solve(self._split.xp.concat((top, g), axis=-1))
        return solution[..., top.shape[-1] :], solution[..., : top.shape[-1]]


class SchurComplement(Augmented):
    """Where each column of E has one entry, the first block is a diagonal Q, and dy goes too.

        (D_K + A_K' Q^-1 A_K) dv_K = A_K' Q^-1 (r + A_E D_E^-1 g_E) - g_K

    ``squares`` is A_E with each entry squared.
    """

    def __init__(self, A: SplitMatrix, squares: Matrix, factorization: Factorization) -> None:
        super().__init__(A, A.split, factorization)
        self._A_kept, self._squares = A.A_kept, squares

    def _factor_rest(self, delta: Array, weights: Array, D: Array, perturbation: Array) -> None:
        self._inverse_Q = 1.0 / (self._squares.matvec(weights) + delta)
        self.factorization.factor(D, self._inverse_Q, perturbation)

    def _solve_rest(self, g: Array, top: Array) -> tuple[Array, Array]:
        dv = self.factorization.solve(self._A_kept.rmatvec(self._inverse_Q * top) - g)
        return dv, self._inverse_Q * self._A_kept.residual(top, dv)
