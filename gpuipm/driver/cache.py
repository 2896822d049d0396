"""What a solve learns of a sparse model, kept for the next solve for as long as it holds.

The cache compares matrices by their entries, with a copy of its own, so it cannot go stale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Floats, Mask, Sparse
from gpuipm.backends.base import Backend, KernelState
from gpuipm.kkt.choice import INSTABILITY_PENALTY, ChosenForm, choose_sparse
from gpuipm.model.matrix import Constraints, SparseConstraints
from gpuipm.model.model import Model
from gpuipm.presolve import Presolved, presolve
from gpuipm.scaling.equilibration import MatrixScales, Scaling, equilibration, matrix_scales

# Scales are powers of two, so costs and bounds that stay within this factor keep their scaling.
NEAR = 2.0
# Presolve takes about a tenth of a warm solve, and must be repeated for each. If it leaves more
# than this share of the rows, columns and nonzeros, the model is solved as it is.
MOST_LEFT = 0.9
# Kernels save a small solve a millisecond or two, so this many solves repay their loading.
MANY_SOLVES = 400


class _Scaled(NamedTuple):
    A: Sparse
    numbers: Floats  # the costs and bounds
    scaling: Scaling


class _Analysed(NamedTuple):
    A: Sparse
    setting: tuple[object, ...]  # all else that the form depends on
    form: ChosenForm


class Cache:
    """For one matrix, and one solve at a time. `close` releases what it holds on a device."""

    def __init__(self) -> None:
        self.declines_presolve = False  # since it removed too little, the last time that it ran
        self._warm_solves = 0
        self._given: SparseConstraints | None = None
        self._matrix_scales: tuple[Sparse, MatrixScales] | None = None
        self._scaled_matrix: tuple[MatrixScales, Sparse] | None = None
        self._scaled: _Scaled | None = None
        self._analysed: _Analysed | None = None

    def constraints(self, A: Constraints) -> Constraints:
        """The cache's own copy of the user's matrix. The other methods take only its models."""
        if not isinstance(A, SparseConstraints):
            return A
        if type(self._given) is not type(A) or not _is_equal(self._given.matrix, A.matrix):
            self._given = type(A)(A.matrix.copy())
        return self._given

    def repays_kernels(self, backend: Backend) -> bool:
        """Whether a warm solve should use them even for a small model. Call once for each."""
        self._warm_solves += 1
        least = KernelState.BUILT if self._warm_solves > MANY_SOLVES else KernelState.LOADED
        return backend.kernel_state() >= least

    def presolved(self, model: Model, check_clock: Callable[[], None]) -> Presolved:
        if self.declines_presolve and self._known_scaling(model) is not None:
            return Presolved(model)
        presolved = presolve(model, check_clock)
        self.declines_presolve = (
            presolved.model is not model
            and presolved.rays is None
            and _size(presolved.model.A) > MOST_LEFT * _size(model.A)
        )
        return Presolved(model) if self.declines_presolve else presolved

    def scaling(self, model: Model) -> Scaling:
        """That of a dense matrix costs no more to find again than the matrix to compare."""
        if not isinstance(model.A, SparseConstraints):
            return equilibration(model)
        if (scaling := self._known_scaling(model)) is not None:
            return scaling
        scaling = equilibration(model, known=self.matrix_scales(model.A))
        self._scaled = _Scaled(model.A.matrix, _numbers(model), scaling)
        return scaling

    def matrix_scales(self, A: Constraints) -> MatrixScales:
        """Of a sparse matrix."""
        if self._matrix_scales is None or not _is_equal(self._matrix_scales[0], A.matrix):
            self._matrix_scales = A.matrix, matrix_scales(A)
        return self._matrix_scales[1]

    def scaled_matrix(self, A: Constraints) -> Sparse:
        """By its `matrix_scales`."""
        scales = self.matrix_scales(A)
        if self._scaled_matrix is None or self._scaled_matrix[0] is not scales:
            self._scaled_matrix = scales, A.scaled(*scales).matrix
        return self._scaled_matrix[1]

    def chosen_form(
        self,
        backend: Backend,
        A: Sparse,
        is_equality: Mask,
        check_clock: Callable[[], None],
        is_batch: bool,
    ) -> ChosenForm:
        """`choose_sparse`, for a scaled matrix. New values in the old pattern keep the ordering."""
        is_compiled = backend.kernel_state() > KernelState.ABSENT
        setting = (backend.name, is_batch, is_equality.tobytes(), is_compiled)
        old = self._analysed
        if old is None or old.setting != setting or not _has_same_pattern(old.A, A):
            self._release()
        elif _is_same(old.A.data, A.data):
            return old.form
        ordering = self._analysed and self._analysed.form.ordering
        form = choose_sparse(
            backend, A, is_equality, INSTABILITY_PENALTY, check_clock, is_batch, earlier=ordering
        )
        if form.ordering is None:
            self._release()
            return form
        self._analysed = _Analysed(A, setting, form._replace(is_kept=True))
        return self._analysed.form

    def close(self) -> None:
        self._given = self._matrix_scales = self._scaled_matrix = self._scaled = None
        self._release()

    def _known_scaling(self, model: Model) -> Scaling | None:
        old, A = self._scaled, model.A
        if old and isinstance(A, SparseConstraints) and _is_equal(old.A, A.matrix):
            return old.scaling if _is_near(old.numbers, _numbers(model)) else None
        return None

    def _release(self) -> None:
        old, self._analysed = self._analysed, None
        if old is not None and old.form.ordering is not None:
            old.form.ordering.factor.close()


def _size(A: Constraints) -> int:
    return sum(A.shape) + int(A.matrix.nnz)


def _numbers(model: Model) -> Floats:
    vectors = (model.c, model.lower, model.upper, model.row_lower, model.row_upper)
    return np.concatenate(vectors, axis=-1)


def _is_near(old: Floats, new: Floats) -> bool:
    """Signs, zeros and infinities must be the same."""
    if old.shape != new.shape:
        return False
    ratios = new / old
    return bool(((new == old) | ((ratios > 1 / NEAR) & (ratios < NEAR))).all())


def _is_same(a: Floats, b: Floats) -> bool:
    return a is b or (a.shape == b.shape and not np.count_nonzero(a != b))


def _has_same_pattern(A: Sparse, B: Sparse) -> bool:
    return A.shape == B.shape and _is_same(A.indptr, B.indptr) and _is_same(A.indices, B.indices)


def _is_equal(A: Sparse, B: Sparse) -> bool:
    return A is B or (_has_same_pattern(A, B) and _is_same(A.data, B.data))
