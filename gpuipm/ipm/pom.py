"""The number pom of Stojković and Stanimirović, their start from it, and ours."""

import math

from gpuipm.arrays import Array, Namespace, device_of, is_sparse, namespace_of, quietly
from gpuipm.backends.space import fused
from gpuipm.ipm.standard_form import Box, Point, StandardForm
from gpuipm.model import checks
from gpuipm.model.model import Model

# A row's sum below this share of its terms is what rounding left of zero.
CANCELLED = 1e-14
# Our divisor is at least this share of the row's terms, so that near-cancellation cannot blow up.
LEAST_DIVISOR = 0.1
# In the scaled model, a bound farther from 0 than this is no place to start from.
DISTANT = 1e3


def pom(A: Array, b: Array, algorithm: int = 2) -> Array:
    """The common value of x and s at the start of ``min c'x, A x = b, x >= 0``.

    Algorithm 1 of Stojković and Stanimirović gives the largest ``abs(b_i) / abs(sum_j a_ij)``
    over the rows whose sum is not zero, or 1 if that is not positive. Algorithm 2 gives the
    same, but at least 1. A sum that is only the rounding of its terms counts as zero.

    The result is a scalar on the device of ``A``.
    """
    if isinstance(algorithm, bool) or algorithm not in (1, 2):
        raise ValueError(f"algorithm must be 1 or 2, not {algorithm!r}")
    with device_of(A), quietly():
        A = checks.checked_matrix("A", A)
        return _pom(A, checks.checked_vector("b", b, A, axis=0), algorithm)


def _pom(A: Array, b: Array, algorithm: int) -> Array:
    xp, device = namespace_of(A)
    if is_sparse(A):
        ones = xp.ones(A.shape[1], dtype=xp.float64, device=device)
        return largest_ratio(xp, b, A @ ones, abs(A) @ ones, algorithm)
    return largest_ratio(xp, b, xp.sum(A, axis=1), xp.sum(xp.abs(A), axis=1), algorithm)


def pom_of_model(model: Model, algorithm: int) -> Array:
    """`pom` of the model in the paper's form, which is not built; a scalar of the model's space.

    There, each variable is measured from its lower bound, or else down from its upper bound; a
    free one is the difference of two; an inequality row has a slack; and two finite bounds add
    the row ``x + w = upper - lower``.
    """
    xp, n, lower, upper = model.space.xp, model.A.shape[1], model.all_lower, model.all_upper
    base = xp.where(xp.isfinite(lower), lower, xp.where(xp.isfinite(upper), upper, 0.0))
    movable = xp.astype(lower < upper, xp.float64)
    signs = xp.where(xp.isfinite(lower), movable, xp.where(xp.isfinite(upper), -movable, 0.0))
    widths, twos = xp.where(xp.isfinite(upper - lower), upper - lower, 0.0), xp.full_like(base, 2.0)
    b = xp.concat((base[..., n:] - model.A.matvec(base[..., :n]), widths), axis=-1)
    sums = xp.concat((model.A.matvec(signs[..., :n]) - signs[..., n:], twos), axis=-1)
    sizes = model.abs_A.matvec(abs(signs[..., :n])) + abs(signs[..., n:])
    ratio = largest_ratio(xp, b, sums, xp.concat((sizes, twos), axis=-1), algorithm)
    return ratio[..., None] if model.members else ratio


def largest_ratio(xp: Namespace, b: Array, sums: Array, sizes: Array, algorithm: int) -> Array:
    """The paper's pom, from each row's right-hand side, sum, and sum of magnitudes."""
    divisors = xp.where(xp.abs(sums) > CANCELLED * sizes, xp.abs(sums), math.inf)
    ratios = xp.abs(b) / divisors
    largest = xp.max(ratios, axis=-1) if ratios.shape[-1] else xp.sum(ratios, axis=-1)
    return xp.maximum(xp.where(largest > 0.0, largest, 1.0), 1.0 if algorithm == 2 else 0.0)


def paper_start(form: StandardForm, box: Box, primal: Array, dual: Array) -> Point:
    """``x = s = pom`` and ``y = 0`` in the paper's form.

    ``primal`` and ``dual`` hold pom in the scaled units of each variable and of its dual.
    """
    xp = form.space.xp
    from_upper = xp.where(xp.isfinite(box.upper), box.upper - primal, 0.0)
    v = xp.where(xp.isfinite(box.lower), box.lower + primal, from_upper) * form.movable
    s, z = form.B_pattern.matvec(primal), form.B_pattern.matvec(dual)
    return Point(v, xp.where(s > 0.0, s, 1.0), xp.zeros_like(form.b), xp.where(z > 0.0, z, 1.0))


@fused
def pom_start(form: StandardForm, box: Box, row_sizes: Array, reach: float) -> tuple[Point, Array]:
    """Our start, and its pom. Like the paper's, it takes one pass over A.

    Every variable is pom inside its bounds, or midway between them. The duals take their scale
    from c, where the typical size is 1, and not from b. They make all products ``s z`` equal to
    pom, so the point is perfectly centred. Both the distances and the duals are multiplied by
    ``reach``.
    """
    space, xp = form.space, form.space.xp
    rises, falls = box.lower > -DISTANT, box.upper < DISTANT
    signs = xp.where(rises, form.movable, xp.where(falls, -form.movable, 0.0))
    divisors = xp.maximum(abs(form.A.matvec(signs)), LEAST_DIVISOR * row_sizes)
    pom = xp.maximum(space.max(abs(form.b) / xp.where(divisors > 0.0, divisors, math.inf)), 1.0)
    margin = xp.minimum((box.upper - box.lower) / 2, reach * pom)
    v = space.clip(xp.zeros_like(margin), box.lower + margin, box.upper - margin)
    s = form.B.matvec(v) - form.h
    return Point(v, s, xp.zeros_like(form.b), reach * reach * pom / s), pom
