"""Changes of variables keep a model's answer, and tame its numbers."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Solution
from gpuipm.scaling.geometric import converged_scales, rough_scales
from gpuipm.scaling.orthogonal import with_orthogonal_columns
from gpuipm.scaling.split import with_halves_joined
from tests.support import field

TICKS = np.arange(12.0)
ONES, TIMES = np.ones(12), field.UNIX_TIME + TICKS
READINGS = np.round(20 + 0.3 * TICKS + np.random.default_rng(0).normal(size=12), 2)


def model_of(p):
    A = SparseConstraints(scipy.sparse.csr_array(p.A))
    return Model(p.c, A, p.row_lower, p.row_upper, p.lower, p.upper, 0.0)


def assert_solved(problem, value):
    result = gpuipm.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-6, abs=1e-6)


def test_times_are_centred_exactly():
    model = model_of(gpuipm.Problem([1, 3], np.column_stack((ONES, TIMES)), lower=-np.inf))
    changed, restore = with_orthogonal_columns(model)
    assert np.linalg.cond(changed.A.dense()) < 10
    x = restore(Solution(np.array([0.0, 1.0]), ONES), np.zeros(1, int), False).x
    exact = [float(Fraction(x[0]) + Fraction(x[1]) * Fraction(t)) for t in TIMES]
    assert changed.A.dense()[:, 1] == pytest.approx(exact, rel=1e-15)


@pytest.mark.parametrize("step", [with_orthogonal_columns, with_halves_joined])
def test_a_tame_model_is_left_alone(step):
    A = np.array([[2, 1, 1, 0], [1, 3, 0, 1], [1, 1, 4, 1], [0, 1, 1, 5]])
    assert step(model_of(gpuipm.Problem([1, 2, 3, 4], A, row_lower=1))) is None


def test_only_halves_with_opposite_costs_are_joined():
    A = np.column_stack((TIMES, ONES, -TIMES, -ONES))
    changed, restore = with_halves_joined(model_of(gpuipm.Problem([2, 1, -2, 1], A)))
    assert changed.lower.tolist() == [-np.inf, 0, 0, 0]
    assert changed.upper.tolist() == [np.inf, np.inf, 0, np.inf]
    x = restore(Solution(np.array([-5.0, 1, 0, 2]), ONES), np.zeros(1, int), False).x
    assert x.tolist() == [0, 1, 5, 2]


def test_the_bounds_of_changed_variables_still_hold():
    """The slope may not reach that of the readings."""
    raw, centred = (field.minimax(np.column_stack((ONES, t)), READINGS) for t in (TIMES, TICKS))
    limits = {"upper": [np.inf, 0.1, np.inf]}
    assert field.optimum(replace(centred, **limits)) > field.optimum(centred) + 0.1
    assert_solved(replace(raw, **limits), field.optimum(replace(centred, **limits)))


@pytest.mark.parametrize("upper", [0, np.inf])
def test_nearly_parallel_rows(upper):
    """Weights whose mean time is, or is at least, a given one."""

    def weights(t):
        return gpuipm.Problem(READINGS, [ONES, t], row_lower=[1, t[8]], row_upper=[1, t[8] + upper])

    assert_solved(weights(TIMES), field.optimum(weights(TICKS)))


@pytest.mark.parametrize("width", [0.5, 1.1])
@pytest.mark.parametrize("origin", [1.7e9, 1.7e12])
def test_a_band_around_a_line_is_not_called_infeasible_for_its_ticks(origin, width):
    half = width * field.optimum(field.minimax(np.column_stack((ONES, TICKS)), READINGS))
    A = np.column_stack((ONES, origin + TICKS))
    problem = gpuipm.Problem(
        [0, 1], A, row_lower=READINGS - half, row_upper=READINGS + half, lower=-np.inf
    )
    result = gpuipm.solve(problem)
    if width < 1:
        assert result.status == "infeasible"
    else:
        assert result.status not in ("infeasible", "unbounded")
        twin = replace(problem, A=np.column_stack((ONES, TICKS)))
        assert result.objective == pytest.approx(field.optimum(twin), abs=1e-4)


def test_converged_scales_follow_compound_growth():
    chain = SparseConstraints(scipy.sparse.csr_array(np.eye(40) + 2 * np.eye(40, k=-1)))
    assert np.diff(np.log2(converged_scales(chain))) == pytest.approx(np.ones(39), abs=1e-3)


def test_negligible_entries_do_not_lead_the_rough_scales():
    A = np.array([[1, 1, 1e-70, 1e-200], [1, 1, 1, 1e-70], [1e-30, 1, 1, 1]])
    scales = rough_scales(SparseConstraints(scipy.sparse.csr_array(A)))
    assert scales.max() / scales.min() < 10
