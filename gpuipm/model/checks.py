"""Turn what a user passes into checked float64 arrays. Every error names its argument."""

import math
import numbers
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from gpuipm.arrays import Array, Namespace, device_of, is_sparse, namespace_of
from gpuipm.backends import dlpack

# Other solvers and their files write an absent bound as 1e20 or 1e30.
INFINITE_BOUND = 1e20
# Indices get 32 bits up to this size, which leaves room for the slacks.
MOST_NARROW = 2**30
NO_BOUND = "use inf or -inf for no bound"


def checked_matrix(name: str, value: Any) -> Array:
    """A two-dimensional array, or a CSR matrix without duplicates or stored zeros."""
    if is_sparse(value := unframed(value)):
        return _checked_sparse(name, value)
    with device_of(value := _fit_for_float64(name, value)):
        matrix = real_array(name, value, *namespace_of(value))
        if matrix.ndim != 2:
            raise ValueError(f"{name} must have two dimensions, but has shape {matrix.shape}")
        require_finite(name, matrix)
    return matrix


def unframed(value: Any) -> Any:
    """A pandas DataFrame that leaves out its zeros as a sparse matrix; anything else as it is."""
    if not hasattr(type(value), "sparse") or getattr(value, "ndim", 0) != 2 or 0 in value.shape:
        return value
    # Any other fill value is an entry like the rest, and NaN must be refused.
    fills = (getattr(dtype, "fill_value", None) for dtype in getattr(value, "dtypes", [None]))
    is_zero = (isinstance(fill, numbers.Real | np.bool_) and fill == 0 for fill in fills)
    return value.sparse.to_coo() if all(is_zero) else value


def checked_vector(name: str, value: Any, like: Array, axis: int) -> Array:
    """A finite vector with an entry for each row (axis 0) or column (axis 1) of ``like``."""
    with device_of(like):
        vector = _broadcast(name, value, like, axis)
        require_finite(name, vector)
    return vector


def checked_bounds(name: str, value: Any, like: Array, axis: int) -> Array:
    """As `checked_vector`, but entries may be infinite, and those from 1e20 on become so."""
    with device_of(like):
        bounds = _broadcast(name, value, like, axis, NO_BOUND)
        require_numbers(name, bounds)
        return with_infinities(bounds)


def with_infinities(bounds: Array) -> Array:
    xp, _ = namespace_of(bounds)
    bounds = xp.where(bounds >= INFINITE_BOUND, math.inf, bounds)
    return xp.where(bounds <= -INFINITE_BOUND, -math.inf, bounds)


def checked_number(name: str, value: Any) -> float:
    """A finite real number."""
    value = _fit_for_float64(name, value)
    number = real_array(name, value, *namespace_of(value))
    if number.ndim != 0:
        raise ValueError(f"{name} must be a single number, but has shape {number.shape}")
    require_finite(name, number)
    return float(number)


def checked_flag(name: str, value: Any) -> bool:
    """True or False. Anything else is refused, because the text "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def checked_names(name: str, value: Any, count: int) -> tuple[str, ...] | None:
    """``count`` strings, or None."""
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a sequence of strings, not {value!r}")
    names = tuple(value)
    if len(names) != count:
        raise ValueError(f"{name} has {len(names)} names, but A calls for {count}")
    if set(map(type, names)) <= {str}:
        return names
    for index, entry in enumerate(names):
        if not isinstance(entry, str):
            raise TypeError(f"{name}[{index}] must be a string, not {entry!r}")
    return tuple(map(str, names))


def real_array(name: str, value: Any, xp: Namespace, device: Any, for_none: str = "") -> Array:
    """``value`` as float64 in the namespace ``xp``. It is copied only where it must be.

    ``for_none`` is the advice to give if an entry is None.
    """
    if xp is np and type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if xp is np and type(value) is float:
        return np.array(value)
    is_native = xp is not np and namespace_of(value)[0] is xp
    # DLPack refuses a tensor that needs a gradient, which would otherwise be lost in silence.
    is_native &= not getattr(value, "requires_grad", False)
    array = value if is_native else dlpack.adopted(name, value)
    source, _ = namespace_of(array)
    if source is np:
        array = _host_array(name, array, for_none)
        if xp is not np and array.ndim:  # PyTorch takes no read-only or reversed array
            array = np.require(array, requirements=("C", "W"))
    elif source is not xp:
        raise TypeError(f"{name} is a {type(value).__module__} array, but A is not: use one kind")
    if not source.isdtype(array.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"{name} must hold real numbers, but has dtype {array.dtype}")
    return xp.asarray(source.astype(array, source.float64, copy=False), device=device)


def require_finite(name: str, array: Array, is_batch: bool = False) -> None:
    """Raise at the first NaN or infinity."""
    xp, _ = namespace_of(array)
    if not _is_finite(array):
        _refuse_first(name, array, ~xp.isfinite(array), "it must be finite", is_batch)


def _is_finite(array: Array) -> bool:
    """The extremes tell without a large temporary array, or CuPy's slow-to-compile ``all``."""
    xp, _ = namespace_of(array)
    return not all(array.shape) or math.isfinite(float(xp.max(array)) * 0.0 + float(xp.min(array)))


