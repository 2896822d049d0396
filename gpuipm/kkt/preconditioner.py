"""``M = diag(diagonal) + G diag(weights) G'`` by its products, and something like its inverse.

That is the inverse of M's diagonal at first. Later the weights spread, and M comes near the part
that its heaviest columns give, whose factor is sparse (after Bergamaschi, Gondzio and Zilli, 2004).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import block_array

from gpuipm.arrays import Array, Indices, Sparse
from gpuipm.backends.base import Analysis, Backend, Factorization, SparseStructure
from gpuipm.kkt.candidates import ENTRY_WORK, LONG_COLUMN, VECTOR_WORK

# Choosing, ordering and factoring the heavy columns takes about as long as this many steps.
STEPS_PER_PRECONDITIONER = 100
# Their factor may take this share of the last iteration's work, and have this many entries for each
# of G's, so that a step stays cheap.
FACTOR_SHARE, MOST_FILL = 0.5, 3.0
# Their number changes by this factor at a time. The fill is so sensitive to it that it grows only
# if the factor takes less than this share of what it may, or the steps took this many times the
# work of making it.
GROWTH, ROOM_TO_GROW, SLOW = 1.15, 1 / 3, 2.0
# Where it would take far too much, their number is divided by the excess to this power.
SHRINKING = 1 / 8


def step_work(G: Sparse) -> float:
    """Of a step with the diagonal as preconditioner: two products, and a few vector passes."""
    return 2 * ENTRY_WORK * int(G.nnz) + VECTOR_WORK / 4 * int(sum(G.shape))


class NormalMatrix:
    """M as a `gpuipm.kkt.conjugate.Operator`.

    The heavy columns that are long stay in the factored matrix, as in the augmented form.
    """

    def __init__(
        self, backend: Backend, G: Sparse, threads: int, check_clock: Callable[[], None]
    ) -> None:
        self._backend, self._xp = backend, backend.xp
        self._threads, self._check_clock = threads, check_clock
        self._columns, self._size = G.tocsc(), G.shape[0]
        self._G, self._squares = backend.sparse_matrix(G), backend.sparse_matrix(G.power(2))
        self._lengths = np.diff(self._columns.indptr)
        # How many columns are heavy, and the share of what it may take that their factor takes.
        self._count, self._load = self._size, 1.0
        self._heavy: Factorization | None = None
        self.step_work = self._plain_work = step_work(G)

    def update(
        self, diagonal: Array, weights: Array, perturbation: Array, last_work: float
    ) -> None:
        """``last_work`` is that of the steps with the previous M."""
        pivots = (diagonal + self._squares.matvec(weights)) * (1.0 + perturbation)
        self._diagonal, self._weights = diagonal + perturbation * pivots, weights
        self._inverse_pivots = 1.0 / pivots
        least_work = STEPS_PER_PRECONDITIONER * self._plain_work
        is_slow = last_work > least_work
        if self._heavy is not None and (self._load < ROOM_TO_GROW or last_work > SLOW * least_work):
            self._count = math.ceil(GROWTH * self._count)
        if self._heavy is not None or (is_slow and self._lengths.max() > 1):
            self.close()
            self._factor(*self._heaviest(max(FACTOR_SHARE * last_work, least_work)), perturbation)

    def times(self, vector: Array) -> Array:
        return self._diagonal * vector + self._G.matvec(self._weights * self._G.rmatvec(vector))

    def preconditioned(self, vector: Array) -> Array:
        if self._heavy is None:
            return self._inverse_pivots * vector
        if self._zeros is None:
            return self._heavy.solve(vector)
        return self._heavy.solve(self._xp.concat((vector, self._zeros), axis=-1))[..., : self._size]

    def close(self) -> None:
        if self._heavy is not None:
            self._heavy.close()

    def _heaviest(self, most_flops: float) -> tuple[Indices, Indices, Analysis]:
        """The short and the long ones. A column weighs ``w_j sum_i g_ij^2 / M_ii``."""
        shares = self._backend.to_host(self._weights * self._squares.rmatvec(self._inverse_pivots))
        ranked = np.flatnonzero(self._lengths > 1)
        ranked = ranked[np.argsort(-shares[ranked])]
        while True:
            heavy = np.sort(ranked[: self._count])
            is_long = self._lengths[heavy] > LONG_COLUMN
            short, long = heavy[~is_long], heavy[is_long]
            analysis = self._backend.analyse(self._structure(short, long))
            self._check_clock()
            # The long columns end in a dense block, which is quick to solve with.
            most_entries = self._size + MOST_FILL * self._columns.nnz + len(long) ** 2
            load = max(analysis.cost.flops / most_flops, analysis.cost.nonzeros / most_entries)
            if load <= 1.0 or len(heavy) == 1:
                self._count, self._load = len(heavy), load
                return short, long, analysis
            self._count = max(int(len(heavy) / max(GROWTH, load**SHRINKING)), 1)

    def _structure(self, short: Indices, long: Indices) -> SparseStructure:
        """G keeps an empty column, so that no back end meets an empty matrix."""
        G, kept = self._columns[:, short].tocsr(), self._columns[:, long]
        G.resize((self._size + len(long), len(short) + 1))
        coupling = block_array([[None, kept], [kept.T, None]], format="csr") if len(long) else None
        return SparseStructure(G, coupling, positives=self._size)

    def _factor(
        self, short: Indices, long: Indices, analysis: Analysis, perturbation: Array
    ) -> None:
        """The other columns add only to the diagonal."""
        xp, to_device = self._xp, self._backend.to_device
        is_light = np.ones(len(self._lengths))
        is_light[short] = is_light[long] = 0.0
        diagonal = self._diagonal + self._squares.matvec(self._weights * to_device(is_light))
        kept = -1.0 / xp.take(self._weights, to_device(long))
        weights = xp.take(self._weights, to_device(np.append(short, 0)))
        self._heavy = analysis.finished(is_used_once=True).factorization(self._threads)
        self._heavy.factor(xp.concat((diagonal, kept)), weights, perturbation)
        self._zeros = xp.zeros_like(kept) if len(long) else None
        self.step_work = self._plain_work + 2 * ENTRY_WORK * analysis.cost.nonzeros
