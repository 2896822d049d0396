"""The dense normal equations of one problem."""

from functools import reduce
from itertools import pairwise
from operator import iadd

import numpy as np
from scipy.linalg import blas, lapack

from gpuipm.arrays import Array, Floats
from gpuipm.backends.numpy import thread_pool
from gpuipm.backends.numpy.dense import column_major
from gpuipm.backends.numpy.memory import require_memory
from gpuipm.backends.numpy.threads import is_blas_threaded
from gpuipm.backends.space import library_call

# A slab of G with about this many entries stays in cache between its weighting and its product,
# and takes long enough to be worth handing to a thread.
SLAB_ENTRIES = 2**17
# With fewer rows than this, OpenBLAS forms the product no faster in threads than alone.
FLAT_ROWS = 200
# With more rows a slab still has this many columns, so that adding its product costs little.
LEAST_SLAB_COLUMNS = 512
# The slabs are dealt to this many sums at most, which are then added.
MOST_SUMS = 8


class DenseCholesky:
    """``L L' = diag(diagonal) + G diag(weights) G'``; see `gpuipm.backends.base.Factorization`."""

    def __init__(self, G: Floats) -> None:
        require_memory(self._working_bytes(G) + 8 * len(G) ** 2, "the dense factorization")
        self._G = G
        self._factor: Array = np.zeros((len(G), len(G)), order="F")
        self._diagonal: Array = np.einsum("ii->i", self._factor)
        self._weighted: Floats | None = None

    def factor(self, diagonal: Floats, weights: Floats, perturbation: float) -> None:
        self._form_product(np.sqrt(weights))
        self._diagonal += diagonal
        self._diagonal *= 1.0 + perturbation
        _, failed_at = lapack.dpotrf(self._factor, lower=1, clean=0, overwrite_a=1)
        if failed_at:
            self._diagonal[:] = np.nan

    @library_call
    def solve(self, rhs: Floats) -> Array:
        half = blas.dtrsv(self._factor, rhs, lower=1)
        return blas.dtrsv(self._factor, half, lower=1, trans=1, overwrite_x=1)

    def close(self) -> None:
        self._factor = self._diagonal = self._weighted = None

    @classmethod
    def _working_bytes(cls, G: Floats) -> int:
        return G.nbytes

    def _form_product(self, roots: Floats) -> None:
        self._weighted = np.multiply(self._G, roots, out=self._weighted)
        stored, transposed = column_major(self._weighted)
        blas.dsyrk(1.0, stored, c=self._factor, trans=transposed, lower=1, overwrite_c=1)


class FlatCholesky(DenseCholesky):
    """For a long G whose product BLAS would not share among threads.

    Our own threads take it in slabs of columns. Their products are added in one fixed order.
    """

    def __init__(self, G: Floats, threads: int) -> None:
        super().__init__(G)
        count = self._count_of_sums(G)
        edges = [G.shape[1] * k // count for k in range(count + 1)]
        self._parts = [thread_pool.Task(*span) for span in pairwise(edges)]
        self._threads = min(threads, count)

    @staticmethod
    def suits(G: Floats) -> bool:
        is_long = G.shape[1] > 2 * max(_slab_columns(G), len(G))
        return is_long and (len(G) < FLAT_ROWS or not is_blas_threaded())

    @classmethod
    def _working_bytes(cls, G: Floats) -> int:
        return 8 * cls._count_of_sums(G) * len(G) * (2 * len(G) + _slab_columns(G))

    @staticmethod
    def _count_of_sums(G: Floats) -> int:
        """Even, and so few that together they are smaller than G."""
        return min(G.shape[1] // max(_slab_columns(G), len(G)) // 2 * 2, MOST_SUMS)

    def _form_product(self, roots: Floats) -> None:
        sums, width = {}, _slab_columns(self._G)

        def multiply(start: int, stop: int, _: int) -> None:
            # NumPy's product lets go of the GIL, and its handling of errors is set for each thread.
            with np.errstate(all="ignore"):
                slabs = (slice(k, min(k + width, stop)) for k in range(start, stop, width))
                weighted = (self._G[:, slab] * roots[slab] for slab in slabs)
                sums[start] = reduce(iadd, (each @ each.T for each in weighted))

        thread_pool.execute(self._parts, multiply, self._threads)
        self._factor.T[...] = reduce(iadd, (sums[part.start] for part in self._parts))


def _slab_columns(G: Floats) -> int:
    return max(SLAB_ENTRIES // len(G), LEAST_SLAB_COLUMNS)
