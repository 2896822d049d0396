"""Batches of shortest paths on a grid, with a cost for each member, beside Moreau on the CPU."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import eye_array, vstack

import gpuipm
from bench.applications import grid
from bench.comparison import agrees
from gpuipm.arrays import Floats, Sparse

# The side of the grid, and the number of members. The first is a step in training a network.
SIZES = ((5, 32), (5, 4000), (12, 1000), (30, 128))
TURNS = 7


def run() -> None:
    print(f"{'grid':>7} {'members':>8} {'gpuipm ms':>10} {'Moreau ms':>10} {'ratio':>6}")
    for side, members in SIZES:
        c, A, b = shortest_paths(side, members)
        ours, theirs = _best_times(partial(_ours, c, A, b), _moreaus(c, A, b))
        shown = f"{side} x {side}"
        print(
            f"{shown:>7} {members:8} {1e3 * ours:10.1f} {1e3 * theirs:10.1f} {ours / theirs:6.2f}"
        )


def shortest_paths(side: int, members: int) -> tuple[Floats, Sparse, Floats]:
    """The c, A and b of one unit of flow from corner to corner."""
    A, b = grid(side, 2), np.zeros(side**2)
    b[[0, -1]] = 1, -1
    return np.random.default_rng(0).uniform(0.1, 1, (members, A.shape[1])), A, b


def _ours(c: Floats, A: Sparse, b: Floats) -> Floats:
    """A small matrix's analysis is kept from the first call, which is not timed."""
    return np.asarray(gpuipm.solve_batch(c, A, row_lower=b, row_upper=b).objective)


def _moreaus(c: Floats, A: Sparse, b: Floats) -> Callable[[], Floats]:
    """Its set-up for the structure is not timed."""
    import moreau

    (m, n), rows = A.shape, vstack((A, -eye_array(A.shape[1])), format="csr")
    cones = moreau.Cones(num_zero_cones=m, num_nonneg_cones=n)
    settings = moreau.Settings(solver="ipm", device="cpu", batch_size=len(c))
    no_squares = np.zeros(n + 1, int), np.zeros(0, int)
    solver = moreau.CompiledSolver(
        n, m + n, *no_squares, rows.indptr, rows.indices, cones, settings
    )
    solver.setup(np.zeros(0), rows.data)
    sides = np.tile(np.append(b, np.zeros(n)), (len(c), 1))
    return lambda: np.vecdot(solver.solve(c, sides).x, c)


def _best_times(*solves: Callable[[], Floats]) -> Floats:
    if not all(map(agrees, *(solve() for solve in solves))):
        raise RuntimeError("the answers differ")
    times = np.empty((TURNS, len(solves)))
    for turn, k in np.ndindex(times.shape):
        began = time.perf_counter()
        solves[k]()
        times[turn, k] = time.perf_counter() - began
    return np.asarray(times.min(axis=0))
