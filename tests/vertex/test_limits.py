"""What is returned when crossover stops or fails, and when the interior method does."""

import numpy as np
import pytest

import gpuipm
from gpuipm.driver import crossover
from gpuipm.driver.monitor import Monitor
from gpuipm.model.model import Solution
from gpuipm.options import Options
from gpuipm.solve import solve_with
from gpuipm.vertex import basis
from tests.support import awkward, field
from tests.support.checks import assert_infeasible, assert_optimal, assert_unbounded
from tests.support.reference import reference
from tests.support.standins.samples import sample
from tests.support.vertices import assert_vertex

TIED = gpuipm.Problem.standard(
    np.ones(36), np.vstack((np.kron(np.eye(6), np.ones(6)), np.tile(np.eye(6), 6))), np.ones(12)
)


def assert_is_the_interior_answer(result, cause):
    assert (result.status, result.basis) == ("optimal", None)
    assert f"Crossover reached no vertex, as {cause};" in result.message
    assert "simplex" not in result.message
    assert np.array_equal(result.x, gpuipm.solve(TIED).x)


@pytest.fixture
def tiny_budget(monkeypatch):
    monkeypatch.setattr(crossover, "LEAST_BUDGET", 0.0)
    monkeypatch.setattr(crossover, "WORK_PER_NONZERO", 20.0)
    monkeypatch.setattr(crossover, "FLOPS_PER_WORK", np.inf)


@pytest.fixture
def failing_interior(monkeypatch):
    """It tries nothing, so that its best point is the origin."""
    monkeypatch.setattr("gpuipm.driver.runner.Runner.attempt", lambda *_: None)


def test_by_default_no_vertex_is_sought():
    result = gpuipm.solve(TIED)
    assert (result.basis, result.times["vertex"]) == (None, 0)
    assert np.allclose(result.x, 1 / 6)


def test_only_auto_has_a_budget(tiny_budget):
    assert_is_the_interior_answer(gpuipm.solve(TIED, vertex="auto"), "its budget of work ran out")
    assert_vertex(TIED, gpuipm.solve(TIED, vertex=True), 6)


def test_the_budget_grows_with_the_interior_solve(monkeypatch):
    monkeypatch.setattr(crossover, "LEAST_BUDGET", 0.0)
    monkeypatch.setattr(crossover, "WORK_PER_NONZERO", 0.0)
    problem, value = sample("sparse wide")
    assert_vertex(problem, gpuipm.solve(problem, vertex="auto"), value)


@pytest.mark.parametrize("cause", ["the time was up", "it was stopped on request"])
def test_a_limit_is_seen_between_two_pivots(monkeypatch, cause):
    monitor, pivots = Monitor(Options(vertex=True, time_limit=1e6)), []
    collect_work = basis.WorkingBasis._collect_work

    def stop_after_three_pivots(self):
        pivots.append(self.factors.tally["updates"])
        if pivots[-1] == 3 and "time" in cause:
            monitor._began -= 2e6
        elif pivots[-1] == 3:
            monitor.cancelled.set()
        collect_work(self)

    monkeypatch.setattr(basis, "COMPILED_SLICE", 0)
    monkeypatch.setattr(basis, "PYTHON_SLICE", 0)
    monkeypatch.setattr(basis.WorkingBasis, "_collect_work", stop_after_three_pivots)
    assert_is_the_interior_answer(solve_with(TIED, monitor), cause)
    assert (pivots[-1], pivots.count(3)) == (3, 1)


