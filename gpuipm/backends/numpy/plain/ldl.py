"""``L D L' = M`` in `Rounds`, by SciPy's sparse products, and then by LAPACK."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import eye_array, vstack

from gpuipm.arrays import Array, Floats, Sparse
from gpuipm.backends.base import SparseStructure
from gpuipm.backends.numpy import thread_pool
from gpuipm.backends.numpy.memory import require_memory
from gpuipm.backends.numpy.plain.assembly import Assembly
from gpuipm.backends.numpy.plain.dense import TINY_PIVOT, factor_densely, solve_densely
from gpuipm.backends.numpy.plain.products import with_values
from gpuipm.backends.numpy.plain.rounds import Rounds

# Threads share a product in slabs of this many rows, each of which takes about a millisecond.
SLAB_ROWS = 256


class _Round(NamedTuple):
    """Columns of L, whose rows are those of all later rounds; and the same as rows of L'."""

    own: slice
    later: slice
    inverse_pivots: Floats
    L: Sparse
    transpose: Sparse


class RoundsLDL:
    """See `gpuipm.backends.base.Factorization`; for one model."""

    def __init__(self, structure: SparseStructure, rounds: Rounds, threads: int) -> None:
        self._order, self._sizes, self._threads = rounds.order, rounds.sizes, threads
        self._first_dense = sum(rounds.sizes)
        rest = len(rounds.order) - self._first_dense
        require_memory(8 * rest**2, "the sparse factor")
        self._rest = np.empty((rest, rest), order="F")
        self._assembly = Assembly(structure, rounds.order)
        self._signs = np.where(rounds.order < structure.positives, 1.0, -1.0)
        self._rounds: list[_Round] = []

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Array) -> None:
        M, pivots = self._assembly.of(diagonal, weights, perturbation)
        least_pivots, first = TINY_PIVOT * abs(pivots), self._first_dense
        self._rounds = []
        if first:
            # The rest takes the updates of all rounds at once, which saves copying it for each.
            self._form_rest(M[first:, first:], *self._eliminate(M[:first], pivots, least_pivots))
        else:
            M.toarray(out=self._rest.T)
        np.fill_diagonal(self._rest, pivots[first:])
        factor_densely(self._rest, least_pivots[first:], self._signs[first:], self._threads)

    def solve(self, rhs: Floats) -> Array:
        x, rest = rhs[self._order], slice(self._first_dense, None)
        for own, later, _, L, _ in self._rounds:
            x[later] -= L @ x[own]
        x[rest] = solve_densely(self._rest, self._signs[rest], x[rest])
        for own, later, inverse_pivots, _, transpose in reversed(self._rounds):
            x[own] = inverse_pivots * x[own] - transpose @ x[later]
        solution = np.empty_like(x)
        solution[self._order] = x
        return solution

    def close(self) -> None:
        self._rounds, self._rest = [], np.empty((0, 0))

    def _form_rest(self, given: Sparse, border: Sparse, multipliers: Sparse) -> None:
        """``given - border' multipliers``, as ``[I, -border'] [given; multipliers]``."""
        size = len(self._rest)
        left = vstack((eye_array(size, format="csr"), -border), format="csr").T.tocsr()
        right = vstack((given, multipliers), format="csr")

        def form(start: int, stop: int, _: int) -> None:
            (left[start:stop] @ right).toarray(out=self._rest.T[start:stop])

        slabs = [thread_pool.Task(k, min(k + SLAB_ROWS, size)) for k in range(0, size, SLAB_ROWS)]
        thread_pool.execute(slabs, form, self._threads)

    def _eliminate(self, M: Sparse, pivots: Floats, least: Floats) -> tuple[Sparse, Sparse]:
        """From the rounds' rows of M to their rows of ``D L'`` and L', in the rest's columns."""
        start, borders, multipliers = 0, [], []
        for count in self._sizes:
            own, later = slice(start, start + count), slice(start + count, None)
            is_tiny = pivots[own] * self._signs[own] <= least[own]
            inverses = 1.0 / np.where(is_tiny, np.inf, pivots[own])
            border, sparse = M[:count, count:], M.shape[0] - count
            rows = with_values(border, border.data * np.repeat(inverses, np.diff(border.indptr)))
            pivots[later] -= np.bincount(border.indices, border.data * rows.data, border.shape[1])
            if sparse:
                M = M[count:, count:] - border[:, :sparse].T.tocsr() @ rows
            self._rounds.append(_Round(own, later, inverses, rows.T, rows))
            borders.append(border[:, sparse:])
            multipliers.append(rows[:, sparse:])
            start += count
        return vstack(borders, format="csr"), vstack(multipliers, format="csr")
