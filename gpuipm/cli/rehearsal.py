"""Solve a small model of each kind, so that the fused formulas which it needs are compiled.

A formula is compiled anew for each form of the Newton system, and for each way in which bounds
and members are laid out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from gpuipm.arrays import Array, is_sparse
from gpuipm.backends.numpy import FEW_ENTRIES, NumpyBackend
from gpuipm.batch import solve_batch
from gpuipm.driver.repair import repaired, without_rounding
from gpuipm.kkt.candidates import LARGE_BLOCK
from gpuipm.kkt.choice import INSTABILITY_PENALTY, choose_form
from gpuipm.kkt.conjugate import approximations
from gpuipm.kkt.preconditioner import NormalMatrix
from gpuipm.kkt.refinement import Estimate, refine
from gpuipm.kkt.system import Allowance, NewtonSystem, Regularisation
from gpuipm.model.matrix import DenseConstraints, SparseConstraints
from gpuipm.model.model import Model
from gpuipm.problem import Problem
from gpuipm.scaling.equilibration import equilibration
from gpuipm.solve import solve
from gpuipm.verify import certificates, misses
from gpuipm.verify.tolerances import tolerances

# Enough for a banded matrix to count as sparse, and for a full column to be kept apart.
ROWS = 400
MEMBERS = 2
CPU = NumpyBackend()
OPTIONS: dict[str, Any] = {"backend": "numpy", "presolve": False, "threads": 1}


def rehearsals() -> list[Callable[[], None]]:
    """They may run in any order. Neighbours share the most formulas."""
    shapes = ((4, 12), (20, FEW_ENTRIES // 10))  # the second is multiplied by BLAS
    small, large = (np.random.default_rng(0).random(shape) for shape in shapes)
    sparse = [*_sparse_matrices()]
    return [
        *(partial(_rehearse_batch, A) for A in (large, large.T, small, small.T, *sparse)),
        *(partial(_rehearse_conjugate_gradients, A) for A in sparse),
        *(partial(_rehearse_single_model, A) for A in (*_with_dense_blocks(), *sparse)),
    ]


def _rehearse_single_model(A: Array) -> None:
    for arrays in _models(A, ()):
        result = solve(Problem(**arrays), **OPTIONS)
        solve(Problem(**_moved(arrays)), start=result, **OPTIONS)
    for options in ({"start": "mehrotra"}, {"preset": "paper", "max_iter": 2}):
        solve(Problem(**next(_models(A, ()))), **OPTIONS | options)
    _rehearse_trouble(A, ())


def _rehearse_batch(A: Array) -> None:
    for arrays in _models(A, (MEMBERS,)):
        result = solve_batch(**arrays, **OPTIONS)
        solve_batch(**_moved(arrays), start=result, **OPTIONS)
    _rehearse_trouble(A, (MEMBERS,))


def _sparse_matrices() -> Iterator[Array]:
    """For the row equations, the column equations, the augmented system and Schur's complement."""
    wide, full = hstack((_band(), _band())), np.ones((ROWS, 1))
    return map(csr_array, (wide, wide.T, hstack((wide, full)), hstack((eye_array(ROWS), full))))


def _with_dense_blocks() -> Iterator[Array]:
    """For Schur's complement and the augmented system."""
    rows = 4 * ROWS
    block = np.random.default_rng(0).random((rows, LARGE_BLOCK // rows + 1))
    return (hstack((block, rest), format="csr") for rest in (eye_array(rows), _band(rows)))


def _band(rows: int = ROWS) -> Array:
    return eye_array(rows) + eye_array(rows, k=1)


def _models(A: Array, batch: tuple[int, ...]) -> Iterator[dict[str, Array]]:
    """With equations or inequalities; with one bound each, or a variable with two, or fixed."""
    rng, shape, b = np.random.default_rng(0), (*batch, A.shape[1]), A @ np.ones(A.shape[1])
    for row_upper, kind in product((b, np.inf), ("one", "two", "fixed")):
        lower, upper = np.zeros(shape), np.full(shape, np.inf)
        if kind == "two":
            upper[..., 0] = 2.0
        elif kind == "fixed":
            lower.flat[0] = upper.flat[0] = 1.0
        rows = {"A": A, "row_lower": b, "row_upper": row_upper}
        yield {"c": rng.random(shape), "lower": lower, "upper": upper, **rows}


def _moved(arrays: dict[str, Array]) -> dict[str, Array]:
    """Near enough for a warm start."""
    return arrays | {"c": arrays["c"] ** 1.1}


@np.errstate(all="ignore")
def _rehearse_trouble(A: Array, batch: tuple[int, ...]) -> None:
    """What only a hard model needs: repairs, second tries and long refinement."""
    space = CPU.space(batch[0] if batch else None, compiles=True)
    y, x = (np.ones((*batch, size)) for size in A.shape)
    matrix = SparseConstraints(A) if is_sparse(A) else DenseConstraints(CPU, A)
    model = Model(x, matrix, y, 2 * y, x, 2 * x, space.scalar(0.0)).compiled()
    allowed = tolerances(A.shape)
    repaired(model, x, allowed)
    without_rounding(model, model.origin)
    certificates.dual_ray(model, y)
    misses.proved_share(model, y, allowed, {})
    certificates.primal_ray(model, x)
    if not batch:
        equilibration(model, thorough=True)
    _rehearse_refinement(model)
    if not is_sparse(A):  # whose equations have no slacks
        _rehearse_refinement(replace(model, row_upper=y))


def _rehearse_refinement(model: Model) -> None:
    space, y = CPU.space(model.members, compiles=True), model.row_lower
    chosen = choose_form(CPU, model, INSTABILITY_PENALTY, False, lambda: None)
    system = NewtonSystem(space, chosen.build(model.A, 1), chosen.static)
    v = np.ones((*y.shape[:-1], model.A.shape[1] + len(chosen.slack_rows)))
    one, tiny = space.scalar(1.0), space.scalar(1e-30)
    system.factor(system.regularised(v, Regularisation(v, one, one)))
    for g in (np.nan * v, v):
        system.refined(g, y, *system.solve(g, y), Allowance(tiny, tiny))

    rates = np.linspace(1.0, 100.0, v.shape[-1])
    refine(space, Estimate(v, y, v / tiny), lambda error: Estimate(v, y, rates * error), one)


def _rehearse_conjugate_gradients(G: Array) -> None:
    M, ones = NormalMatrix(CPU, G, threads=1, check_clock=lambda: None), np.ones(G.shape[0])
    # Steps that were dear bring a factor into the preconditioner.
    for last_work in (0.0, 1e12):
        M.update(ones, np.ones(G.shape[1]), np.float64(0.0), last_work)
        list(islice(approximations(CPU.space(None, compiles=True), M, ones, ones), 2))
