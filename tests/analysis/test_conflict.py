"""HiGHS checks that each subset is infeasible, and feasible without any one of its members."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from bench.conflicts import unconfirmed
from gpuipm.analysis import alternative
from gpuipm.driver.monitor import LimitReached
from gpuipm.vertex.effort import GaveUp
from tests.support.models import planted, read_public, sparse_matrix

INF = np.inf
SHORT = gpuipm.Problem(
    [1, 1, 1],
    [[1, 0, -1], [1, 2.5, 0], [0, 0, 1]],
    row_lower=[-INF, 15, 1],
    row_upper=[7, 40, 1],
    upper=4,
    row_names=["ramp", "demand", "reserve"],
    col_names=["east", "west", "north"],
)


def infeasible(seed, rows=25, columns=30):
    """A model with an optimum, and a row that asks for better: many conflicts overlap in it."""
    rng = np.random.default_rng(seed)
    problem, value = planted(rng, sparse_matrix(rng, rows, columns))
    sense = -1 if problem.maximize else 1
    return replace(
        problem,
        A=scipy.sparse.vstack((problem.A, sense * problem.c[None, :])),
        row_lower=np.append(problem.row_lower, -INF),
        row_upper=np.append(problem.row_upper, sense * (value - problem.offset) - 1),
    )


def assert_is_conflict(found, problem, most=100):
    """Of the problem's own rows and bounds, and irreducible."""
    part, A = found.problem, scipy.sparse.csr_array(problem.A)[found.rows]
    columns = np.union1d(A.indices, found.columns)
    assert (A[:, columns] != part.A).nnz == 0
    assert not part.c.any()
    for prefix, indices in (("", columns), ("row_", found.rows)):
        for side, absent in ((f"{prefix}lower", -INF), (f"{prefix}upper", INF)):
            kept = getattr(part, side)
            assert np.all((kept == getattr(problem, side)[indices]) | (kept == absent))
    is_bounded = np.isfinite(part.lower) | np.isfinite(part.upper)
    assert columns[is_bounded].tolist() == found.columns.tolist()
    assert unconfirmed(part, most) == []


@pytest.fixture
def fail_crossover(monkeypatch):
    """Makes the way from a ray to a vertex end with an error."""

    def arrange(error):
        def fail(*_):
            raise error

        monkeypatch.setattr(alternative, "find_vertex", fail)

    return arrange


def test_it_prints_the_users_own_rows_and_bounds(backend):
    found = gpuipm.conflict(SHORT, backend=backend)
    assert (found.rows.tolist(), found.columns.tolist()) == ([1], [0, 1])
    assert str(found).splitlines() == [
        "An irreducible conflict of 1 row and 2 bounds:",
        "  demand: east + 2.5 west >= 15",
        "  east <= 4",
        "  west <= 4",
    ]
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_without_names_it_prints_indices():
    sides = {"row_lower": [-INF, 0.1, 0.3], "row_upper": [9, 0.1, INF]}
    found = gpuipm.conflict(gpuipm.Problem(0, [[1, 0], [-1, 1], [-1, 1]], **sides))
    assert str(found).splitlines()[1:] == [
        "  row 1: - x[0] + x[1] = 0.1",
        "  row 2: - x[0] + x[1] >= 0.3",
    ]


def test_a_name_is_never_an_escape_code():
    problem = replace(SHORT, row_names=["a", "\x1b[2J", "c"], col_names=["\x9b", "e", "f"])
    assert str(gpuipm.conflict(problem)).replace("\n", "").isprintable()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_it_can_be_written_as_a_model(tmp_path, suffix):
    gpuipm.write(gpuipm.conflict(SHORT).problem, path := tmp_path / f"conflict.{suffix}")
    assert str(gpuipm.conflict(gpuipm.read(path))) == str(gpuipm.conflict(SHORT))


@pytest.mark.parametrize("seed", range(20))
def test_generated_models(seed):
    problem = infeasible(seed)
    assert_is_conflict(gpuipm.conflict(problem, presolve=seed % 2 == 0), problem)


@pytest.mark.parametrize("seed", range(20))
def test_small_whole_numbers_with_many_ties(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (30, 6))
    problem = gpuipm.Problem(0, A, row_lower=rng.integers(0, 2, 30), lower=-1, upper=1)
    assert_is_conflict(gpuipm.conflict(problem, presolve=False), problem)


def test_of_two_separate_conflicts_it_gives_one():
    # 0.1 * 3 is not 0.3, so without rounding neither pair of rows would be a conflict alone.
    A = scipy.sparse.block_diag([scipy.sparse.csr_array([[0.1, 0.7], [-0.3, -2.1]])] * 2)
    problem = gpuipm.Problem(0, A, row_lower=1, lower=-INF)
    assert gpuipm.conflict(problem, presolve=False).rows.tolist() in ([0, 1], [2, 3])


