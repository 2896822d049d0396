"""Pick the back end, and let the CPU take over when a GPU that the user did not ask for fails."""

from collections.abc import Callable

import numpy as np

from gpuipm import backends
from gpuipm.arrays import Floats, Indices
from gpuipm.backends.base import Backend
from gpuipm.driver.report import NUMERICAL_FAILURES, Answers
from gpuipm.errors import BackendError
from gpuipm.model.data import Data
from gpuipm.result import Status
from gpuipm.verify.tolerances import largest_of

PROVED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


def solve_or_fall_back(
    solve_on: Callable[[Backend, Indices], Answers], name: str, data: Data
) -> tuple[Answers, Backend]:
    """The two tries share the limits and the history. Without a proof, the better point wins.

    The back end that is returned is the CPU if that answered every member.
    """
    members = np.arange(1 if data.members is None else data.members)
    backend, cpu = backends.select(name, data.A, len(members)), data.home
    if is_final(backend, name, data):
        return solve_on(backend, members), backend
    try:
        first = solve_on(backend, members)
    except BackendError as error:
        backends.warn_of_fallback(str(error))
        return solve_on(cpu, members), cpu
    failed = np.flatnonzero([status in NUMERICAL_FAILURES for status in first.status])
    if not len(failed):
        return first, backend
    ending = first.status[failed[0]]
    backends.warn_of_fallback(f"a solve on the GPU ({backend.name}) ended as {ending}")
    second = solve_on(cpu, failed)
    is_proved = np.array([status in PROVED for status in second.status])
    wins = is_proved | ~(_error(first)[failed] < _error(second))
    for field, other in zip(first, second, strict=True):
        field[failed[wins]] = other[wins]
    return first, cpu if wins.sum() == len(members) else backend


def is_final(backend: Backend, name: str, data: Data) -> bool:
    """Whether no other back end would take over from this one."""
    return backend.name == data.home.name or not backends.may_fall_back(name, data.A)


def _error(answers: Answers) -> Floats:
    return largest_of(answers.primal_residual, answers.dual_residual, answers.gap)
