"""Whether "auto" should take the current device. No rate here was measured on a GPU."""

from gpuipm.backends.base import Work
from gpuipm.backends.cupy import compiler, failures, libraries
from gpuipm.backends.cupy.memory import BYTES_PER_VALUE, free_bytes
from gpuipm.backends.cupy.rates import Peak, host_flops
from gpuipm.backends.numpy.cores import default_threads

ITERATIONS = 20
# The share of its peak that a device reaches in a dense factorization, and in a sparse one.
DENSE_EFFICIENCY, SPARSE_EFFICIENCY = 0.5, 0.2
# Without cuDSS, the subtrees of a sparse factor leave the host about this share of its time.
SUBTREES_SHARE = 0.25
ITERATION_SECONDS = 2e-3  # for its launches
# What the host does in any case, for each nonzero. It checks and copies a dense matrix; it
# presolves, scales, orders and verifies a sparse model.
DENSE_HOST_SECONDS, SPARSE_HOST_SECONDS = 4e-9, 1e-6
# The forecast is rough, so the device must promise to be this much faster.
LEAST_SPEED_UP = 1.5
# A solve holds up to this many numbers on the device for each entry of its matrix. A sparse one
# has its indices, its transpose and the vectors, and can do without its factor.
DENSE_COPIES, SPARSE_COPIES = 3, 30

_forgone_seconds = 0.0


def is_worthwhile(work: Work) -> bool:
    """If kernels must first be compiled, the solves of this process must together repay that."""
    global _forgone_seconds
    with failures.reported("cupy"):
        on_cpu, on_gpu = _seconds(work)
        if on_cpu < LEAST_SPEED_UP * on_gpu:
            return False
        _forgone_seconds += on_cpu - on_gpu
        is_repaid = compiler.is_cache_warm() or _forgone_seconds > compiler.COMPILING_SECONDS
        # Last, since asking for the free memory starts CUDA, which takes a second or so.
        copies = DENSE_COPIES if work.is_dense else SPARSE_COPIES
        return is_repaid and copies * BYTES_PER_VALUE * work.member_entries <= free_bytes()


def _seconds(work: Work) -> tuple[float, float]:
    """Of the solve on the CPU, and on the GPU."""
    on_cpu = ITERATIONS * work.flops / host_flops(default_threads(), work.is_dense)
    if work.is_dense:
        host, efficiency = DENSE_HOST_SECONDS * work.stored, DENSE_EFFICIENCY
    else:
        host, efficiency = SPARSE_HOST_SECONDS * work.nonzeros, SPARSE_EFFICIENCY
    on_gpu = ITERATIONS * (work.flops / (efficiency * Peak.of_device().flops) + ITERATION_SECONDS)
    if not (work.is_dense or libraries.has_cudss()):
        # The host may have to factor all of a batch, and then takes its members in turn.
        on_gpu += on_cpu * (SUBTREES_SHARE if work.members == 1 else 1.0)
    return host + on_cpu, host + on_gpu
