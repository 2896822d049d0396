"""What the machine is, and how fast its GPU can compute and move data."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuipm
from gpuipm import backends
from gpuipm.backends.base import Backend
from gpuipm.backends.numpy.cores import default_threads

# The order of the matrix that is measured: 512 MiB, far beyond any cache.
ORDER = 8192
TURNS = 3


class Limits(NamedTuple):
    """Flops and bytes in a second, and the seconds of a read."""

    flops: float
    bandwidth: float
    upload: float
    download: float
    wait: float

    def __str__(self) -> str:
        return (
            f"Measured: {self.flops / 1e12:.3g} Tflop/s in float64 (dgemm); "
            f"{self.bandwidth / 1e9:,.0f} GB/s on the device (a copy, read plus written); "
            f"{self.upload / 1e9:.1f} GB/s up and {self.download / 1e9:.1f} GB/s down; "
            f"{1e6 * self.wait:.0f} microseconds to read a number."
        )


def description() -> str:
    """A BackendError says why there is no GPU."""
    from gpuipm.backends.cupy import inventory

    with running():
        libraries = "; ".join(inventory.report())
        return (
            f"GPU: {inventory.device_name(0)}. CPU: {_cpu_name()}, {default_threads()} threads.\n"
            f"gpuipm {gpuipm.__version__}, Python {platform.python_version()}; {libraries}."
        )


def measured_limits(scale: float) -> Limits:
    """On random numbers, since zeros can run faster."""
    (order,) = scaled(scale, ORDER)
    on_host = np.random.default_rng(0).random((order, order))
    with running() as gpu:
        A = gpu.to_device(on_host)
        return Limits(
            flops=2 * order**3 / best_seconds(gpu, lambda: A @ A),
            bandwidth=2 * on_host.nbytes / best_seconds(gpu, A.copy),
            upload=on_host.nbytes / best_seconds(gpu, lambda: gpu.to_device(on_host)),
            download=on_host.nbytes / best_seconds(gpu, A.get),
            wait=best_seconds(gpu, A[0, :1].get),
        )


@contextmanager
def running() -> Iterator[Backend]:
    gpu = backends.BACKENDS["cupy"](None)
    with gpu.running(None, 0.0):
        yield gpu


def best_seconds(gpu: Backend, work: Callable[[], object]) -> float:
    """Of a few turns, the first of which may compile."""
    return min(seconds_of(gpu, work) for _ in range(TURNS))


def seconds_of(gpu: Backend, work: Callable[[], object]) -> float:
    """Until the device is done too."""
    gpu.device.synchronize()
    began = time.perf_counter()
    work()
    gpu.device.synchronize()
    return time.perf_counter() - began


def scaled(scale: float, *sizes: int) -> list[int]:
    return [max(2, round(scale * size)) for size in sizes]


def _cpu_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())
