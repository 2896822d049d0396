"""An interior-point solver for linear programs. The names in ``__all__`` are public."""

from gpuipm.analysis.conflict import conflict
from gpuipm.analysis.ranging import ranging
from gpuipm.batch import solve_batch
from gpuipm.errors import BackendError, FormatWarning, ReadError
from gpuipm.formats import read, write, write_solution
from gpuipm.interfaces.scipy import linprog
from gpuipm.ipm.pom import pom
from gpuipm.many import Failure, solve_many
from gpuipm.problem import Problem
from gpuipm.result import Basis, BatchResult, Iteration, Result, Status
from gpuipm.solve import solve
from gpuipm.solver import Solver

__version__ = "0.2.0"

__all__ = [
    "BackendError",
    "Basis",
    "BatchResult",
    "Failure",
    "FormatWarning",
    "Iteration",
    "Problem",
    "ReadError",
    "Result",
    "Solver",
    "Status",
    "conflict",
    "linprog",
    "pom",
    "ranging",
    "read",
    "solve",
    "solve_batch",
    "solve_many",
    "write",
    "write_solution",
]
