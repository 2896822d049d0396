"""From any basis to an optimal one, or to a ray, by rounds of the dual and the primal simplex.

A round begins with both sides computed from the basis. If the primal side is violated, the costs
are shifted until the dual side is not, and the dual simplex is the phase 1. Otherwise the primal
simplex runs. A shift, like a perturbation, only changes a side's values, so the next round is
rid of it.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import EPSILON, Floats, Mask
from gpuipm.verify import certificates
from gpuipm.verify.tolerances import FAIL, tolerances
from gpuipm.vertex.basis import ILL_CONDITIONED, WorkingBasis
from gpuipm.vertex.effort import GaveUp
from gpuipm.vertex.methods import DUAL_SIMPLEX, PRIMAL_SIMPLEX
from gpuipm.vertex.simplex import Pricing
from gpuipm.vertex.tableau import DONE, UNBLOCKED, Side
from gpuipm.vertex.tolerances import LOOSE, dual_terms, primal_terms

# A few rounds are the rule. More come of violations that each side hands back to the other.
MOST_ROUNDS = 40
# The least pivots, of which a smaller one is allowed only if the larger leave a step unblocked.
# A rate that is ignored can also cause a violation, so every few rounds the first one is dropped.
LEAST_PIVOTS = (1e-7, 1e-9, 1e-11, 1e-13)
ROUNDS_PER_PIVOT = 3
# From no basis at all, the simplex takes a few pivots for each variable. This many are a stall.
MOST_PIVOTS_PER_VARIABLE = 50
# A round that lasts this long may be cycling, and is perturbed by this many tolerances.
# Each later round takes half as much, so that it undoes less of what the last one achieved.
UNPERTURBED_PIVOTS = 100
PERTURBATION = 100.0
# Devex weights only grow. Beyond this they have lost their meaning, and begin anew.
LARGEST_WEIGHT = 1e8


class Ending(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Simplex(NamedTuple):
    """The dual or the primal method. It removes the violations of ``side``."""

    name: str
    method: int
    side: Side
    other: Side
    compute_side: Callable[[], None]
    excused: Floats  # violations that no pivot can remove, and that are too small to prove anything


class Cleanup:
    """``ray`` is by variable. A primal one is a direction of v, and a dual one ends with y."""

    def __init__(self, basis: WorkingBasis) -> None:
        self._basis = basis
        primal, dual = basis.primal, basis.dual
        self.ray: Floats = np.zeros(len(basis.position))
        excused = np.zeros((2, len(self.ray)))
        self._dual = Simplex("dual", DUAL_SIMPLEX, primal, dual, basis.compute_values, excused[0])
        self._primal = Simplex(
            "primal", PRIMAL_SIMPLEX, dual, primal, basis.compute_reduced_costs, excused[1]
        )
        self._rounds = 0

    def run(self) -> Ending:
        """A primal ray still needs a point that is feasible to the tight tolerances."""
        ending, methods = Ending.OPTIMAL, [self._dual, self._primal]
        while (simplex := self._next_simplex(methods)) is not None:
            if self._rounds == MOST_ROUNDS:
                raise GaveUp("rounding kept its last pivots from settling")
            if self._remove_violations(simplex):
                self._rounds += 1
            elif simplex is self._dual:
                return Ending.INFEASIBLE
            else:
                ending, methods = Ending.UNBOUNDED, [self._dual]
        return ending

    def _next_simplex(self, methods: list[Simplex]) -> Simplex | None:
        """Compute both sides, and set their tolerances: loose while those are violated."""
        basis = self._basis
        basis.is_refined = True
        basis.compute_values()
        basis.compute_reduced_costs()
        if not np.isfinite(basis.primal.values.sum() + basis.dual.values.sum()):
            raise GaveUp(ILL_CONDITIONED)
        if not any((_violations(simplex.side) > 0).any() for simplex in methods):
            return None
        terms = (
            primal_terms(basis.form, basis.primal.values),
            dual_terms(basis.form, basis.dual.values),
        )
        for least in (LOOSE, 0.0):
            for simplex, own in zip((self._dual, self._primal), terms, strict=True):
                simplex.side.tolerance[:] = np.maximum(EPSILON * own, simplex.excused).clip(least)
            for simplex in methods:
                if _is_violated(simplex.side).any():
                    return simplex
        return None

    def _remove_violations(self, simplex: Simplex) -> bool:
        """One round. Returns False if it found a ray.

        A step that nothing blocks is tried again with new factors, and then with smaller pivots.
        """
        basis, count = self._basis, len(self.ray)
        weights, pivots = np.ones(count), 0
        level = first_level = min(self._rounds // ROUNDS_PER_PIVOT, len(LEAST_PIVOTS) - 1)
        while pivots <= MOST_PIVOTS_PER_VARIABLE * count + 2 * UNPERTURBED_PIVOTS:
            self._shift(simplex, pivots)
            pricing = Pricing.of(weights, _is_violated(simplex.side))
            ending = basis.run(simplex.method, pricing, LEAST_PIVOTS[level])
            pivots, j = pivots + int(pricing.iterations[0]), int(pricing.chosen[0])
            if ending == DONE:
                basis.effort.note(f"  {simplex.name} simplex: {pivots:,} iterations")
                return True
            if ending != UNBLOCKED or basis.factors.tally["updates"]:
                level = level if ending == UNBLOCKED else first_level
                basis.refactor(is_stale=ending != UNBLOCKED)
                simplex.compute_side()
                weights = np.ones(count) if weights.max() > LARGEST_WEIGHT else weights
            elif level + 1 < len(LEAST_PIVOTS) and not self._is_proof(simplex, j):
                level += 1
            elif not self._excuse(simplex, j):
                self.ray = self._ray(simplex, j)
                return False
        raise GaveUp("its pivots stalled")

    def _shift(self, simplex: Simplex, pivots: int) -> None:
        """Bring the other side within its bounds; after many pivots, by random margins."""
        values, lower, upper, tolerance = simplex.other
        margin = np.zeros(len(values))
        if pivots > UNPERTURBED_PIVOTS:
            margin = tolerance * np.random.default_rng(pivots).uniform(1, 2, len(values))
            margin = np.minimum(PERTURBATION / 2**self._rounds * margin, (upper - lower) / 2)
            margin *= (self._basis.position >= 0) == (simplex is self._primal)
        values.clip(lower + margin, upper - margin, out=values)

    def _is_proof(self, simplex: Simplex, j: int) -> bool:
        """If the ray holds as it is, its smaller entries are rounding and would be bad pivots."""
        model, ray, n = self._basis.form.model, self._ray(simplex, j), self._basis.form.shape[1]
        if simplex is self._dual:
            return bool(certificates.dual_ray(model, ray[n:]).outcome[0] > FAIL)
        return bool(certificates.primal_ray(model, ray[:n]).outcome[0] > FAIL)

    def _excuse(self, simplex: Simplex, j: int) -> bool:
        """Let a variable keep its violation, if that is only the rounding of its ray's terms.

        Values beyond the size of the ray's own bounds are no excuse: they may be large by chance.
        """
        basis, form, n = self._basis, self._basis.form, self._basis.form.shape[1]
        ray, allowed = self._ray(simplex, j), tolerances(form.shape)
        if simplex is self._dual:
            most = (
                certificates.farkas_sum(form.model, ray[n:], allowed).reach * form.model.row_sizes
            )
            terms = abs(ray[n:]) @ np.minimum(primal_terms(form, basis.primal.values)[n:], most)
        else:
            terms = abs(ray[:n]) @ dual_terms(form, basis.dual.values)[:n]
        if (violation := _violations(simplex.side)[j]) > allowed.rounding * terms:
            return False
        simplex.side.tolerance[j] = simplex.excused[j] = 2 * violation
        return True

    def _ray(self, simplex: Simplex, j: int) -> Floats:
        """The row of the tableau, or its column, that nothing blocks; refined."""
        ray = np.zeros(len(self.ray))
        ray[j] = -1.0 if simplex.side.values[j] > simplex.side.upper[j] else 1.0
        if simplex is self._dual:
            return self._basis.reduced(-ray) + ray
        self._basis.complete(ray)
        return ray


def _violations(side: Side) -> Floats:
    return np.maximum(side.lower - side.values, side.values - side.upper)


def _is_violated(side: Side) -> Mask:
    return _violations(side) > side.tolerance
