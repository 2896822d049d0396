"""Replace nearly dependent columns, or rows, by what is left of them beside the others.

A column of Unix times is parallel to a column of ones up to 1e-9, and no diagonal scaling helps
with that. Gram-Schmidt does what a statistician would: it centres the times. This works on one
model, in the array API.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from gpuipm.arrays import Array, Indices, Namespace
from gpuipm.model.matrix import Constraints
from gpuipm.model.model import Model, Restore, Solution

# Shorter columns are slacks, or bounds on a magnitude.
LEAST_ENTRIES = 3
# The longest columns are searched, as many as these flops allow: a fraction of a second.
MOST_FLOPS, MOST_COLUMNS = 5e7, 500
# A column is replaced if only this share of it is left beside the earlier ones. The Newton system
# suffers by the square of that.
DEPENDENT = 1e-2
# Below this share, what is left is rounding.
ROUNDING = 1e-14
# Multiplying by this splits a double into two halves whose products are exact (Dekker, 1971).
SPLITTER = 2.0**27 + 1


class _Change(NamedTuple):
    """The variables ``v[chosen] = T w`` give way to w, which come after the ``others``.

    ``A`` has their columns, and a last row ``T[k] w`` for each of the ``bounded`` chosen ones.
    """

    A: Constraints
    costs: Array
    T: Array
    chosen: Array
    others: Array
    bounded: Array

    def old_values(self, xp: Namespace, values: Array) -> Array:
        count = self.others.shape[0]
        values = xp.concat((values[:count], self.T @ values[count:]))
        return xp.take(values, xp.argsort(xp.concat((self.others, self.chosen))))


def with_orthogonal_columns(model: Model) -> tuple[Model, Restore] | None:
    """The new variables are free, and the bounds of the old ones become rows."""
    xp, (m, _) = model.space.xp, model.A.shape
    is_bounded = xp.isfinite(model.lower) | xp.isfinite(model.upper)
    change = _change_of_variables(model.A, model.c, model.lower < model.upper, is_bounded)
    if change is None:
        return None

    def restore(solution: Solution, members: Indices, is_ray: bool) -> Solution:
        return Solution(change.old_values(xp, solution.x), solution.y[:m])

    infinite = xp.full_like(change.costs, math.inf)
    changed = replace(
        model,
        c=xp.concat((xp.take(model.c, change.others), change.costs)),
        A=change.A,
        row_lower=xp.concat((model.row_lower, xp.take(model.lower, change.bounded))),
        row_upper=xp.concat((model.row_upper, xp.take(model.upper, change.bounded))),
        lower=xp.concat((xp.take(model.lower, change.others), -infinite)),
        upper=xp.concat((xp.take(model.upper, change.others), infinite)),
    )
    return changed, restore


def _change_of_variables(
    A: Constraints, costs: Array, is_movable: Array, is_bounded: Array
) -> _Change | None:
    """None if no columns are nearly dependent."""
    xp, space, (m, n) = A.backend.xp, A.backend.space(None), A.shape
    ones = xp.ones(m, dtype=xp.float64, device=A.backend.device)
    lengths = xp.where(is_movable, A.map(lambda xp, a: abs(xp.sign(a))).rmatvec(ones), 0.0)
    count = min(
        int(space.count(lengths >= LEAST_ENTRIES)), MOST_COLUMNS, math.isqrt(int(MOST_FLOPS / m))
    )
    order = xp.argsort(-lengths, stable=True)
    if count < 2 or (T := _gram_schmidt(xp, A.of_columns(order[:count]).dense())) is None:
        return None

    is_mixed = (T != 0) & (xp.eye(count, dtype=xp.float64, device=A.backend.device) == 0)
    places = space.flatnonzero(xp.any(is_mixed, axis=0) | xp.any(is_mixed, axis=1))
    chosen, T = xp.take(order, places), xp.take(xp.take(T, places, axis=0), places, axis=1)
    is_chosen = xp.any(xp.arange(n, device=A.backend.device)[:, None] == chosen, axis=1)
    others, places = space.flatnonzero(~is_chosen), space.flatnonzero(xp.take(is_bounded, chosen))

    old = xp.concat((A.of_columns(chosen).dense(), xp.take(costs, chosen)[None, :]))
    new = _exact_product(xp, old, T)
    zeros = xp.zeros((others.shape[0], places.shape[0]), dtype=xp.float64, device=A.backend.device)
    bounds = xp.concat((zeros, xp.take(T, places, axis=0).T))
    A = A.of_columns(others).with_columns(new[:m, :]).transposed().with_columns(bounds).transposed()
    return _Change(A, new[m, :], T, chosen, others, xp.take(chosen, places))


def _gram_schmidt(xp: Namespace, block: Array) -> Array | None:
    """A unit triangle T, for which ``block T`` has what is left of each `DEPENDENT` column."""
    # A row with one entry is a bound in disguise, and must not hide that the rest is parallel.
    is_shared = xp.sum(abs(xp.sign(block)), axis=1, keepdims=True) > 1
    rest, count = xp.where(is_shared, block, 0.0), block.shape[1]
    sizes = xp.sqrt(xp.sum(rest * rest, axis=0))
    T = identity = xp.eye(count, dtype=xp.float64, device=block.device)
    numbers = xp.arange(count, device=block.device)
    for k in range(count - 1):
        products = xp.sum(rest[:, k : k + 1] * rest, axis=0)
        if products[k] > (ROUNDING * sizes[k]) ** 2:
            shares = xp.where(numbers > k, products / products[k], 0.0)
            rest, T = rest - rest[:, k : k + 1] * shares, T - T[:, k : k + 1] * shares
    left = xp.sqrt(xp.sum(rest * rest, axis=0))
    if not xp.any((left < DEPENDENT * sizes) & (left > ROUNDING * sizes)):
        return None
    # A term that is no larger than what is left cancels nothing.
    matters = abs(T) * sizes[:, None] > xp.maximum(left, ROUNDING * sizes)
    return xp.where(matters & (left < DEPENDENT * sizes), T, identity)


def _exact_product(xp: Namespace, block: Array, T: Array) -> Array:
    """``block T`` as if in twice the precision (Ogita, Rump and Oishi, 2005).

    A column that is all `ROUNDING` becomes 0, and so does such an entry of the last row, the costs.
    """
    total = error = 0.0 * block
    for k in range(T.shape[0]):
        a, t = block[:, k : k + 1], T[k, :]
        (a1, a2), (t1, t2), product = _halves(a), _halves(t), a * t
        before, total = total, total + product
        added = total - before
        error = error + (before - (total - added)) + (product - added)
        error = error + (((a1 * t1 - product) + a1 * t2 + a2 * t1) + a2 * t2)
    total = total + error
    is_rounding = abs(total) <= ROUNDING * (abs(block) @ abs(T))
    return xp.where(is_rounding & xp.all(is_rounding[:-1, :], axis=0), 0.0, total)


def _halves(values: Array) -> tuple[Array, Array]:
    high = SPLITTER * values - (SPLITTER * values - values)
    return high, values - high
