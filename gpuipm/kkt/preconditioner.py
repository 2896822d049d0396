"""``M = diag(diagonal) + G diag(weights) G'`` by its products, and something like its inverse.

That is the inverse of M's diagonal at first. Later the weights spread, and M comes near the part
that its heaviest columns give, whose factor is sparse (after Bergamaschi, Gondzio and Zilli, 2004).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array

from gpuipm.arrays import Array, Indices, Mask, Sparse
from gpuipm.backends.base import Backend, Factorization, SparseStructure
from gpuipm.backends.numpy.plain.products import with_values
from gpuipm.kkt.candidates import ENTRY_WORK, LONG_COLUMN, VECTOR_WORK

# The diagonal serves until an iteration takes this many steps. The next would take twice as many.
SLOW_STEPS = 50
# Choosing, ordering and factoring the heavy columns may take as long as this many steps.
STEPS_PER_PRECONDITIONER = 100
# Their factor may take this share of the last iteration's work, and have this many entries for each
# of G's, so that a step stays cheap.
FACTOR_SHARE, MOST_FILL = 0.5, 3.0
# Their number changes by this factor at a time, and by less after each vain try at more. The fill
# is so sensitive to it that it grows only if the factor takes less than this share of what it may,
# or the steps took this many times the work of making it.
GROWTH, ROOM_TO_GROW, SLOW = 1.15, 1 / 3, 2.0
# Where it would take far too much, their number is divided by the excess to this power.
SHRINKING = 1 / 8
# The heavy columns and their ordering are kept while fewer than this share would change.
NEGLIGIBLE_CHANGE = 0.025


def step_work(G: Sparse) -> float:
    """Of a step with the diagonal as preconditioner: two products, and a few vector passes."""
    return 2 * ENTRY_WORK * int(G.nnz) + VECTOR_WORK / 4 * int(sum(G.shape))


class _Heavy(NamedTuple):
    """The heavy columns. The long ones stay in the factored matrix, as in the augmented form."""

    short: Indices
    long: Indices
    is_light: Mask
    load: float  # the share of what it may take that their factor takes
    nonzeros: int
    factorization: Factorization

    @property
    def count_of_columns(self) -> int:
        return len(self.short) + len(self.long)


class NormalMatrix:
    """M as a `gpuipm.kkt.conjugate.Operator`."""

    def __init__(
        self, backend: Backend, G: Sparse, threads: int, check_clock: Callable[[], None]
    ) -> None:
        self._backend, self._xp = backend, backend.xp
        self._threads, self._check_clock = threads, check_clock
        self._columns, self._size = G.tocsc(), G.shape[0]
        self._G = backend.sparse_matrix(G, self._columns.T)
        self._squares = backend.sparse_matrix(with_values(G, G.data**2))
        self._lengths = np.diff(self._columns.indptr)
        self._heavy: _Heavy | None = None
        self._growth = GROWTH
        self.step_work = self._plain_work = step_work(G)

    @property
    def is_preconditioner_diagonal(self) -> bool:
        return self._heavy is None

    def update(
        self, diagonal: Array, weights: Array, perturbation: Array, last_work: float
    ) -> None:
        """``last_work`` is that of the steps with the previous M."""
        pivots = (diagonal + self._squares.matvec(weights)) * (1.0 + perturbation)
        self._diagonal, self._weights = diagonal + perturbation * pivots, weights
        self._inverse_pivots = 1.0 / pivots
        is_slow = last_work > SLOW_STEPS * self._plain_work
        if self._heavy is not None or (is_slow and self._lengths.max() > 1):
            self._heavy = self._renewed(last_work)
            self._factor(self._heavy, perturbation)

    def times(self, vector: Array) -> Array:
        weighted = self._weights * self._G.rmatvec(vector)
        return self._diagonal * vector + self._G.matvec(weighted)

    def preconditioned(self, vector: Array) -> Array:
        if self._heavy is None:
            return self._inverse_pivots * vector
        solve = self._heavy.factorization.solve
        if self._zeros is None:
            return solve(vector)
        return solve(self._xp.concat((vector, self._zeros), axis=-1))[..., : self._size]

    def close(self) -> None:
        if self._heavy is not None:
            self._heavy.factorization.close()

    def _renewed(self, last_work: float) -> _Heavy:
        """The heaviest columns now. A column weighs ``w_j sum_i g_ij^2 / M_ii``."""
        shares = self._backend.to_host(self._weights * self._squares.rmatvec(self._inverse_pivots))
        ranked = np.flatnonzero(self._lengths > 1)
        ranked = ranked[np.argsort(-shares[ranked])]
        least_work = STEPS_PER_PRECONDITIONER * self._plain_work
        most_flops = max(FACTOR_SHARE * last_work, least_work)
        if (old := self._heavy) is None:
            # The long columns end in a dense block, whose cost is known without an ordering.
            long_ones = np.cumsum(self._lengths[ranked[: self._size]] > LONG_COLUMN)
            count = int(np.count_nonzero(long_ones**3.0 / 3 <= most_flops))
            return self._within(most_flops, ranked[: max(count, 1)])
        count = old.count_of_columns
        more = min(math.ceil(self._growth * count), len(ranked))
        has_room = old.load < ROOM_TO_GROW or last_work > SLOW * least_work
        if has_room and more > (1 + NEGLIGIBLE_CHANGE) * count:
            if isinstance(grown := self._tried(most_flops, ranked[:more]), _Heavy):
                return grown
            self._growth **= 0.5
        if np.count_nonzero(old.is_light[ranked[:count]]) < NEGLIGIBLE_CHANGE * count:
            return old
        return self._within(most_flops, ranked[:count])

    def _within(self, most_flops: float, ranked: Indices) -> _Heavy:
        """As many of these columns, from the first on, as their factor may have."""
        while not isinstance(outcome := self._tried(most_flops, ranked), _Heavy):
            ranked = ranked[: max(int(len(ranked) / max(GROWTH, outcome**SHRINKING)), 1)]
        return outcome

    def _tried(self, most_flops: float, columns: Indices) -> _Heavy | float:
        """They take the place of the old ones, or else this is how many times too dear they are."""
        is_light = np.ones(len(self._lengths), bool)
        is_light[columns] = False
        is_long = self._lengths > LONG_COLUMN
        short, long = np.flatnonzero(~is_light & ~is_long), np.flatnonzero(~is_light & is_long)
        analysis = self._backend.analyse(self._structure(short, long))
        self._check_clock()
        # The dense block is quick to solve with.
        most_entries = self._size + MOST_FILL * self._columns.nnz + len(long) ** 2
        flops, nonzeros, *_ = analysis.cost
        load = max(flops / most_flops, nonzeros / most_entries)
        if load > 1.0 and len(columns) > 1:
            return float(load)
        self.close()
        factorization = analysis.finished().factorization(self._threads)
        return _Heavy(short, long, is_light, load, nonzeros, factorization)

    def _structure(self, short: Indices, long: Indices) -> SparseStructure:
        """G keeps an empty column, so that no back end meets an empty matrix."""
        G, kept = self._columns[:, short].tocsr(), self._columns[:, long]
        G.resize((self._size + len(long), len(short) + 1))
        coupling = block_array([[None, kept], [kept.T, None]], format="csr") if len(long) else None
        return SparseStructure(G, coupling, positives=self._size, is_used_once=True)

    def _factor(self, heavy: _Heavy, perturbation: Array) -> None:
        """The other columns add only to the diagonal."""
        xp, to_device = self._xp, self._backend.to_device
        light = xp.where(to_device(heavy.is_light), self._weights, 0.0)
        diagonal = self._diagonal + self._squares.matvec(light)
        kept = -1.0 / xp.take(self._weights, to_device(heavy.long))
        weights = xp.take(self._weights, to_device(np.append(heavy.short, 0)))
        heavy.factorization.factor(xp.concat((diagonal, kept)), weights, perturbation)
        self._zeros = xp.zeros_like(kept) if len(heavy.long) else None
        self.step_work = self._plain_work + 2 * ENTRY_WORK * heavy.nonzeros
