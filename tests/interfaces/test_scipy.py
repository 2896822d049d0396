import importlib
import inspect

import array_api_strict
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import OptimizeWarning

from gpuipm import linprog
from tests.interfaces.support import CONSTANT_ROWS, linprog_arguments
from tests.support import strict

BLOCKS = ("ineqlin", "eqlin", "lower", "upper")
MODEL = linprog_arguments()


def assert_like_highs(result, arguments, to_host=np.asarray):
    highs = scipy.optimize.linprog(**arguments)
    assert (result.status, result.success) == (0, True)
    assert result.fun == pytest.approx(highs.fun, abs=1e-11)
    pairs = [(result[name], highs[name]) for name in ("x", "slack", "con")]
    pairs += [(result[b][f], highs[b][f]) for b in BLOCKS for f in ("residual", "marginals")]
    for ours, theirs in pairs:
        np.testing.assert_allclose(to_host(ours), theirs, rtol=0, atol=1e-11, strict=True)


def test_the_arguments_are_scipys_and_a_backend():
    theirs = list(inspect.signature(scipy.optimize.linprog).parameters)
    assert list(inspect.signature(linprog).parameters) == [*theirs, "backend"]


@pytest.mark.parametrize("maximize", [False, True])
def test_every_field_agrees_with_highs(maximize, backend):
    arguments = linprog_arguments(maximize)
    assert_like_highs(linprog(**arguments, backend=backend), arguments)


@pytest.mark.parametrize("sparse", [("A_ub",), ("A_eq",), ("A_ub", "A_eq")])
def test_either_matrix_may_be_sparse(sparse):
    changed = {name: scipy.sparse.coo_matrix(MODEL[name]) for name in sparse}
    assert_like_highs(linprog(**MODEL | changed), MODEL)


@pytest.mark.parametrize("absent", [(), ("ub",), ("eq",), ("ub", "eq")])
def test_device_arrays_come_back_on_their_device(absent, strict_backend):
    arguments = {k: v for k, v in MODEL.items() if k[2:] not in absent} | {"bounds": [-1.0, 4.0]}
    on_device = {k: array_api_strict.asarray(v, device=strict.DEVICE) for k, v in arguments.items()}
    seen = []

    def to_host(array):
        assert array.device == strict.DEVICE
        return strict.StrictBackend().to_host(array)

    result = linprog(**on_device, callback=lambda state: seen.append(to_host(state.x)))
    assert_like_highs(result, arguments, to_host)
    np.testing.assert_array_equal(seen[-1], to_host(result.x))


@pytest.mark.parametrize("sparse", [(), ("A_ub",), ("A_eq",), ("A_ub", "A_eq")])
def test_cupy_arrays_come_back_as_cupy_arrays(sparse, cupy):
    arguments = {name: cupy.asarray(value) for name, value in MODEL.items()}
    for name in sparse:
        A = scipy.sparse.csr_array(MODEL[name])
        parts = tuple(map(cupy.asarray, (A.data, A.indices, A.indptr)))
        arguments[name] = importlib.import_module("cupyx.scipy.sparse").csr_matrix(parts, A.shape)
    seen = []
    result = linprog(**arguments, integrality=cupy.asarray(np.zeros(12)), callback=seen.append)
    assert_like_highs(result, MODEL, lambda array: array.get())
    assert isinstance(seen[0].x, cupy.ndarray)


def test_host_and_device_matrices_are_not_mixed_in_silence(strict_backend):
    A_eq = array_api_strict.asarray(MODEL["A_eq"], device=strict.DEVICE)
    with pytest.raises(TypeError, match="A_ub is on the host"):
        linprog(**MODEL | {"A_ub": scipy.sparse.csr_array(MODEL["A_ub"]), "A_eq": A_eq})


