"""Solve with ``M = diag(diagonal) + G diag(weights) G'`` without its factor, while that is cheaper.

Work is counted as in `gpuipm.kkt.candidates`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from gpuipm.arrays import Array, Sparse
from gpuipm.backends.base import Analysis, Backend, Factorization
from gpuipm.backends.space import library_call
from gpuipm.kkt.conjugate import approximations
from gpuipm.kkt.preconditioner import NormalMatrix, step_work

# The solves of an iteration take about this many steps together.
TYPICAL_STEPS = 300
# A factor's cost is known from a quick ordering. Nested dissection often saves half of it.
DISSECTION_GAIN = 2.0
# That ordering costs about this many factorizations, which the steps must first have lost.
ORDERING_COST = 2.0
# A solve lowers its residual to this share. Refinement goes further where the step needs that.
ACCURACY = 1e-4
# Or it ends after this many steps, by which rounding has undone their conjugacy.
MOST_STEPS = 2000
# With the diagonal as preconditioner, a step takes a GPU hardly longer than reading its residual.
# So that is read only after this many steps.
STEPS_PER_READ = 5
# An iteration that needs more solves than this is refining in vain: the steps miss what is small.
# Polishing or a try at a ray needs as many, so it must happen several times in a row.
MOST_SOLVES, PATIENCE = 10, 2


def typical_work(G: Sparse) -> float:
    """Of an iteration of the interior method."""
    return TYPICAL_STEPS * step_work(G)


def inexact(
    backend: Backend,
    G: Sparse,
    analysis: Analysis | None,
    direct_work: float,
    check_clock: Callable[[], None],
) -> Callable[[int], Factorization]:
    """Makes an `InexactFactorization` for a number of threads."""
    patience = direct_work / DISSECTION_GAIN
    return partial(InexactFactorization, backend, G, analysis, patience, check_clock)


class InexactFactorization:
    """See `gpuipm.backends.base.Factorization`; for one model.

    Once the iterations' steps cost clearly more than ``most_work`` each, or refinement is in vain,
    the factor of M that ``analysis`` describes takes over for good, unless it does not fit.
    """

    def __init__(
        self,
        backend: Backend,
        G: Sparse,
        analysis: Analysis | None,
        most_work: float,
        check_clock: Callable[[], None],
        threads: int,
    ) -> None:
        self._space = backend.space(None, compiles=True)
        self._new_M = partial(NormalMatrix, backend, G, threads, check_clock)
        self._M: NormalMatrix | None = self._new_M()
        self._analysis, self._most_work, self._threads = analysis, most_work, threads
        self._check_clock = check_clock
        self._steps_per_read = 1 if backend.device == "cpu" else STEPS_PER_READ
        self.direct: Factorization | None = None
        # Since the last call of `factor`: the work, and each solve's change with its product.
        self._work = 0.0
        self._earlier: list[tuple[Array, Array]] = []
        self._vain_iterations = 0
        self._lost_work = 0.0  # by the latest iterations, beyond ``most_work``

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._inputs = (diagonal, weights, perturbation)
        self._vain_iterations = self._vain_iterations + 1 if len(self._earlier) > MOST_SOLVES else 0
        if self.direct is not None:
            self.direct.factor(*self._inputs)
        elif self._vain_iterations >= PATIENCE and self._analysis is not None:
            self._switch()
        elif self._M is not None:
            self._M.update(*self._inputs, last_work=self._work)
        self._lost_work = max(self._lost_work + self._work - self._most_work, 0.0)
        self._work, self._earlier = 0.0, []

    @library_call
    def solve(self, rhs: Array) -> Array:
        while self._M is not None:
            if (x := self._by_steps(self._M, rhs)) is not None:
                return x
            self._switch()
        assert self.direct is not None
        return self.direct.solve(rhs)

    def close(self) -> None:
        self._analysis = None
        for solver in (self._M, self.direct):
            if solver is not None:
                solver.close()

    def _by_steps(self, M: NormalMatrix, rhs: Array) -> Array | None:
        """None if the factor has become cheaper."""
        space = self._space
        goal = ACCURACY**2 * space.worst(space.dot(rhs, M.preconditioned(rhs)))
        x, residual = self._from_earlier(rhs)
        stride = self._steps_per_read if M.is_preconditioner_diagonal else 1
        for steps, latest in enumerate(approximations(space, M, x, residual)):
            if steps == MOST_STEPS or (steps % stride == 0 and not space.worst(latest.size) > goal):
                break
            self._check_clock()
            self._work += M.step_work
            lost = self._lost_work + self._work - self._most_work
            if lost > ORDERING_COST * self._most_work and self._analysis is not None:
                return None
        if steps:
            self._earlier.append((latest.x - x, residual - latest.residual))
        return latest.x

    def _from_earlier(self, rhs: Array) -> tuple[Array, Array]:
        """A start and its residual, from earlier solutions: a corrector is like its predictor."""
        x, residual, dot = 0.0 * rhs, rhs, self._space.dot
        for solution, product in self._earlier:
            length = dot(solution, residual) / dot(solution, product)
            x, residual = x + length * solution, residual - length * product
        return x, residual

    def _switch(self) -> None:
        """The steps' memory goes first, to make room. If the factor does not fit, they go on."""
        assert self._analysis is not None
        analysis = self._analysis
        self.close()
        self._M, self._earlier = None, []
        with suppress(MemoryError):
            direct = analysis.finished().factorization(self._threads)
            direct.factor(*self._inputs)
            self.direct = direct
        if self.direct is None:
            self._M = self._new_M()
            self._M.update(*self._inputs, last_work=self._work)
