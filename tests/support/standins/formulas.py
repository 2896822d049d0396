"""Hold each fused formula to the same function on NumPy, one operation at a time."""

import copy
import math
from importlib import import_module
from types import FunctionType, ModuleType

import numpy as np

import gpuipm
from gpuipm.backends.space import LIBRARY_CALLS, Space
from gpuipm.kkt.inexact import inexact
from tests.support.sparse_paths import OWN_PATHS, forced_top
from tests.support.standins.array import ndarray
from tests.support.standins.samples import MATRICES, on_device, sample

# A formula is compared this often for each kind of arguments. Late iterates are ill-conditioned.
TURNS = 2


def solve_every_kind():
    """Between them, these solves use every fused formula."""
    for shape in MATRICES:
        problem = sample(shape)[0]
        assert gpuipm.solve(on_device(problem), presolve=False, polish=True).status == "optimal"
    problem = sample("dense columns")[0]
    for share in OWN_PATHS.values():
        with forced_top(share):
            assert gpuipm.solve(problem, "cupy", presolve=False).status == "optimal"
            _solve_two_like(problem)
    _solve_without_a_factor()
    for options in ({"start": "mehrotra"}, {"preset": "paper"}):
        gpuipm.solve(sample("dense wide")[0], backend="cupy", max_iter=2, **options)
    for shape in ("dense tall", "dense columns"):
        _solve_two_like(sample(shape)[0])
    cupy = import_module("cupy")
    # Members that are optimal, infeasible and unbounded, and so leave at different times.
    c, lower = cupy.asarray([[1.0, 2], [1, 2], [-1, 0]]), cupy.asarray([[1.0], [9], [1]])
    upper = cupy.asarray([[4.0], [4], [np.inf]])
    for shape in ((1, 2), (3, 1, 2)):
        gpuipm.solve_batch(c, cupy.ones(shape), row_lower=lower, upper=upper, polish=True)


def _solve_two_like(problem):
    names = ("row_lower", "row_upper", "lower", "upper", "maximize")
    rest = {name: getattr(problem, name) for name in names}
    gpuipm.solve_batch(np.outer([1, 2], problem.c), problem.A, backend="cupy", **rest)


def _solve_without_a_factor():
    """Not within a solve: conjugate gradients give another answer each time that they are asked."""
    rng, G = np.random.default_rng(0), sample("dense columns")[0].A
    gpu, (rows, columns) = gpuipm.backends.select("cupy", G), G.shape
    vectors = (np.full(rows, 1e-3), 10 ** rng.uniform(-3, 3, columns), np.zeros(()))
    solver = inexact(gpu, G, None, math.inf, lambda: None)(1)
    for _ in range(2):  # the second round has the heavy columns as preconditioner
        solver.factor(*map(gpu.to_device, vectors))
        solver.solve(gpu.to_device(rng.normal(size=rows)))


def compare_with_numpy(monkeypatch):
    """From now on. Gives the formulas that were compared."""
    programs = import_module("gpuipm.backends.cupy.kernels").PROGRAMS
    evaluate, turns, compared = programs.evaluate, {}, set()

    def checked(space, formula, arguments):
        for program in programs._programs.get(formula, ()):
            if (found := program(space, arguments)) is not None:
                break
        else:
            found, program = evaluate(space, formula, arguments), programs._programs[formula][-1]
        turns[program] = turns.get(program, 0) + 1
        if turns[program] <= TURNS:
            members = max((len(each) for each in _arrays_in(found) if each.ndim == 2), default=None)
            with np.errstate(all="ignore"):
                _assert_same(found, formula(*_on_host(arguments, members)), formula.__name__)
            compared.add(formula.__qualname__)
        return found

    monkeypatch.setattr(programs, "evaluate", checked)
    return compared


def _arrays_in(result):
    if isinstance(result, tuple):
        return [array for item in result for array in _arrays_in(item)]
    return [result] if isinstance(result, ndarray) else []


class _HostSpace(Space):
    """NumPy's own operations. It joins scalars as the formulas do."""

    def __init__(self, members):
        xp = copy.copy(vars(np))
        xp["concat"] = lambda parts, axis: np.concatenate(_rows(parts, members), axis=-1)
        super().__init__(
            type("Namespace", (), {"__getattr__": lambda _, k: xp[k]})(), "cpu", None, members
        )


def _rows(parts, members):
    parts = list(map(np.atleast_1d, parts))
    return (
        [np.broadcast_to(part, (members, part.shape[-1])) for part in parts] if members else parts
    )


def _on_host(operand, members):
    if isinstance(operand, ndarray):
        return operand._values.copy()
    if isinstance(operand, tuple):
        return tuple.__new__(type(operand), [_on_host(item, members) for item in operand])
    if isinstance(operand, Space | ModuleType):
        return _HostSpace(members) if isinstance(operand, Space) else np
    is_ours = type(operand).__module__.startswith("gpuipm")
    return _HostView(operand, members) if is_ours else operand


class _HostView:
    """An object whose arrays are NumPy's. Its library calls still go to the stand-ins."""

    def __init__(self, target, members):
        self.__target, self.__members = target, members

    def __getattr__(self, name):
        member, target = getattr(type(self.__target), name, None), self.__target
        if callable(member) and member in LIBRARY_CALLS:
            return lambda vector: member(target, ndarray(np.array(vector)))._values
        if isinstance(member, FunctionType | property):
            return member.__get__(self)
        return _on_host(getattr(target, name), self.__members)


def _assert_same(found, expected, name):
    if isinstance(found, tuple):
        for pair in zip(found, expected, strict=True):
            _assert_same(*pair, name)
        return
    found, expected = (
        np.asarray(getattr(each, "_values", each), float) for each in (found, expected)
    )
    # Sums are added in another order, and what follows from them may cancel.
    largest = abs(expected).max(where=np.isfinite(expected), initial=0.0)
    np.testing.assert_allclose(
        *np.broadcast_arrays(found, expected), 1e-9, 1e-9 * largest, err_msg=name
    )