def test_a_long_chain_is_needed_whole():
    n = 3000
    A = scipy.sparse.eye_array(n, n + 1, k=1) - scipy.sparse.eye_array(n, n + 1)
    found = gpuipm.conflict(gpuipm.Problem(0, A, row_lower=1, upper=n - 0.5))
    assert (len(found.rows), found.columns.tolist()) == (n, [0, n])


@pytest.mark.parametrize(
    ("change", "rows", "columns", "line"),
    [
        ({"lower": [0, 5, 6]}, [], [1], "5 <= west <= 4"),
        ({"lower": [0, 0, INF]}, [], [2], "north >= inf"),
        ({"upper": [-INF, 4, 4]}, [], [0], "east <= -inf"),
        ({"row_lower": [8, 0, 1]}, [0], [], "ramp: 8 <= east - north <= 7"),
        ({"A": [[1, 0, 0], [9, 9, 9], [0, 0, 0]]}, [2], [], "reserve: 0 = 1"),
    ],
)
def test_crossed_bounds_or_an_empty_row_are_a_conflict_alone(change, rows, columns, line):
    found = gpuipm.conflict(replace(SHORT, **change))
    assert (found.rows.tolist(), found.columns.tolist()) == (rows, columns)
    assert str(found).splitlines()[1:] == [f"  {line}"]
    assert gpuipm.solve(found.problem).status == "infeasible"


def test_a_model_without_columns():
    problem = gpuipm.Problem([], np.zeros((2, 0)), row_lower=[-1, 1])
    assert gpuipm.conflict(problem).rows.tolist() == [1]


@pytest.mark.parametrize("seed", range(3))
def test_without_a_vertex_it_solves_without_each_member(fail_crossover, seed):
    fail_crossover(GaveUp("its basis became too ill-conditioned"))
    problem = infeasible(seed, rows=8, columns=10)
    assert_is_conflict(gpuipm.conflict(problem), problem)


def test_without_a_budget_the_pushes_alone_give_a_conflict(monkeypatch):
    monkeypatch.setattr(alternative, "BUDGET", 0)
    problem, steps = infeasible(0), []
    assert_is_conflict(gpuipm.conflict(problem, callback=steps.append), problem)
    assert [step.iteration for step in steps].count(1) == 1, "it took more than one solve"


def test_a_search_that_is_cut_short_says_so(fail_crossover):
    fail_crossover(LimitReached(gpuipm.Status.TIME_LIMIT))
    problem, steps = infeasible(0), []
    first = gpuipm.solve(replace(problem, c=0)).iterations

    def stop_after_the_first_solve(step):
        steps.append(step)
        return len(steps) > first

    with pytest.warns(RuntimeWarning, match="may not be needed: a limit") as caught:
        found = gpuipm.conflict(problem, callback=stop_after_the_first_solve)
    assert [warning.filename for warning in caught] == [__file__]
    assert "may not be needed" in str(found).splitlines()[0]
    assert unconfirmed(found.problem, most=0) == []


@pytest.mark.parametrize(
    ("problem", "options", "error", "cause"),
    [
        (replace(SHORT, upper=9), {}, ValueError, "no conflict: it is feasible"),
        (gpuipm.Problem([-1], [[1]], row_lower=1), {}, ValueError, "no conflict: it is feasible"),
        (infeasible(0), {"time_limit": 0}, RuntimeError, "neither feasible nor .* time_limit"),
        (SHORT, {"timelimit": 1}, TypeError, "did you mean 'time_limit'"),
        ("model.lp", {}, TypeError, "gpuipm.read reads a file"),
    ],
)
def test_what_has_no_conflict_raises(problem, options, error, cause):
    with pytest.raises(error, match=cause):
        gpuipm.conflict(problem, **options)


def test_the_check_notices_a_feasible_subset_and_a_spare_member():
    assert unconfirmed(replace(SHORT, upper=9), most=0) == ["the whole: kOptimal"]
    assert "without row 0: kInfeasible" in unconfirmed(SHORT)


@pytest.mark.parametrize("name", ["galenet", "gosh", "klein3", "refinery", "inf2-d2q06c"])
def test_public_models(lp_data, name):
    problem = read_public(lp_data, f"infeasible/{name}.mps.gz")
    assert_is_conflict(gpuipm.conflict(problem), problem, most=10)


def test_bounds_that_cross_by_rounding_are_not_blamed():
    bounds = {"lower": [0.1 + 0.2, 0], "upper": [0.3, INF]}
    found = gpuipm.conflict(gpuipm.Problem([1, 1], [[0, 1]], row_upper=-5, **bounds))
    assert (found.rows.tolist(), found.columns.tolist()) == ([0], [1])
