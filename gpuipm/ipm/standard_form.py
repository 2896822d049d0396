"""The standard form that the method works on, a point in it, and that point's residuals."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from gpuipm.arrays import Array, Indices
from gpuipm.backends.base import Backend, Matrix, Selection
from gpuipm.backends.space import Space, fused
from gpuipm.model.matrix import DenseConstraints
from gpuipm.model.model import Model, Solution

# Stands in D for a fixed variable, so that its steps round to nothing.
FIXED = 1e100
OF_EACH_MEMBER = ("c", "b", "h", "movable", "offset", "objective_unit", "x_origin")


class Point(NamedTuple):
    """An iterate."""

    v: Array  # the variables: the columns, then the activities of the inequality rows
    s: Array  # distance to each bound, positive
    y: Array  # dual of each row
    z: Array  # dual of each bound, positive


class Box(NamedTuple):
    """The bounds by variable, for the starts."""

    lower: Array
    upper: Array


class Residuals(NamedTuple):
    """What a point lacks of feasibility."""

    rows: Array  # b - A v
    bounds: Array  # h + s - B v
    dual: Array  # c - A'y - B'z, and 0 for a fixed variable


@dataclass(frozen=True)
class Masked(Matrix):
    """A matrix whose rows are zero where ``present`` is 0, which may differ between members."""

    matrix: Matrix
    present: Array

    def matvec(self, x: Array) -> Array:
        return self.present * self.matrix.matvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self.matrix.rmatvec(self.present * y)


@dataclass(frozen=True)
class StandardForm:
    """Minimise ``c'v + offset`` subject to ``A v = b``, ``B v - s = h`` and ``s >= 0``.

    The variables v are x and some of ``A x``, measured from the point within their bounds that is
    nearest to 0. Unlike a shift by the lower bounds, this loses no digits when a bound is far away.
    B has a row for each finite bound, with one entry: 1 for a lower bound and -1 for an upper.
    A fixed variable has none.
    """

    space: Space
    c: Array
    A: Matrix
    b: Array
    B: Matrix
    B_pattern: Matrix  # abs(B)
    h: Array
    movable: Array  # 1, and 0 for a fixed variable; a scalar if there is none
    offset: Array
    objective_unit: Array  # the gap is relative to this plus the size of the objective
    x_origin: Array

    @cached_property
    def fixed_diagonal(self) -> Array:
        return FIXED * (1.0 - self.movable)

    def residuals(self, point: Point) -> Residuals:
        return Residuals(
            rows=self.row_residuals(point.v),
            bounds=self.B.residual(self.h, point.v) + point.s,
            dual=self.B.reduced(self.reduced_costs(point.y), point.z) * self.movable,
        )

    def row_residuals(self, v: Array) -> Array:
        return self.A.residual(self.b, v)

    def reduced_costs(self, y: Array) -> Array:
        return self.A.reduced(self.c, y)

    def solution(self, point: Point, members: Indices) -> Solution:
        """The model's x and y, at a point of these members."""
        x = point.v[..., : self.x_origin.shape[-1]] + self.space.take(self.x_origin, members)
        return Solution(x, point.y)

    def of_members(self, members: Indices, space: Space, A: Matrix) -> "StandardForm":
        take, B, B_pattern = self.space.take, self.B, self.B_pattern
        if isinstance(B, Masked) and isinstance(B_pattern, Masked):
            present = take(B.present, members)
            B, B_pattern = Masked(B.matrix, present), Masked(B_pattern.matrix, present)
        own = {name: take(getattr(self, name), members) for name in OF_EACH_MEMBER}
        return StandardForm(space, A=A, B=B, B_pattern=B_pattern, **own)


def standard_form(
    backend: Backend, model: Model, A: Matrix, slack_rows: Array, objective_unit: Array
) -> tuple[StandardForm, Box]:
    """``A`` is the model's matrix with a column of -1 for each of the ``slack_rows``."""
    is_single_dense = model.members is None and isinstance(model.A, DenseConstraints)
    space, xp = backend.space(model.members, compiles=not is_single_dense), backend.xp
    model = model.mapped(backend.to_device, model.A)
    x_origin, box, movable, (c, b, offset) = _from_origin(space, model, A, slack_rows)
    B, B_pattern, h = _bound_rows(backend, space, box, movable, is_single_dense)
    form = StandardForm(
        space=space,
        c=c,
        A=A,
        b=b,
        B=B,
        B_pattern=B_pattern,
        h=h,
        movable=space.scalar(1.0) if space.all(movable) else xp.astype(movable, xp.float64),
        offset=offset,
        objective_unit=backend.to_device(objective_unit),
        x_origin=x_origin,
    )
    return form, box


def by_variable(space: Space, of_columns: Array, of_rows: Array, slack_rows: Array) -> Array:
    """A value for each variable of the standard form."""
    return space.xp.concat((of_columns, space.xp.take(of_rows, slack_rows, axis=-1)), axis=-1)


@fused
def _from_origin(
    space: Space, model: Model, A: Matrix, slack_rows: Array
) -> tuple[Array, Box, Array, tuple[Array, Array, Array]]:
    """The origin of x; the variables' bounds, and whether they differ; and c, b and the offset."""
    x_origin = space.clip(model.lower, 0.0, model.upper)
    row_origin = space.clip(model.row_lower, 0.0, model.row_upper)
    joined, no_rows = (
        partial(by_variable, space, slack_rows=slack_rows),
        space.xp.zeros_like(row_origin),
    )
    box = Box(
        joined(model.lower - x_origin, model.row_lower - row_origin),
        joined(model.upper - x_origin, model.row_upper - row_origin),
    )
    c, b = joined(model.c, no_rows), A.residual(row_origin, joined(x_origin, no_rows))
    return x_origin, box, box.lower < box.upper, (c, b, model.offset + space.dot(model.c, x_origin))


def _bound_rows(
    backend: Backend, space: Space, box: Box, movable: Array, is_single_dense: bool
) -> tuple[Matrix, Matrix, Array]:
    """B, abs(B) and h, with a row for each bound that some member has.

    Where a member lacks it, the row reads ``0 >= -1``. A model without bounds gets one such row,
    so that ``s . z`` exists.
    """
    xp, (*batch, width) = space.xp, box.lower.shape
    h = xp.concat((box.lower[..., None], -box.upper[..., None]), axis=-1)
    present = xp.isfinite(h) & movable[..., None]
    h, present = (xp.reshape(part, (*batch, 2 * width)) for part in (h, present))
    rows = space.flatnonzero(present)
    rows = rows if rows.shape[0] else xp.zeros(1, dtype=rows.dtype, device=backend.device)
    h, present = xp.take(h, rows, axis=-1), xp.take(present, rows, axis=-1)

    columns, signs = rows // 2, 1.0 - 2.0 * xp.astype(rows & 1, xp.float64)
    is_shared = space.all(present)
    is_diagonal = is_shared and rows.shape[0] == width and space.all(columns[1:] > columns[:-1])
    B, B_pattern = (
        backend.selection_matrix(Selection(columns, entries, width, is_diagonal), is_single_dense)
        for entries in (signs, abs(signs))
    )
    if is_shared:
        return B, B_pattern, h
    mask = xp.astype(present, xp.float64)
    return Masked(B, mask), Masked(B_pattern, mask), xp.where(present, h, -1.0)
