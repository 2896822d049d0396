"""Run a generated kernel, preamble and all, as C++ on the CPU. Each thread is a coroutine."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

from tests.support.standins import raw

# The blocks run one after another, the last first. Their threads take turns at each barrier.
CUDA = r"""
#include <math.h>
#include <string.h>
#include <ucontext.h>
#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static
#define __threadfence()
static struct { unsigned x; } threadIdx, blockIdx, blockDim;
static ucontext_t scheduler, threads[1024];
static char stacks[1024][1 << 16];
static bool has_ended[1024];
static void** arguments;
static void call();
static void __syncthreads() { swapcontext(&threads[threadIdx.x], &scheduler); }
static double __longlong_as_double(long long bits) { double x; memcpy(&x, &bits, 8); return x; }
static unsigned atomicInc(unsigned* count, unsigned most) {
    unsigned old = *count;
    *count = old >= most ? 0 : old + 1;
    return old;
}
static void thread() { call(); has_ended[threadIdx.x] = true; }
extern "C" int launch(unsigned grid, unsigned block, void** given) {
    arguments = given, blockDim.x = block;
    for (blockIdx.x = grid; blockIdx.x-- > 0;) {
        for (unsigned t = 0; t < block; t++) {
            getcontext(&threads[t]);
            threads[t].uc_stack = {stacks[t], 0, sizeof stacks[t]}, threads[t].uc_link = &scheduler;
            makecontext(&threads[t], thread, 0);
            has_ended[t] = false;
        }
        for (unsigned ended = 0; ended < block;) {
            for (threadIdx.x = 0; threadIdx.x < block; threadIdx.x++) {
                swapcontext(&scheduler, &threads[threadIdx.x]);
                ended += has_ended[threadIdx.x];
            }
            if (0 < ended && ended < block) return 1;
        }
    }
    return 0;
}
"""


@functools.cache
def _library(code, name, types):
    arguments = ", ".join(f"*({kind}*)arguments[{k}]" for k, kind in enumerate(types))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.so"
        source = f"{CUDA}{code}static void call() {{ {name}({arguments}); }}"
        command = ["g++", "-x", "c++", "-", "-shared", "-fPIC", "-ffp-contract=off", "-o", path]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(path)


def run(kernel: raw.RawKernel, grid, block, arguments):
    """In place of `raw.RawKernel.run`."""
    types = tuple(kind for kind, _, _ in kernel.parameters)
    values = list(map(_by_value, arguments.values()))
    addresses = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
    failed = _library(kernel.code, kernel.name, types).launch(grid, block, addresses)
    assert not failed, "some threads ended while others waited at a barrier"


def _by_value(value):
    if isinstance(value, int | float):
        return (ctypes.c_int64 if isinstance(value, int) else ctypes.c_double)(value)
    return ctypes.c_void_p(None if value is None else value.address)
