"""Find out whether CuPy, a device and cuDSS can be used, and if not, say what to do about it."""

import ctypes
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from gpuipm.errors import BackendError

INSTALL = (
    'pip install "gpuipm[cupy13]", or "gpuipm[cupy12]" for a CUDA 12 driver or a GPU before Turing'
)
# CuPy 14.2 has the sparse and Cholesky routines that this back end was written against.
LEAST_CUPY = (14, 2)
# The bindings of nvmath-python 1.1 are for this one. Earlier ones give wrong answers in a batch.
CUDSS_MAJOR = 1
# Importing these loads cuBLAS, cuSOLVER and cuSPARSE, which `import cupy` does not.
LINEAR_ALGEBRA = ("cupy.cublas", "cupyx.cusolver", "cupyx.cusparse", "cupyx.lapack")
# The values of cudaErrorInsufficientDriver and cudaErrorNoDevice.
INSUFFICIENT_DRIVER, NO_DEVICE = 35, 100


def loaded_cupy() -> ModuleType:
    """The module ``cupy``, if it is recent enough."""
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"cannot be imported ({error})"
        raise BackendError(f"CuPy {cause}; {INSTALL}") from error
    if tuple(map(int, cupy.__version__.split(".")[:2])) < LEAST_CUPY:
        least = ".".join(map(str, LEAST_CUPY))
        raise BackendError(f"CuPy {cupy.__version__} is older than {least}; {INSTALL}")
    return cupy


def device_count() -> int:
    """How many devices CUDA sees; a BackendError in place of 0."""
    runtime = loaded_cupy().cuda.runtime
    try:
        return int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"{_why_no_device(runtime, error.status)} ({error})") from error


def usable_device(number: int | None) -> int:
    """That device's number, or the current one's, once a kernel has run on it."""
    count, cupy = device_count(), loaded_cupy()
    if number is not None and number >= count:
        known = ", ".join(f"cupy:{each}" for each in range(count))
        raise BackendError(f"there is no device cupy:{number}; CUDA sees only {known}")
    try:
        for name in LINEAR_ALGEBRA:
            import_module(name)
    except ImportError as error:
        raise BackendError(f"a CUDA library is missing ({error}); {INSTALL}") from error
    # From here on, compiling is off the clock.
    import_module("gpuipm.backends.cupy.compiler")
    try:
        with cupy.cuda.Device(number) as device:
            float(cupy.ones(1).sum())
    except Exception as error:
        # A missing compiler or header, an unsupported GPU and a busy one share no error type.
        raise BackendError(f"CuPy cannot run a kernel on the GPU ({error}); {INSTALL}") from error
    return int(device.id)


def cudss_version() -> str:
    """Loads cuDSS. A BackendError says why it cannot be used."""
    try:
        bindings = import_module("nvmath.bindings.cudss")
        version = ".".join(str(bindings.get_property(part)) for part in range(3))
    except (ImportError, RuntimeError) as error:
        raise BackendError(f"cuDSS cannot be loaded ({error})") from error
    if not version.startswith(f"{CUDSS_MAJOR}."):
        raise BackendError(f"cuDSS has version {version}, not {CUDSS_MAJOR}")
    return version


def has_cudss() -> bool:
    try:
        return bool(cudss_version())
    except BackendError:
        return False


class ThreadingLayer(NamedTuple):
    """The library through which cuDSS orders a matrix in threads: its path, or why it has none."""

    path: str | None
    fault: str = ""
    library: ctypes.CDLL | None = None


def threading_layer() -> ThreadingLayer:
    """It needs OpenMP's library, which no wheel brings.

    Both stay loaded for good. The end of a cuDSS handle would otherwise unload them while OpenMP's
    threads still run, which kills the process.
    """
    cudss = import_module("cuda.pathfinder").load_nvidia_dynamic_lib("cudss").abs_path
    found = sorted(Path(cudss).parent.glob("*cudss_mtlayer_*")) if cudss else []
    return (
        _kept(str(found[0])) if found else ThreadingLayer(None, "its threading layer was not found")
    )


@cache
def _kept(path: str) -> ThreadingLayer:
    try:
        return ThreadingLayer(path, library=ctypes.CDLL(path))
    except OSError as error:
        return ThreadingLayer(None, f"{error}; install the package libgomp1 or libgomp")


def cuda_version(code: int) -> str:
    """CUDA writes 12.4 as 12040."""
    return f"{code // 1000}.{code % 1000 // 10}"


def _why_no_device(runtime: ModuleType, status: int) -> str:
    if status == NO_DEVICE:
        return "the NVIDIA driver sees no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES"
    if status != INSUFFICIENT_DRIVER:
        return "CUDA cannot start"
    # CUDA gives one error for an old driver and for none at all, whose version is 0.
    if not (driver := runtime.driverGetVersion()):
        return "no NVIDIA driver was found; install one, or use backend='numpy'"
    return (
        f"the NVIDIA driver supports CUDA {cuda_version(driver)}, too old for this CuPy; "
        f"update it, or {INSTALL}"
    )
