"""The user's own arrays, for one problem or a batch, and the models that are made of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpuipm import backends
from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends import dlpack
from gpuipm.backends.base import Backend
from gpuipm.backends.space import Space
from gpuipm.model import checks
from gpuipm.model.matrix import Constraints, SparseConstraints
from gpuipm.model.model import Model
from gpuipm.model.names import Names
from gpuipm.model.precision import Epsilons
from gpuipm.model.storage import constraints_of, factors_densely

# The axis of A that each vector runs along.
AXES = {"c": 1, "row_lower": 0, "row_upper": 0, "lower": 1, "upper": 1}
# Costs that differ more than this need their columns scaled down, which a batch does only with a
# dense factor. So its small matrix keeps that.
PENALTY_RATIO = 1e10


@dataclass(frozen=True)
class Data:
    """``vectors`` are checked, in the order of `AXES`. In a batch they may still broadcast.

    Arrays of a library without a back end are replaced by views in NumPy or CuPy.
    """

    A: Array
    vectors: tuple[Array, ...]
    maximize: bool
    offset: float = 0.0
    names: Names = Names()  # noqa: RUF009  (immutable)
    members: int | None = None
    epsilons: Epsilons = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "A", dlpack.adopted("A", self.A))
        object.__setattr__(self, "vectors", tuple(map(dlpack.adopted, AXES, self.vectors)))

    @cached_property
    def home(self) -> Backend:
        """The back end that the arrays belong to, and that results return to."""
        return backends.home_of(self.A)

    @cached_property
    def equality_rows(self) -> Mask:
        """On the host: the rows that are equalities in every member."""
        row_lower, row_upper = map(self.home.to_host, self.vectors[1:3])
        if not (rows := self.A.shape[-2]):
            return np.ones(1, bool)  # the row that such a model gets
        is_equal = row_lower == row_upper
        return np.full(rows, is_equal.all(axis=0) if is_equal.ndim == 2 else is_equal)

    @cached_property
    def _has_penalties(self) -> bool:
        sizes = abs(self.home.to_host(self.vectors[0]))
        least = sizes.max(initial=0.0) / PENALTY_RATIO
        return bool(np.count_nonzero(sizes[sizes < least]))

    @property
    def sense(self) -> float:
        """The sign that makes the objective one to minimise."""
        return -1.0 if self.maximize else 1.0

    def of_members(self, members: Indices) -> Self:
        """Some members of data on the host."""
        if self.members is None or len(members) == self.members:
            return self
        vectors = tuple(vector[members] if vector.ndim == 2 else vector for vector in self.vectors)
        A = self.A[members] if self.A.ndim == 3 else self.A
        return replace(self, A=A, vectors=vectors, members=len(members))

    def shared_matrix(self, backend: Backend) -> Constraints | None:
        """None for a stack, which is moved only as its members are needed."""
        if self.A.ndim == 3:
            return None
        if self.members is not None and backend.name == self.home.name == "numpy":
            return self._matrix_of_host_batch
        return self._matrix_for(backend)

    def model(self, backend: Backend, shared: Constraints | None, members: Indices) -> Model:
        """The model of these members, which are consecutive."""
        chosen = slice(int(members[0]), int(members[-1]) + 1)
        A = shared or constraints_of(backend, self.home, self.A[chosen, ...])
        count = None if self.members is None else len(members)
        space = A.backend.space(count)

        def part(name: str, vector: Array) -> Array:
            axis = AXES[name]
            shape = (A.shape[axis],) if count is None else (count, A.shape[axis])
            if self.A.shape[axis - 2] == 0:
                return np.zeros(shape)
            if count is None:
                return backends.moved(vector, self.home, A.backend)
            own = vector[chosen, ...] if vector.ndim == 2 else vector
            own = backends.moved(own, self.home, A.backend)
            own = own if name == "c" else checks.with_infinities(own)
            return own if own.shape == shape else _for_all(A.backend, space, own, shape[-1])

        c, row_lower, row_upper, lower, upper = map(part, AXES, self.vectors)
        offset = space.scalar(self.sense * self.offset)
        return Model(-c if self.maximize else c, A, row_lower, row_upper, lower, upper, offset)

    @cached_property
    def _matrix_of_host_batch(self) -> Constraints:
        return self._matrix_for(self.home)

    def _matrix_for(self, backend: Backend) -> Constraints:
        A = constraints_of(backend, self.home, self.A)
        loads_kernels = self.members is not None and backend.device == "cpu"
        if not (loads_kernels and isinstance(A, SparseConstraints)):
            return A
        return A if factors_densely(A) and self._has_penalties else A.compiled()


def _for_all(backend: Backend, space: Space, vector: Array, length: int) -> Array:
    """The members may share its entries, but a kernel needs those of one member side by side."""
    if vector.shape[-1:] != (length,):
        vector = vector * backend.xp.ones(length, dtype=vector.dtype, device=backend.device)
    return vector if vector.ndim == 2 else space.shared(vector)
