"""The functions of ``cupy``, ``cupy.cublas`` and ``cupyx.lapack``."""

import math
import types

import numpy as np
from scipy.linalg import lapack

from tests.support.standins.array import kernel, ndarray, power, unwrap
from tests.support.standins.machine import MACHINE

_TYPES = """bool_ complex64 complex128 dtype float32 float64 int8 int16 int32 int64 integer intp nan
    uint8 uint16 uint32 uint64 complexfloating floating"""
# What CuPy has under NumPy's name, and does without waiting for the device.
_ELEMENTWISE = """abs add arccos arccosh arcsin arcsinh arctan arctan2 arctanh ceil conj copysign
    divide equal exp floor greater invert isfinite isinf isnan ldexp left_shift less log log1p log2
    logical_and logical_not logical_or maximum minimum multiply negative not_equal reciprocal
    right_shift rint sign signbit sqrt square subtract"""
_OF_AN_ARRAY = """argmax argmin ascontiguousarray broadcast_to count_nonzero cumsum diagonal
    dot expand_dims flip full_like matmul mean moveaxis ones_like prod reshape roll round
    searchsorted squeeze swapaxes take take_along_axis tile transpose tril triu zeros_like"""
CUB_LENGTH = 128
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
        MACHINE.bytes_up += values.nbytes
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


def _logical(function):
    """Along a long, contiguous axis, CuPy takes seconds to compile this reduction, with CUB."""

    def reduce(a, axis=None, keepdims=False):
        is_along_last = axis in (-1, a.ndim - 1) and a.ndim > 0
        length = a.size if axis is None else a.shape[-1] if is_along_last else 0
        MACHINE.slow_reductions += length >= CUB_LENGTH
        return function(a, axis, keepdims=keepdims)

    return _of_an_array(reduce)


def _potrs(L, b, lower):
    """Overwrites b, and does not broadcast."""
    assert L.flags.c_contiguous, "it would be copied"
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
    **{f"cupy.{name}": _logical(getattr(np, name)) for name in ("all", "any")},
    "cupy.asarray": _asarray,
    "cupy.asnumpy": lambda a: a.get() if isinstance(a, ndarray) else np.asarray(a),
    "cupy.cublas.syrk": kernel(_syrk),
    "cupy.empty": kernel(_uninitialised, launches=0),
    "cupy.flatnonzero": _of_an_array(np.flatnonzero, waits=True),
    "cupy.fft.fft": _never_called,
    "cupy.from_dlpack": _from_dlpack,
    "cupy.isdtype": lambda dtype, kind: np.isdtype(dtype, kind),
    "cupy.issubdtype": lambda dtype, kind: np.issubdtype(dtype, kind),
    "cupy.linalg.cholesky": _never_called,
    "cupy.linalg.lstsq": _never_called,
    "cupy.ndarray": ndarray,
    "cupy.power": _elementwise(power),
    "cupy.where": _where,
    "cupyx.cusolver.check_availability": lambda name: True,
    "cupyx.cusparse.check_availability": lambda name: True,
    "cupyx.lapack.potrs": lambda L, b, lower: kernel(_potrs, 3 if L.ndim > 2 else 1)(L, b, lower),
}
