"""Launches, plans, memory and compiling, as the stand-ins count them."""

import logging
from importlib import import_module

import numpy as np
import pytest

import gpuipm
from bench import applications, generated
from gpuipm.backends import compiling
from gpuipm.driver.run import Run
from gpuipm.driver.runner import Runner
from gpuipm.kkt import comparison
from tests.support.checks import assert_optimal
from tests.support.models import read_public
from tests.support.sparse_paths import forced_top
from tests.support.standins.samples import MATRICES, on_device, sample

MOST_CALLS = 100
BOUNDS = ("row_lower", "row_upper", "lower", "upper", "maximize")
DENSE = {
    "wide": lambda: generated.planted(300, 900),
    "tall": lambda: generated.minimax_fit(1000, 300),
    "square": lambda: gpuipm.Problem(1, np.random.default_rng(0).random((500, 500)), row_lower=1),
}


def per_iteration(machine, monkeypatch, solve):
    """The mean launches, with the checks between the steps; and the mean reads of a step."""

    def counted(owner, name, count):
        method, counts = getattr(owner, name), []

        def call(*arguments):
            before = count()
            method(*arguments)
            counts.append(count() - before)

        monkeypatch.setattr(owner, name, call)
        return counts

    launches = counted(Runner, "_iterate", machine.launches.total)
    reads = counted(Run, "step", lambda: len(machine.reads))
    assert np.all(solve().status == "optimal")
    return sum(launches) / len(reads), np.mean(reads)


@pytest.mark.parametrize("shape", MATRICES)
def test_calls_for_each_form(machine, monkeypatch, shape):
    problem = sample(shape)[0]
    calls, _ = per_iteration(machine, monkeypatch, lambda: gpuipm.solve(problem, "cupy"))
    assert calls <= MOST_CALLS


def test_calls_without_cudss(machine, monkeypatch, own_path):
    problem = sample("dense columns")[0]
    calls, _ = per_iteration(machine, monkeypatch, lambda: gpuipm.solve(problem, "cupy"))
    assert calls <= MOST_CALLS


def test_calls_for_a_dense_model(machine, monkeypatch):
    problem = generated.planted(300, 900)
    calls, reads = per_iteration(machine, monkeypatch, lambda: gpuipm.solve(problem, "cupy"))
    assert calls <= MOST_CALLS
    assert reads <= 4.4


def test_calls_for_25fv47(machine, monkeypatch, lp_data):
    problem = read_public(lp_data, "netlib/25fv47.mps.gz")
    calls, reads = per_iteration(machine, monkeypatch, lambda: gpuipm.solve(problem, "cupy"))
    assert calls <= MOST_CALLS
    assert reads <= 4.0


def test_calls_for_a_batch(machine, monkeypatch):
    c, A, b, _ = generated.planted_batch(300, 20, 40)

    def solve():
        return gpuipm.solve_batch(c, A, row_lower=b, row_upper=b, backend="cupy")

    calls, reads = per_iteration(machine, monkeypatch, solve)
    assert calls <= MOST_CALLS
    assert reads <= 3.0


def test_a_sparse_model_is_planned_and_set_up_once(machine):
    gpuipm.solve(sample("sparse wide")[0], backend="cupy", presolve=False, polish=True)
    # A, its transpose, and the assembly.
    assert (machine.plans, machine.products_set_up) == ([220], 3)


def test_only_the_chosen_form_is_planned(machine, monkeypatch):
    monkeypatch.setattr(comparison, "_is_promising", lambda *_: True)
    gpuipm.solve(sample("dense columns")[0], backend="cupy", presolve=False)
    assert machine.plans == [252]


def test_a_factor_too_large_for_cudss_gives_way_to_conjugate_gradients(machine, monkeypatch):
    """They need no further plan, and with the diagonal as preconditioner they seldom wait."""
    problem, marks = applications.random_flow(0.02), []
    monkeypatch.setattr("gpuipm.backends.cupy.plan.free_bytes", lambda: 1000)

    def mark(_):
        marks.append((machine.launches["cusparse"] / 2, len(machine.reads)))

    result = gpuipm.solve(problem, backend="cupy", callback=mark)
    assert_optimal(problem, result, gpuipm.solve(problem, backend="numpy").objective)
    assert (len(machine.plans), machine.outside_pool, machine.solvers) == (1, 0, set())
    steps, reads = np.subtract(marks[2], marks[1])
    assert reads < steps / 2


def test_large_members_do_not_go_through_the_batched_routines(machine):
    c, A, b, values = generated.planted_batch(2, 300, 400)
    batch = gpuipm.solve_batch(c, A, row_lower=b, row_upper=b, backend="cupy")
    assert batch.objective == pytest.approx(values)
    assert machine.launches["potrfBatched"] == 0 < machine.launches["potrf"]


