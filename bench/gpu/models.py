"""The benchmark's models, in the order of their interest. Each is made only when its turn comes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuipm
from bench import applications, generated, public
from bench.gpu.machine import scaled
from gpuipm.arrays import Array, Floats

# Their factors range from nearly dense to hardly any dense block.
PUBLIC = ("qap15", "pds-100", "pds-30", "ken-18")


class Batch(NamedTuple):
    """LPs in standard form."""

    c: Floats
    A: Array
    b: Floats


Model = gpuipm.Problem | Batch


def cases(scale: float, data: Path | None) -> dict[str, Callable[[], Model]]:
    """By their titles. The public ones are among them if ``data`` has them."""
    sized = partial(scaled, scale)
    paths = {name: public.find(data, name) for name in PUBLIC}
    return {
        **{name: partial(public.read, path) for name, path in paths.items() if path},
        "dense, large": partial(generated.planted, *sized(5_000, 15_000)),
        "batch of tiny LPs": partial(_stacked, members=sized(50_000)[0], m=20, n=40),
        "batch of small LPs": partial(_stacked, members=sized(5_000)[0], m=100, n=200),
        "dense": partial(generated.planted, *sized(1_500, 4_500)),
        "dense, minimax fit": partial(generated.minimax_fit, *sized(25_000, 1_000)),
        "batch, shared dense": partial(_shared_dense, *sized(2_000, 100, 5_100)),
        "batch, shared sparse": partial(_shared_sparse, *sized(5_000)),
        "flow in a cube": partial(_flow_in_a_cube, *sized(70)),
        "dispatch": partial(generated.dispatch, *sized(20_000)),
        **{name: partial(make, scale) for name, make in applications.MODELS.items()},
    }


def _stacked(members: int, m: int, n: int) -> Batch:
    return Batch(*generated.planted_batch(members, m, n)[:3])


def _shared_dense(members: int, m: int, n: int) -> Batch:
    c, A, b, _ = generated.planted_batch(1, m, n + m)
    return Batch(c + np.random.default_rng(6).random((members, n + m)), A[0], b[0])


def _shared_sparse(members: int) -> Batch:
    """Flows on a grid of 12 x 12, whose rows are dependent."""
    rng, A = np.random.default_rng(7), applications.grid(12, 2)
    return Batch(rng.uniform(1, 10, (members, A.shape[1])), A, A @ rng.random(A.shape[1]))


def _flow_in_a_cube(side: int) -> gpuipm.Problem:
    """The cheapest flow on a grid in three dimensions, whose factor has much fill."""
    rng, A = np.random.default_rng(5), applications.grid(side, 3)[1:]
    b = A @ rng.uniform(0.5, 1.5, arcs := A.shape[1])
    return gpuipm.Problem(rng.uniform(1, 10, arcs), A, row_lower=b, row_upper=b, upper=2.0)
