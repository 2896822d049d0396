"""Names for array types, and the namespace that an array belongs to."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import array_api_compat
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

# The array API standard publishes no static types, so these two say only what is meant.
Array: TypeAlias = Any
Namespace: TypeAlias = Any

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = csr_array

# The spacing of the float64 numbers above 1.
EPSILON = 2.0**-52


def is_sparse(matrix: object) -> bool:
    """Whether this is a sparse matrix of SciPy or CuPy."""
    return hasattr(type(matrix), "tocsr")


def namespace_of(array: object) -> tuple[Namespace, Any]:
    """The array API namespace and the device of a dense or sparse array; NumPy's for a list."""
    if type(array) is np.ndarray:
        return np, "cpu"
    has_data = is_sparse(array) and getattr(array, "format", None) in ("csr", "csc", "coo")
    values = array.data if has_data else array  # type: ignore[attr-defined]
    if isinstance(values, np.ndarray | np.generic) or not array_api_compat.is_array_api_obj(values):
        # NumPy 2 follows the standard, and its own functions are faster than their wrappers.
        return np, "cpu"
    return array_api_compat.array_namespace(values), array_api_compat.device(values)


def device_of(array: Array) -> AbstractContextManager[object]:
    """Makes the array's device the current one, for a library that computes only on that."""
    _, device = namespace_of(array)
    return device if hasattr(type(device), "__enter__") else nullcontext()


def quietly() -> AbstractContextManager[object]:
    """Makes NumPy, in this thread, overflow and divide by zero as silently as a device does."""
    return np.errstate(all="ignore")
