"""The tiles for AVX-512, which any processor can run."""

import subprocess
import sys

WITH_TWO_TILES = """
import numpy as np
from numba.core.caching import NullCache
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.jit import at, kernel
kernel_cache.processor = lambda: ("any", "+fma,+avx512f")
from gpuipm.backends.numpy.update import TILES_TOGETHER, Source, Target, scratch_for, update

@kernel
def subtract(L, pivots, block, places, height, columns, scratch):
    source = Source(at(L, 0), height, height, len(pivots), at(pivots, 0))
    update(source, Target(at(block, 0), height, at(places, 0), columns), at(scratch, 0))

subtract._cache, rng, errors = NullCache(), np.random.default_rng(0), []
for height, width, columns in [(18, 16, 18), (45, 20, 19), (70, 200, 31), (64, 17, 64)]:
    L, pivots = rng.normal(size=(width + 1, height)), rng.normal(size=width)
    block, room = np.zeros((columns, height)), len(scratch_for(max(width, columns)))
    scratch = np.full(room + 50, np.nan)
    subtract(L, pivots, block, np.arange(height, dtype=np.int32), height, columns, scratch)
    expected = -(L[:width, :columns].T * pivots) @ L[:width]
    errors.append(abs(np.triu(block - expected)).max())
    assert np.isnan(scratch[room:]).all()
print(TILES_TOGETHER, np.max(errors) < 1e-12)
"""


def test_two_tiles_together_give_the_same_update():
    done = subprocess.run([sys.executable, "-c", WITH_TWO_TILES], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["2", "True"], "")
