"""A sparse matrix is scaled, ordered and analysed once for a whole batch."""

from collections.abc import Callable
from typing import NamedTuple

from gpuipm.arrays import Mask
from gpuipm.backends.base import Backend
from gpuipm.driver.cache import Cache
from gpuipm.kkt.choice import INSTABILITY_PENALTY, ChosenForm, choose_sparse
from gpuipm.model.matrix import Constraints
from gpuipm.scaling.equilibration import MatrixScales, matrix_scales


class Shared(NamedTuple):
    scales: MatrixScales | None
    form: ChosenForm


def shared_analysis(
    A: Constraints,
    is_equality: Mask,
    backend: Backend,
    cache: Cache | None,
    check_clock: Callable[[], None],
    is_scaled: bool = True,
) -> Shared:
    """With a cache, A must be the cache's own copy."""
    if cache:
        scales = cache.matrix_scales(A) if is_scaled else None
        matrix = cache.scaled_matrix(A) if is_scaled else A.matrix
        return Shared(scales, cache.chosen_form(backend, matrix, is_equality, check_clock, True))
    scales = matrix_scales(A) if is_scaled else None
    matrix = (A.scaled(*scales) if scales else A).matrix
    form = choose_sparse(backend, matrix, is_equality, INSTABILITY_PENALTY, check_clock, True)
    return Shared(scales, form)