@pytest.mark.parametrize(
    "bounds",
    [
        None,
        [],
        [[]],
        (1, 2),
        [(1, 2)],
        [[1], [2]],
        [(1, None), (-1, np.nan), (2, 1e20)],
        np.array([(1, None), (0, 3), (2, 2)]),
    ],
)
def test_forms_of_bounds(bounds):
    arguments = {"c": [[1], [2], [3]], "A_ub": [[-1, -1, -1]], "b_ub": -3.5, "bounds": bounds}
    np.testing.assert_allclose(linprog(**arguments).x, scipy.optimize.linprog(**arguments).x)


@pytest.mark.parametrize(
    ("change", "culprit"),
    [
        ({"c": None}, "c is None"),
        ({"c": []}, "c is empty"),
        ({"c": [1, None]}, r"c\[1\]"),
        ({"c": ["a", "b"]}, "c must be"),
        ({"c": [[1, 2], [3, 4]]}, "c must be a vector"),
        ({"A_ub": [[1, 2], [3]], "b_ub": [1, 2]}, "A_ub"),
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, "A_ub has 3 columns"),
        ({"A_ub": [[1, 2]], "b_ub": [np.inf]}, r"b_ub\[0\]"),
        ({"A_ub": [[1, 2]]}, "b_ub has 0 entries"),
        ({"b_eq": [1]}, "A_eq has 0 rows"),
        ({"A_eq": [[1, np.nan]], "b_eq": [1]}, r"A_eq\[0, 1\]"),
        ({"A_eq": [1, 2], "b_eq": [1]}, "A_eq must have two dimensions"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"bounds": [(0, 1), (0,)]}, "bounds"),
        ({"bounds": scipy.optimize.Bounds(0, 1)}, "bounds"),
        ({"method": "magic"}, "Unknown solver"),
    ],
)
def test_bad_input_raises_what_scipy_raises(change, culprit):
    arguments = {"c": [1, 2]} | change
    with pytest.raises((TypeError, ValueError)) as theirs:
        scipy.optimize.linprog(**arguments)
    with pytest.raises(theirs.type, match=culprit):
        linprog(**arguments)


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ({"c": [1, 1], "A_ub": [[1, 1]], "b_ub": [-1]}, 2),
        ({"c": [1, 1], "bounds": (np.inf, None)}, 2),
        ({"c": [-1, -1], "A_ub": [[1, -1]], "b_ub": [1]}, 3),
    ],
)
def test_without_an_optimum_there_is_no_point(arguments, status):
    result = linprog(**arguments)
    assert (result.status, result.success) == (status, False)
    assert result.x is result.fun is result.slack is result.ineqlin.marginals is None


@pytest.mark.parametrize(("rhs", "holds"), CONSTANT_ROWS)
@pytest.mark.parametrize(
    "matrix",
    [np.array, scipy.sparse.csr_array, lambda A: array_api_strict.asarray(A, device=strict.DEVICE)],
    ids=["dense", "sparse", "device"],
)
def test_a_constant_row_holds_within_the_tolerance(rhs, holds, matrix, strict_backend):
    result = linprog([1], A_eq=matrix([[0.0]]), b_eq=[rhs - 0.1 - 0.2], bounds=(2, 3))
    assert (result.status, result.fun) == ((0, 2) if holds else (2, None))


def test_a_tiny_bound_of_a_row_with_a_free_variable_is_kept():
    result = linprog([1], A_ub=[[-1e-12]], b_ub=[-2e-12])
    assert result.fun == pytest.approx(2)


@pytest.mark.parametrize(("options", "nit"), [({"maxiter": 2}, 2), ({"time_limit": 0}, 0)])
def test_a_limit_gives_the_best_point(options, nit):
    result = linprog(**MODEL, options=options)
    assert (result.status, result.success, result.nit) == (1, False, nit)
    assert result.fun == pytest.approx(MODEL["c"] @ result.x)


