"""Central points and their gradients, on every back end. These need no PyTorch."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse import block_diag, hstack, vstack

import gpuipm
from gpuipm import backends
from gpuipm.batch.arguments import checked_batch
from gpuipm.driver.cache import Cache
from gpuipm.driver.monitor import Monitor
from gpuipm.options import Options
from gpuipm.sensitivity.differentiable import Differentiable
from tests.support.layers import NAMES, paths, ranged

INF = np.inf


@pytest.fixture
def cache():
    cache = Cache()
    yield cache
    cache.close()


def solved(
    mu, cache, c, A, row_lower=-INF, row_upper=INF, lower=0.0, upper=INF, maximize=False, **options
):
    data = checked_batch(c, A, (row_lower, row_upper, lower, upper), maximize)
    return Differentiable(data, mu, Monitor(Options(**options)), cache)


def distance_from_centre(x, mu, c, A, row_lower, row_upper, lower=0.0, upper=INF):
    """The barrier's Newton decrement, which bounds each slack's relative error."""
    rows = np.vstack((A, np.eye(len(x))))
    low, high = (
        np.append(np.broadcast_to(of_rows, len(A)), np.broadcast_to(of_columns, len(x)))
        for of_rows, of_columns in ((row_lower, lower), (row_upper, upper))
    )
    is_equality = low == high
    np.testing.assert_allclose(rows[is_equality] @ x, low[is_equality], atol=1e-9)
    free, others = null_space(rows[is_equality]), rows[~is_equality]
    slacks = np.append(others @ x - low[~is_equality], high[~is_equality] - others @ x)
    assert slacks.min() > 0
    scaled = np.vstack((others, -others)) @ free / slacks[:, None]
    gradient = free.T @ c / mu - scaled.sum(axis=0)
    return np.linalg.norm(np.linalg.lstsq(scaled.T, gradient)[0])


@pytest.mark.parametrize("mu", [1e3, 1.0, 1e-4])
@pytest.mark.parametrize("sense", [1, -1])
def test_x_minimises_the_barrier_in_the_users_units(backend, cache, mu, sense):
    given = ranged(stacked=NAMES)
    given["lower"][0, 0] = given["upper"][0, 0] = 0.1
    given["row_lower"][1, 0] = given["row_upper"][1, 0] = 0.2
    given["upper"][1, 2], given["lower"][:, 3], given["row_lower"][0, 1] = INF, -INF, -INF
    result = solved(mu, cache, **given, maximize=sense < 0, backend=backend).result
    assert all(result.status == "optimal")
    for k, x in enumerate(result.x):
        c, *others = (given[name][k] for name in NAMES)
        assert distance_from_centre(x, mu, sense * c, *others) < 1e-6


@pytest.mark.parametrize("side", [4, 12])
def test_gradients_match_differences_on_dependent_equations(backend, cache, side):
    given, rng = paths(side, 3), np.random.default_rng(1)
    w, change = rng.normal(size=(2, *given["c"].shape))
    found = solved(0.05, cache, **given, backend=backend).gradients(None, w, cache).vectors[0]
    ahead, behind = (
        solved(0.05, cache, **given | {"c": given["c"] + step * change}).result.x
        for step in (1e-4, -1e-4)
    )
    np.testing.assert_allclose(np.vecdot(found, change), np.vecdot(w, ahead - behind) / 2e-4, 1e-4)


def test_a_gradient_at_a_small_mu_does_not_depend_on_the_units(cache):
    """The matrix has few entries, so that scaling cannot recover the units."""
    rng, mu, shape = np.random.default_rng(1), 1e-6, (50, 15)
    A, (c, w, x) = (
        rng.normal(size=(2, 15)) * (rng.random((2, 15)) < 0.5),
        rng.normal(size=(3, *shape)),
    )
    b, lower, upper, gradients = x @ A.T, x - 1, x + 1, []
    for units in (1.0, 10 ** rng.uniform(-4, 4, 15)):
        layer = solved(mu, cache, c * units, A * units, b - [0, 1], b, lower / units, upper / units)
        gradients.append(layer.gradients(None, w * units, cache).vectors[0] * units)
    wanted, found = gradients
    errors = np.abs(found - wanted).max(axis=1) / np.abs(wanted).max(axis=1)
    assert errors.max() < 1e-6


@pytest.mark.parametrize("mu", [100.0, 1.0, 0.1, 1e-8])
def test_every_centre_of_many_is_found(cache, mu):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(300, 10, 25)) * 10 ** rng.uniform(-2, 2, (300, 1, 25))
    b = np.vecdot(A, rng.random((300, 1, 25)) ** 4)
    for given in (
        paths(12, 100),
        {"c": -rng.uniform(0, 10, (500, 48)), "A": rng.uniform(3, 8, (2, 48))}
        | {"row_upper": 30, "upper": 1},
        {"c": rng.normal(size=(300, 6)), "A": rng.normal(size=(300, 40, 6))}
        | {"row_upper": 1, "lower": -INF},
        {"c": 10 ** rng.uniform(-2, 2, (300, 25)), "A": A, "row_lower": b, "row_upper": b},
    ):
        assert all(solved(mu, cache, **given).result.status == "optimal")


@pytest.mark.parametrize(
    ("name", "has_centre"),
    [("afiro", True), ("blend", True), ("grow7", True), ("sc50a", False), ("lotfi", False)],
)
def test_public_models(lp_data, cache, name, has_centre):
    """sc50a has no interior, and lotfi's optimal set is unbounded."""
    problem = gpuipm.read(lp_data / "netlib" / f"{name}.mps.gz")
    c, A, *bounds = (getattr(problem, name) for name in NAMES)
    result = solved(1e-2, cache, c, A, *bounds).result
    assert result.status[0] == ("optimal" if has_centre else "inaccurate")
    if has_centre:
        assert distance_from_centre(result.x[0], 1e-2, c, A.toarray(), *bounds) < 1e-4


