"""``cupy.cuda``: devices, the driver and memory."""

import contextlib
import sys
import types

from tests.support.standins.machine import MACHINE


class CUDARuntimeError(RuntimeError):
    __module__ = "cupy_backends.cuda.api.runtime"

    def __init__(self, status):
        names = {35: "InsufficientDriver", 100: "NoDevice", 101: "InvalidDevice"}
        super().__init__(f"cudaError{names.get(status, 'Unknown')}")
        self.status = status


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"

    def __init__(self, size, total):
        super().__init__(
            f"Out of memory allocating {size:,} bytes (allocated so far: {total:,} bytes)."
        )


class Device:
    """Any number can be named. Only using it fails."""

    def __init__(self, device=None):
        self.id = MACHINE.current if device is None else getattr(device, "id", device)
        self._outer = []

    def __enter__(self):
        if self.id >= _device_count():
            raise CUDARuntimeError(101)
        self._outer.append(MACHINE.current)
        MACHINE.current = self.id
        return self

    def __exit__(self, *_):
        MACHINE.current = self._outer.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    compute_capability = "90"

    @property
    def attributes(self):
        """Those of an H100."""
        return {
            "ClockRate": 1_980_000,
            "GlobalMemoryBusWidth": 5120,
            "MemoryClockRate": 2_619_000,
            "MultiProcessorCount": 132,
            "SingleToDoublePrecisionPerfRatio": MACHINE.float64_ratio,
        }

    def synchronize(self):
        MACHINE.reads.append(1)


def compile_once(key):
    if not MACHINE.has_compiler:
        raise RuntimeError("CuPy failed to load libnvrtc.so.13")
    if key not in MACHINE.compiled:
        MACHINE.compiled.add(key)
        sys.modules["cupy.cuda.compiler"]._compile_using_nvrtc_no_warning(key)


class MemoryPool:
    def free_all_blocks(self):
        MACHINE.pooled = MACHINE.allocated

    def free_bytes(self):
        return MACHINE.pooled - MACHINE.allocated

    def used_bytes(self):
        return MACHINE.allocated

    def get_limit(self):
        return MACHINE.pool_limit


def _memory_info():
    return MACHINE.memory - MACHINE.pooled - MACHINE.outside_pool, MACHINE.memory


def _device_count():
    if MACHINE.driver < 13000:
        raise CUDARuntimeError(35)
    if MACHINE.devices == 0:
        raise CUDARuntimeError(100)
    return MACHINE.devices


@contextlib.contextmanager
def _errstate(*, linalg):
    outer, MACHINE.linalg_errors = MACHINE.linalg_errors, linalg
    try:
        yield
    finally:
        MACHINE.linalg_errors = outer


NAMES = {
    "cupy.__version__": "14.2.0",
    "cupy.cuda.Device": Device,
    "cupy.cuda.MemoryPool": MemoryPool,
    "cupy.cuda.compiler._compile_using_nvrtc_no_warning": lambda key: MACHINE.on_compile(key),
    "cupy.cuda.get_current_stream": lambda: types.SimpleNamespace(ptr=0),
    "cupy.cuda.device.Device": Device,
    "cupy.cuda.memory.OutOfMemoryError": OutOfMemoryError,
    "cupy.cuda.runtime.CUDARuntimeError": CUDARuntimeError,
    "cupy.cuda.runtime.driverGetVersion": lambda: MACHINE.driver,
    "cupy.cuda.runtime.getDeviceCount": _device_count,
    "cupy.cuda.runtime.getDeviceProperties": lambda device: {
        "name": b"Stand-in",
        "totalGlobalMem": MACHINE.memory,
    },
    "cupy.cuda.runtime.memGetInfo": _memory_info,
    "cupy.cuda.runtime.runtimeGetVersion": lambda: 13020,
    "cupy.get_default_memory_pool": lambda: MemoryPool(),
    "cupyx.errstate": _errstate,
}