@pytest.mark.parametrize("status", ["inaccurate", "numerical_error"])
def test_numerical_trouble_is_status_4(status, end_with):
    end_with(status)
    result = linprog(**MODEL)
    assert (result.status, result.success) == (4, False)


def test_the_callback_sees_each_iterate_and_cannot_stop_the_solve():
    seen = []
    result = linprog(**MODEL, callback=lambda state: seen.append(state) or True)
    assert result.success
    assert [state.nit for state in seen] == [*range(1, result.nit + 1), result.nit]
    assert [state.complete for state in seen] == [False] * result.nit + [True]
    assert np.abs(seen[0].x - result.x).max() > 1e-2
    np.testing.assert_allclose(seen[-2].x, result.x, atol=1e-5)
    np.testing.assert_allclose(seen[0].slack, MODEL["b_ub"] - MODEL["A_ub"] @ seen[0].x)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"options": {"spam": 1}}, "Unknown option 'spam'"),
        ({"options": {"maxiter": -1}}, "'maxiter' is ignored"),
        ({"options": {"start": "warm"}}, "'start' is ignored"),
        ({"x0": np.ones(12)}, "x0 is ignored"),
        ({"options": {"vertex": "yes"}}, "'vertex' is ignored"),
        ({"method": "highs-ipm", "integrality": 1}, "relaxation"),
    ],
)
def test_what_is_ignored_draws_a_warning_at_the_callers_line(change, complaint):
    with pytest.warns(OptimizeWarning, match=complaint) as caught:
        assert_like_highs(linprog(**MODEL, **change), MODEL)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("method", [{}, {"method": "highs"}])
def test_integers_are_refused(method):
    assert linprog([1, 1], integrality=[0, 0], **method).success
    with pytest.raises(ValueError, match="continuous problems only"):
        linprog([1, 1], integrality=[0, 1], **method)


def test_only_an_optimality_tolerance_can_loosen():
    def iterations(**options):
        return linprog(**MODEL, options=options).nit

    assert iterations(tol=1e-2) == iterations(ipm_optimality_tolerance=1e-2) < iterations()
    assert iterations(primal_feasibility_tolerance=1e-2) == iterations()
    assert iterations(tol=1e-2, dual_feasibility_tolerance=1e-8) == iterations()


def test_disp_prints_and_polish_can_be_turned_off(capsys):
    assert np.any(linprog(**MODEL, options={"vertex": False}).x == 0)
    assert capsys.readouterr().out == ""
    assert not np.any(
        linprog(**MODEL, options={"disp": 1, "polish": False, "vertex": False}).x == 0
    )
    assert "optimal" in capsys.readouterr().out


def test_a_wrong_backend_is_an_error():
    with pytest.raises(ValueError, match="backend must be"):
        linprog([1], backend="gpu")


@pytest.mark.parametrize("bound", [1e6, 1e10, 1e12, 1e15])
def test_a_vertex_at_huge_bounds_does_not_spoil_the_optimum(bound):
    """The costs are twice the first row, plus the second, plus x0. So the optimum is 0."""
    A, bounds = [[2, 2, -1, 0], [0, -1, -3, 1]], [(0, bound)] + [(-bound, bound)] * 3
    answer = linprog([5, 3, -5, 1], A_eq=A, b_eq=[1, -2], bounds=bounds)
    assert (answer.status, answer.fun) == (0, pytest.approx(0, abs=1e-7))
    assert answer.con == pytest.approx(0, abs=1e-7)
    assert (answer.result.basis is None) == ("reached no vertex" in answer.message)


def test_the_message_says_if_the_rows_hold_only_within_the_tolerance():
    A = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    answer = linprog([1, 2, 2, 1], A_eq=A, b_eq=[1, 1, 1, 1 + 1e-8])
    assert answer.success
    assert "cannot be met exactly" in answer.message
    assert linprog([1, 2, 2, 1], A_eq=A, b_eq=[1e8, 1e8, 1e8, 1e8 + 1]).status == 2
