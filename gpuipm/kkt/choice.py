"""Choose the form of the Newton system by its estimated cost. This runs once for a run."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Mask, Sparse
from gpuipm.backends.base import Backend, Cost, Factorization, SymbolicFactor
from gpuipm.kkt.candidates import (
    ENTRY_WORK,
    VECTOR_WORK,
    Candidate,
    ColumnCandidate,
    SchurCandidate,
)
from gpuipm.kkt.comparison import SURE_WORK, candidates_for, cheapest
from gpuipm.kkt.forms import ColumnEquations, Form, RowEquations, WithSlacks
from gpuipm.kkt.inexact import inexact, typical_work
from gpuipm.kkt.system import StaticRegularisation
from gpuipm.model.matrix import Constraints, DenseConstraints, SparseConstraints
from gpuipm.model.model import Model
from gpuipm.model.storage import SMALL_DENSE_ENTRIES, dense_flops

# The row equations are the stablest form. Another may divide by the tiny pivot of an equality
# row or a free column before anything adds to it, so it must be this much cheaper.
INSTABILITY_PENALTY = 2.5
# Beside a dense block with this many times more rows than columns, no other form can be cheaper.
TALL_BLOCK = 4
# Static regularisation: next to none for the row equations, and for the others values that the
# system raises if rounding calls for it.
LEAST_D, LEAST_DELTA = 1e-15, 1e-28
SAFE_D, SAFE_DELTA = 1e-10, 1e-10
# A sparse factorization repairs a pivot that rounding made negative, so a perturbation of one ulp
# will do. Dense Cholesky just fails, so its diagonal must outweigh the rounding of a long sum.
SPARSE_PERTURBATION, DENSE_PERTURBATION = 2.3e-16, 4e-15
# The sparse perturbation is for pivots that sum up to this many terms. A longer sum's error grows
# as the root of their number, and a pivot that is positive only by that would ruin the factor.
SHORT_SUM = 16
# Slacks become columns of a dense matrix if that adds no more than this to a factorization, which
# is about what the calls for handling them apart would cost.
FEW_SLACK_FLOPS = 1e6
# The work, in one solve, of an entry of a dense matrix: two products, which wait for memory.
DENSE_ENTRY_WORK = 8.0


class Ordering(NamedTuple):
    """What holds for every matrix with the same pattern and the same equality rows."""

    candidate: int  # its place in `candidates_for`
    factor: SymbolicFactor


class ChosenForm(NamedTuple):
    """A chosen form, the rows that have a slack column in it, and what it will cost."""

    build: Callable[[Constraints, int], Form]  # from the matrix and a number of threads
    static: StaticRegularisation
    slack_rows: Array
    factor_work: float
    solve_work: float
    nonzeros: int  # of the factor, with the zeros of a dense block
    inexact_work: float = math.inf  # of a typical iteration, if it begins without a factor
    ordering: Ordering | None = None  # of a sparse factor
    is_kept: bool = False  # for a later solve, so that a run must not release the factor


def choose_form(
    backend: Backend,
    model: Model,
    penalty: float,
    is_careful: bool,
    check_clock: Callable[[], None],
) -> ChosenForm:
    """For a scaled model. Only the row equations are spared the ``penalty`` on their work."""
    A, is_equality, is_batch = model.A, model.always_equality, model.members is not None
    if isinstance(A, SparseConstraints):
        return choose_sparse(
            backend, A.matrix, is_equality, penalty, check_clock, is_batch, is_careful
        )
    return choose_dense(backend, A.shape, is_equality, penalty, is_batch)


def choose_dense(
    backend: Backend, shape: tuple[int, int], is_equality: Array, penalty: float, is_batch: bool
) -> ChosenForm:
    """The normal equations of the shorter side."""
    xp, (rows, columns) = backend.xp, shape
    slack_rows = backend.space(None).flatnonzero(~is_equality)
    slacks = slack_rows.shape[0]
    is_tall = columns * (penalty if slacks < rows else 1.0) < rows
    is_widened = not (is_batch or is_tall) and _is_cheap_to_widen(shape, slacks)
    # Beside a dense matrix, needless slacks cost less than picking the needed ones.
    has_all_slacks = is_tall or (slacks > 0 and not is_widened)
    slack_rows = xp.arange(rows, device=backend.device) if has_all_slacks else slack_rows

    def build(A: Constraints, threads: int) -> Form:
        assert isinstance(A, DenseConstraints)
        if is_widened:
            identity = xp.eye(rows, dtype=xp.float64, device=backend.device)
            A = A.with_columns(-xp.take(identity, slack_rows, axis=1))
        full = WithSlacks(xp, A.on(backend, is_batch), columns)
        cholesky = (A.transposed() if is_tall else A).cholesky(is_batch, threads)
        if is_tall:
            return ColumnEquations(full, cholesky)
        return RowEquations(full if has_all_slacks else full.A, cholesky)

    delta = LEAST_DELTA + SAFE_DELTA * xp.astype(is_equality & is_tall, xp.float64)
    static = StaticRegularisation(LEAST_D, delta, DENSE_PERTURBATION)
    return ChosenForm(build, static, slack_rows, *_dense_costs(shape))


def _dense_costs(shape: tuple[int, int]) -> tuple[float, float, int]:
    """The work of a factorization and of a solve, and the entries of the factor."""
    rows, columns = shape
    factor_work = dense_flops(shape) + ENTRY_WORK * rows * columns
    solve_work = DENSE_ENTRY_WORK * rows * columns + VECTOR_WORK * (rows + columns)
    return factor_work, solve_work, min(shape) ** 2


def _is_cheap_to_widen(shape: tuple[int, int], slacks: int) -> bool:
    rows, columns = shape
    return 0 < rows * rows * slacks <= FEW_SLACK_FLOPS and rows * columns <= SMALL_DENSE_ENTRIES


def choose_sparse(
    backend: Backend,
    A: Sparse,
    is_equality: Mask,
    penalty: float,
    check_clock: Callable[[], None],
    is_batch: bool = False,
    is_careful: bool = False,
    earlier: Ordering | None = None,
) -> ChosenForm:
    """The cheapest form. Conjugate gradients solve it if its factor is dear, or cannot fit.

    A run that ``is_careful`` takes a factor if one fits, and never the Schur complement, whose
    condition is the square of the kept columns'.
    """
    candidates = candidates_for(A, is_equality, penalty, allows_schur=not is_careful)

    def by_factor(best: Candidate, factor: SymbolicFactor) -> ChosenForm:
        form = _sparse_form(backend, best, is_equality, factor.cost, factor.factorization)
        return form._replace(ordering=Ordering(candidates.index(best), factor))

    if earlier is not None:
        best = candidates[earlier.candidate]
        return by_factor(best, earlier.factor.with_values(best.structure()))
    if not is_batch and (block := _dense_block(candidates)) is not None:
        return _dense_block_form(backend, block, is_equality)
    try:
        best, analysis = cheapest(backend, candidates, check_clock, is_batch)
        cost = analysis.cost
        work = best.iteration_work(cost) / (best.penalty * cost.speed_up)
        may_be_inexact = work > SURE_WORK and best.is_definite and not (is_batch or is_careful)
        if not may_be_inexact or work <= (inexact_work := typical_work(G := best.structure().G)):
            return by_factor(best, analysis.finished())
        factorization = inexact(backend, G, analysis, work, check_clock)
    except MemoryError:
        if is_batch:
            raise
        definite = (candidate for candidate in candidates if candidate.is_definite)
        best = min(definite, key=lambda candidate: candidate.penalty * candidate.size)
        inexact_work = typical_work(G := best.structure().G)
        cost = Cost(flops=inexact_work, nonzeros=A.nnz)
        factorization = inexact(backend, G, None, math.inf, check_clock)
    form = _sparse_form(backend, best, is_equality, cost, factorization)
    return form._replace(inexact_work=inexact_work)


def _sparse_form(
    backend: Backend,
    candidate: Candidate,
    is_equality: Mask,
    cost: Cost,
    factorization: Callable[[int], Factorization],
) -> ChosenForm:
    former = candidate.former(backend)

    def build(_: Constraints, threads: int) -> Form:
        return former(factorization(threads))

    static = _sparse_regularisation(backend, candidate, is_equality, _sparse_perturbation(cost))
    slack_rows = backend.to_device(candidate.slack_rows)
    entries = max(cost.nonzeros, cost.dense_order**2)
    return ChosenForm(build, static, slack_rows, *candidate.work(cost), entries)


def _dense_block(candidates: list[Candidate]) -> SchurCandidate | None:
    """A tall dense block beside columns with one entry needs no ordering: its factor is dense."""
    for each in candidates:
        if isinstance(each, SchurCandidate) and each.has_dense_block:
            return each if TALL_BLOCK * each.size <= each.A.shape[0] else None
    return None


def _dense_block_form(backend: Backend, candidate: SchurCandidate, is_equality: Mask) -> ChosenForm:
    block = DenseConstraints(backend, backend.to_device(candidate.dense_block()))
    former = candidate.former(backend, block.on(backend))

    def build(_: Constraints, threads: int) -> Form:
        return former(block.transposed().cholesky(False, threads))

    # The dense perturbation would swamp nearly dependent columns. If this one fails, it is raised.
    perturbation = _sparse_perturbation(Cost.of_dense(candidate.size))
    static = _sparse_regularisation(backend, candidate, is_equality, perturbation)
    slack_rows = backend.to_device(candidate.slack_rows)
    return ChosenForm(build, static, slack_rows, *_dense_costs(block.shape))


def _sparse_perturbation(cost: Cost) -> float:
    terms = cost.flops / max(cost.nonzeros, 1)
    return SPARSE_PERTURBATION * math.sqrt(max(terms / SHORT_SUM, 1.0))


def _sparse_regularisation(
    backend: Backend, candidate: Candidate, is_equality: Mask, perturbation: float
) -> StaticRegularisation:
    is_pivot = (is_equality & isinstance(candidate, ColumnCandidate)) | (len(candidate.kept) > 0)
    delta = backend.to_device(np.where(is_pivot, SAFE_DELTA, LEAST_DELTA))
    if not len(candidate.kept):
        return StaticRegularisation(LEAST_D, delta, perturbation)
    D = np.full(candidate.A.shape[1] + len(candidate.slack_rows), LEAST_D)
    D[candidate.kept] = SAFE_D
    return StaticRegularisation(backend.to_device(D), delta, perturbation)
