"""What a back end supplies: everything the solver needs that the array API lacks.

Vectors lie along the last axis. An axis before it runs over the members of a batch. A matrix is
then either shared by all members or, if dense, stacked along a leading axis of its own. With a
shared matrix, the number of members may change from one factorization to the next.
"""

from abc import abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from gpuipm.arrays import Array, Namespace, Sparse
from gpuipm.backends.space import Space

# From this share of nonzeros on, BLAS on the whole matrix beats skipping the zeros.
DENSE_SHARE = 0.25


class Work(NamedTuple):
    """What is known of a solve before it begins, for all members together."""

    flops: float  # of one factorization
    nonzeros: float
    stored: int  # the nonzeros of a shared matrix count once
    is_dense: bool
    members: int
    member_entries: float  # of one member's matrix, as it is stored


class KernelState(IntEnum):
    ABSENT = 0
    BUILT = 1
    LOADED = 2  # in this process


class Matrix:
    """A matrix on the device, known by its products. As an ABC it would slow ``isinstance``."""

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """``A x``"""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """``A' y``"""

    def residual(self, b: Array, x: Array) -> Array:
        """``b - A x`` in a new array, perhaps in one pass. b must have the shape of ``A x``."""
        return b - self.matvec(x)

    def reduced(self, c: Array, y: Array) -> Array:
        """``c - A' y``, likewise."""
        return c - self.rmatvec(y)


class Selection(NamedTuple):
    """A matrix with one entry in each row: ``signs[i]`` in column ``columns[i]``.

    The columns ascend, and none occurs more than twice.
    """

    columns: Array
    signs: Array
    width: int
    is_diagonal: bool = False  # known to be so


class Factorization(Protocol):
    """Factors of ``M = diag(diagonal) + G diag(weights) G' + coupling`` for changing vectors.

    A numerical failure raises nothing: `solve` then returns garbage, and the caller
    finds that out from its residual.
    """

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        """Assemble M, multiply its diagonal by ``1 + perturbation``, and factor it."""

    def solve(self, rhs: Array) -> Array:
        """``M^-1 rhs``, in a new array."""

    def close(self) -> None:
        """Release the factor now, without waiting for the garbage collector."""


@dataclass(frozen=True)
class SparseStructure:
    """The constant parts of a sparse M (see `Factorization`), on the host.

    M is quasi-definite: positive in its first ``positives`` rows and negative in the rest.
    ``coupling`` is symmetric with an empty diagonal.
    """

    G: Sparse
    coupling: Sparse | None
    positives: int
    is_used_once: bool = False  # so that a long search for an ordering would not pay


class Cost(NamedTuple):
    """The work of one factorization, in floating-point operations, and the size of its factor."""

    flops: float
    nonzeros: int
    speed_up: float = 1.0  # how many times quicker than the CPU the back end does that work
    dense_order: int = 0  # of a block of the factor that is stored with all its zeros

    @classmethod
    def of_dense(cls, size: int) -> "Cost":
        return cls(size**3 / 3, size * (size + 1) // 2)


class SymbolicFactor(Protocol):
    """All that the factorizations of a `SparseStructure` share."""

    @property
    def cost(self) -> Cost: ...

    def factorization(self, threads: int) -> Factorization: ...

    def with_values(self, structure: SparseStructure) -> "SymbolicFactor":
        """For other numbers in the same pattern, in the same order."""

    def close(self) -> None:
        """Release what its factorizations share on a device."""


class Analysis(Protocol):
    """A quick fill-reducing ordering of a `SparseStructure`, to compare it with others."""

    @property
    def cost(self) -> Cost:
        """What a factorization in this order would take."""

    def finished(self) -> SymbolicFactor:
        """Search longer for an ordering if that is likely to pay, and settle on one."""


class Backend(Protocol):
    """An array namespace on one device, with sparse products and factorizations."""

    name: str
    xp: Namespace
    device: Any

    def to_device(self, array: Array) -> Array:
        """A NumPy array, or an array of this back end, on this device."""

    def to_host(self, array: Array) -> Array:
        """An array of this back end as a NumPy array."""

    def running(self, threads: int | None, dense_flops: float) -> AbstractContextManager[int]:
        """The settings under which to solve. Gives the number of CPU threads to use.

        ``dense_flops`` is the work of one factorization of a dense model, and 0 for a sparse one.
        """

    def space(self, members: int | None, compiles: bool = False) -> Space:
        """The reductions for a batch of this size, or with None for a single problem.

        One that ``compiles`` its fused formulas is faster, once that is done. A GPU's always does.
        """

    def dense_matrix(self, matrix: Array, is_batch: bool = False) -> Matrix:
        """Products with a matrix, or a stack of them, that is on this device."""

    def magnitudes(self, matrix: Array) -> Matrix:
        """The same with ``abs(matrix)``, which need not be stored."""

    def sparse_matrix(self, matrix: Sparse, transpose: Sparse | None = None) -> Matrix:
        """Products on this device with a matrix from the host. Its transpose may speed them up."""

    def selection_matrix(self, selection: Selection, is_single_dense: bool) -> Matrix:
        """Products with the matrix of the bounds. One dense model must not wait for a compiler."""

    def dense_cholesky(self, G: Array, is_batch: bool, threads: int) -> Factorization:
        """For a positive definite M without coupling, and a dense G on this device."""

    def analyse(self, structure: SparseStructure, is_batch: bool = False) -> Analysis:
        """The first step towards a sparse factorization."""

    def kernel_state(self) -> KernelState:
        """Of the kernels that a small sparse model would do without."""

    def expect_batch(self, members: int, sparse: SymbolicFactor | None) -> None:
        """Before its first chunk, which alone would not show that compiling pays."""

    def chunk_members(self, shape: tuple[int, ...], sparse_factor: int | None) -> int:
        """How many members to solve together, given the shape of their matrix or stack.

        ``sparse_factor`` is the number of entries in a member's factor, unless that is dense.
        """
