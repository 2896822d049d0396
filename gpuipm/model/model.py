"""A problem as the stages pass it on: a minimisation, or a batch of them.

In a batch every vector has a leading axis, over the *members*. Members are picked by their
numbers, which ascend and are on the host. A single model counts as member 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

from gpuipm.arrays import Array, Indices, namespace_of
from gpuipm.backends.space import Space
from gpuipm.model.matrix import Constraints, SparseConstraints

# The cached properties that some members of a batch inherit from all.
SIZES = ("row_sizes", "column_sizes")


class Solution(NamedTuple):
    """Values of the columns and duals of the rows; or a primal and a dual ray."""

    x: Array
    y: Array


# Undoes a change of a model, for a solution of some members or, if the flag is set, for their rays.
Restore: TypeAlias = Callable[[Solution, Indices, bool], Solution]


def unchanged(solution: Solution, members: Indices, is_ray: bool) -> Solution:
    """The `Restore` of no change."""
    return solution


def chained(*restores: Restore) -> Restore:
    """One `Restore` after another."""

    def restore(solution: Solution, members: Indices, is_ray: bool) -> Solution:
        for undo in restores:
            solution = undo(solution, members, is_ray)
        return solution

    return restore


@dataclass(frozen=True)
class Model:
    """Minimise ``c'x + offset`` over ``row_lower <= A x <= row_upper``, ``lower <= x <= upper``.

    The vectors are on ``A.backend``, and ``offset`` is a scalar of `space`.
    """

    c: Array
    A: Constraints
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    offset: Array

    @property
    def members(self) -> int | None:
        """The size of the batch; None for a single model."""
        return self.c.shape[0] if self.c.ndim == 2 else None

    @cached_property
    def space(self) -> Space:
        return self.A.backend.space(self.members, self.A.is_compiled or self.members is not None)

    @cached_property
    def abs_A(self) -> Constraints:
        return self.A.magnitudes()

    @cached_property
    def column_sizes(self) -> Array:
        """``sum_i abs(a_ij)``"""
        if isinstance(self.A, SparseConstraints):
            return self.space.shared(self.A.column_sizes)
        return self.abs_A.rmatvec(self.space.xp.ones_like(self.row_lower))

    @cached_property
    def row_sizes(self) -> Array:
        """``sum_j abs(a_ij)``"""
        if isinstance(self.A, SparseConstraints):
            return self.space.shared(self.A.row_sizes)
        return self.abs_A.matvec(self.space.xp.ones_like(self.c))

    @property
    def least_cost(self) -> Array:
        """The least magnitude that is not 0, or 1 if that is less."""
        space = self.space
        return space.smaller(space.min(space.xp.where(self.c == 0, 1.0, abs(self.c))), 1.0)

    @property
    def all_lower(self) -> Array:
        """The lower bounds of (x, A x)."""
        return self.space.xp.concat((self.lower, self.row_lower), axis=-1)

    @property
    def all_upper(self) -> Array:
        """The upper bounds of (x, A x)."""
        return self.space.xp.concat((self.upper, self.row_upper), axis=-1)

    @property
    def origin(self) -> Solution:
        """All zeros: what there is to return before the first iteration."""
        return Solution(*map(self.space.xp.zeros_like, (self.c, self.row_lower)))

    @property
    def always_equality(self) -> Array:
        """The rows that are equalities in every member."""
        is_equality = self.row_lower == self.row_upper
        return self.space.xp.all(is_equality, axis=0) if self.members else is_equality

    @property
    def crossed_bounds(self) -> Array:
        """Which of (x, A x) have no value within their bounds."""
        return are_crossed(self.all_lower, self.all_upper)

    def compiled(self) -> "Model":
        """See `SparseConstraints.compiled`."""
        if self.A.is_compiled or not isinstance(self.A, SparseConstraints):
            return self
        return replace(self, A=self.A.compiled())

    def of_members(self, members: Indices) -> "Model":
        if len(members) == (self.members or 1):
            return self
        take = partial(self.space.take, members=members)
        chosen, known = self.mapped(take, self.A.of_members(members)), vars(self)
        vars(chosen).update({name: take(known[name]) for name in SIZES if name in known})
        return chosen

    def alone(self, member: int) -> "Model":
        """One member as a single model."""
        if self.members is None:
            return self
        single = self.mapped(lambda part: part[member, ...], self.A.of_members(member))
        return replace(single, offset=single.offset[0])

    def mapped(self, function: Callable[[Array], Array], A: Constraints) -> "Model":
        """With another matrix, and the function applied to all else."""
        parts = (self.row_lower, self.row_upper, self.lower, self.upper, self.offset)
        return Model(function(self.c), A, *map(function, parts))


# Gives a model with the same answer and the way back from it, or None if it has nothing to change.
Reformulation: TypeAlias = Callable[[Model], tuple[Model, Restore] | None]


def reformulated(model: Model, steps: tuple[Reformulation, ...]) -> tuple[Model, Restore]:
    """After those of the steps that apply. If none does, it is the same model."""
    restore: Restore = unchanged
    for step in steps:
        if (changed := step(model)) is not None:
            model, restore = changed[0], chained(changed[1], restore)
    return model, restore


def are_crossed(lower: Array, upper: Array) -> Array:
    """Where no value lies within the bounds."""
    return (lower > upper) | (lower == math.inf) | (upper == -math.inf)


def recession(bounds: Array) -> Array:
    """The bounds that a ray must keep: 0 in place of each finite one."""
    xp, _ = namespace_of(bounds)
    return xp.where(xp.isfinite(bounds), 0.0, bounds)
