"""A basis with its factors and both sides of a point, as Python drives the kernels on them."""

from collections.abc import Callable

import numpy as np

from gpuipm.arrays import Floats, Indices, Mask
from gpuipm.result import Basis
from gpuipm.vertex.effort import Effort, GaveUp
from gpuipm.vertex.form import Form
from gpuipm.vertex.kernels import is_compiled
from gpuipm.vertex.lu.factors import LEAST_PIVOT, THRESHOLD, factorize
from gpuipm.vertex.lu.solves import solved
from gpuipm.vertex.methods import run_method
from gpuipm.vertex.residuals import residuals
from gpuipm.vertex.simplex import Pricing
from gpuipm.vertex.sparse import Packed, Vector
from gpuipm.vertex.tableau import FIXED, NONBASIC, PAUSED, Side, Tableau

# Whenever new factors prove inaccurate, the next of these thresholds is used from then on.
THRESHOLDS = (THRESHOLD, 0.5, 0.9)
# Each refinement gains the digits that the basis's condition leaves: at 1e14, only two.
MOST_REFINEMENTS = 10
# Refinement ends with a correction below this share of the largest value. The error that is left
# is smaller by as much again.
CONVERGED = 1e-15
# What is then left of a zero is below this share of that correction, and below this size.
NOISE_SHARE, LARGEST_NOISE = 1e-10, 1e-20
# A kernel returns to Python, where the clock and Ctrl-C are seen, after some 20 ms of work.
COMPILED_SLICE, PYTHON_SLICE = 5_000_000, 50_000
ILL_CONDITIONED = "its basis became too ill-conditioned"
WORDS = np.array(["basic", "lower", "upper", "free"])
NO_QUEUE, NO_PRICING = Packed.empty(0), Pricing.of(np.empty(0), np.empty(0, bool))


class WorkingBasis:
    """It begins as a largest independent set of the candidates, completed by slacks.

    A nonbasic variable may stand between its bounds, and is then *superbasic*.
    """

    def __init__(
        self,
        form: Form,
        v: Floats,
        z: Floats,
        candidates: Indices,
        effort: Effort,
        least_pivot: float = LEAST_PIVOT,
    ) -> None:
        self.form, self.effort = form, effort
        m, count = form.shape[0], len(v)
        self.primal = Side(v, form.lower, form.upper, np.zeros(count))
        self.dual = Side(z, np.zeros(count), np.zeros(count), np.zeros(count))
        self.basic, self.position = np.empty(m, np.int64), np.empty(count, np.int64)
        vectors = (Packed.empty(m), Packed.empty(count), Vector.zeros(m), Vector.zeros(count))
        self.tableau = Tableau(
            form.columns, form.rows, self.basic, self.position, self.primal, self.dual, *vectors
        )
        self.is_refined = True  # until a refinement fails to converge
        self._thresholds = list(THRESHOLDS)
        self.factor(candidates, least_pivot)

    @property
    def is_superbasic(self) -> Mask:
        v, lower, upper, _ = self.primal
        is_settled = (v == lower) | (v == upper) | ((v == 0) & np.isinf(lower) & np.isinf(upper))
        return np.asarray((self.position < 0) & ~is_settled)

    def factor(self, candidates: Indices, least_pivot: float = LEAST_PIVOT) -> None:
        """A candidate that is left out keeps its value, as far as its bounds allow."""
        self.factors, self.basic[:] = factorize(
            self.form.columns, candidates, self.effort, self._thresholds[0], least_pivot
        )
        v, lower, upper, _ = self.primal
        self.position[:] = np.where(lower < upper, NONBASIC, FIXED)
        self.position[self.basic] = np.arange(len(self.basic))
        is_nonbasic = self.position < 0
        np.copyto(v, v.clip(lower, upper), where=is_nonbasic)
        self.dual.lower[:] = np.where(is_nonbasic & (v == upper), -np.inf, 0.0)
        self.dual.upper[:] = np.where(is_nonbasic & (v == lower), np.inf, 0.0)

    def refactor(self, is_stale: bool) -> None:
        """Factors that a kernel found stale before any update call for a higher threshold."""
        if is_stale and not self.factors.tally["updates"]:
            del self._thresholds[0]
        if not self._thresholds:
            raise GaveUp(ILL_CONDITIONED)
        self.factor(np.sort(self.basic))

    def run(self, method: int, state: Packed | Pricing, least_pivot: float) -> int:
        """Until one of the `gpuipm.vertex.methods` is DONE, STALE or UNBLOCKED."""
        states = (state, NO_PRICING) if isinstance(state, Packed) else (NO_QUEUE, state)
        ending = PAUSED
        while ending == PAUSED:
            work = COMPILED_SLICE if is_compiled(run_method) else PYTHON_SLICE
            ending = run_method(method, self.tableau, self.factors, *states, least_pivot, work)
            self._collect_work()
        return ending

    def solve(self, b: Floats, transposed: bool = False) -> Floats:
        x = solved(self.factors, b, transposed)
        self._collect_work()
        return x

    def compute_values(self) -> None:
        """The basic values that the nonbasic ones give: ``B v_B = -N v_N``."""
        self.complete(self.primal.values)

    def compute_reduced_costs(self) -> None:
        """Those that the basis gives."""
        self.dual.values[:] = self.reduced(self.form.cost)

    def complete(self, v: Floats) -> None:
        """Set the basic entries so that ``[A, -I] v = 0``."""
        rows, zeros = np.arange(len(self.basic)), np.zeros(len(self.basic))

        def residual(basic_values: Floats) -> Floats:
            v[self.basic] = basic_values
            return residuals(zeros, self.form.rows, rows, v)

        v[self.basic] = self._refined(residual, transposed=False)[0]

    def reduced(self, cost: Floats) -> Floats:
        """``cost - [A, -I]' y`` for ``B' y = cost_B``, with y in twice the precision."""
        columns, variables = self.form.columns, np.arange(len(cost))
        y, rest = self._refined(lambda y: residuals(cost, columns, self.basic, y), transposed=True)
        z = residuals(residuals(cost, columns, variables, y), columns, variables, rest)
        z[self.basic] = 0.0
        return z

    def words(self) -> Basis:
        """A fixed variable is at the bound that its reduced cost points at."""
        v, lower, upper, _ = self.primal
        is_at_upper = np.where(lower == upper, self.dual.values < 0, v == upper)
        kinds = np.where(is_at_upper, 2, np.where(v == lower, 1, 3)) * (self.position < 0)
        n = self.form.shape[1]
        return Basis(WORDS[kinds[:n]], WORDS[kinds[n:]])

    def _refined(
        self, residual: Callable[[Floats], Floats], transposed: bool
    ) -> tuple[Floats, Floats]:
        """The solution, and what its rounding left out (Gleixner, Steffy and Wolter, 2016)."""
        x = np.zeros(len(self.basic))
        for _ in range(1 + MOST_REFINEMENTS):
            self.effort.spend(2 * len(self.form.rows.indices))
            correction = self.solve(residual(x), transposed)
            x, before = x + correction, x
            if abs(correction).max() <= CONVERGED * abs(x).max():
                break
        else:
            self.is_refined = False
        is_zero = abs(x) <= min(NOISE_SHARE * abs(correction).max(), LARGEST_NOISE)
        return np.where(is_zero, 0.0, x), np.where(is_zero, 0.0, before - x + correction)

    def _collect_work(self) -> None:
        work, self.factors.tally["work"] = self.factors.tally["work"], 0
        self.effort.spend(int(work))
