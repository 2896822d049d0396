"""The status and value of a problem according to HiGHS's simplex: highspy's, or else SciPy's."""

from dataclasses import replace

import numpy as np
import scipy.optimize

from bench.solvers import highs_model
from tests.support.absent import ABSENT

SCIPY_STATUSES = {0: "kOptimal", 2: "kInfeasible"}


def _scipys_simplex(problem):
    """``milp`` takes bounds on both sides of a row, which ``linprog`` does not."""
    sense = -1 if problem.maximize else 1
    result = scipy.optimize.milp(
        sense * problem.c,
        bounds=(problem.lower, problem.upper),
        constraints=scipy.optimize.LinearConstraint(
            problem.A, problem.row_lower, problem.row_upper
        ),
        options={"presolve": False},
    )
    value = sense * result.fun + problem.offset if result.success else None
    return SCIPY_STATUSES.get(result.status), value


def _simplex(problem):
    if "highspy" in ABSENT:
        return _scipys_simplex(problem)
    highs = highs_model(problem, solver="simplex", presolve="off")
    highs.run()
    return highs.getModelStatus().name, highs.getObjectiveValue()


def reference(problem):
    if not len(problem.c):
        is_feasible = np.all((problem.row_lower <= 0) & (problem.row_upper >= 0))
        return ("optimal", problem.offset) if is_feasible else ("infeasible", None)
    status, value = _simplex(problem)
    if status == "kOptimal":
        return "optimal", value
    status, _ = _simplex(replace(problem, c=0))
    return {"kOptimal": "unbounded", "kInfeasible": "infeasible"}[status], None
