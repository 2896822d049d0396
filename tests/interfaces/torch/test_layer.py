"""What the layer takes, returns and keeps."""

import re
import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuipm
from gpuipm.backends.numpy import NumpyBackend
from tests.support.layers import paths, ranged
from tests.support.models import EXAMPLES

torch = pytest.importorskip("torch", reason="run by `nox -s torch`")

from gpuipm.driver import cache_pool  # noqa: E402
from gpuipm.interfaces.torch import solve  # noqa: E402

VECTORS = ("objective", "x", "row_duals", "reduced_costs", "dual_ray", "primal_ray")


def gradient(given, layer=solve, **options):
    c = torch.tensor(given["c"], requires_grad=True)
    layer(**given | {"c": c}, smoothing=0.1, **options).x.square().sum().backward()
    return c.grad


@pytest.fixture
def analyses(monkeypatch):
    """The structures that get analysed, from empty caches on."""
    analyse, seen = NumpyBackend.analyse, []
    monkeypatch.setattr(cache_pool.OF_LAYERS, "_idle", [])
    monkeypatch.setattr(
        NumpyBackend, "analyse", lambda *given, **more: seen.append(1) or analyse(*given, **more)
    )
    return seen


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16], ids=str)
def test_it_returns_the_float64_answer_in_the_inputs_dtype(dtype):
    given = {name: torch.tensor(array).to(dtype) for name, array in ranged(["c"]).items()}
    expected = gpuipm.solve_batch(**{name: each.double().numpy() for name, each in given.items()})
    result = solve(**given | {"c": given["c"].requires_grad_()})
    for name in VECTORS:
        wanted = torch.tensor(getattr(expected, name)).to(dtype)
        torch.testing.assert_close(getattr(result, name), wanted, rtol=0, atol=0, equal_nan=True)
    result.objective.sum().backward()
    torch.testing.assert_close(given["c"].grad, result.x, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("c", "upper", "dtype"),
    [
        (torch.ones(2), torch.ones(2, dtype=torch.float64), torch.float64),
        (torch.ones(2), torch.tensor(1, dtype=torch.float64), torch.float32),
        (torch.ones(2), np.ones(2), torch.float32),
        (torch.ones(2, dtype=torch.int32), 1, torch.float64),
    ],
)
def test_dtypes_are_promoted_as_in_pytorch(c, upper, dtype):
    assert solve(c, [[1, 1]], upper=upper).x.dtype == dtype


def test_smoothing_changes_x_and_leaves_the_optimal_value():
    exact, smoothed = (solve(**ranged(["c"]), smoothing=mu) for mu in (None, 1.0))
    assert torch.equal(exact.objective, smoothed.objective)
    assert torch.equal(exact.row_duals, smoothed.row_duals)
    assert (exact.x - smoothed.x).abs().max() > 1e-2
    assert smoothed[1].x.shape == (4,)


@pytest.mark.parametrize(("members", "m", "n"), [(0, 1, 2), (2, 0, 2), (2, 1, 0)])
def test_empty_shapes(members, m, n):
    c, A = torch.ones(members, n, requires_grad=True), torch.ones(m, n, requires_grad=True)
    result = solve(c, A, row_upper=1.0, smoothing=0.5)
    (result.x.sum() + result.objective.sum()).backward()
    # Without rows, x = mu / c.
    torch.testing.assert_close(c.grad, torch.full((members, n), -0.5))
    assert A.grad.shape == (m, n)
    assert not A.grad.any()


