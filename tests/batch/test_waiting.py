"""The first members of a small batch to converge wait for the others, and lose nothing by it."""

import numpy as np
import pytest

import gpuipm
from bench.paths import shortest_paths
from gpuipm.driver import incumbent, waiting
from gpuipm.driver.monitor import LimitReached, Monitor
from tests.support.models import planted

BOUNDS = ("row_lower", "row_upper", "lower", "upper")


def with_and_without(monkeypatch, *given, **more):
    waited = gpuipm.solve_batch(*given, **more)
    with monkeypatch.context() as patch:
        patch.setattr(waiting, "MOST_STEPS", 0)
        return waited, gpuipm.solve_batch(*given, **more)


@pytest.mark.parametrize(("members", "is_checked_once"), [(32, True), (320, False)])
def test_only_a_small_batch_is_checked_at_once(monkeypatch, members, is_checked_once):
    (c, A, b), checks, judge = shortest_paths(5, members), [], incumbent.judge
    monkeypatch.setattr(incumbent, "judge", lambda *a, **k: checks.append(1) or judge(*a, **k))
    assert set(gpuipm.solve_batch(c, A, row_lower=b, row_upper=b).status) == {"optimal"}
    assert (len(checks) == 1) == is_checked_once


@pytest.mark.parametrize("max_iter", range(3, 9))
def test_a_limit_stops_no_member_that_had_converged(monkeypatch, max_iter):
    c, A, b = shortest_paths(5, 32)
    waited, plain = with_and_without(monkeypatch, c, A, row_lower=b, row_upper=b, max_iter=max_iter)
    assert list(waited.status) == list(plain.status)
    np.testing.assert_allclose(waited.objective, plain.objective, rtol=1e-8)


@pytest.mark.parametrize("steps", range(3, 9))
def test_nor_does_the_clock(monkeypatch, steps):
    def check_clock(monitor):
        if monitor.iterations.max() >= steps:
            raise LimitReached(gpuipm.Status.TIME_LIMIT)

    monkeypatch.setattr(Monitor, "check_clock", check_clock)
    c, A, b = shortest_paths(5, 32)
    waited, plain = with_and_without(monkeypatch, c, A, row_lower=b, row_upper=b)
    assert list(waited.status) == list(plain.status)


def test_duals_do_not_drift_along_an_unbounded_face(monkeypatch):
    """Supply equals demand, so a constant may be added to all prices."""
    A = np.vstack((np.kron(np.eye(5), np.ones(5)), -np.kron(np.ones(5), np.eye(5))))
    for seed in range(150):
        rng = np.random.default_rng(seed)
        supplies = rng.integers(1, 10, 5)
        c, b = rng.uniform(1, 10, (32, 25)), np.append(supplies, -rng.permutation(supplies))
        waited, plain = with_and_without(monkeypatch, c, A, row_upper=b)
        assert all(abs(waited.row_duals).max(axis=1) <= 1.5 * abs(plain.row_duals).max(axis=1))


@pytest.mark.parametrize("seed", range(60))
def test_badly_scaled_members_of_every_status(monkeypatch, seed):
    """A step from a converged point spoils it in about one of these in 200."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(8, 16)) * 10 ** rng.uniform(-3, 3, (8, 1)) * (rng.random((8, 16)) < 0.5)
    problem = planted(rng, A)[0]
    c = problem.c * np.where(rng.random((16, 16)) < 0.1, 2, 1)
    bounds = {name: getattr(problem, name) for name in (*BOUNDS, "maximize")}
    waited, plain = with_and_without(monkeypatch, c, A, **bounds)
    assert list(waited.status) == list(plain.status)
    np.testing.assert_allclose(waited.objective, plain.objective, rtol=1e-7, atol=1e-7)
    is_quick = (plain.status == "optimal") & (plain.iterations <= 8)
    assert all(waited.iterations[is_quick] <= plain.iterations[is_quick] + waiting.MOST_STEPS)
