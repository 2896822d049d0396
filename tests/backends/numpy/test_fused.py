"""Fused formulas as machine code give what NumPy gives."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import gpuipm
from bench import applications
from gpuipm.backends.fusion.tracing import FUNCTIONS
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.backends.numpy.products import DiagonalSelection
from gpuipm.backends.space import fused, library_call
from tests.support.standins.samples import MATRICES, sample

CPU = NumpyBackend()
SPECIAL = np.array([0.0, -0.0, 0.5, -1.5, 2.5, 3.0, 5e-324, 1e308, math.inf, -math.inf, math.nan])


def both(formula, members, *arguments):
    with np.errstate(all="ignore"):
        return [formula(CPU.space(members, compiles), *arguments) for compiles in (True, False)]


@fused
def everything(space, a, b):
    xp = space.xp
    masks = (a < b, a <= b, a == b, a != b, ~(a > b), (a > 0) & (b > 0), (a > 0) | xp.isnan(b))
    numbers = (a + b, a - b, a * b + a, a / b, -a, a**2, xp.where(a > b, a, 0.1), a * (b > 0))
    functions = (xp.abs(a), xp.isfinite(a), xp.round(a), xp.sqrt(a), xp.log2(xp.round(a / 2.5)))
    return *masks, *numbers, *functions, xp.floor(a), xp.maximum(a, b), xp.minimum(a, b)


def test_each_operation_rounds_as_numpys_does():
    assert len(FUNCTIONS) == 9, "a new function belongs in the formula above"
    a, b = (grid.ravel() for grid in np.meshgrid(SPECIAL[SPECIAL != 1e308], SPECIAL))
    for found, expected in zip(*both(everything, None, a, b), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@fused
def extremes(space, a):
    place = space.argmin(a)
    return space.at(2.0 * a, place), place, space.max(a), space.sum(a), space.every(a > -9.0)


@pytest.mark.parametrize("members", [None, 1, 3])
@pytest.mark.parametrize("length", [1, 2, 4, 7, 33])
def test_reductions_with_ties_and_nan(members, length):
    a = np.random.default_rng(0).integers(-9, 9, (members or 1, length)).astype(float)
    if members == 3:
        a[1, length // 2] = a[2, -1] = math.nan
    found = extremes(CPU.space(members, compiles=True), a if members else a[0])
    expected = [2 * a.min(-1), a.argmin(-1), a.max(-1), a.sum(-1), (a > -9).all(-1)]
    np.testing.assert_array_equal(CPU.space(members).table(*map(np.asarray, found)), expected)


@fused
def mixed(space, a, shared, columns, places):
    joined = space.xp.concat((a[..., columns:] + shared, -a[..., :columns]), axis=-1)
    return space.xp.take(joined[..., columns:], places, axis=-1) / space.norm(joined) * a.shape[-1]


@pytest.mark.parametrize("columns", [1, 6])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_slices_and_gathers_of_strided_and_shared_vectors(columns, index):
    rng = np.random.default_rng(0)
    a, places = rng.normal(size=(6, 26)), rng.integers(13 - columns, size=9).astype(index)
    for own in (a[::2, ::2], a[::-2, :13], np.broadcast_to(a[0, :13], (3, 13)), a.T[:3, [0] * 13]):
        for shared in (rng.normal(size=13 - columns), np.broadcast_to(2.0, 13 - columns)):
            np.testing.assert_array_equal(*both(mixed, 3, own, shared, columns, places))


class Doubler:
    def __init__(self, space, factor):
        self.space, self.factor = space, factor

    @library_call
    def reversed(self, vector):
        return vector[::-1]

    @fused
    def times(self, vector):
        scaled = vector + 1.0 if self.factor is None else vector * self.factor
        return self.reversed(scaled * scaled) - scaled


@pytest.mark.parametrize("factor", [2.0, 3, None, 0.0, np.float64(0.0), np.array(4.0), np.True_])
def test_a_record_serves_only_its_kind_of_operands(factor):
    x = np.arange(6.0)
    found, expected = (Doubler(CPU.space(None, flag), factor).times(x) for flag in (True, False))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("shapes", [(1, 3), (3, 1), (2, 3), ((2, 3), (4, 3)), ((2, 3), (2, 4))])
def test_shapes_that_do_not_fit_are_refused(shapes):
    with pytest.raises(ValueError, match="different lengths"):
        fused(lambda space, a, b: a + b)(CPU.space(None, compiles=True), *map(np.ones, shapes))


@pytest.mark.parametrize("shape", MATRICES)
def test_the_iterates_are_those_of_numpy(shape, monkeypatch):
    problem = sample(shape)[0]
    bounds = {name: getattr(problem, name) for name in ("row_lower", "row_upper", "lower", "upper")}

    def early_iterates():
        c, A, options = problem.c, problem.A, {"max_iter": 4, "presolve": False}
        batch = gpuipm.solve_batch([c, 2 * c], A, **bounds, maximize=problem.maximize, **options)
        results = (gpuipm.solve(problem, **options), *batch)
        return [[step[1:4] + step[6:8] for step in result.history] for result in results]

    found, space = early_iterates(), NumpyBackend.space
    monkeypatch.setattr(NumpyBackend, "space", lambda cpu, members, *_, **__: space(cpu, members))
    np.testing.assert_allclose(found, early_iterates(), rtol=1e-6)


@pytest.mark.parametrize("tol", [np.float32(1e-6), np.longdouble(1e-6), Fraction(1, 10**6)])
def test_any_real_number_serves_as_the_tolerance(tol):
    c = np.random.default_rng(0).random((20, 40))
    A = applications.grid(5, 2)
    b = A @ np.ones(40)
    batch = gpuipm.solve_batch(c, A, row_lower=b, row_upper=b, tol=tol, time_limit=Fraction(600))
    assert set(batch.message) == {"Solved to a relative tolerance of 1e-06."}


def test_a_second_process_gives_the_same_bits():
    script = (
        "import gpuipm, scipy.sparse as sp;"
        "A = sp.eye(300, 900) + sp.eye(300, 900, k=1) + sp.eye(300, 900, k=7);"
        "print(gpuipm.solve(gpuipm.Problem(range(900), A, row_lower=1)).x.tobytes().hex())"
    )
    A = sp.eye(300, 900) + sp.eye(300, 900, k=1) + sp.eye(300, 900, k=7)
    x = gpuipm.solve(gpuipm.Problem(range(900), A, row_lower=1)).x
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == x.tobytes().hex()


@pytest.mark.parametrize(
    ("lower", "upper", "is_diagonal"),
    [
        ([0, -np.inf, 1], [np.inf, 2, np.inf], True),
        ([0, -np.inf, 1], [3, np.inf, np.inf], False),  # as many bounds as variables
        ([[0, -np.inf, 1], [-np.inf, -np.inf, 1]], [np.inf, 2, np.inf], False),
    ],
)
def test_one_bound_for_each_variable_needs_no_product(lower, upper, is_diagonal, monkeypatch):
    made, select = [], NumpyBackend.selection_matrix
    monkeypatch.setattr(
        NumpyBackend, "selection_matrix", lambda *given: made.append(select(*given)) or made[-1]
    )
    rows = {"row_lower": [1, 2], "row_upper": [1, 2]}
    batch = gpuipm.solve_batch([0, 0, 1], [[1, 1, 0], [1, 0, 1]], lower=lower, upper=upper, **rows)
    assert batch.x == pytest.approx(np.broadcast_to([1, 0, 1], batch.x.shape), abs=1e-7)
    assert {isinstance(B, DiagonalSelection) for B in made} == {is_diagonal}