def test_options_reach_the_solver():
    given = paths(4, 3)
    assert all(solve(**given, max_iter=1, smoothing=0.1).status == "iteration_limit")
    earlier = solve(**given | {"c": torch.tensor(given["c"], requires_grad=True).float()})
    for options in ({"start": earlier}, {"start": "mehrotra"}, {"polish": True}):
        torch.testing.assert_close(gradient(given, **options), gradient(given), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"smoothing": 0}, ValueError, "smoothing must be a positive number"),
        ({"smoothing": np.nan}, ValueError, "smoothing must be a positive number"),
        ({"smoothing": True}, TypeError, "smoothing must be a positive number"),
        ({"smoothing": torch.tensor(1.0)}, TypeError, "has no gradient"),
        ({"callback": print}, ValueError, "no callback"),
        ({"toll": 1}, TypeError, "did you mean 'tol'"),
        ({"c": torch.tensor([[1, 1], [1, np.nan]])}, ValueError, "is nan in member 1"),
        ({"c": torch.ones(3)}, ValueError, "c has shape .* but A has 2 columns"),
        ({"c": torch.ones(2).to_sparse()}, TypeError, "c must be dense"),
        ({"c": [torch.ones(2, requires_grad=True)]}, TypeError, "c is a list .* torch.stack"),
        ({"A": torch.ones(2, 1, 2).to_sparse()}, ValueError, "a stack of matrices must be dense"),
        ({"A": torch.ones(1, 2, device="meta")}, ValueError, "A is on meta, c is on cpu"),
    ],
)
def test_bad_input_is_named(change, error, cause):
    with pytest.raises(error, match=cause):
        solve(**{"c": torch.ones(2), "A": torch.ones(1, 2)} | change)


@pytest.mark.parametrize("storage", ["scipy", "sparse tensor", "dense tensor"])
def test_a_shared_sparse_matrix_is_analysed_once_in_a_training_run(analyses, storage):
    given = paths(12, 4)
    dense = torch.tensor(given["A"].toarray())
    given["A"] = {"scipy": given["A"], "dense tensor": dense}.get(storage, dense.to_sparse())
    for members in (4, 2, 3):
        gradient(given | {"c": members * given["c"][:members]})
        gradient(paths(13, 1))  # a second layer, and a third that needs no analysis
        gradient(paths(2, 1))
    assert len(analyses) == 2


def test_new_values_keep_the_analysis_and_each_pass_gets_its_own(analyses):
    given = paths(12, 2)
    doubled = given | {"A": given["A"].multiply(np.linspace(1, 3, given["A"].shape[1]))}
    expected = gradient(given) + gradient(doubled)
    c = torch.tensor(given["c"], requires_grad=True)
    points = [solve(**each | {"c": c}, smoothing=0.1).x for each in (given, doubled)]
    torch.stack(points).square().sum().backward()
    torch.testing.assert_close(c.grad, expected)
    assert len(analyses) == 1


def test_the_backward_pass_outlives_the_cache(analyses, monkeypatch):
    monkeypatch.setattr(cache_pool, "MOST_CACHES", 1)
    given = paths(12, 2)

    def before_another(**arguments):
        result = solve(**arguments)
        solve(**paths(13, 1))
        return result

    found = gradient(given, before_another)
    assert len(analyses) == 2
    torch.testing.assert_close(found, gradient(given))


def test_threads_may_share_a_matrix():
    batches = [paths(12, members) for members in (2, 3, 4, 5)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(gradient, batches))
    torch.testing.assert_close(found, list(map(gradient, batches)))


def test_a_compiled_model_runs_the_layer_as_it_is():
    given = paths(4, 2)
    compiled = torch.compile(lambda **arguments: solve(**arguments), backend="eager")
    torch.testing.assert_close(gradient(given, compiled), gradient(given))


def test_the_example_halves_the_regret_of_least_squares(capsys):
    runpy.run_path(str(EXAMPLES / "learn_costs.py"))
    first, *_, last = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert 0 < last < first / 2


@pytest.mark.parametrize("smoothing", [None, 0.01])
@pytest.mark.parametrize("mass", [1, 1000])
def test_softmaxes_in_single_precision_can_be_marginals(mass, smoothing):
    """The two sums differ by rounding. The answers and gradients are those of float64."""
    A = np.vstack((np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))))
    rng, outcomes = np.random.default_rng(0), []
    c, logits = rng.random((1000, 9)), rng.normal(size=(1000, 2, 3))
    for dtype in (torch.float32, torch.float64):
        given = torch.tensor(logits, dtype=dtype, requires_grad=True)
        b = mass * given.softmax(dim=2).reshape(-1, 6)
        mu = smoothing and mass * smoothing
        result = solve(torch.tensor(c, dtype=dtype), A, row_lower=b, row_upper=b, smoothing=mu)
        assert set(result.status) == {"optimal"}
        (result.x[:, 0] if smoothing else result.objective).sum().backward()
        outcomes.append(torch.column_stack((result.objective, given.grad.reshape(-1, 6))) / mass)
    torch.testing.assert_close(outcomes[0].double(), outcomes[1], atol=1e-4, rtol=0)
