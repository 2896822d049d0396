"""``cupy.ndarray``, which never mixes with NumPy's arrays or with those of another device."""

import ctypes
import math
import operator
import types
import weakref

import numpy as np

from tests.support.standins.machine import MACHINE, recorded
from tests.support.standins.runtime import Device, OutOfMemoryError, compile_once

_METHODS = "astype copy max min ravel reshape sum take"
_ARITHMETIC = "add and floordiv matmul mod mul or sub truediv xor"
_VIEWS = (
    *("ascontiguousarray", "astype", "broadcast_to", "diagonal", "expand_dims", "flip", "moveaxis"),
    *("ravel", "reshape", "squeeze", "swapaxes", "transpose"),
)
GRANULE = 512  # CuPy's pool rounds each request up to a multiple of this
# The arrays whose addresses were handed out, for the libraries that take addresses.
_ADDRESSED = weakref.WeakValueDictionary()


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None
    __hash__ = None
    _bytes = 0

    def __init__(self, values, device=None, base=None):
        self._values, self._base = values, base
        self._device = MACHINE.current if device is None else device
        if base is None:
            size = -(-values.nbytes // GRANULE) * GRANULE
            room = min(MACHINE.memory - MACHINE.outside_pool, MACHINE.pool_limit or math.inf)
            if MACHINE.allocated + size > room:
                raise OutOfMemoryError(size, MACHINE.allocated)
            self._bytes = size
            MACHINE.allocated += size
            MACHINE.note_peak()

    def __del__(self):
        MACHINE.allocated -= self._bytes

    shape = property(lambda self: self._values.shape)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    strides = property(lambda self: self._values.strides)
    itemsize = property(lambda self: self._values.itemsize)
    dtype = property(lambda self: self._values.dtype)
    flags = property(lambda self: self._values.flags)
    device = property(lambda self: Device(self._device))
    T = property(lambda self: ndarray(self._values.T, self._device, self))
    mT = property(lambda self: ndarray(self._values.mT, self._device, self))

    @property
    def data(self):
        address, owner = self._values.ctypes.data, self
        while owner._base is not None:
            owner = owner._base
        _ADDRESSED[address] = owner
        return types.SimpleNamespace(ptr=address)

    def __dlpack_device__(self):
        return 2, self._device  # kDLCUDA

    def __dlpack__(self, *, dl_device=None, copy=None, **keywords):
        """Only a copy can go to the host, and only on request."""
        if dl_device != (1, 0) or copy is False:
            raise BufferError("Unsupported device in DLTensor")
        return self.get().__dlpack__(**keywords)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use .get()")

    def __len__(self):
        return len(self._values)

    def get(self):
        MACHINE.reads.append(self.size)
        MACHINE.bytes_down += self._values.nbytes
        MACHINE.launches["read"] += 1
        return self._values.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __getitem__(self, key):
        values = np.asarray(self._values[_index(key)])
        if np.may_share_memory(values, self._values):
            return ndarray(values, self._device, self)
        parts = key if isinstance(key, tuple) else (key,)
        MACHINE.launches["take"] += any(isinstance(part, ndarray | np.ndarray) for part in parts)
        return ndarray(values, self._device)

    def __setitem__(self, key, value):
        MACHINE.launches["copy"] += 1
        unwrap(self)[_index(key)] = unwrap(value)


def at_address(address, dtype, count):
    """The entries there, for a library. They must lie within an array that is alive."""
    values = unwrap(_ADDRESSED[address])
    end = np.lib.array_utils.byte_bounds(values)[1]
    assert (values.dtype, address + count * values.itemsize <= end) == (dtype, True)
    return on_host(address, dtype, count)


def on_host(address, dtype, count):
    memory = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address)
    return np.frombuffer(memory, dtype)


def unwrap(value):
    """An operand of a kernel as NumPy takes it."""
    if isinstance(value, ndarray):
        if value._device != MACHINE.current:
            raise ValueError(
                f"The device where the array resides ({value._device}) is different from the "
                f"current device ({MACHINE.current})"
            )
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return type(value)(map(unwrap, value)) if type(value) in (list, tuple) else value


def kernel(function, launches=1, name=None):
    """A NumPy function as one on device arrays. Like a device, it warns of nothing.

    It counts as this many launches, unless it only gives a view.
    """
    name = name or function.__name__

    def launch(*arguments, **keywords):
        with np.errstate(all="ignore"):
            result = function(*unwrap(arguments), **{k: unwrap(v) for k, v in keywords.items()})
        if not isinstance(result, np.ndarray | np.generic):
            return result
        operands = (*arguments[:2], keywords.get("out"))
        owner = next((each for each in operands if _holds(each, result)), None)
        if launches and (owner is None or name not in _VIEWS):
            MACHINE.launches[name] += launches
            compile_once((name, *(getattr(each, "dtype", float) for each in arguments[:3])))
        if owner is None:
            return ndarray(np.asarray(result))
        return owner if result is owner._values else ndarray(result, base=owner)

    return launch


def _holds(operand, result):
    return isinstance(operand, ndarray) and (
        result is operand._values or np.may_share_memory(result, operand._values)
    )


def power(base, exponent):
    """CUDA's ``pow`` may miss by two ulps, even where the result is a power of two."""
    result = np.power(base, exponent)
    if result.dtype.kind != "f":
        return result
    return np.where(np.isfinite(result), np.nextafter(result, 0.0), result)


def _index(key):
    """A mask has to be counted before it can be applied, so it waits for the device."""
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, ndarray) and part.dtype == bool:
            MACHINE.reads.append(1)
    return key if isinstance(key, np.ndarray) else unwrap(key)


def _define_methods():
    for name in _METHODS.split():
        setattr(ndarray, name, recorded(f"cupy.ndarray.{name}", kernel(getattr(np.ndarray, name))))
    for name in "abs eq ge gt invert le lt ne neg".split():  # noqa: SIM905
        setattr(ndarray, f"__{name}__", kernel(getattr(operator, name)))
    for name in _ARITHMETIC.split():
        function = getattr(operator, f"__{name}__")
        setattr(ndarray, f"__{name}__", kernel(function))
        setattr(ndarray, f"__r{name}__", kernel(lambda a, b, f=function: f(b, a), name=name))
        setattr(ndarray, f"__i{name}__", kernel(getattr(operator, f"__i{name}__")))
    ndarray.__pow__, ndarray.__rpow__ = kernel(power), kernel(lambda a, b: power(b, a))


_define_methods()
