"""How fast the current device and the host should be. No rate here was measured on a GPU."""

from typing import NamedTuple, Self

import cupy

CORE_FLOPS = 2.5e10
# A sparse factorization on the CPU gains little from more cores than this.
MOST_SPARSE_CORES = 8


class Peak(NamedTuple):
    """A device's nominal rates, in a second."""

    flops: float  # in float64, which many cards compute at 1/32 or 1/64 of the rate of float32
    bytes: float

    @classmethod
    def of_device(cls) -> Self:
        device = cupy.cuda.Device()
        attributes = device.attributes  # its clock rates are in kHz
        lanes = 64 if device.compute_capability in ("60", "70", "72", "75", "80") else 128
        flops = 2 * lanes * attributes["MultiProcessorCount"] * 1e3 * attributes["ClockRate"]
        bits = 2 * attributes["GlobalMemoryBusWidth"] * 1e3 * attributes["MemoryClockRate"]
        return cls(flops / attributes["SingleToDoublePrecisionPerfRatio"], bits / 8)


def host_flops(threads: int, is_dense: bool) -> float:
    """The rate of a factorization on the CPU."""
    return CORE_FLOPS * (threads if is_dense else min(threads, MOST_SPARSE_CORES))
