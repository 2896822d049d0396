"""The forms that a sparse model can take: how to lay each out, and what it would cost.

Work is counted in flops at the speed of dgemm; slower operations count as several.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import block_array, csr_array

from gpuipm.arrays import Indices, Sparse
from gpuipm.backends.base import Backend, Cost, Factorization, SparseStructure
from gpuipm.kkt.forms import Augmented, ColumnEquations, Form, RowEquations, WithSlacks

# The work, in one solve, of an entry of the factor and of a row.
ENTRY_WORK = 40.0
VECTOR_WORK = 400.0
# The work of a product of two entries while the matrix is assembled.
PRODUCT_WORK = 20.0
SOLVES_PER_ITERATION = 4
# The augmented system keeps the columns with more entries than this. Shorter ones would be
# eliminated first by any good ordering, so they are eliminated beforehand.
LONG_COLUMN = 10
# Beside a form with a dear factor, one this many times larger is not worth its long ordering.
FAR_LARGER = 2.0

Former = Callable[[Factorization], Form]


class Candidate(ABC):
    """One form for one matrix."""

    size: int  # of the matrix to factor
    products: float  # needed to assemble it
    coupled = 0  # entries of A that it holds as they are
    kept: Indices = np.empty(0, np.intp)  # the columns of those entries

    def __init__(self, A: Sparse, slack_rows: Indices, penalty: float) -> None:
        """``penalty`` weighs the work of a form that is less stable than the row equations."""
        self.A, self.slack_rows, self.penalty = A, slack_rows, penalty

    @abstractmethod
    def structure(self) -> SparseStructure: ...

    @abstractmethod
    def former(self, backend: Backend) -> Former:
        """It keeps only the matrices that the form needs."""

    def work(self, cost: Cost) -> tuple[float, float]:
        """Of one factorization, which also passes over its entries a few times; of one solve."""
        solve = ENTRY_WORK * cost.nonzeros + VECTOR_WORK * self.size
        return cost.flops + PRODUCT_WORK * self.products + SOLVES_PER_ITERATION * solve, solve

    def iteration_work(self, cost: Cost) -> float:
        factor, solve = self.work(cost)
        return self.penalty * (factor + SOLVES_PER_ITERATION * solve)

    def exceeds(self, other: "Candidate") -> bool:
        """Whether it is so much larger and fuller that its fill is unlikely to be less."""
        edges, others = (each.products + each.coupled for each in (self, other))
        return self.size > FAR_LARGER * other.size and edges > others

    def hoped_work(self) -> float:
        """Before any analysis: if half of the products met in the same entries, with no fill."""
        entries = min(self.products / 2, self.size**2 / 4) + 2 * self.coupled
        return self.iteration_work(Cost(flops=entries**2 / self.size, nonzeros=int(entries)))

    @cached_property
    def with_slacks(self) -> Sparse:
        """A, and then a column with a single -1 for each of the slack rows."""
        A, slacks = self.A, len(self.slack_rows)
        if not slacks:
            return A
        rows, columns = A.shape
        starts = A.indptr + np.searchsorted(self.slack_rows, np.arange(rows + 1)).astype(
            A.indptr.dtype
        )
        places, is_original = starts[self.slack_rows + 1] - 1, np.ones(starts[-1], bool)
        is_original[places] = False
        values, indices = np.full(starts[-1], -1.0), np.empty(starts[-1], A.indices.dtype)
        values[is_original], indices[is_original] = A.data, A.indices
        indices[places] = columns + np.arange(slacks)
        return csr_array((values, indices, starts), shape=(rows, columns + slacks))


class RowCandidate(Candidate):
    def __init__(self, A: Sparse, slack_rows: Indices, column_lengths: Indices) -> None:
        super().__init__(A, slack_rows, penalty=1.0)
        self.size, self.products = A.shape[0], _pairs(column_lengths)

    def structure(self) -> SparseStructure:
        return SparseStructure(self.with_slacks, None, positives=self.size)

    def former(self, backend: Backend) -> Former:
        return partial(RowEquations, backend.sparse_matrix(self.with_slacks))


class ColumnCandidate(Candidate):
    def __init__(self, A: Sparse, penalty: float) -> None:
        super().__init__(A, np.arange(A.shape[0]), penalty)
        self.size, self.products = A.shape[1], _pairs(np.diff(A.indptr))

    def structure(self) -> SparseStructure:
        return SparseStructure(self.A.T.tocsr(), None, positives=self.size)

    def former(self, backend: Backend) -> Former:
        A = WithSlacks(backend.xp, backend.sparse_matrix(self.A), self.size)
        return partial(ColumnEquations, A)


class AugmentedCandidate(Candidate):
    def __init__(
        self, A: Sparse, slack_rows: Indices, column_lengths: Indices, penalty: float
    ) -> None:
        super().__init__(A, slack_rows, penalty)
        is_long = column_lengths > LONG_COLUMN
        # One column is eliminated in any case, so that no back end meets an empty matrix.
        is_long[np.argmin(column_lengths)] = False
        self.kept, self.coupled = np.flatnonzero(is_long), int(column_lengths[is_long].sum())
        self.size, self.products = A.shape[0] + len(self.kept), _pairs(column_lengths[~is_long])

    def structure(self) -> SparseStructure:
        G, long = self._short.copy(), self.with_slacks[:, self.kept]
        G.resize((self.size, G.shape[1]))
        coupling = block_array([[None, long], [long.T, None]], format="csr")
        return SparseStructure(G, coupling, positives=self.A.shape[0])

    def former(self, backend: Backend) -> Former:
        back = np.argsort(np.concatenate((self._eliminated, self.kept)))
        eliminated, kept, back = map(backend.to_device, (self._eliminated, self.kept, back))
        split = (backend.sparse_matrix(self._short), eliminated, kept, back)
        return partial(Augmented, backend.xp, backend.sparse_matrix(self.with_slacks), split)

    @cached_property
    def _eliminated(self) -> Indices:
        return np.delete(np.arange(self.with_slacks.shape[1]), self.kept)

    @cached_property
    def _short(self) -> Sparse:
        return self.with_slacks[:, self._eliminated]


def _pairs(lengths: Indices) -> float:
    return float(lengths @ (lengths + 1.0)) / 2
