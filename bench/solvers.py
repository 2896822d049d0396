"""gpuipm and its peers behind one interface, at tolerance 1e-8 and by default without crossover.

Putting a model into a solver's own format is not timed. Presolve, scaling and ordering are.
"""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module, metadata
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import gpuipm

TOLERANCE = 1e-8


class _Package:
    """A peer's module, which is imported on first use. The others can then run without it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._name), name)


clarabel, highspy, piqp = map(_Package, ("clarabel", "highspy", "piqp"))


def version_of(package: str) -> str | None:
    """None if it is not installed."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


class Answer(NamedTuple):
    """The objective is NaN unless the solver claims an optimum."""

    objective: float
    factorizations: int = 0


# Takes a model and a time limit, and returns the call to be timed.
Solver = Callable[[gpuipm.Problem, float], Callable[[], Answer]]


def ours(problem: gpuipm.Problem, limit: float, **options: Any) -> Callable[[], Answer]:
    def solve() -> Answer:
        result = gpuipm.solve(problem, tol=TOLERANCE, time_limit=limit, **options)
        is_optimal = result.status == "optimal" and (result.basis or not options.get("vertex"))
        return Answer(result.objective if is_optimal else math.nan, result.factorizations)

    return solve


def highs_model(problem: gpuipm.Problem, **options: Any) -> Any:
    """A silent HiGHS instance that holds the problem."""
    A, lp = scipy.sparse.csc_array(problem.A), highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = problem.c, problem.offset
    lp.col_lower_, lp.col_upper_ = problem.lower, problem.upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.sense_ = highspy.ObjSense.kMaximize if problem.maximize else highspy.ObjSense.kMinimize
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        # A refused solver would silently be replaced by simplex.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses the option {name}={value!r}")
    highs.passModel(lp)
    return highs


def _highs(
    method: str, problem: gpuipm.Problem, limit: float, crossover: str = "off"
) -> Callable[[], Answer]:
    highs = highs_model(
        problem,
        solver=method,
        run_crossover=crossover,
        time_limit=float(limit),
        ipm_optimality_tolerance=TOLERANCE,
        # On a dense model its presolve finds nothing, and takes minutes to do so.
        presolve="on" if scipy.sparse.issparse(problem.A) else "off",
    )

    def solve() -> Answer:
        highs.run()
        # Without crossover HiGHS often calls a good point "unknown"; the reference value decides.
        has_point = highs.getModelStatus().name in ("kOptimal", "kUnknown")
        return Answer(highs.getObjectiveValue() if has_point else math.nan)

    return solve


def _clarabel(problem: gpuipm.Problem, limit: float) -> Callable[[], Answer]:
    n, sense = len(problem.c), -1.0 if problem.maximize else 1.0
    A = scipy.sparse.vstack((scipy.sparse.csr_array(problem.A), scipy.sparse.eye(n))).tocsr()
    lower = np.concatenate((problem.row_lower, problem.lower))
    upper = np.concatenate((problem.row_upper, problem.upper))
    equal = lower == upper
    below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    G = scipy.sparse.csc_matrix(scipy.sparse.vstack((A[equal], A[below], -A[above])))
    h = np.concatenate((upper[equal], upper[below], -lower[above]))
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(len(h) - equal.sum())]
    settings, P = clarabel.DefaultSettings(), scipy.sparse.csc_matrix((n, n))
    settings.verbose, settings.time_limit = False, limit

    def solve() -> Answer:
        found = clarabel.DefaultSolver(P, sense * problem.c, G, h, cones, settings).solve()
        is_solved = str(found.status) in ("Solved", "AlmostSolved")
        return Answer(sense * found.obj_val + problem.offset if is_solved else math.nan)

    return solve


def _piqp(problem: gpuipm.Problem, _: float) -> Callable[[], Answer]:
    n, sense, A = len(problem.c), -1.0 if problem.maximize else 1.0, problem.A
    is_sparse, equal = scipy.sparse.issparse(A), problem.row_lower == problem.row_upper
    matrix: Any = scipy.sparse.csc_matrix if is_sparse else np.asfortranarray
    P = matrix((n, n)) if is_sparse else np.zeros((n, n), order="F")
    data = (P, sense * problem.c, matrix(A[equal]), problem.row_upper[equal], matrix(A[~equal]))
    bounds = (problem.row_lower[~equal], problem.row_upper[~equal], problem.lower, problem.upper)

    def solve() -> Answer:
        solver = piqp.SparseSolver() if is_sparse else piqp.DenseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = TOLERANCE
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = TOLERANCE
        solver.setup(*data, *bounds)
        is_solved = solver.solve() == piqp.PIQP_SOLVED
        return Answer(problem.c @ solver.result.x + problem.offset if is_solved else math.nan)

    return solve


SOLVERS: dict[str, Solver] = {
    "gpuipm": ours,
    "gpuipm-mehrotra": partial(ours, start="mehrotra"),
    "gpuipm-vertex": partial(ours, vertex=True),
    "simplex": partial(_highs, "simplex"),
    "ipx": partial(_highs, "ipx"),
    "ipx-crossover": partial(_highs, "ipx", crossover="on"),
    "hipo": partial(_highs, "hipo"),
    "clarabel": _clarabel,
    "piqp": _piqp,
}
# Each with its package.
PEERS = {
    **dict.fromkeys(("simplex", "ipx", "hipo"), "highspy"),
    "clarabel": "clarabel",
    "piqp": "piqp",
}
