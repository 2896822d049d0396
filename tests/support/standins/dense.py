"""The functions of ``cupy``, ``cupy.cublas`` and ``cupyx.lapack``."""

import math
import types

import numpy as np
from scipy.linalg import lapack

from tests.support.standins.array import at_address, kernel, ndarray, power, unwrap
from tests.support.standins.machine import MACHINE

_TYPES = """bool_ complex64 complex128 dtype float32 float64 int8 int16 int32 int64 integer intp nan
    uint8 uint16 uint32 uint64 complexfloating floating"""
# What CuPy has under NumPy's name, and does without waiting for the device.
_ELEMENTWISE = """abs add arccos arccosh arcsin arcsinh arctan arctan2 arctanh ceil conj copysign
    divide equal exp floor greater invert isfinite isinf isnan ldexp left_shift less log log1p log2
    logical_and logical_not logical_or maximum minimum multiply negative not_equal reciprocal
    right_shift rint sign signbit sqrt square subtract"""
_OF_AN_ARRAY = """all any argmax argmin ascontiguousarray broadcast_to count_nonzero cumsum diagonal
    dot expand_dims flip full_like matmul mean moveaxis ones_like prod reshape roll round
    searchsorted squeeze swapaxes take take_along_axis tile transpose tril triu zeros_like"""
PANEL = 64  # potrf's workspace is assumed to be this many columns
UPPER = 1  # CUBLAS_FILL_MODE_UPPER
LEGACY_STREAM = 1  # DLPack's number for CUDA's default stream
_CREATION = "arange eye full ones zeros"


def _require_arrays(*operands):
    for operand in operands:
        if not isinstance(operand, ndarray):
            raise TypeError(f"Unsupported type {type(operand)}")


def _elementwise(function):
    """An operand may be a number, but not a list."""

    def call(*operands, **keywords):
        _require_arrays(*(operand for operand in operands if not np.isscalar(operand)))
        return kernel(function)(*operands, **keywords)

    return call


def _of_an_array(function, waits=False):
    """CuPy calls a method of the first argument, which therefore cannot be a number."""

    def call(a, *arguments, **keywords):
        _require_arrays(a)
        if waits:
            MACHINE.reads.append(1)
        return kernel(function)(a, *arguments, **keywords)

    return call


def _joining(function):
    def call(arrays, axis=0):
        _require_arrays(*arrays)
        return kernel(function)(arrays, axis=axis)

    return call


def _sorting(function):
    """CuPy has no ``stable``, and Thrust, which sorts for it, waits for the device."""
    return _of_an_array(lambda a, axis=-1, kind=None: function(a, axis, kind), waits=True)


def _asarray(a, dtype=None):
    if not isinstance(a, ndarray):
        values = np.array(a, dtype=dtype)
        MACHINE.uploads.append(values.size)
        MACHINE.launches["upload"] += 1
        MACHINE.pinned = max(MACHINE.pinned, 1 << (values.nbytes - 1).bit_length())
        return ndarray(values)
    if a.device.id != MACHINE.current:
        a = ndarray(a._values.copy(order="K"))
    return a if dtype is None else a.astype(dtype, copy=False)


def _from_dlpack(array):
    """A view of a foreign array on the current device, whose stream is made to wait for it."""
    if array.__dlpack_device__() != (2, MACHINE.current):
        raise BufferError("the array is not on the current CUDA device")
    capsule = array.__dlpack__(stream=LEGACY_STREAM, max_version=(1, 0))
    exported = types.SimpleNamespace(__dlpack__=lambda **_: capsule)
    return ndarray(np.from_dlpack(exported))


def _where(condition, x, y):
    return _elementwise(np.where)(condition.astype(bool, copy=False), x, y)


def _reduction(function):
    """CuPy has neither ``initial`` nor ``where``."""
    return _of_an_array(lambda a, axis=None, keepdims=False: function(a, axis, keepdims=keepdims))


def _cholesky(a):
    """A failure raises nothing, and leaves a finite factor with a positive diagonal."""
    factors = np.empty(a.shape)
    # For a while there is the copy that is factored, with a workspace or, in a batch, its triangle.
    ndarray(np.empty(a.size + (a.size if a.ndim > 2 else _dpotrf_workspace(0, UPPER, len(a)))))
    for member in np.ndindex(a.shape[:-2]):
        factors[member], failed_at = lapack.dpotrf(a[member], lower=1)
        if failed_at and MACHINE.linalg_errors == "raise":
            raise np.linalg.LinAlgError("Error reported by potrf in cuSOLVER")
        if failed_at or MACHINE.spoils_factors:
            factors[member] = np.tri(a.shape[-1])
    return factors


