"""What Problem and solve accept, and what they say of the rest."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from tests.support import strict

A = np.array([[1.0, 2.0, 0.0], [0.0, 1.0, 1.0]])
GOOD = {"c": [-1, -3, -1], "A": A, "row_upper": [4, 3]}
SPARSE = [
    f"{kind}_{flavour}"
    for kind in ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]
    for flavour in ("array", "matrix")
]


@pytest.mark.parametrize(
    "matrix",
    [
        A.tolist(),
        A.astype(np.int8),
        A.astype(np.float32),
        np.asfortranarray(A),
        np.repeat(A, 2, axis=1)[:, ::2],
        [[Fraction(int(entry)) for entry in row] for row in A],
        scipy.sparse.coo_array(([1, 1, 1, 1, 1, 0], ([0, 0, 0, 1, 1, 1], [0, 1, 1, 1, 2, 0]))),
        *(getattr(scipy.sparse, name)(A) for name in SPARSE),
    ],
)
def test_every_kind_of_matrix(matrix):
    assert gpuipm.solve(gpuipm.Problem(**{**GOOD, "A": matrix})).objective == pytest.approx(-7)


def test_arguments_become_attributes():
    problem = gpuipm.Problem(
        2, A, upper=[1e20, 9.9e19, 5], lower=-1e30, offset=1, row_names=iter("ab")
    )
    assert list(problem.c) == [2, 2, 2]
    assert list(problem.upper) == [np.inf, 9.9e19, 5]
    assert list(problem.lower) == [-np.inf] * 3
    assert (problem.offset, problem.row_names, problem.col_names) == (1.0, ("a", "b"), None)
    assert repr(problem) == "<Problem: minimise, 2 rows, 3 columns, 4 nonzeros>"


def test_a_sparse_argument_is_left_as_it_was():
    matrix = scipy.sparse.csr_array(([1.0, 0.0, 2.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert gpuipm.Problem(1, matrix).A.toarray().tolist() == [[0, 3]]
    assert (list(matrix.data), list(matrix.indices)) == ([1, 0, 2], [1, 0, 1])


def test_wide_indices_are_narrowed_in_the_copy_alone():
    A = scipy.sparse.csr_array([[1.0, 0.0, 2.0], [0.0, 3.0, 0.0]])
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    kept = gpuipm.Problem(1, A).A
    assert (kept.indices.dtype, kept.indptr.dtype, A.indices.dtype) == ("int32", "int32", "int64")
    assert np.array_equal(kept.toarray(), A.toarray())


def test_arrays_come_back_on_their_device(strict_backend):
    problem = gpuipm.Problem(**{**GOOD, "A": strict.xp.asarray(A, device=strict.DEVICE)})
    result = gpuipm.solve(problem)
    assert result.backend == strict_backend
    assert problem.c.device == result.x.device == result.row_duals.device == strict.DEVICE
    assert result.objective == pytest.approx(-7)


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"c": [1, np.nan, 1]}, ValueError, r"c\[1\] is nan"),
        ({"c": [1, 1, -np.inf]}, ValueError, r"c\[2\] is -inf"),
        ({"c": [1, 1]}, ValueError, r"c has shape \(2,\), but A has 3 columns"),
        ({"c": [[1], [1], [1]]}, ValueError, r"c has shape \(3, 1\)"),
        ({"c": [1, 2j, 3]}, TypeError, r"c\[1\] is 2j"),
        ({"c": np.ones(3, complex)}, TypeError, "c must hold real numbers"),
        ({"c": [1, "2", 3]}, TypeError, r"c\[1\] is '2'"),
        ({"c": None}, TypeError, "c is None"),
        ({"c": np.ma.array([1, 2, 3], mask=[0, 0, 1])}, ValueError, r"c\[2\] is masked"),
        ({"c": [1, 10**400, 1]}, ValueError, "c holds a number too large"),
        ({"A": [1, 2, 3]}, ValueError, "A must have two dimensions"),
        ({"A": [[1, 2, 3], [1]]}, ValueError, "A is ragged"),
        ({"A": [[1, 2, 3], [1, np.inf, 1]]}, ValueError, r"A\[1, 1\] is inf"),
        (
            {"A": scipy.sparse.csc_array([[1, 0, 0], [0, 0, np.nan]])},
            ValueError,
            r"A\[1, 2\] is nan",
        ),
        ({"A": scipy.sparse.csr_array(A * 1j)}, TypeError, "A must hold real numbers"),
        (
            {"A": scipy.sparse.csr_array(([1.0], [7], [0, 1, 1]), (2, 3))},
            ValueError,
            "A is not a valid",
        ),
        ({"row_lower": [0, np.nan]}, ValueError, r"row_lower\[1\] is nan"),
        ({"row_upper": [1, 2, 3]}, ValueError, r"row_upper has shape \(3,\), but A has 2 rows"),
        ({"upper": [1, None, 1]}, TypeError, r"upper\[1\] is None"),
        ({"offset": np.nan}, ValueError, "offset is nan"),
        ({"offset": [1, 2]}, ValueError, "offset must be a single number"),
        ({"maximize": "False"}, TypeError, "maximize must be True or False"),
        ({"row_names": ["a"]}, ValueError, "row_names has 1 names"),
        ({"col_names": "abc"}, TypeError, "col_names must be a sequence of strings"),
        ({"col_names": ["a", 2, "c"]}, TypeError, r"col_names\[1\] must be a string"),
    ],
)
def test_bad_data_are_named(changes, error, cause):
    with pytest.raises(error, match=cause):
        gpuipm.Problem(**{**GOOD, **changes})


def test_the_standard_form_names_b():
    with pytest.raises(ValueError, match=r"b\[0\] is inf"):
        gpuipm.Problem.standard(1, A, [np.inf, 1])


def test_changes_in_place_are_checked_and_used():
    problem = gpuipm.Problem(**GOOD)
    problem.upper[:] = 1
    assert gpuipm.solve(problem).objective == pytest.approx(-5)
    problem.c[0] = np.nan
    with pytest.raises(ValueError, match=r"c\[0\] is nan"):
        gpuipm.solve(problem)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"maxiter": 5}, TypeError, "unknown option 'maxiter'; did you mean 'max_iter'"),
        ({"zzz": 5}, TypeError, "unknown option 'zzz'; known are backend"),
        ({"backend": "gpu"}, ValueError, "backend must be .* not 'gpu'"),
        ({"start": "Pom"}, ValueError, "start must be one of 'pom'"),
        ({"preset": "fast"}, ValueError, "preset must be one of"),
        ({"tol": 0}, ValueError, "tol must be a positive number"),
        ({"tol": np.nan}, ValueError, "tol must be"),
        ({"tol": "1e-8"}, TypeError, "tol must be"),
        ({"max_iter": 2.5}, TypeError, "max_iter must be a whole number"),
        ({"max_iter": -1}, ValueError, "max_iter must be"),
        ({"time_limit": -1}, ValueError, "time_limit must be"),
        ({"threads": 0}, ValueError, "threads must be"),
        ({"threads": True}, TypeError, "threads must be"),
        ({"presolve": "off"}, TypeError, "presolve must be True or False"),
        ({"callback": 3}, TypeError, "callback must be callable"),
    ],
)
def test_bad_options_are_named(options, error, cause):
    with pytest.raises(error, match=cause):
        gpuipm.solve(gpuipm.Problem(**GOOD), **options)


def test_a_path_is_not_a_problem():
    with pytest.raises(TypeError, match=r"gpuipm\.read"):
        gpuipm.solve("model.mps")


def test_a_later_change_of_the_callers_matrix_does_not_reach_the_problem():
    A = np.array([[1.0, 2.0], [3.0, 1.0]])
    problems = [gpuipm.Problem(1, A, row_lower=3), gpuipm.Problem.standard(1, A, 3)]
    solver = gpuipm.Solver(problems[0])
    solver.update(A=A)
    A *= 2
    results = [*map(gpuipm.solve, problems), solver.solve()]
    assert [result.objective for result in results] == pytest.approx([1.8] * 3)


def test_a_matrix_is_not_copied_if_it_is_read_only_or_another_problems():
    (A := np.eye(3)).flags.writeable = False
    assert gpuipm.Problem(1, A).A is A
    problem = gpuipm.Problem(1, np.eye(3))
    assert dataclasses.replace(problem, c=2).A is problem.A
    view = np.broadcast_to(problem.A, (3, 3))
    assert not np.shares_memory(gpuipm.Problem(1, view).A, problem.A)