def test_a_chunk_of_dense_tops_keeps_to_its_budget(machine, standin_backend):
    budget, A = 2**23, applications.grid(15, 2)
    machine.memory = machine.allocated + 4 * budget
    c = np.random.default_rng(0).uniform(1, 2, (12, A.shape[1]))
    b = A @ np.ones(A.shape[1])
    with forced_top(1.0):
        batch = gpuipm.solve_batch(c, A, row_lower=b, row_upper=b, backend="cupy", polish=True)
    assert np.all(batch.status == "optimal")
    assert 0.3 < machine.peak / budget <= 1.5


@pytest.mark.parametrize("chunks", [1, 2])
def test_one_plan_for_a_sparse_batch_whose_members_end_apart(machine, monkeypatch, chunks):
    backend = import_module("gpuipm.backends.cupy.backend").CupyBackend
    monkeypatch.setattr(backend, "chunk_members", lambda *_: 6 // chunks)
    problem = sample("sparse wide")[0]
    rest = {name: getattr(problem, name) for name in BOUNDS}
    c = problem.c
    rest["upper"] = np.minimum(problem.upper, np.logspace(1, 5, 6)[:, None])
    rest["lower"] = np.maximum(problem.lower, -np.logspace(1, 5, 6)[:, None])
    batch = gpuipm.solve_batch(c, problem.A, backend="cupy", polish=True, **rest)
    on_cpu = gpuipm.solve_batch(c, problem.A, backend="numpy", **rest)
    assert batch.objective == pytest.approx(on_cpu.objective, rel=1e-7, abs=1e-7)
    assert len(set(batch.iterations)) > 1
    assert machine.plans == [220]


@pytest.mark.parametrize(
    ("members", "shape", "is_shared"),
    [
        (60, (100, 1000), True),
        (600, (20, 40), True),
        (40, (400, 30), True),
        (600, (20, 40), False),
        (30, (60, 600), False),
        (40, (80, 90), False),
    ],
)
def test_a_chunk_keeps_to_its_budget(machine, members, shape, is_shared):
    budget = 2**23
    machine.memory = machine.allocated + 4 * budget
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape if is_shared else (members, *shape))
    b = (A @ rng.random((members, shape[1], 1)))[..., 0]
    c = rng.normal(size=(members, shape[1]))
    batch = gpuipm.solve_batch(c, A, row_upper=b, upper=1, backend="cupy", polish=True)
    assert np.all(batch.status == "optimal")
    assert 0.3 < machine.peak / budget <= 1.5


@pytest.mark.parametrize("is_on_device", [False, True])
@pytest.mark.parametrize("shape", DENSE)
def test_a_dense_model_needs_at_most_three_times_its_matrix(machine, shape, is_on_device):
    problem = DENSE[shape]()
    given = on_device(problem) if is_on_device else problem
    assert gpuipm.solve(given, backend="cupy").status == "optimal"
    assert machine.peak <= 3 * problem.A.nbytes


def test_a_large_matrix_is_uploaded_in_slices(machine, monkeypatch):
    monkeypatch.setattr(import_module("gpuipm.backends.cupy.memory"), "UPLOAD_BYTES", 2**12)
    A = np.random.default_rng(0).normal(size=(90, 101))
    for layout in (A, A.T, A[::2]):
        np.testing.assert_array_equal(
            gpuipm.backends.select("cupy", A).to_device(layout).get(), layout
        )
    assert machine.pinned <= 2**12


def test_compiling_is_announced_once_and_is_off_the_clock(machine, monkeypatch, caplog):
    """Each kernel takes an hour."""
    hours = []
    monkeypatch.setattr(compiling, "_announced", set())
    monkeypatch.setattr(compiling, "perf_counter", lambda: 1.0 + 3600.0 * len(hours))
    machine.on_compile = hours.append
    with caplog.at_level(logging.WARNING):
        result = gpuipm.solve(sample("dense wide")[0], backend="cupy", time_limit=60)
    assert (result.status, result.times["total"] < 1, len(hours) > 50) == ("optimal", True, True)
    assert caplog.text.count("compiling kernels for the GPU") == 1


def test_a_users_own_kernels_are_not_announced(machine, monkeypatch, caplog):
    gpuipm.solve(sample("dense wide")[0], backend="cupy")
    monkeypatch.setattr(compiling, "_announced", set())
    caplog.clear()
    import_module("cupy").arctan(import_module("cupy").ones(2))
    assert not caplog.text
