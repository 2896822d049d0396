"""Forward and backward through batches of shortest paths, beside Moreau and cvxpylayers on the CPU.

The loss is either the optimal value or a linear function of x. For the value the peers are spared
their backward pass, since c'x with x held fixed has the same gradient. For x, gpuipm and Moreau
smooth at the same mu; cvxpylayers runs with its defaults, which do not smooth. No set-up is timed.
"""

import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy.sparse import eye_array, vstack

from bench.paths import shortest_paths
from gpuipm.arrays import Floats, Sparse

# The side of the grid, and the number of members.
SIZES = ((5, 32), (5, 1000), (12, 32), (12, 1000))
SMOOTHING = 1e-4  # Moreau's default
# The layers take turns, and one drops out when it has used these seconds.
TURNS, SECONDS = 15, 4.0
# Before version 1.3, cvxpylayers' default solver is SCS, which stops at 1e-4.
AGREEMENT = 1e-2

# From a tensor of costs to the optimal values, or to the solutions.
Layer = Callable[[Any], Any]


def run() -> None:
    print(*(f"{name} {version(name)}" for name in ("torch", "moreau", "cvxpylayers")), sep=", ")
    print(
        f"{'loss':>5} {'grid':>7} {'members':>8} {'gpuipm ms':>10} {'Moreau ms':>10} {'ratio':>6} "
        f"{'cvxpylayers ms':>15} {'ratio':>6}"
    )
    for of_x in (False, True):
        for side, members in SIZES:
            c, A, b = shortest_paths(side, members)
            layers = [make(A, b, members, of_x) for make in (_ours, _moreaus, _cvxpys)]
            ours, moreau, cvxpy = 1e3 * _best_times([partial(_step, each, c) for each in layers])
            print(
                f"{'x' if of_x else 'value':>5} {f'{side} x {side}':>7} {members:8} {ours:10.1f} "
                f"{moreau:10.1f} {ours / moreau:6.2f} {cvxpy:15.1f} {ours / cvxpy:6.2f}",
                flush=True,
            )


def _ours(A: Sparse, b: Floats, members: int, of_x: bool) -> Layer:
    from gpuipm.interfaces.torch import solve

    if of_x:
        return lambda c: solve(c, A, row_lower=b, row_upper=b, smoothing=SMOOTHING).x
    return lambda c: solve(c, A, row_lower=b, row_upper=b).objective


def _moreaus(A: Sparse, b: Floats, members: int, of_x: bool) -> Layer:
    import moreau
    import moreau.torch
    import torch

    (m, n), rows = A.shape, vstack((A, -eye_array(A.shape[1])), format="csr")
    cones = moreau.Cones(num_zero_cones=m, num_nonneg_cones=n)
    smoothed = moreau.IPMSettings(diff_method="smoothed", diff_smoothing_mu=SMOOTHING)
    settings = moreau.Settings(
        solver="ipm",
        device="cpu",
        batch_size=members,
        enable_grad=of_x,
        ipm_settings=smoothed if of_x else moreau.IPMSettings(),
    )
    pattern = (np.zeros(n + 1, int), np.zeros(0, int), rows.indptr, rows.indices)
    solver = moreau.torch.Solver(n, m + n, *map(torch.tensor, pattern), cones, settings)
    sides = np.tile(np.append(b, np.zeros(n)), (members, 1))
    no_squares, entries, sides = map(torch.tensor, (np.zeros(0), rows.data, sides))
    return _as_asked(lambda c: solver.solve(no_squares, entries, c, sides).x, of_x)


def _cvxpys(A: Sparse, b: Floats, members: int, of_x: bool) -> Layer:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    x, costs = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1])
    layer = CvxpyLayer(cp.Problem(cp.Minimize(costs @ x), [A @ x == b, x >= 0]), [costs], [x])
    return _as_asked(lambda c: layer(c)[0], of_x)


def _as_asked(solutions: Layer, of_x: bool) -> Layer:
    return solutions if of_x else lambda c: (c * solutions(c.detach())).sum(-1)


def _step(layer: Layer, costs: Floats) -> float:
    """Forward and backward. Gives the mean cost of the paths, to be compared."""
    import torch

    c = torch.tensor(costs, requires_grad=True)
    output = layer(c)
    if output.ndim == 1:
        output.sum().backward()
        return float(output.detach().mean())
    output.backward(c.detach().flip(0))  # as if the paths were judged by other costs
    return float((c * output).detach().sum(-1).mean())


def _best_times(steps: list[Callable[[], float]]) -> Floats:
    """The first turn compiles and sets up, and is not counted."""
    values = [step() for step in steps]
    if not np.allclose(values, values[0], rtol=AGREEMENT):
        raise RuntimeError(f"the answers differ: {values}")
    times: list[list[float]] = [[] for _ in steps]
    for _ in range(TURNS):
        for step, taken in zip(steps, times, strict=True):
            if sum(taken) < SECONDS:
                began = time.perf_counter()
                step()
                taken.append(time.perf_counter() - began)
    return np.array([min(taken) for taken in times])