def _dpotrf_workspace(handle, uplo, n, *_):
    return min(n, PANEL) * n


def _dpotrf(handle, uplo, n, address, ld, workspace, size, status):
    """Likewise, in place. The other triangle stays as it is."""
    assert (uplo, ld, size) == (UPPER, n, _dpotrf_workspace(handle, uplo, n))
    MACHINE.launches["potrf"] += 1
    a = at_address(address, np.float64, n * n).reshape(n, n)
    at_address(workspace, np.float64, size)[:] = math.nan
    L, at_address(status, np.int32, 1)[0] = lapack.dpotrf(a, lower=1)
    is_spoilt = at_address(status, np.int32, 1)[0] or MACHINE.spoils_factors
    np.copyto(a, 1.0 if is_spoilt else L, where=np.tri(n, dtype=bool))


def _potrs(L, b, lower):
    """Overwrites b, and does not broadcast."""
    assert b.shape == L.shape[:-1], "Batch dimension of L and b do not match"
    for member in np.ndindex(L.shape[:-2]):
        b[member], _ = lapack.dpotrs(L[member], b[member], lower=lower)
    return b


def _syrk(trans, a, out, beta, lower):
    """Writes one triangle. The real one mistakes or copies other layouts than these."""
    assert (trans, a.ndim) == ("N", 2)
    assert a.flags.c_contiguous
    assert out.flags.c_contiguous
    triangle = np.tri(len(a), dtype=bool)
    np.copyto(out, a @ a.T + beta * out, where=triangle if lower else triangle.T)
    return out


def _uninitialised(shape, dtype=float):
    return np.full(shape, math.nan if np.dtype(dtype).kind == "f" else 99, dtype)


def _never_called(*arguments):
    raise NotImplementedError(f"array-api-compat only imports this; given {unwrap(arguments)}")


NAMES = {
    **{f"cupy.{name}": getattr(np, name) for name in _TYPES.split()},
    **{f"cupy.{name}": _elementwise(getattr(np, name)) for name in _ELEMENTWISE.split()},
    **{f"cupy.{name}": _of_an_array(getattr(np, name)) for name in _OF_AN_ARRAY.split()},
    **{f"cupy.{name}": kernel(getattr(np, name)) for name in _CREATION.split()},
    **{f"cupy.{name}": _joining(getattr(np, name)) for name in ("concatenate", "stack")},
    **{f"cupy.{name}": _sorting(getattr(np, name)) for name in ("argsort", "sort")},
    **{f"cupy.{name}": _reduction(getattr(np, name)) for name in ("max", "min", "sum")},
    "cupy.asarray": _asarray,
    "cupy.asnumpy": lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a),
    "cupy.cublas.syrk": kernel(_syrk),
    "cupy.cuda.cublas.CUBLAS_FILL_MODE_UPPER": UPPER,
    "cupy.cuda.cusolver.dpotrf": _dpotrf,
    "cupy.cuda.cusolver.dpotrf_bufferSize": _dpotrf_workspace,
    "cupy.cuda.device.get_cusolver_handle": lambda: 1,
    "cupy.empty": kernel(_uninitialised, launches=0),
    "cupy.flatnonzero": _of_an_array(np.flatnonzero, waits=True),
    "cupy.fft.fft": _never_called,
    "cupy.from_dlpack": _from_dlpack,
    "cupy.isdtype": lambda dtype, kind: np.isdtype(dtype, kind),
    "cupy.issubdtype": lambda dtype, kind: np.issubdtype(dtype, kind),
    "cupy.linalg.cholesky": kernel(_cholesky, launches=3),
    "cupy.linalg.lstsq": _never_called,
    "cupy.ndarray": ndarray,
    "cupy.power": _elementwise(power),
    "cupy.where": _where,
    "cupyx.cusolver.check_availability": lambda name: True,
    "cupyx.lapack.potrs": lambda L, b, lower: kernel(_potrs, 3 if L.ndim > 2 else 1)(L, b, lower),
}