def require_numbers(name: str, array: Array, is_batch: bool = False) -> None:
    """Raise at the first NaN."""
    xp, _ = namespace_of(array)
    if all(array.shape) and math.isnan(float(xp.max(array) if array.ndim else array)):
        _refuse_first(name, array, xp.isnan(array), NO_BOUND, is_batch)


def _fit_for_float64(name: str, value: Any) -> Any:
    """An array stays in its own library, unless that would round it, as JAX does by default."""
    if not dlpack.is_foreign(value) or dlpack.is_self_sufficient(value):
        return value
    return dlpack.adopted(name, value)


def _host_array(name: str, value: Any, for_none: str) -> Array:
    if is_sparse(value):
        raise TypeError(f"{name} must be dense; call .toarray() on it")
    if np.ma.is_masked(value):
        raise ValueError(f"{_entry(name, np.argwhere(value.mask)[0])} is masked; fill it first")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length") from None
    if array.dtype.kind == "c" and array.imag.any():
        where = tuple(np.argwhere(array.imag != 0)[0])
        raise TypeError(f"{_entry(name, where)} is {array[where]}, not a real number")
    if array.dtype.kind not in "OSU":
        return array
    for index, entry in np.ndenumerate(np.asarray(value, dtype=object)):
        if not isinstance(entry, numbers.Real | Decimal):
            advice = f"; {for_none}" if for_none and entry is None else ""
            raise TypeError(f"{_entry(name, index)} is {entry!r}, not a real number{advice}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64") from None


def _broadcast(name: str, value: Any, like: Array, axis: int, for_none: str = "") -> Array:
    xp, device = namespace_of(like)
    array = real_array(name, value, xp, device, for_none)
    length = like.shape[axis]
    if array.shape not in ((), (length,)):
        raise ValueError(
            f"{name} has shape {array.shape}, but A has {length} {('rows', 'columns')[axis]}: "
            f"expected a scalar or shape ({length},)"
        )
    return array * xp.ones(length, dtype=xp.float64, device=device)


def _checked_sparse(name: str, value: Any) -> Array:
    if value.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {value.shape}")
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but has dtype {value.dtype}")
    is_ready = type(value) is scipy.sparse.csr_array and value.dtype == np.float64
    matrix = value.copy() if is_ready else value.astype(np.float64, copy=True).tocsr()
    if scipy.sparse.issparse(matrix):
        matrix = matrix if is_ready else scipy.sparse.csr_array(matrix)
        try:
            # The compiled kernels trust these indices.
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
        if matrix.indices.itemsize > 4 and max(*matrix.shape, len(matrix.indices)) < MOST_NARROW:
            # As the kernels take them, so that no later stage needs a copy.
            matrix.indices = matrix.indices.astype(np.int32)
            matrix.indptr = matrix.indptr.astype(np.int32)
    matrix.sum_duplicates()
    xp, _ = namespace_of(matrix)
    if not _is_finite(matrix.data):
        entries = matrix.tocoo()
        first = _first_true(~xp.isfinite(entries.data))
        where = _entry(name, (int(entries.row[first]), int(entries.col[first])))
        raise ValueError(f"{where} is {float(entries.data[first])}; it must be finite")
    matrix.eliminate_zeros()
    return matrix


def _refuse_first(name: str, array: Array, is_bad: Array, advice: str, is_batch: bool) -> NoReturn:
    index = tuple(map(int, np.unravel_index(_first_true(is_bad), array.shape)))
    member = f" in member {index[0]}" if is_batch else ""
    raise ValueError(f"{_entry(name, index)} is {float(array[index])}{member}; {advice}")


def _first_true(mask: Array) -> int:
    xp, _ = namespace_of(mask)
    return int(xp.argmax(xp.astype(mask, xp.int8)))


def _entry(name: str, index: Iterable[int]) -> str:
    subscript = ", ".join(map(str, index))
    return f"{name}[{subscript}]" if subscript else name
