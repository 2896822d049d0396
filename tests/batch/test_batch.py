"""Each member of a batch ends as it would alone."""

import pickle

import numpy as np
import pytest

import gpuipm
from gpuipm.backends.numpy.plain import interim
from gpuipm.driver import chunks, driver
from gpuipm.options import STARTS
from tests.conftest import TEST_BACKENDS
from tests.support import awkward, checks, strict
from tests.support.models import planted, sparse_matrix

BOUNDS = ("row_lower", "row_upper", "lower", "upper")


@pytest.fixture(params=[*TEST_BACKENDS, *({"standin"} - {*TEST_BACKENDS})])
def backend(request):
    """Batches also run on the stand-ins for CuPy."""
    name = request.param
    return name if name in ("numpy", "cupy") else request.getfixturevalue(f"{name}_backend")


@pytest.fixture
def solve_together(backend):
    def solve(problems, A=None, **options):
        bounds = {name: np.stack([getattr(p, name) for p in problems]) for name in BOUNDS}
        A = np.stack([p.A for p in problems]) if A is None else A
        c, maximize = np.stack([p.c for p in problems]), problems[0].maximize
        return gpuipm.solve_batch(c, A, maximize=maximize, backend=backend, **bounds, **options)

    return solve


@pytest.fixture
def loners(monkeypatch):
    """The members that had to go on alone."""
    members, original = [], driver.recover

    def recover(runner, *rest):
        members.extend(runner.numbers)
        original(runner, *rest)

    monkeypatch.setattr(driver, "recover", recover)
    return members


def alike(problems, maximize=False):
    bounds = [{name: getattr(p, name) for name in BOUNDS} for p in problems]
    return [
        gpuipm.Problem(p.c * (1 if p.maximize == maximize else -1), p.A, maximize=maximize, **b)
        for p, b in zip(problems, bounds, strict=True)
    ]


def planted_members(seed, count, shape=(6, 10), A=None, **kinds):
    rng = np.random.default_rng(seed)
    matrices = [rng.normal(size=shape) if A is None else A for _ in range(count)]
    return alike([planted(rng, matrix, **kinds)[0] for matrix in matrices])


def assert_as_alone(problems, batch):
    assert len(batch) == len(problems)
    for problem, result in zip(problems, batch, strict=True):
        alone = gpuipm.solve(problem)
        getattr(checks, f"assert_{alone.status}")(problem, result)
        assert result.objective == pytest.approx(alone.objective, rel=1e-6, abs=1e-6, nan_ok=True)
        assert len(result.history) == result.iterations <= result.factorizations


@pytest.mark.parametrize("shared", [False, True], ids=["stacked", "shared"])
@pytest.mark.parametrize("shape", [(4, 7), (9, 3)])
def test_mixed_statuses_and_kinds_of_bounds(solve_together, loners, shape, shared):
    rng = np.random.default_rng(shape)
    A = awkward.plain(rng, *shape).A if shared else None
    problems = alike([awkward.plain(rng, *shape, A=A) for _ in range(60)], maximize=shared)
    batch = solve_together(problems, A)
    assert_as_alone(problems, batch)
    assert len(set(batch.status)) >= 2
    assert len(loners) <= 10


def test_a_shared_sparse_matrix_is_analysed_once(solve_together, monkeypatch, loners):
    A = sparse_matrix(np.random.default_rng(0), 200, 400, per_column=2)
    problems, analysed, original = planted_members(0, 7, A=A), [], interim.analysis_of
    with monkeypatch.context() as patch:
        patch.setattr(chunks, "chunks_of", lambda *_: np.array_split(np.arange(7), 3))
        patch.setattr(interim, "analysis_of", lambda s: analysed.append(s) or original(s))
        batch = solve_together(problems, A)
    assert (len(analysed), loners) == (1, [])
    assert_as_alone(problems, batch)


def test_other_members_change_nothing(solve_together):
    problems = planted_members(1, 5, row_kinds="e", column_kinds="e" + "l" * 9)
    good = solve_together(problems * 2)
    p = problems[0]
    infeasible = gpuipm.Problem(p.c, np.abs(p.A), row_lower=-1, row_upper=-1)
    scaled = gpuipm.Problem.standard(1e9 * abs(p.c), 1e-7 * p.A, 1e5 * p.A.sum(axis=1))
    crossed = gpuipm.Problem(p.c, p.A, lower=1, upper=0)
    mixed = solve_together([*problems, infeasible, scaled, crossed])
    assert list(mixed.status[5:]) == ["infeasible", "optimal", "infeasible"]
    assert "x[0] (lower 1, upper 0)" in mixed[7].message
    assert mixed[7].dual_ray is None
    assert mixed.objective[:5] == pytest.approx(good.objective[:5], rel=1e-7)
    assert np.all(mixed.iterations[:5] <= good.iterations[:5] + 1)


def test_finished_members_cost_no_more(monkeypatch):
    from gpuipm.backends.numpy.stacks import StackedCholesky

    sizes, original = [], StackedCholesky.factor

    def factor(self, diagonal, weights, perturbation):
        sizes.append(len(weights))
        original(self, diagonal, weights, perturbation)

    monkeypatch.setattr(StackedCholesky, "factor", factor)
    rng = np.random.default_rng(2)
    batch = gpuipm.solve_batch(-rng.random((50, 12)), rng.random((50, 8, 12)), row_upper=1)
    assert len(set(batch.iterations)) > 1
    assert sum(sizes) == batch.factorizations.sum() == batch.iterations.sum()