@pytest.mark.parametrize("threads", [1, 2])
def test_chunks_give_what_the_whole_does(cache, monkeypatch, threads):
    given = paths(12, 7) | {"upper": np.array([[9.0], [0], [0], [9], [0], [9], [9]])}
    w = np.random.default_rng(1).normal(size=given["c"].shape)
    whole = solved(0.1, cache, **given)
    expected = whole.gradients(np.ones(7), w, cache).vectors[0]
    monkeypatch.setattr(backends.NumpyBackend, "chunk_members", lambda *_: 1 + threads)
    parts = solved(0.1, cache, **given, threads=threads)
    assert list(parts.result.status == "optimal") == list(given["upper"][:, 0] > 0)
    np.testing.assert_allclose(
        parts.gradients(np.ones(7), w, cache).vectors[0], expected, atol=1e-6
    )


def test_a_limit_that_comes_while_centring_is_the_status(cache, monkeypatch):
    solve = gpuipm.driver.solve

    def then_cancel(data, monitor, cache):
        result = solve(data, monitor, cache)
        monitor.cancelled.set()
        return result

    monkeypatch.setattr(gpuipm.driver, "solve", then_cancel)
    stopped = solved(0.1, cache, **paths(4, 2))
    assert all(stopped.result.status == "interrupted")
    assert not stopped.gradients(np.ones(2), stopped.result.x, cache).vectors[0].any()


def test_a_dense_batch_sends_no_vector_to_the_host(machine, cupy, cache):
    rng, members = np.random.default_rng(0), 3
    with cupy.cuda.Device(1):
        c, A = map(cupy.asarray, (-rng.random((members, 90)), rng.random((70, 90))))
    on_device = solved(0.1, cache, c, A, row_upper=1.0)
    gradients = on_device.gradients(None, c, cache)
    assert max(machine.reads) < 70
    assert {vector.device.id for vector in gradients.vectors} == {1}
    on_host = solved(0.1, cache, c.get(), A.get(), row_upper=1.0).gradients(None, c.get(), cache)
    np.testing.assert_allclose(gradients.vectors[0].get(), on_host.vectors[0], atol=1e-8)


def test_gradients_on_a_device_outlive_the_cache(machine, cache):
    given = paths(12, 2)
    on_device, on_host = (solved(0.1, cache, **given, backend=name) for name in ("cupy", "numpy"))
    assert not machine.solvers
    found, expected = (each.gradients(None, given["c"], cache) for each in (on_device, on_host))
    np.testing.assert_allclose(found.vectors[0], expected.vectors[0], atol=1e-7)


@pytest.mark.parametrize("shape", ["wide", "tall", "dense column"])
def test_gradients_in_each_sparse_form(cache, shape):
    rng, A = np.random.default_rng(0), paths(14, 1)["A"]
    A = {"wide": A, "tall": vstack([A.T] * 4), "dense column": block_diag([A] * 3)}[shape]
    A = hstack((A, np.ones((A.shape[0], int(shape == "dense column")))), format="csr")
    (c, w, dc), (b, db) = rng.normal(size=(3, 1, A.shape[1])), rng.uniform(1, 2, (2, A.shape[0]))

    def moved(step):
        return solved(0.1, cache, c + step * dc, A, -1.0, b + step * db, -1.0, 1.0)

    of_c, _, of_b, _, _ = moved(0.0).gradients(None, w, cache).vectors
    expected = np.vecdot(w, moved(1e-5).result.x - moved(-1e-5).result.x) / 2e-5
    assert np.vecdot(of_c, dc) + of_b @ db == pytest.approx(expected, rel=1e-5)
    assert abs(of_b @ db) > 1e-3
