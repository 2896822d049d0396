"""What a solve returns."""

import operator
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuipm.arrays import Array, Floats, Indices, device_of, namespace_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PHASES = ("main", "feasibility", "ray")


class Status(StrEnum):
    """How a solve ended. The first three are checked against the user's own data."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


class Iteration(NamedTuple):
    """The state after one Newton step.

    The residuals are those of the presolved and scaled model. ``phase`` is "main", or
    "feasibility" or "ray" for the auxiliary models that prove infeasibility and unboundedness.
    """

    iteration: int
    primal_objective: float
    dual_objective: float
    complementarity: float
    primal_residual: float
    dual_residual: float
    primal_step: float
    dual_step: float
    seconds: float
    phase: str


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """Where each column, and each row's activity, stands at a vertex.

    Both are NumPy arrays of "basic", "lower", "upper" and "free", which is nonbasic at 0 for lack
    of a bound. As many entries are "basic" as there are rows.
    """

    columns: NDArray[np.str_]
    rows: NDArray[np.str_]

    def __repr__(self) -> str:
        columns, rows = (
            f"{np.count_nonzero(np.equal(words, 'basic')):,} of {len(words):,}"
            for words in (self.columns, self.rows)
        )
        return f"Basis({columns} columns and {rows} rows are basic)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The answer to a `Problem`, in its own variables, units and sense.

    ``row_duals`` is d(objective) / d(row bound), and ``reduced_costs = c - A' row_duals``.
    The residuals and the gap are relative, and measured on the problem as it was given.
    ``basis`` is None unless a vertex was asked for and found. ``method`` is "simplex" if that
    gave the status, and else "ipm".
    """

    status: Status
    message: str
    objective: float
    x: Array
    row_duals: Array
    reduced_costs: Array
    dual_ray: Array | None
    primal_ray: Array | None
    primal_residual: float
    dual_residual: float
    gap: float
    iterations: int
    factorizations: int
    pom: float | None
    backend: str
    times: dict[str, float]
    history: tuple[Iteration, ...]
    basis: Basis | None = None
    method: str = "ipm"

    def plot(self) -> "Figure":
        """Draw x.s and the residuals by iteration in a new figure. Needs ``gpuipm[plot]``."""
        from gpuipm.plot import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        """One line, so that a list of results can be read."""
        if self.status != Status.OPTIMAL:
            return f"<Result: {self.status}. {self.message}>"
        count = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        return f"<Result: {self.status}, objective {self.objective:.12g}, {count}>"

    def __str__(self) -> str:
        return (
            f"{self.status}: {self.message}\n"
            f"  objective   {self.objective:.12g}\n"
            f"  residuals   primal {self.primal_residual:.1e}, dual {self.dual_residual:.1e}, "
            f"gap {self.gap:.1e}\n"
            f"  iterations  {self.iterations} ({self.factorizations} factorizations)\n"
            f"  time        {self.times['total']:.3f} s on {self.backend}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """``histories[i]`` is member i's history. The records are kept as rows of one table."""

    _table: Floats
    _ends: Indices

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, member: int) -> tuple[Iteration, ...]:
        member = range(len(self))[member]
        rows = self._table[self._ends[member - 1] if member else 0 : self._ends[member]].tolist()
        return tuple(Iteration._make((int(r[0]), *r[1:-1], PHASES[int(r[-1])])) for r in rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchResult:
    """The fields of `Result`, each with a leading axis; ``batch[i]`` is member i's `Result`.

    A ray or pom that a member lacks is NaN. ``backend`` and ``times`` are the whole batch's.
    ``basis`` has a `Basis` or None for each member, and is itself None if no vertex was asked for.
    """

    status: Array
    message: Array
    objective: Array
    x: Array
    row_duals: Array
    reduced_costs: Array
    dual_ray: Array
    primal_ray: Array
    primal_residual: Floats
    dual_residual: Floats
    gap: Floats
    iterations: Indices
    factorizations: Indices
    pom: Floats
    backend: str
    times: dict[str, float]
    history: Histories
    basis: Array | None = None
    method: Array = None  # None only in a pickle from before there was this field

    def __len__(self) -> int:
        return len(self.status)

    def __iter__(self) -> Iterator[Result]:
        return (self[member] for member in range(len(self)))

    def __getitem__(self, member: int) -> Result:
        if not -len(self) <= (i := operator.index(member)) < len(self):
            raise IndexError(f"there is no member {i} in a batch of {len(self)}")
        xp, _ = namespace_of(self.x)
        status, dual_ray = self.status[i], self.dual_ray[i, ...]
        with device_of(self.x):
            has_dual_ray = status == Status.INFEASIBLE and bool(xp.any(xp.isfinite(dual_ray)))
        return Result(
            status=status,
            message=self.message[i],
            objective=float(self.objective[i]),
            x=self.x[i, ...],
            row_duals=self.row_duals[i, ...],
            reduced_costs=self.reduced_costs[i, ...],
            dual_ray=dual_ray if has_dual_ray else None,
            primal_ray=self.primal_ray[i, ...] if status == Status.UNBOUNDED else None,
            primal_residual=float(self.primal_residual[i]),
            dual_residual=float(self.dual_residual[i]),
            gap=float(self.gap[i]),
            iterations=int(self.iterations[i]),
            factorizations=int(self.factorizations[i]),
            pom=None if np.isnan(self.pom[i]) else float(self.pom[i]),
            backend=self.backend,
            times=dict(self.times),
            history=self.history[i],
            basis=None if self.basis is None else self.basis[i],
            method="ipm" if self.method is None else self.method[i],
        )

    def __repr__(self) -> str:
        tally = Counter[Status](self.status).most_common()
        counts = "".join(f", {count:,} {status}" for status, count in tally)
        return f"{len(self):,} LPs{counts}; {self.times['total']:.3f} s on {self.backend}"
