"""How long reading takes beside HiGHS, and how it grows with the size of the file."""

import gzip
import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

from bench.solvers import highspy
from gpuipm.formats import read, write
from gpuipm.problem import Problem

MODELS = ("large/ken-18.mps.gz", "large/pypsa-scigrid-de.lp.gz")
# The shared model with the most text and the most nonzeros.
LARGEST_MODEL = "large/dbic1.mps.gz"
COPIES = (1, 10)
# The best of so many turns is little disturbed by other work on the machine.
REPEATS = 7
MB = 1e6


def run(data: Path) -> None:
    """Print the time to read each model, and its ratio to highspy's."""
    print(f"{'model':24} {'MB':>6} {'gpuipm s':>9} {'highspy s':>10} {'ratio':>6}")
    for model in MODELS:
        path = data / model
        size = len(gzip.decompress(path.read_bytes())) / MB
        ours, theirs = _best_times([partial(read, path), partial(_read_with_highs, path)], REPEATS)
        print(f"{path.name:24} {size:6.1f} {ours:9.3f} {theirs:10.3f} {ours / theirs:6.2f}")


def run_scaling(data: Path) -> None:
    """Print time and peak memory for the largest model, and for ten copies of it in one file."""
    model = read(data / LARGEST_MODEL)
    print(f"{'format':6} {'copies':>6} {'MB':>6} {'s':>6} {'MB/s':>6} {'peak MB':>8} {'per MB':>7}")
    for suffix in ("mps", "lp"):
        for copies in COPIES:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"model.{suffix}")
                write(_side_by_side(model, copies), path)
                size = path.stat().st_size / MB
                (seconds,) = _best_times([partial(read, path)], repeats=2)
                peak = _peak_bytes(partial(read, path)) / MB
            print(
                f"{suffix:6} {copies:6} {size:6.0f} {seconds:6.2f} {size / seconds:6.1f} "
                f"{peak:8.0f} {peak / size:7.1f}"
            )


def _read_with_highs(path: Path) -> None:
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS cannot read {path}")


def _best_times(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    """The tasks take turns, so that a busy spell falls on all of them."""
    best = [math.inf] * len(tasks)
    for _ in range(repeats):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def _peak_bytes(task: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _side_by_side(model: Problem, copies: int) -> Problem:
    """One problem made of independent copies of a model."""
    return Problem(
        np.tile(model.c, copies),
        scipy.sparse.block_diag([model.A] * copies),
        row_lower=np.tile(model.row_lower, copies),
        row_upper=np.tile(model.row_upper, copies),
        lower=np.tile(model.lower, copies),
        upper=np.tile(model.upper, copies),
    )
