"""The forms that a sparse model can take: how to lay each out, and what it would cost.

Work is counted in flops at the speed of dgemm; slower operations count as several.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import block_array, csr_array

from gpuipm.arrays import Floats, Indices, Mask, Sparse
from gpuipm.backends.base import DENSE_SHARE, Backend, Cost, Factorization, Matrix, SparseStructure
from gpuipm.kkt.forms import (
    Augmented,
    ColumnEquations,
    Form,
    RowEquations,
    SchurComplement,
    Split,
    SplitMatrix,
    WithSlacks,
)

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
# With fewer entries, a dense block's products would not repay the calls of BLAS.
LARGE_BLOCK = 50_000

Former = Callable[[Factorization], Form]


class Candidate(ABC):
    """One form for one matrix."""

    size: int  # of the matrix to factor
    products: float  # needed to assemble it
    clique = 0  # the order of a block of it that is known to be full
    coupled = 0  # entries of A that it holds as they are
    kept: Indices = np.empty(0, np.intp)  # the columns that a split form does not eliminate
    is_definite = True  # or else quasi-definite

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
        return _with_slacks(self.A, self.slack_rows)


class RowCandidate(Candidate):
    def __init__(self, A: Sparse, slack_rows: Indices, column_lengths: Indices) -> None:
        super().__init__(A, slack_rows, penalty=1.0)
        self.size, self.products = A.shape[0], _pairs(column_lengths)
        self.clique = int(column_lengths.max())

    def structure(self) -> SparseStructure:
        return SparseStructure(self.with_slacks, None, positives=self.size)

    def former(self, backend: Backend) -> Former:
        return partial(RowEquations, backend.sparse_matrix(self.with_slacks))


class ColumnCandidate(Candidate):
    def __init__(self, A: Sparse, penalty: float) -> None:
        super().__init__(A, np.arange(A.shape[0]), penalty)
        self.size, self.products = A.shape[1], _pairs(np.diff(A.indptr))

    def structure(self) -> SparseStructure:
        return SparseStructure(self._G, None, positives=self.size)

    def former(self, backend: Backend) -> Former:
        A = WithSlacks(backend.xp, backend.sparse_matrix(self.A, self._G), self.size)
        return partial(ColumnEquations, A)

    @cached_property
    def _G(self) -> Sparse:
        return self.A.T.tocsr()


class _SplitCandidate(Candidate):
    """It eliminates all columns but the ``kept`` ones."""

    @cached_property
    def has_dense_block(self) -> bool:
        """Whether the kept columns are best multiplied by BLAS."""
        entries = self.A.shape[0] * len(self.kept)
        return self._kept_entries >= max(DENSE_SHARE * entries, LARGE_BLOCK)

    def dense_block(self) -> Floats:
        """The kept columns. Several times quicker than SciPy's selection."""
        A, places = self.A, np.zeros(self.A.shape[1], self.A.indices.dtype)
        places[self.kept] = np.arange(len(self.kept))
        parts = (np.where(self._is_kept_entry, A.data, 0.0), places[A.indices], A.indptr)
        return np.asarray(csr_array(parts, shape=(A.shape[0], len(self.kept))).toarray())

    def _keep(self, is_kept: Mask, column_lengths: Indices) -> None:
        self._is_kept, self.kept = is_kept, np.flatnonzero(is_kept)
        self._kept_entries = int(column_lengths[is_kept].sum())

    def _split(self, backend: Backend) -> Split:
        kept, width = self.kept, self.A.shape[1] + len(self.slack_rows)
        eliminated = np.delete(np.arange(width, dtype=np.int32), kept)
        back = np.empty_like(eliminated, shape=width)
        back[eliminated], back[kept] = np.arange(len(eliminated)), np.arange(len(eliminated), width)
        places = map(backend.to_device, (eliminated, kept, back))
        return Split(backend.xp, backend.sparse_matrix(self._short), *places)

    @cached_property
    def _is_kept_entry(self) -> Mask:
        return np.asarray(self._is_kept[self.A.indices])

    @cached_property
    def _short(self) -> Sparse:
        """The eliminated columns, the slacks among them."""
        return _with_slacks(self.A[:, np.flatnonzero(~self._is_kept)], self.slack_rows)


class AugmentedCandidate(_SplitCandidate):
    is_definite = False

    def __init__(
        self, A: Sparse, slack_rows: Indices, column_lengths: Indices, penalty: float
    ) -> None:
        super().__init__(A, slack_rows, penalty)
        is_long = column_lengths > LONG_COLUMN
        # One column is eliminated in any case, so that no back end meets an empty matrix.
        is_long[np.argmin(column_lengths)] = False
        self._keep(is_long, column_lengths)
        self.size, self.products = A.shape[0] + len(self.kept), _pairs(column_lengths[~is_long])
        self.coupled = self._kept_entries

    def structure(self) -> SparseStructure:
        short, long = self._short, self.A[:, self.kept]
        starts = np.pad(short.indptr, (0, len(self.kept)), "edge")
        G = csr_array((short.data, short.indices, starts), shape=(self.size, short.shape[1]))
        coupling = block_array([[None, long], [long.T, None]], format="csr")
        return SparseStructure(G, coupling, positives=self.A.shape[0])

    def former(self, backend: Backend) -> Former:
        split = self._split(backend)
        if self.has_dense_block:
            block = backend.dense_matrix(backend.to_device(self.dense_block()))
            return partial(Augmented, SplitMatrix(split, block), split)
        return partial(Augmented, backend.sparse_matrix(self.with_slacks), split)


class SchurCandidate(_SplitCandidate):
    """The column equations, with each column that has one entry treated as a slack."""

    def __init__(
        self, A: Sparse, slack_rows: Indices, column_lengths: Indices, penalty: float
    ) -> None:
        self.A = A
        self._keep(column_lengths > 1, column_lengths)
        places = np.flatnonzero(~self._is_kept_entry)
        singletons = np.diff(np.searchsorted(places, A.indptr))
        has_pivot = singletons > 0
        has_pivot[slack_rows] = True
        super().__init__(A, slack_rows, 1.0 if has_pivot.all() else penalty)
        self.size, self.products = len(self.kept), _pairs(np.diff(A.indptr) - singletons)

    def structure(self) -> SparseStructure:
        return SparseStructure(self._G, None, positives=self.size)

    def former(self, backend: Backend, A_kept: Matrix | None = None) -> Former:
        A = SplitMatrix(self._split(backend), A_kept or backend.sparse_matrix(self._long, self._G))
        return partial(SchurComplement, A, backend.sparse_matrix(self._short.power(2)))

    @cached_property
    def _long(self) -> Sparse:
        return self.A[:, self.kept]

    @cached_property
    def _G(self) -> Sparse:
        return self._long.T.tocsr()


def _with_slacks(A: Sparse, slack_rows: Indices) -> Sparse:
    """A, and then a column with a single -1 for each of the slack rows."""
    if not (slacks := len(slack_rows)):
        return A
    rows, columns = A.shape
    starts = A.indptr + np.searchsorted(slack_rows, np.arange(rows + 1)).astype(A.indptr.dtype)
    places, is_original = starts[slack_rows + 1] - 1, np.ones(starts[-1], bool)
    is_original[places] = False
    values, indices = np.full(starts[-1], -1.0), np.empty(starts[-1], A.indices.dtype)
    values[is_original], indices[is_original] = A.data, A.indices
    indices[places] = columns + np.arange(slacks)
    return csr_array((values, indices, starts), shape=(rows, columns + slacks))


def _pairs(lengths: Indices) -> float:
    return float(lengths @ (lengths + 1.0)) / 2
