"""The computational form: minimise ``cost . v`` over ``[A, -I] v = 0``, ``lower <= v <= upper``.

The *variables* v are the columns and then the *slacks*, which are the activities of the rows.
The reduced costs ``z = cost - [A, -I]' y`` therefore end with y itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gpuipm.arrays import Floats, Indices
from gpuipm.model.matrix import DenseConstraints, SparseConstraints
from gpuipm.model.model import Model, Solution
from gpuipm.scaling.equilibration import Scaling, matrix_scaling
from gpuipm.vertex.copies import transposed
from gpuipm.vertex.sparse import Lines


@dataclass(frozen=True)
class Form:
    """It is scaled by powers of two: the model's values are ``units * v``, exactly, and its
    reduced costs ``dual_units * z``.
    """

    model: Model  # scaled
    columns: Lines
    rows: Lines
    cost: Floats
    lower: Floats
    upper: Floats
    units: Floats
    dual_units: Floats

    @classmethod
    def of(cls, model: Model) -> Self:
        """From a model on the host."""
        scaling = _scaling(model)
        scaled, (m, n) = scaling.apply(model), model.A.shape
        rows, cost = _with_slacks(scaled.A.matrix), np.concatenate((scaled.c, np.zeros(m)))
        units = np.concatenate((scaling.x_units, scaling.row_units))
        vectors = (cost, scaled.all_lower, scaled.all_upper, units, scaling.objective / units)
        return cls(scaled, transposed(rows, n + m), rows, *vectors)

    @property
    def shape(self) -> tuple[int, int]:
        """Of A."""
        return self.model.A.shape

    def scaled(self, solution: Solution) -> tuple[Floats, Floats]:
        """v and z for a solution of the model."""
        A, n = self.model.A, self.shape[1]
        x, y = solution.x / self.units[:n], solution.y / self.dual_units[n:]
        return np.concatenate((x, A.matvec(x))), np.concatenate((A.reduced(self.model.c, y), y))

    def unscaled(self, v: Floats, z: Floats) -> Solution:
        n = self.shape[1]
        return Solution(v[:n] * self.units[:n], z[n:] * self.dual_units[n:])


def members_on_host(model: Model, members: Indices) -> Iterator[Model]:
    """Each of these members as a single model, with a sparse matrix and NumPy vectors."""
    A, to_host = model.A, model.A.backend.to_host
    if model.members is None and isinstance(A, SparseConstraints):
        yield from [model] * len(members)  # with the sums that it has cached
        return
    if isinstance(A, DenseConstraints) and A.matrix.ndim == 2:
        A = SparseConstraints(csr_array(to_host(A.matrix)))
    elif isinstance(A, DenseConstraints):
        A = DenseConstraints(SparseConstraints.backend, to_host(A.matrix))
    model = model.mapped(to_host, A)
    for alone in map(model.alone, members.tolist()):
        is_sparse = isinstance(alone.A, SparseConstraints)
        yield alone if is_sparse else replace(alone, A=SparseConstraints(csr_array(alone.A.matrix)))


def _scaling(model: Model) -> Scaling:
    """Costs must not scale the columns, since pivots are judged by their size.

    The median cost becomes the unit, so that a few huge ones cannot drown the rest.
    """
    scaling = matrix_scaling(model)
    costs = (model.c * scaling.x_units)[(model.c != 0) & (model.lower < model.upper)]
    typical = np.partition(abs(costs), len(costs) // 2)[len(costs) // 2] if len(costs) else 1.0
    return replace(scaling, objective=np.exp2(np.round(np.log2(typical))))


def _with_slacks(A: csr_array) -> Lines:
    """The rows of ``[A, -I]``."""
    (m, n), start = A.shape, A.indptr + np.arange(A.shape[0] + 1)
    indices, values = np.empty(start[-1], np.int64), np.full(start[-1], -1.0)
    is_of_A = np.ones(start[-1], bool)
    is_of_A[start[1:] - 1] = False
    indices[is_of_A], indices[~is_of_A], values[is_of_A] = A.indices, np.arange(n, n + m), A.data
    return Lines(start, start[1:], start[1:], indices, values)
