"""Factor a regularised Newton system, and refine its solutions against the true one."""

import math
from functools import partial
from typing import NamedTuple

from gpuipm.arrays import Array, Indices
from gpuipm.backends.space import Space, fused
from gpuipm.kkt.forms import Form
from gpuipm.kkt.inexact import InexactFactorization
from gpuipm.kkt.refinement import Estimate, refine

# After a failed factorization the perturbation of the diagonal grows by this factor, a few times
# at most. It then decays with each iteration, because one that is not needed costs accuracy.
PERTURBATION_GROWTH = 100.0
PERTURBATION_DECAY = 0.5
MOST_RETRIES = 5
# A factorization has also failed if refinement leaves this squared error, in units of what is
# allowed. A perturbation beyond the second number would not help with that.
INTOLERABLE = 1e8
MOST_USEFUL_PERTURBATION = 1e-13
# The static regularisation moves by this factor in an iteration, within these multiples of its
# first value. It is lowered only while its squared error is this many times that of rounding.
MULTIPLE_STEP = 10.0
LEAST_MULTIPLE, MOST_MULTIPLE = 1e-6, 1e4
MARGIN = 1e4
# A large variable far from its bounds has a tiny D, beside which the normal equations lose the
# small variables. So the primal one rises faster and further, while its error is the smaller one.
LARGEST_RISE, MOST_PRIMAL_MULTIPLE = 1e4, 1e24
# It also holds back a variable that has far to go. So it rises less where refinement succeeds.
MODERATE_RISE = 1e2


class Regularisation(NamedTuple):
    """The factored system has ``max(D, least_D)`` for D, and ``delta`` for its zero block.

    ``ratio`` is the size of the variables over that of the duals: the unit of delta and of 1 / D.
    """

    least_D: Array
    delta: Array
    ratio: Array


class StaticRegularisation(NamedTuple):
    """The regularisation that a form needs in any case: of each variable, row and pivot."""

    D: Array
    delta: Array
    perturbation: float


class Regularised(NamedTuple):
    """D, and all that is factored in its place."""

    D: Array
    regular_D: Array
    static_unit: Array  # the static part of D's regularisation is this times that of the form
    delta: Array
    perturbation: Array


class Allowance(NamedTuple):
    """The errors that are harmless in the two blocks of equations."""

    dual: Array
    primal: Array


