"""What is installed and which devices there are, in words."""

from collections.abc import Iterator
from importlib import import_module

from gpuipm.backends.cupy import libraries
from gpuipm.errors import BackendError

GIB = 2**30


def report() -> Iterator[str]:
    """A line for each library and device, as far as they can be used, and then why not."""
    try:
        cupy = libraries.loaded_cupy()
        runtime = cupy.cuda.runtime
        cuda = libraries.cuda_version(runtime.runtimeGetVersion())
        yield f"CuPy {cupy.__version__} for CUDA {cuda}"
        yield _sparse_line()
        count = libraries.device_count()
    except BackendError as error:
        yield f"cannot be used: {error}"
        return
    yield f"driver for CUDA {libraries.cuda_version(runtime.driverGetVersion())}"
    yield from map(_device_line, range(count))


def device_name(number: int) -> str:
    """The model and memory of a device."""
    properties = libraries.loaded_cupy().cuda.runtime.getDeviceProperties(number)
    return f"{properties['name'].decode()}, {properties['totalGlobalMem'] / GIB:.1f} GiB"


def _sparse_line() -> str:
    try:
        version = libraries.cudss_version()
    except BackendError as error:
        return f"sparse factors: gpuipm's own, on the host and the device; {error}"
    nvmath = import_module("nvmath").__version__
    line = f"sparse factors: cuDSS {version} through nvmath-python {nvmath}"
    fault = libraries.threading_layer().fault
    return f"{line}; orders in one thread only: {fault}" if fault else line


def _device_line(number: int) -> str:
    line = f"cupy:{number} is {device_name(number)}"
    try:
        libraries.usable_device(number)
    except BackendError as error:
        return f"{line}; cannot be used: {error}"
    return line