def test_a_lack_of_memory_does_not_cost_the_optimum(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(basis, "factorize", exhausted)
    assert_is_the_interior_answer(gpuipm.solve(TIED, vertex=True), "memory ran out")


@pytest.mark.parametrize("spoiled", ["x", "y"])
def test_a_wrong_vertex_is_refused(monkeypatch, spoiled):
    def wrong(*arguments):
        x, y = (outcome := find_vertex(*arguments)).solution
        return outcome._replace(
            solution=Solution(x + 1e-3 * (spoiled == "x"), y + (spoiled == "y"))
        )

    find_vertex = crossover.find_vertex
    monkeypatch.setattr(crossover, "find_vertex", wrong)
    cause = "its result did not pass the check"
    assert_is_the_interior_answer(gpuipm.solve(TIED, vertex=True), cause)


def test_a_model_that_is_feasible_within_the_tolerance_has_a_vertex_within_it():
    """The five equations disagree by more than any one of them may miss."""
    sides = np.array([1, 1, 1, 1, 4 + 7e-8])
    A = np.vstack((np.kron(np.eye(4), np.ones(2)), np.ones(8)))
    result = gpuipm.solve(gpuipm.Problem.standard(np.zeros(8), A, sides), vertex=True)
    assert result.status == "optimal"
    assert np.count_nonzero(result.x) == np.count_nonzero(result.basis.columns == "basic") == 4
    violation = np.max(abs(A @ result.x - sides) / (1 + sides))
    assert 0 < result.primal_residual == pytest.approx(violation, rel=1e-4)
    assert violation <= 1e-8


def test_verbose_shows_the_stages(capsys):
    gpuipm.solve(TIED, vertex=True)
    assert capsys.readouterr().out == ""
    gpuipm.solve(TIED, vertex=True, verbose=True)
    shown = capsys.readouterr().out
    assert shown.index("crossing over") < shown.index("primal pushes: 25") < shown.index("optimal")


@pytest.mark.parametrize("seed", range(24))
def test_the_last_resort_proves_every_status(solve, failing_interior, seed):
    problem = awkward.plain(np.random.default_rng(seed))
    (status, value), result = reference(problem), solve(problem)
    assert (result.method, result.basis) == ("simplex", None)
    if status == "optimal":
        assert_optimal(problem, result, value)
        assert_vertex(problem, solve(problem, vertex="auto"), value)
    else:
        {"infeasible": assert_infeasible, "unbounded": assert_unbounded}[status](problem, result)


def test_the_last_resort_serves_the_members_of_a_batch(backend, failing_interior):
    sides = np.array([[1.0], [-1.0], [np.inf]])
    batch = gpuipm.solve_batch([-1, -2], [[1, 1]], row_upper=sides, backend=backend)
    assert list(batch.status) == ["optimal", "infeasible", "unbounded"]
    assert list(batch.method) == ["simplex"] * 3
    assert (batch[0].objective, batch.basis) == (-2, None)
    assert batch[1].dual_ray[0] < 0 < batch[2].primal_ray.sum()


def test_the_last_resort_has_the_budget_even_for_a_demanded_vertex(failing_interior, tiny_budget):
    result = gpuipm.solve(TIED, vertex=True)
    assert (result.status, result.basis) == ("numerical_error", None)
    assert result.message.endswith("The simplex method failed too, as its budget of work ran out.")


def test_the_papers_preset_has_no_last_resort(failing_interior):
    result = gpuipm.solve(TIED, preset="paper", vertex=True)
    assert result.status == "numerical_error"
    assert "simplex" not in result.message


def test_a_limit_is_no_cause_for_the_last_resort():
    result = gpuipm.solve(
        field.mdp_values(np.random.default_rng(0)).problem, max_iter=1, vertex=True
    )
    assert (result.status, result.basis, result.times["vertex"]) == ("iteration_limit", None, 0)


def test_the_last_resort_follows_a_gpu_only_if_the_cpu_does_not(machine, monkeypatch):
    machine.spoils_factors = True
    problem, value = sample("dense wide")
    rescued = gpuipm.solve(problem, backend="cupy")
    assert_optimal(problem, rescued, value)
    assert rescued.method == "simplex"
    monkeypatch.setattr("gpuipm.backends.GPU_FLOPS", 0.0)
    monkeypatch.setattr("gpuipm.backends.cupy.forecast.is_worthwhile", lambda work: True)
    with pytest.warns(RuntimeWarning, match="ended as numerical_error"):
        assert gpuipm.solve(problem).method == "ipm"