@pytest.mark.parametrize("threads", [1, 2])
def test_chunks_give_the_same_answers(solve_together, monkeypatch, threads):
    problems = planted_members(3, 11)
    whole = solve_together(problems)
    monkeypatch.setattr(chunks, "chunks_of", lambda data, *_: np.array_split(np.arange(11), 4))
    assert solve_together(problems, threads=threads).objective == pytest.approx(whole.objective)


@pytest.mark.parametrize("start", STARTS)
def test_every_start(solve_together, loners, start):
    problems = planted_members(4, 6)
    assert_as_alone(problems, solve_together(problems, start=start))
    assert not loners


@pytest.mark.parametrize("preset", [None, "paper"])
def test_pom_is_each_members_own(backend, preset):
    rng = np.random.default_rng(5)
    A = rng.random((4, 3, 6))
    b = np.einsum("kij,kj->ki", A, 10 * rng.random((4, 6)))
    options = {"start": "algorithm1", "preset": preset, "backend": backend}
    batch = gpuipm.solve_batch(np.ones(6), A, row_lower=b, row_upper=b, **options)
    assert batch.pom == pytest.approx([gpuipm.pom(*pair, 1) for pair in zip(A, b, strict=True)])
    assert all(batch.status == "optimal")
    if preset:
        alone = gpuipm.solve(gpuipm.Problem.standard(1, A[2], b[2]), **options)
        assert [s.complementarity for s in batch.history[2]] == pytest.approx(
            [s.complementarity for s in alone.history], rel=1e-4
        )


def test_polish(solve_together):
    batch = solve_together(planted_members(6, 8), polish=True)
    assert max(batch.gap.max(), batch.primal_residual.max(), batch.dual_residual.max()) < 1e-12
    assert len(set(batch.iterations)) > 1
    assert all(batch.factorizations == batch.iterations + 1)


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]
)
def test_limits(solve_together, loners, limit, status):
    batch = solve_together(planted_members(7, 4), **limit)
    assert all(batch.status == status)
    assert all(batch.iterations == limit.get("max_iter", 0))
    assert np.isfinite(batch.x).all()
    assert not loners


def test_contradictory_rows_are_not_lost_in_the_rounding_of_a_distant_point(backend):
    rows = {"row_lower": [1, -np.inf], "row_upper": [np.inf, 0], "backend": backend}
    batch = gpuipm.solve_batch([-1, 0], [[1, -1], [1, -1]], upper=[[1e8], [1e13], [1e19]], **rows)
    assert all(batch.status == "infeasible")


def test_only_one_argument_needs_the_axis(backend):
    capacity = np.array([[1.0], [2.0], [1e20]])
    batch = gpuipm.solve_batch([1, 2], [[1, 1]], row_upper=capacity, maximize=True, backend=backend)
    assert list(batch.status) == ["optimal", "optimal", "unbounded"]
    assert batch.objective == pytest.approx([2, 4, np.inf])
    assert batch.row_duals[:2, 0] == pytest.approx(2)
    assert batch[-1].primal_ray is not None
    assert np.isnan(batch.primal_ray[0]).all()
    assert repr(batch).startswith("3 LPs, 2 optimal, 1 unbounded")
    stored = pickle.dumps(batch)
    assert b"gpuipm.driver" not in stored
    assert pickle.loads(stored)[1].history == batch[1].history
    for result in batch:
        assert [step.iteration - 1 for step in result.history] == [*range(result.iterations)]
    with pytest.raises(IndexError, match="no member 3"):
        batch[3]


@pytest.mark.parametrize("shape", [(0, 2, 3), (2, 0, 3), (2, 3, 0)])
def test_empty_axes(backend, shape):
    batch = gpuipm.solve_batch(1, np.ones(shape), row_upper=1, backend=backend)
    assert batch.x.shape == shape[::2]
    assert list(batch.status) == ["optimal"] * shape[0]


def test_arrays_come_back_on_their_device(strict_backend):
    A = strict.xp.asarray([[[1.0, 1.0]], [[2.0, 1.0]]], device=strict.DEVICE)
    batch = gpuipm.solve_batch([-3, -1], A, row_upper=2)
    assert batch.x.device == batch[0].x.device == strict.DEVICE
    assert [result.objective for result in batch] == pytest.approx([-6, -3])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"c": [[1, 1], [1, np.nan]]}, r"c\[1, 1\] is nan in member 1"),
        ({"A": [[[1, 1]], [[np.inf, 1]]]}, r"A\[1, 0, 0\] is inf in member 1"),
        ({"upper": [[1, 1], [np.nan, 1]]}, r"upper\[1, 0\] is nan in member 1"),
        ({"row_upper": np.ones((3, 1))}, "c has 2, row_upper has 3"),
        ({"lower": np.ones((2, 3))}, r"lower has shape \(2, 3\), but A has 2 columns"),
        ({"A": np.ones((1, 1, 1, 2))}, "A must have two dimensions, or three"),
        ({"callback": print}, "takes no callback"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        gpuipm.solve_batch(**{"c": np.ones((2, 2)), "A": [[1, 1]], **changes})


@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e18])
def test_a_small_sparse_batch_with_penalties_that_are_never_paid_needs_no_second_try(penalty):
    rng, ones, eye = np.random.default_rng(0), np.ones(8), np.eye(8)
    routes = np.vstack((np.kron(eye, ones), np.kron(ones, eye)))
    A, costs = np.hstack((routes, np.eye(16)[:, 8:])), rng.uniform(1, 20, (10, 64))
    rows = {"row_lower": np.repeat([0, 3], 8), "row_upper": np.repeat([4, 3], 8)}
    batch = gpuipm.solve_batch(np.hstack((costs, np.full((10, 8), penalty))), A, **rows)
    assert batch.objective == pytest.approx(gpuipm.solve_batch(costs, routes, **rows).objective)
    assert batch.iterations.max() <= 15
