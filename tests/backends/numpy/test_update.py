"""The tiles for each kind of processor, which any processor can run."""

import subprocess
import sys

import pytest

UPDATES = """
import sys
import numpy as np
from numba.core.caching import NullCache
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.jit import at, kernel
kernel_cache.processor = lambda: ("any", sys.argv[1])
from gpuipm.backends.numpy.update import *

@kernel
def subtract(L, pivots, block, places, columns, strips, lefts, offsets, by_entries):
    source = Source(at(L, 0), L.shape[1], len(places) - TILE_HEIGHT, len(pivots), at(pivots, 0))
    target = Target(at(block, 0), block.shape[1], at(places, 0), columns)
    if by_entries:
        update_by_entries(source, target)
    else:
        update(source, target, Scratch(at(strips, 0), at(lefts, 0), at(offsets, 0)))

subtract._cache, rng, errors = NullCache(), np.random.default_rng(0), []
for case in range(200):
    width, depth = 8 * rng.integers(1, 9), rng.choice([1, 5, 8, 17, 131])
    size = width + rng.integers(30)
    rows = np.flatnonzero(rng.random(size) < rng.choice([0.1, 0.5, 1]))
    columns, room = np.count_nonzero(rows < width), len(strips_for(depth, width))
    L, pivots = np.full((len(rows) + LANES, depth + case % 3), np.nan), rng.normal(size=depth)
    L[: len(rows), :depth] = entries = rng.normal(size=(len(rows), depth))
    block, expected = np.zeros((size + TILE_HEIGHT, width)), np.zeros((size, size))
    expected[np.ix_(rows, rows)] = -(entries * pivots) @ entries.T
    places = np.append(rows, size + np.arange(TILE_HEIGHT)).astype(np.int32)
    strips, offsets = np.full(room + 50, np.nan), np.full(width, ABSENT)
    subtract(L, pivots, block, places, columns, strips, np.empty(9, int), offsets, case % 4 == 0)
    errors.append(abs(np.tril(block[:size] - expected[:, :width])).max())
    assert np.isnan(strips[room:]).all() and (offsets == ABSENT).all()
print(ARE_TILES_PAIRED, np.max(errors) < 1e-12)
"""


@pytest.mark.parametrize(("features", "is_paired"), [("+fma", False), ("+fma,+avx512f", True)])
def test_an_update_subtracts_the_lower_triangle(features, is_paired):
    done = subprocess.run([sys.executable, "-c", UPDATES, features], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([str(is_paired), "True"], "")
