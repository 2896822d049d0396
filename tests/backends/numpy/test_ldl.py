"""The sparse LDL' against dense linear algebra."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm.backends.base import SparseStructure
from gpuipm.backends.numpy import thread_pool
from gpuipm.backends.numpy.assistants import assisted
from gpuipm.backends.numpy.fused import runner
from gpuipm.backends.numpy.sparse import (
    numeric,
    ordering,
    schedule,
    subtrees,
    symbolic,
    tree,
    triangular,
)
from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis, SparseSymbolicFactor
from gpuipm.backends.numpy.sparse.simplicial import SimplicialSymbolicFactor
from gpuipm.backends.numpy.stacks import StackedCholesky
from gpuipm.driver.monitor import Monitor
from tests.support.models import sparse_matrix

KINDS = ("supernodal", "simplicial")


def grid(side):
    path = scipy.sparse.eye(side, side - 1) - scipy.sparse.eye(side, side - 1, k=-1)
    eye = scipy.sparse.eye(side)
    return scipy.sparse.hstack((scipy.sparse.kron(path, eye), scipy.sparse.kron(eye, path))).tocsr()


def analysis_of(G):
    return SparseAnalysis.of(SparseStructure(G, None, G.shape[0]))


def random_system(rng, rows, columns, per_column, kept):
    """A structure, its diagonal and weights, and the dense matrix that they stand for."""
    G, K = sparse_matrix(rng, rows, columns, per_column), sparse_matrix(rng, rows, kept, 12)
    G.resize((rows + kept, columns))
    coupling = scipy.sparse.block_array([[None, K], [K.T, None]], format="csr") if kept else None
    diagonal = rng.uniform(0.1, 1, rows + kept) * np.repeat([1, -1], [rows, kept])
    weights = 10 ** rng.uniform(-2, 2, columns)
    M = np.diag(diagonal) + (G * weights @ G.T).toarray() + (coupling.toarray() if kept else 0)
    return SparseStructure(G, coupling, rows), diagonal, weights, M


@pytest.mark.parametrize("kept", [0, 1, 40])
@pytest.mark.parametrize(
    "shape",
    [(1, 1, 1), (2, 9, 1), (30, 10, 2), (80, 200, 2), (300, 500, 3), (900, 2500, 5), (99, 9, 40)],
)
@pytest.mark.parametrize("kind", KINDS)
def test_solves_as_a_dense_factorization_does(shape, kept, kind):
    if kind == "simplicial" and shape[0] > 300:
        shape = (shape[0], shape[1], 1)  # or the lists of products would be huge
    rng = np.random.default_rng([*shape, kept])
    structure, diagonal, weights, M = random_system(rng, *shape, kept)
    factor, b = getattr(SparseAnalysis.of(structure), kind)(), rng.normal(size=len(M))
    factorization = factor.factorization(threads=2)
    factorization.factor(2 * diagonal, weights[::-1], 0.5)
    factorization.factor(diagonal, weights, 0.0)
    assert factorization.solve(b) == pytest.approx(np.linalg.solve(M, b), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(20))
def test_new_values_in_the_old_pattern(seed, kind):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 60, 2).tolist(), int(rng.integers(1, 5)))
    structure, diagonal, weights, _ = random_system(rng, *shape, kept=seed % 3)
    factor = getattr(SparseAnalysis.of(structure), kind)()
    G, coupling = structure.G.copy(), structure.coupling
    G.data, coupling = (
        rng.normal(size=G.nnz),
        None if coupling is None else coupling * abs(coupling),
    )
    M = np.diag(diagonal) + (G * weights @ G.T).toarray() + (coupling.toarray() if seed % 3 else 0)
    factorization = factor.with_values(replace(structure, G=G, coupling=coupling)).factorization(1)
    factorization.factor(diagonal, weights, 0.0)
    assert M @ factorization.solve(b := rng.normal(size=len(M))) == pytest.approx(b, abs=1e-9)


def test_only_a_factor_with_few_products_is_simplicial():
    long_columns = scipy.sparse.csr_array(np.ones((10, 1000)))
    kinds = [type(analysis_of(G).finished()) for G in (grid(12), grid(30), long_columns)]
    assert kinds == [SimplicialSymbolicFactor, SparseSymbolicFactor, SparseSymbolicFactor]


@pytest.mark.parametrize("seed", range(30))
def test_counts_are_those_of_the_dense_factor(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(1, 70))
    structure, _, _, M = random_system(
        rng, rows, int(rng.integers(1, 90)), int(rng.integers(1, 5)), 0
    )
    analysis = SparseAnalysis.of(structure)
    for found in (analysis.tree, tree.elimination_tree(analysis.graph, rng.permutation(rows))):
        assert sorted(found.order) == list(range(rows))
        L = np.linalg.cholesky(M[np.ix_(found.order, found.order)])
        assert list(found.counts) == list(np.count_nonzero(L, axis=0))


@pytest.mark.parametrize("G", [grid(60), sparse_matrix(np.random.default_rng(0), 1200, 3000, 4)])
@pytest.mark.parametrize(("members", "round_work"), [((), 1e10), ((), 1e6), ((2,), 1e10)])
def test_threads_give_the_very_same_factor(G, members, round_work, monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_THREAD_WORK", 1e5)
    monkeypatch.setattr(schedule, "ROUND_WORK", round_work)
    symbolic, (m, n), solutions = analysis_of(G).supernodal(), G.shape, set()
    weights = np.cumsum(np.ones((*members, n)), axis=-1) * np.cumsum(np.ones((*members, 1)), axis=0)
    for threads in (1, 2, 7):
        assert symbolic.schedule(threads).threads == threads
        factorization = symbolic.factorization(threads)
        with assisted(threads):
            for _ in range(5):
                factorization.factor(np.ones(m), 1 / weights, 0.0)
                factorization.factor(np.ones(m), weights, 0.0)
                solutions.add(factorization.solve(np.arange(float(m))).tobytes())
    assert len(solutions) == 1


def test_the_blocks_of_many_threads_take_less_memory_than_the_factor():
    graph = analysis_of(star(size := 20_000)).graph
    layout = symbolic.layout_of(graph, tree.elimination_tree(graph, np.arange(size)))
    threads = schedule.schedule_for(layout, symbolic.updates_of(layout), threads=256).threads
    assert 16 <= threads <= layout.entries / (size * symbolic.PANEL_WIDTH)


def test_a_factorization_does_without_the_threads_that_it_was_promised(monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_THREAD_WORK", 1e5)
    G = grid(40)
    factorization, b = analysis_of(G).supernodal().factorization(threads=4), np.arange(1600.0)
    factorization.factor(np.ones(1600), np.ones(G.shape[1]), 0.0)
    x = factorization.solve(b)
    assert x + G @ (G.T @ x) == pytest.approx(b)


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("kind", [*KINDS, "dense"])
@pytest.mark.parametrize("rows", [1, 3, 8, 9, 23, 57, 210])
def test_a_failed_factor_spoils_neither_its_neighbours_nor_the_next(rows, kind, spoiler):
    """Whole lanes are read past the ends of rows and panels."""
    rng = np.random.default_rng(rows)
    G = sparse_matrix(rng, rows, 2 * rows, 3)
    factorization = (
        StackedCholesky(G.toarray())
        if kind == "dense"
        else getattr(analysis_of(G), kind)().factorization(1)
    )
    diagonal, (weights, b) = np.ones((3, rows)), (rng.random((3, size)) for size in G.shape[::-1])
    for failing in ([0, 1, 2], [0, 2], [1]):
        spoilt, sound = weights.copy(), np.delete(np.arange(3), failing)
        spoilt[failing] = spoiler
        factorization.factor(diagonal, spoilt, np.zeros((3, 1)))
        x = factorization.solve(b)[sound]
        np.testing.assert_allclose(x + (weights[sound] * (x @ G)) @ G.T, b[sound], atol=1e-10)


def test_an_error_in_one_thread_stops_all():
    def run(start, stop, thread):
        if start == 0:
            raise KeyboardInterrupt

    tasks = [
        thread_pool.Task(0, 1),
        thread_pool.Task(1, 3, [(2, 0)]),
        thread_pool.Task(3, 5, [(4, 1)]),
    ]
    with pytest.raises(KeyboardInterrupt):
        thread_pool.execute(tasks, run, threads=3)


def test_a_thread_leaves_a_task_that_must_wait_for_a_later_one():
    last_has_run, steps = threading.Event(), []

    def run(start, stop, thread):
        if start == 0:
            assert last_has_run.wait(timeout=60)
        steps.extend(range(start, stop))
        if start == 3:
            last_has_run.set()

    thread_pool.execute(
        [thread_pool.Task(0, 1), thread_pool.Task(1, 3, [(2, 0)]), thread_pool.Task(3, 4)],
        run,
        threads=2,
    )
    assert steps == [1, 3, 0, 2]


@pytest.mark.parametrize("kind", KINDS)
def test_dependent_rows_are_repaired(kind):
    G = scipy.sparse.vstack((grid(8), grid(8)[:5], scipy.sparse.csr_array((1, 112)))).tocsr()
    M = (G @ G.T).toarray()
    b = M @ np.random.default_rng(0).normal(size=len(M))
    factorization = getattr(analysis_of(G), kind)().factorization(threads=1)
    factorization.factor(np.zeros(len(M)), np.ones(G.shape[1]), 2.3e-16)
    assert M @ factorization.solve(b) == pytest.approx(b, abs=1e-10)


def test_the_orderings_reduce_fill():
    analysis = analysis_of(grid(70))
    banded = tree.elimination_tree(analysis.graph, np.arange(4900)).cost.nonzeros
    assert analysis.cost.nonzeros < banded / 3
    pytest.importorskip("pymetis")
    assert ordering.dissection_tree(analysis.graph).cost.nonzeros < banded / 3


def test_minimum_degree_serves_alone_without_metis(monkeypatch):
    monkeypatch.setattr(ordering, "find_spec", lambda _: None)
    analysis = analysis_of(sparse_matrix(np.random.default_rng(0), 2000, 5000, 4))
    assert ordering.improved_tree(analysis.graph, analysis.tree) is analysis.tree


def star(size):
    spokes = np.arange(size - 1)
    places = (np.concatenate((0 * spokes, spokes + 1)), np.tile(spokes, 2))
    return scipy.sparse.csr_array((np.ones(2 * len(spokes)), places))


def test_a_dense_node_goes_last():
    assert analysis_of(star(500)).tree.order[-1] == 0


def spokes_to_hubs(rng, spokes, hubs, share):
    """A column for each edge of a bipartite graph. The hubs are the last rows."""
    ends = np.nonzero(rng.random((spokes, hubs)) < share)
    rows, edges = np.concatenate((ends[0], spokes + ends[1])), np.arange(len(ends[0]))
    entries = (rng.normal(size=len(rows)), (rows, np.tile(edges, 2)))
    return scipy.sparse.csr_array(entries, shape=(spokes + hubs, len(edges)))


def test_hubs_are_set_aside_only_if_the_factor_stays_cheap(monkeypatch):
    def noted(graph, is_dense):
        set_aside.append(np.count_nonzero(is_dense))
        return search(graph, is_dense)

    search, set_aside, rng = ordering.minimum_degree, [], np.random.default_rng(0)
    monkeypatch.setattr(ordering, "minimum_degree", noted)
    G = spokes_to_hubs(rng, 40_000, 60, 1 / 30)
    assert set(analysis_of(G).tree.order[-60:]) == set(range(40_000, 40_060))
    assert set_aside == [60]
    # Linked in a chain, the spokes fill in the hubs' rows.
    G = spokes_to_hubs(rng, 40_000, 200, 1 / 100)
    chain = scipy.sparse.eye(40_200, 39_999) + scipy.sparse.eye(40_200, 39_999, k=-1)
    assert analysis_of(scipy.sparse.hstack((G, chain), format="csr")).cost.nonzeros < 1e6
    assert set_aside == [60, 200, 0]


@pytest.mark.parametrize("share", [1.0, 0.9, 0.5, 0.1])
def test_siblings_with_much_the_same_rows_share_a_panel(share, monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_THREAD_WORK", 1e4)
    G = spokes_to_hubs(rng := np.random.default_rng(0), 900, 60, share)
    factor, (m, n) = analysis_of(G).supernodal(), G.shape
    assert share < 0.9 or len(factor.layout.panels) < m / 5
    assert factor.layout.entries < 2 * factor.cost.nonzeros
    weights, b, solutions = rng.uniform(0.1, 10, n), rng.normal(size=m), []
    for threads in (1, 3):
        factorization = factor.factorization(threads)
        with assisted(threads):
            factorization.factor(np.ones(m), weights, 0.0)
        solutions.append(factorization.solve(b))
    assert np.array_equal(*solutions)
    assert solutions[0] + G @ (weights * (G.T @ solutions[0])) == pytest.approx(b, abs=1e-10)


def test_the_layout_holds_past_two_to_the_31_entries():
    """With its centre first, a star fills in completely. Only the layout is made."""
    size = 70_000
    graph = analysis_of(star(size)).graph
    found = tree.elimination_tree(graph, np.arange(size))
    layout = symbolic.layout_of(graph, found)
    assert found.cost.nonzeros == size * (size + 1) // 2 > 2**31
    assert found.cost.nonzeros <= layout.entries < 1.01 * found.cost.nonzeros
    assert np.all(np.diff(layout.panels["values"]) > 0)


@pytest.mark.parametrize(("bandwidth", "most"), [(20, 1.8), (60, 1.5), (150, 1.3)])
def test_a_band_is_stored_with_few_zeros(bandwidth, most):
    G = scipy.sparse.diags([1.0] * bandwidth, range(bandwidth), shape=(2000, 2000), format="csr")
    symbolic = analysis_of(G).supernodal()
    assert symbolic.layout.entries < most * symbolic.cost.nonzeros


def with_wide_top(rng):
    """Its factor has subtrees, and above them panels that are large enough to share."""
    links = sparse_matrix(rng, 900, 2500, 4)
    links.resize((10_000, 2500))
    return scipy.sparse.hstack((grid(100), links[rng.permutation(10_000)]), format="csr")


@pytest.mark.parametrize("members", [(), (2,)])
@pytest.mark.parametrize("long", [10**9, 1], ids=["whole", "in parts"])
@pytest.mark.parametrize("kind", ["subtrees", "wide top", "both"])
def test_a_shared_solve_is_right_and_the_same_for_any_threads(kind, long, members, monkeypatch):
    monkeypatch.setattr(runner, "LONG", long)
    monkeypatch.setattr(subtrees, "ENTRIES_PER_SUM", 0)
    rng = np.random.default_rng(0)
    G = {
        "subtrees": grid(120),
        "wide top": sparse_matrix(rng, 901, 5000, 5),
        "both": with_wide_top(rng),
    }[kind]
    factor, (m, n) = analysis_of(G).supernodal(), G.shape
    top = factor.layout.panels[factor.subtrees.top_panels]
    is_shared = (top["height"] - top["width"]) * top["width"] >= triangular.SHARED_ENTRIES
    assert (len(factor.subtrees.top_rows) > 0) == (kind != "wide top")
    assert is_shared.any() == (kind != "subtrees")
    diagonal, weights, b = (rng.uniform(1, 2, (*members, size)) for size in (m, n, m))
    solutions = set()
    for threads in (1, 2, 4):
        with assisted(threads):
            (factorization := factor.factorization(threads)).factor(diagonal, weights, 0.0)
            solutions |= {(x := factorization.solve(b)).tobytes() for _ in range(10)}
    assert len(solutions) == 1
    np.testing.assert_allclose(diagonal * x + (weights * (x @ G)) @ G.T, b, rtol=1e-11)


@pytest.mark.parametrize("seed", range(40))
def test_subtrees_of_merged_and_cut_supernodes(seed, monkeypatch):
    for name in ("LEAST_ENTRIES", "LEAST_SHARE", "ENTRIES_PER_SUM"):
        monkeypatch.setattr(subtrees, name, 0)
    monkeypatch.setattr(symbolic, "PANEL_WIDTH", 8 * (1 + seed % 2))
    rng = np.random.default_rng(seed)
    rows, kept = rng.integers(20, 400), seed % 3 * 4
    structure, diagonal, weights, M = random_system(rng, rows, rows * (1 + seed % 4) // 2, 2, kept)
    factorization, b = (
        SparseAnalysis.of(structure).supernodal().factorization(1),
        rng.random(len(M)),
    )
    factorization.factor(diagonal, weights, 0.0)
    assert factorization.solve(b) == pytest.approx(np.linalg.solve(M, b), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_factorization_ends_at_the_time_limit(monkeypatch, threads):
    monkeypatch.setattr(schedule, "ROUND_WORK", 5e5)
    monkeypatch.setattr(schedule, "LEAST_THREAD_WORK", 1e5)
    calls, take_tasks = [], numeric.take_tasks
    monkeypatch.setattr(numeric, "take_tasks", lambda *parts: calls.append(take_tasks(*parts)))
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: float(len(calls))))
    G = grid(60)
    problem = gpuipm.Problem.standard(1, G, G @ np.ones(G.shape[1]))
    result = gpuipm.solve(problem, time_limit=3, threads=threads)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert 3 <= len(calls) < 3 + threads
