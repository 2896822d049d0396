"""How often the host waits for the device in an iteration, and what crosses the bus."""

from importlib import import_module
from itertools import pairwise

import array_api_strict
import numpy as np
import pytest

import gpuipm
from gpuipm.driver.monitor import Monitor
from gpuipm.ipm import direction
from gpuipm.kkt import refinement
from gpuipm.verify.optimality import judge
from tests.support import strict
from tests.support.models import planted
from tests.support.standins.samples import MATRICES, on_device, sample

# Every iteration solves for the predictor and for Mehrotra's direction. Each further solve is a
# centrality corrector or a step of refinement, and may cost a further read.
FIXED_READS = 3
# The widest table that the host reads has this many scalars for each member: a step's measures.
SCALARS = 11
KINDS, MEMBERS = ("single", "shared", "stacked"), 3
WIDE, TALL = (150, 320), (500, 150)
BOUNDS = ("row_lower", "row_upper", "lower", "upper")


def counting(monkeypatch, owner, name, transfers, size=lambda *_: 1):
    original = getattr(owner, name)

    def counted(*arguments, **keywords):
        transfers.append(size(*arguments))
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, counted)


def assert_within_budget(monkeypatch, problem, backend, reads, uploads):
    """A fused formula hides its solves, so those of correctors and refinement are counted."""
    solves, marks = [], []
    counting(monkeypatch, direction, "_gondzios", solves)
    counting(monkeypatch, refinement, "_along", solves)
    result = gpuipm.solve(
        problem,
        backend=backend,
        presolve=False,
        callback=lambda _: marks.append((len(reads), len(uploads), len(solves))),
    )
    assert result.status == "optimal"
    assert len(marks) > 4
    for (read, uploaded, solved), (read_after, uploaded_after, solved_after) in pairwise(marks):
        further_solves = solved_after - solved
        assert 0 < read_after - read <= FIXED_READS + further_solves
        # The shortest vector is y; the iteration's scalars, read together, are fewer.
        assert max(reads[read:read_after]) < problem.A.shape[0]
        assert uploaded_after == uploaded


@pytest.mark.parametrize("shape", MATRICES)
def test_on_array_api_strict(strict_backend, monkeypatch, shape):
    array, reads, uploads = type(array_api_strict.ones(1)), [], []
    for name in ("__bool__", "__float__", "__int__", "__index__", "to_device"):
        counting(monkeypatch, array, name, reads, size=lambda array, *_: array.size)
    counting(monkeypatch, strict.StrictBackend, "to_device", uploads)
    assert_within_budget(monkeypatch, sample(shape)[0], strict_backend, reads, uploads)


@pytest.mark.parametrize("shape", ["dense wide", "dense columns"])
def test_on_the_stand_ins(machine, monkeypatch, shape):
    """This also sees the waits within the back end, and within array-api-compat."""
    assert_within_budget(monkeypatch, sample(shape)[0], "cupy", machine.reads, machine.uploads)
    assert len(machine.plans) == (shape == "dense columns")


def dense_solve(kind, shape):
    """A function that solves data which are on the device already, and gives the statuses."""
    cupy, rng = import_module("cupy"), np.random.default_rng(0)
    A, row_kinds = rng.normal(size=shape), "luiiiiiii" if shape[0] > shape[1] else "eeluif"
    if kind == "single":
        problem = on_device(planted(rng, A, row_kinds)[0])
        return lambda **options: [gpuipm.solve(problem, **options).status]
    matrices = rng.normal(size=(MEMBERS, *shape)) if kind == "stacked" else [A] * MEMBERS
    members = [planted(rng, matrix, row_kinds)[0] for matrix in matrices]
    data = {name: [getattr(member, name) for member in members] for name in BOUNDS}
    data["c"] = [-member.c if member.maximize else member.c for member in members]
    data["A"] = matrices if kind == "stacked" else A
    data = {name: cupy.asarray(np.array(values)) for name, values in data.items()}
    return lambda **options: list(gpuipm.solve_batch(**data, **options).status)


def assert_only_scalars_cross(machine, monkeypatch, kind, shape, **options):
    """From the call to the result, in either direction."""
    solve, marks, record = dense_solve(kind, shape), [(0, 0)], Monitor.record
    members = 1 if kind == "single" else MEMBERS

    def mark_and_record(*arguments):
        marks.append((len(machine.reads), len(machine.uploads)))
        record(*arguments)

    monkeypatch.setattr(Monitor, "record", mark_and_record)
    machine.reads.clear()
    machine.uploads.clear()
    statuses = solve(**options)
    if statuses != ["optimal"] * members:
        pytest.fail(f"the solve ended as {statuses}")
    assert SCALARS * members < min(shape)
    for transfers, ends in zip(
        (machine.reads, machine.uploads), zip(*marks, strict=True), strict=True
    ):
        assert max(transfers, default=0) <= SCALARS * members, "a vector crossed"
        # All that crosses from one step to the next is less than the shortest vector.
        for start, end in pairwise((*ends, len(transfers))):
            assert sum(transfers[start:end]) < min(shape), "a vector crossed in pieces"


@pytest.mark.parametrize("shape", [WIDE, TALL], ids=["wide", "tall"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_vector_of_a_dense_model_crosses(machine, monkeypatch, kind, shape):
    assert_only_scalars_cross(machine, monkeypatch, kind, shape)


@pytest.mark.parametrize(
    "options", [{"polish": True}, {"start": "mehrotra"}, {"start": "algorithm2"}], ids=str
)
@pytest.mark.parametrize("kind", KINDS)
def test_nor_with_polishing_or_another_start(machine, monkeypatch, kind, options):
    assert_only_scalars_cross(machine, monkeypatch, kind, WIDE, **options)


@pytest.mark.parametrize(
    ("fetch", "complaint"),
    [(lambda y: y.get(), "crossed\n"), (lambda y: [*map(float, y)], "crossed in pieces")],
    ids=["whole", "entry by entry"],
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_vector_that_crossed_would_be_noticed(machine, monkeypatch, kind, fetch, complaint):
    """The shortest vector of one member, fetched once."""
    unfetched = [True]

    def fetch_and_judge(model, solution, allowed):
        if unfetched and unfetched.pop():
            fetch(solution.y if kind == "single" else solution.y[0])
        return judge(model, solution, allowed)

    monkeypatch.setattr("gpuipm.driver.incumbent.judge", fetch_and_judge)
    with pytest.raises(AssertionError, match=complaint):
        assert_only_scalars_cross(machine, monkeypatch, kind, WIDE)


def test_the_search_for_a_feasible_point_fetches_only_likely_answers(machine, monkeypatch):
    monkeypatch.setattr("gpuipm.driver.progress.SUSPICIOUS_CROSSING", np.inf)
    A, fetched = np.random.default_rng(0).normal(size=(60, 20)), []
    problem = gpuipm.Problem(1, A, row_lower=1, lower=-np.inf)

    def note(step):
        if step.phase == "feasibility":
            fetched.append(max(machine.reads) >= len(A))
        machine.reads.clear()

    assert gpuipm.solve(problem, backend="cupy", callback=note).status == "infeasible"
    # The first follows the main run's last offer, and the set-up.
    assert len(fetched) > 2
    assert not any(fetched[1:3])


def test_a_wait_within_array_api_compat_is_counted(machine):
    xp = import_module("array_api_compat.cupy")
    xp.sign(xp.ones(3))
    assert machine.reads == [1]
