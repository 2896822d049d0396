"""Find the cheapest form of a sparse model, with as few orderings as will tell."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Mask, Sparse
from gpuipm.backends.base import Analysis, Backend, Cost, SymbolicFactor
from gpuipm.kkt.candidates import (
    AugmentedCandidate,
    Candidate,
    ColumnCandidate,
    RowCandidate,
    SchurCandidate,
)

# An analysis costs about three iterations, so another form is analysed only if it promises
# this gain, and the best so far takes about half a millisecond or more.
PROMISING_GAIN = 2.0
NEGLIGIBLE_WORK = 1e7
# A form seldom saves on the factor unless it has this much less to assemble than the row
# equations. Such a one must promise more.
LEANER = 1.5
DOUBTFUL_GAIN = 3.0
# The augmented form has much the same graph as the row equations, if it has this share of that.
ALIKE = 0.9
# The column equations leave out the columns with one entry if those are this share of all, and so
# many that picking them out pays.
MANY_SINGLETONS, LEAST_SINGLETONS = 0.25, 200
# Up to this work in an iteration, a fifth of a second or so, a factor's sureness is worth its cost.
SURE_WORK = 1e10
# If one column fills this share of a matrix's rows, no ordering can save much of its factor.
NEARLY_ALL = 0.9


def candidates_for(
    A: Sparse, is_equality: Mask, penalty: float, allows_schur: bool
) -> list[Candidate]:
    """The row equations first."""
    lengths, slack_rows = np.bincount(A.indices, minlength=A.shape[1]), np.flatnonzero(~is_equality)
    rows = RowCandidate(A, slack_rows, lengths)
    columns: Candidate = ColumnCandidate(A, penalty if is_equality.any() else 1.0)
    least = max(MANY_SINGLETONS * len(lengths), LEAST_SINGLETONS)
    if allows_schur and least <= np.count_nonzero(lengths <= 1) < len(lengths):
        columns = SchurCandidate(A, slack_rows, lengths, penalty)
    augmented = AugmentedCandidate(A, slack_rows, lengths, penalty)
    candidates: list[Candidate] = [rows]
    if columns.size < LEANER * rows.size:
        candidates.append(columns)
    if len(augmented.kept) and augmented.products < ALIKE * rows.products:
        candidates.append(augmented)
    return candidates


def cheapest(
    backend: Backend, candidates: list[Candidate], check_clock: Callable[[], None], is_batch: bool
) -> tuple[Candidate, Analysis]:
    """Analyse the forms in order of promise, for as long as one might clearly beat the best."""
    rows, best, least_work = candidates[0], candidates[0], math.inf
    for candidate in sorted(candidates, key=Candidate.hoped_work):
        if least_work < math.inf and not _is_promising(candidate, rows, best, least_work):
            continue
        analysis = _analysis_of(backend, candidate, is_batch)
        check_clock()
        if (work := candidate.iteration_work(analysis.cost)) < least_work:
            best, chosen, least_work = candidate, analysis, work
    return best, chosen


def _is_promising(candidate: Candidate, rows: Candidate, best: Candidate, best_work: float) -> bool:
    hoped_work, is_dear = candidate.hoped_work(), best_work > SURE_WORK
    if is_dear and candidate.exceeds(best):
        return False
    # The row equations are the augmented system in a more constrained order, and add to its fill.
    # But unlike it, they can do without a dear factor.
    if candidate is rows and isinstance(best, AugmentedCandidate) and not is_dear:
        hoped_work += best_work / best.penalty
    is_leaner = candidate is rows or candidate.products < rows.products / LEANER
    gain = PROMISING_GAIN if is_leaner else DOUBTFUL_GAIN
    return best_work >= max(gain * hoped_work, NEGLIGIBLE_WORK)


def _analysis_of(backend: Backend, candidate: Candidate, is_batch: bool) -> Analysis:
    full = _FullAnalysis(backend, candidate, is_batch)
    if candidate.clique >= NEARLY_ALL * candidate.size and full.cost.flops > SURE_WORK:
        return full
    return backend.analyse(candidate.structure(), is_batch)


class _FullAnalysis(NamedTuple):
    """Of a matrix with hardly any zeros. Its huge graph is not built unless it is factored."""

    backend: Backend
    candidate: Candidate
    is_batch: bool

    @property
    def cost(self) -> Cost:
        return Cost.of_dense(self.candidate.size)

    def finished(self) -> SymbolicFactor:
        return self.backend.analyse(self.candidate.structure(), self.is_batch).finished()