class NewtonSystem:
    """``-D dv + A' dy = g`` and ``A dv = r``."""

    def __init__(self, space: Space, form: Form, static: StaticRegularisation) -> None:
        self.factorizations = 0
        self.retried = space.scalar(0.0)  # further factorizations, for each member
        self.space, self._form, self._static = space, form, static
        self._perturbation = space.scalar(static.perturbation)
        self._primal_multiple = self._dual_multiple = space.scalar(1.0)

    @property
    def is_inexact(self) -> bool:
        """Whether conjugate gradients solve it, so that each solve is dear."""
        solver = self._form.factorization
        return isinstance(solver, InexactFactorization) and solver.direct is None

    def keep(self, space: Space, form: Form, members: Indices) -> None:
        """Go on with some of the members of a batch."""
        take = partial(self.space.take, members=members)
        self.space, self._form = space, form
        self.retried, self._perturbation = take(self.retried), take(self._perturbation)
        self._primal_multiple = take(self._primal_multiple)
        self._dual_multiple = take(self._dual_multiple)

    @fused
    def regularised(self, D: Array, regularisation: Regularisation) -> Regularised:
        (least_D, delta, ratio), static, space = regularisation, self._static, self.space
        static_unit = self._primal_multiple / ratio
        return Regularised(
            D,
            space.xp.maximum(D, least_D + static.D * static_unit),
            static_unit,
            delta + static.delta * (self._dual_multiple * ratio),
            space.larger(PERTURBATION_DECAY * self._perturbation, static.perturbation),
        )

    def factor(self, terms: Regularised) -> None:
        self.D, self._regular_D, self._static_unit, self._delta, self._perturbation = terms
        self._form.factor(self._regular_D, self._delta, self._perturbation)
        self._retries = 0
        self.factorizations += 1

    def solve(self, g: Array, r: Array) -> tuple[Array, Array]:
        """(dv, dy) as the factors give them."""
        return self._form.solve(g, r)

    def refined(
        self, g: Array, r: Array, dv: Array, dy: Array, allowed: Allowance
    ) -> tuple[Array, Array] | None:
        """A solution from `solve`, improved if it has to be.

        None says that the factorization had failed, and has now been redone with more perturbation.
        """
        space = self.space
        errors = self._errors(g, r, dv, dy, allowed)
        worst = space.worst(size := errors[-1])
        if worst <= 1.0 or self._retries == MOST_RETRIES:
            return dv, dy
        if not worst < math.inf:
            self._retry(is_sound=size < math.inf)
            return None

        may_retry = self._retries == 0
        estimate, intolerable, (primal, dual) = self._diagnosed(dv, dy, errors, allowed, may_retry)
        del errors  # this is where a solve's memory peaks
        estimate, size, failed = refine(
            space, estimate, lambda e: self._correction(e, allowed), intolerable
        )
        self._primal_multiple, self._dual_multiple = self._moderated(primal, size), dual
        if failed:
            self._retry(is_sound=size <= intolerable)
            return None
        return estimate.dv, estimate.dy

    def solve_refined(self, g: Array, r: Array, allowed: Allowance) -> tuple[Array, Array]:
        while (solution := self.refined(g, r, *self.solve(g, r), allowed)) is None:
            pass
        return solution

    @fused
    def _errors(
        self, g: Array, r: Array, dv: Array, dy: Array, allowed: Allowance
    ) -> tuple[Array, Array, Array]:
        """Of the two blocks of equations, and their squares in units of what is allowed."""
        dual, primal = self._dual_error(g, dv, dy), self._form.A.residual(r, dv)
        dot = self.space.dot
        size = dot(dual, dual) / allowed.dual**2 + dot(primal, primal) / allowed.primal**2
        return dual, primal, size

    @fused
    def _diagnosed(
        self, dv: Array, dy: Array, errors: tuple[Array, ...], allowed: Allowance, may_retry: bool
    ) -> tuple[Estimate, Array, tuple[Array, Array]]:
        """Refinement's start, the error that would call for new factors, and the next multiples."""
        space, (dual_error, primal_error, size) = self.space, errors
        estimate = Estimate(dv, dy, self._weighted(dual_error, primal_error, allowed))
        rounding, multiples = self._adapted_regularisation(estimate, allowed)
        would_help = (rounding > size / 2) & (self._perturbation < MOST_USEFUL_PERTURBATION)
        intolerable = space.choose(would_help & may_retry, INTOLERABLE, space.scalar(math.inf))
        return estimate, intolerable, multiples

    @fused
    def _moderated(self, multiple: Array, size: Array) -> Array:
        """The next primal multiple, given the squared error that refinement left."""
        moderate = self.space.smaller(multiple, MODERATE_RISE * self._primal_multiple)
        return self.space.choose(size > 1.0, multiple, moderate)

    def _retry(self, is_sound: Array) -> None:
        self._perturbation = self.space.choose(
            is_sound, self._perturbation, PERTURBATION_GROWTH * self._perturbation
        )
        self.retried = self.space.choose(is_sound, self.retried, self.retried + 1.0)
        self._retries += 1
        self._form.factor(self._regular_D, self._delta, self._perturbation)

    def _adapted_regularisation(
        self, estimate: Estimate, allowed: Allowance
    ) -> tuple[Array, tuple[Array, Array]]:
        """Split the error into what the regularisation explains, and the rest, which is rounding.

        Whichever is too large moves it for next time. Gives the rest, squared, and the multiples.
        """
        space = self.space
        dual = (self.D - self._regular_D) * estimate.dv / allowed.dual
        primal = self._delta * estimate.dy / allowed.primal
        rest = estimate.error - space.xp.concat((dual, primal), axis=-1)
        rounding = space.dot(rest, rest)

        def adapted(multiple: Array, error: Array, rise: Array, most: Array) -> Array:
            explained = space.dot(error, error)
            is_too_large = explained > space.larger(MARGIN * rounding, 1.0)
            is_too_small = rounding > space.larger(explained, 1.0)
            multiple = space.choose(is_too_large, multiple / MULTIPLE_STEP, multiple)
            multiple = space.choose(is_too_small, multiple * rise, multiple)
            return space.smaller(space.larger(multiple, LEAST_MULTIPLE), most)

        at_most = self._static.D * self._static_unit * estimate.dv / allowed.dual
        room = (
            space.dot(at_most, at_most) / space.larger(rounding, 1.0) + LARGEST_RISE**-2
        ) ** -0.5
        rise = space.larger(room, MULTIPLE_STEP)
        most = space.smaller(self._primal_multiple * space.larger(room, 1.0), MOST_PRIMAL_MULTIPLE)
        most = space.larger(most, MOST_MULTIPLE)
        return rounding, (
            adapted(self._primal_multiple, dual, rise, most),
            adapted(self._dual_multiple, primal, MULTIPLE_STEP, MOST_MULTIPLE),
        )

    @fused
    def _correction(self, error: Array, allowed: Allowance) -> Estimate:
        columns = self.D.shape[-1]
        dv, dy = self.solve(
            error[..., :columns] * allowed.dual, error[..., columns:] * allowed.primal
        )
        A = self._form.A
        return Estimate(dv, dy, self._weighted(A.reduced(self.D * dv, dy), -A.matvec(dv), allowed))

    def _dual_error(self, g: Array, dv: Array, dy: Array) -> Array:
        """``g + D dv - A'dy`` for a solution from `solve`."""
        if self._form.is_dual_exact:
            return (self.D - self._regular_D) * dv
        return self._form.A.reduced(g + self.D * dv, dy)

    def _weighted(self, dual: Array, primal: Array, allowed: Allowance) -> Array:
        return self.space.xp.concat((dual / allowed.dual, primal / allowed.primal), axis=-1)
