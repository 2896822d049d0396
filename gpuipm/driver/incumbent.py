"""The best point and rays of each member, and the status that `gpuipm.verify` gives them."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Mask
from gpuipm.backends import moved
from gpuipm.backends.space import fused
from gpuipm.driver import repair
from gpuipm.driver.monitor import Monitor
from gpuipm.model.data import Data
from gpuipm.model.model import Model, Solution, are_crossed
from gpuipm.result import Status
from gpuipm.verify import certificates, misses
from gpuipm.verify.optimality import Verdict, judge
from gpuipm.verify.tolerances import DOUBTFUL, FAIL, PASS, PLAUSIBLE, tolerances
from gpuipm.vertex.form import members_on_host

# The best point is called inaccurate, and not a numerical error, if its errors are below this.
INACCURATE = 1e-4
# Errors below this are all as good as none.
HARMLESS = 1e-13
VECTORS = 3  # the first fields of a `Verdict`
ONLY_MEMBER = np.zeros(1, int)  # the members of a single model

# What a point or a ray may claim.
OPTIMAL, INFEASIBLE, UNBOUNDED = range(3)
CLAIMS = np.array([Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED], object)
FINDINGS = np.dtype(
    [
        ("claim", int),
        ("outcome", int),  # of the claim's check. Only a claim with a better one replaces it.
        ("primal_ray", int),  # its outcome. It claims nothing without a feasible point.
        ("has_dual_ray", bool),
        ("is_narrow", bool),  # infeasible, but perhaps by no more than the rows may be missed
        ("proved_share", float),  # of those misses, by the dual ray
        ("widening", float),  # the share of them by which the rows were widened
        ("is_crossed", bool),
        ("has_moved_rows", bool),
        ("miss", float),  # the largest miss of a row or bound that was moved
        ("relative_miss", float),  # the same, over 1 + abs(bound)
        ("by_simplex", bool),
        ("basis", object),
        ("remark", object),  # a further sentence for the message
    ]
)


class Incumbent:
    """Takes candidates in the terms of the user's model, and keeps the best that it is offered.

    ``found`` is on the host, with a record for each member. Vectors stay where the model is.
    What is *refined* comes from a basis that was solved to all digits, and leaves no doubt.
    """

    def __init__(self, model: Model, data: Data, monitor: Monitor) -> None:
        self.given = self.model = model
        self.data, self.monitor = data, monitor
        self.allowed = tolerances(model.A.shape, monitor.options.tol)
        if monitor.options.is_paper:  # whose steps are too short to remove a residual
            self.allowed = self.allowed.as_for_a_large_model()
        self.found = found = np.zeros(count := model.members or 1, FINDINGS)
        found["basis"], found["remark"] = None, ""
        if np.count_nonzero(_has_crossed_bounds(model)):
            uncrossed = misses.uncrossed(model, self.allowed, data.epsilons)
            self.model, found["miss"], found["relative_miss"] = uncrossed
            found["is_crossed"] = _has_crossed_bounds(self.model)
            self._claim(np.arange(count), INFEASIBLE, PASS * found["is_crossed"])
        self._unmoved_rows = self.model.row_lower, self.model.row_upper
        x, y = model.origin
        z = x if model.members is None else x + 0.0  # only a batch's are changed in place
        numbers, flags = np.full((4, count), np.nan), np.zeros((4, count), bool)
        self.best = Verdict._make((x, y, z, np.zeros(count, int), *numbers, *flags))

    @cached_property
    def rays(self) -> Solution:
        """NaN for a member without one."""
        return Solution(self.model.c + np.nan, self.model.row_lower + np.nan)

    @property
    def is_open(self) -> Mask:
        """Whether there is neither a claim, though it be in doubt, nor a primal ray."""
        return np.asarray(self.found["outcome"] + self.found["primal_ray"] == FAIL)

    @property
    def has_status(self) -> Mask:
        return np.asarray(self.found["outcome"] >= PLAUSIBLE)

    @property
    def is_settled(self) -> Mask:
        return np.asarray(self.found["outcome"] == PASS)

    @property
    def is_optimal(self) -> Mask:
        return np.asarray(self.has_status & (self.found["claim"] == OPTIMAL))

    @property
    def needs_feasible_point(self) -> Mask:
        return np.asarray((self.found["primal_ray"] > FAIL) & ~self.has_status)

    @property
    def is_nearly_optimal(self) -> Mask:
        return np.asarray((self.best.error <= INACCURATE) & (self.found["primal_ray"] == FAIL))

    def unmoved(self, members: Indices, model: Model | None = None) -> Model:
        """The model of these members, with the bounds that its rows had before they were moved."""
        model = model or self.model.of_members(members)
        if not self.found["has_moved_rows"][members].any():
            return model
        lower, upper = (self.model.space.take(bounds, members) for bounds in self._unmoved_rows)
        return replace(model, row_lower=lower, row_upper=upper)

    def statuses(self, limits: Array) -> Array:
        """For each member what is proved, or else its entry of ``limits``, if that is not None."""
        status: Array = CLAIMS[self.found["claim"]]
        if np.count_nonzero(lacks := ~self.has_status):
            status[lacks] = Status.NUMERICAL_ERROR
            status[lacks & self.is_nearly_optimal] = Status.INACCURATE
            status[lacks & self.found["has_dual_ray"]] = Status.INFEASIBLE
            status = np.where(lacks & limits.astype(bool), limits, status)
        return status

    def offer(self, members: Indices, solution: Solution, is_refined: bool = False) -> Verdict:
        verdict = self._judged(members, solution, is_refined)
        self._offer(members, verdict._replace(outcome=_without_doubt(verdict.outcome, is_refined)))
        return verdict

    def offer_repaired(self, members: Indices, verdict: Verdict, is_refined: bool = False) -> None:
        """The same points once more, with their rounding spread, where only the rows failed."""
        is_wanted = ~verdict.is_primal_feasible & verdict.is_dual_feasible
        is_wanted &= (verdict.error <= INACCURATE) & (verdict.gap <= self.allowed.gap)
        if len(places := is_wanted.nonzero()[0]):
            x, y = (self.model.space.take(vector, places) for vector in verdict[:2])
            with self.monitor.timing("verify"):
                model = self.model.of_members(members[places])
                x = repair.repaired(model, x, self.allowed)
            self.offer(members[places], Solution(x, y), is_refined)

    def offer_polished(self, members: Indices, solution: Solution) -> None:
        """As it is, and with exact zeros in place of rounding."""
        model = self.model.of_members(members)
        for each in (solution, repair.without_rounding(model, solution)):
            self._offer(members, repair.with_exact_zeros(model, self._judged(members, each)))

    def offer_feasible(self, members: Indices, point: Solution, is_refined: bool = False) -> Mask:
        """Marks the points that are feasible. With a primal ray, they prove unboundedness."""
        verdict = self._judged(members, Solution(point.x, 0.0 * point.y), is_refined)
        is_feasible = verdict.is_primal_feasible & (verdict.is_near | is_refined)
        outcome = is_feasible * self.found["primal_ray"][members]
        self._keep(members, verdict, self._claim(members, UNBOUNDED, outcome))
        return np.asarray(is_feasible)

    def offer_rays(
        self,
        members: Indices,
        rays: Solution,
        restore: Callable[[Solution], Solution],
        is_refined: bool = False,
    ) -> Mask:
        """``restore`` takes vectors like ``rays`` to the user's model. Marks who now has a ray."""
        model, found = self.model.of_members(members), self.found
        space = model.A.backend.space(model.members)
        with self.monitor.timing("verify"):
            for version in [rays] if is_refined else repair.without_noise(space, rays):
                d, y = restore(version)
                self._offer_dual_ray(members, model, y, is_refined)
                if np.count_nonzero((self._may_be_unbounded & ~self.is_settled)[members]):
                    self._offer_primal_ray(members, model, d, is_refined)
                if (self.is_settled | (found["primal_ray"] == PASS))[members].all():
                    break
        return np.asarray((self.has_status | (found["primal_ray"] > FAIL))[members])

    def replace_rows(self, members: Indices, new: Model, which: Mask) -> None:
        """Those members that ``which`` marks begin anew, with the rows' bounds of ``new``."""
        old = self.model
        lower = self._put(old.row_lower + 0.0, members, new.row_lower, which)
        upper = self._put(old.row_upper + 0.0, members, new.row_upper, which)
        self.model, members = replace(old, row_lower=lower, row_upper=upper), members[which]
        self.found["has_moved_rows"][members] = True
        self.withdraw(members)
        self.forget_points(members)

    def withdraw(self, members: Indices) -> None:
        """Their claims. Their points stay as the best so far."""
        self.found["outcome"][members] = self.best.outcome[members] = FAIL
        self.found["is_narrow"][members] = False

    def forget_points(self, members: Indices) -> None:
        """So that the next one that is offered replaces them."""
        self.best.gap[members] = np.nan

    def alone(self, member: int, model: Model | None = None) -> "Incumbent":
        """A copy for one member as a single model, or as this one. `update` takes it back."""
        single, source = copy(self), self.model.A.backend
        single.model = model or self.model.alone(member)
        vars(single).pop("_may_be_unbounded", None)

        def own(vector: Array) -> Array:
            vector = vector[member, ...] + 0.0 if vector.ndim == 2 else vector
            return moved(vector, source, single.model.A.backend)

        single.found, single.rays = self.found[[member]], Solution(*map(own, self.rays))
        single._unmoved_rows = own(self._unmoved_rows[0]), own(self._unmoved_rows[1])
        numbers = (field[[member]] for field in self.best[VECTORS:])
        single.best = Verdict._make((*map(own, self.best[:VECTORS]), *numbers))
        return single

    def on_host(self, members: Indices) -> Iterator["Incumbent"]:
        """Each of these members `alone`, with a sparse matrix and NumPy vectors."""
        return map(self.alone, members.tolist(), members_on_host(self.model, members))

    def update(self, members: Indices, singles: Sequence["Incumbent"]) -> None:
        """With what was found for each of these members `alone`."""
        source, target = singles[0].model.A.backend, self.model.A.backend

        def put(whole: Array, parts: Sequence[Array]) -> Array:
            rows = moved(source.xp.stack(parts) if whole.ndim == 2 else parts[0], source, target)
            return self.model.space.put(whole, members, rows)

        fields = list(zip(*(single.best for single in singles), strict=True))
        for whole, parts in zip(self.best[VECTORS:], fields[VECTORS:], strict=True):
            whole[members] = np.concatenate(parts)
        self.best = Verdict._make((*map(put, self.best[:VECTORS], fields), *self.best[VECTORS:]))
        self.rays = Solution(*map(put, self.rays, zip(*(one.rays for one in singles), strict=True)))
        self.found[members] = np.concatenate([single.found for single in singles])
        if np.count_nonzero(self.found["has_moved_rows"][members]):
            lower = put(self.model.row_lower + 0.0, [one.model.row_lower for one in singles])
            upper = put(self.model.row_upper + 0.0, [one.model.row_upper for one in singles])
            self.model = replace(self.model, row_lower=lower, row_upper=upper)

    @cached_property
    def _may_be_unbounded(self) -> Mask:
        return certificates.may_be_unbounded(self.model)

    def _claim(self, members: Indices, claim: int, outcome: Indices) -> Mask:
        """Marks the members for which it replaces the earlier one."""
        found = self.found
        is_better: Mask = outcome > found["outcome"][members]
        members = members[is_better]
        found["claim"][members], found["outcome"][members] = claim, outcome[is_better]
        found["is_narrow"][members], found["remark"][members] = False, ""
        return is_better

    def _offer(self, members: Indices, verdict: Verdict) -> None:
        is_better = self._claim(members, OPTIMAL, verdict.outcome)
        if np.count_nonzero(is_better) < len(members):
            is_as_good = verdict.outcome == self.best.outcome[members]
            is_as_good &= self.found["claim"][members] != UNBOUNDED
            is_better |= is_as_good & (_rank(verdict) <= _rank(self.best)[members])
        self._keep(members, verdict, is_better)

    def _offer_dual_ray(self, members: Indices, model: Model, y: Array, is_refined: bool) -> None:
        """A narrow one settles nothing, so that a wider one or an optimum may yet replace it."""
        y, outcome = certificates.dual_ray(model, y)
        outcome = _without_doubt(outcome, is_refined)
        if not np.count_nonzero(outcome := outcome * (outcome > DOUBTFUL)):
            return
        found, unmoved = self.found, self.unmoved(members, model)
        shares = misses.proved_share(unmoved, y, self.allowed, self.data.epsilons)
        is_narrow = (shares <= 1.0) & (found["widening"][members] < 1.0)
        is_better = self._claim(members, INFEASIBLE, outcome - (is_narrow & (outcome == PASS)))
        is_better |= found["is_narrow"][members] & (outcome > FAIL) & ~is_narrow
        found["is_narrow"][members[is_better]] = is_narrow[is_better]
        is_better &= shares > 0  # or else it holds only for the moved rows
        self.rays = self.rays._replace(y=self._put(self.rays.y, members, y, is_better))
        found["has_dual_ray"][members] |= is_better
        found["proved_share"][members[is_better]] = shares[is_better]

    def _offer_primal_ray(self, members: Indices, model: Model, d: Array, is_refined: bool) -> None:
        d, outcome = certificates.primal_ray(model, d)
        outcome = _without_doubt(outcome, is_refined)
        is_better = outcome > np.maximum(self.found["primal_ray"][members], DOUBTFUL)
        self.rays = self.rays._replace(x=self._put(self.rays.x, members, d, is_better))
        self.found["primal_ray"][members[is_better]] = outcome[is_better]

    def _judged(self, members: Indices, solution: Solution, is_refined: bool = False) -> Verdict:
        """A basis gathers the rounding of many rows or columns in one, so it is allowed more."""
        allowed = self.allowed.as_for_a_large_model() if is_refined else self.allowed
        with self.monitor.timing("verify"):
            return judge(self.model.of_members(members), solution, allowed)

    def _keep(self, members: Indices, verdict: Verdict, which: Mask) -> None:
        if np.count_nonzero(which) == len(self.found):
            self.best = verdict
            return
        pairs = list(zip(self.best, verdict, strict=True))
        vectors = [self._put(old, members, new, which) for old, new in pairs[:VECTORS]]
        for old, new in pairs[VECTORS:]:
            old[members[which]] = new[which]
        self.best = Verdict(*vectors, *self.best[VECTORS:])

    def _put(self, old: Array, members: Indices, new: Array, which: Mask) -> Array:
        places, space = which.nonzero()[0], self.model.space
        return space.put(old, members[places], space.take(new, places)) if len(places) else old


def _without_doubt(outcome: Indices, is_refined: bool) -> Indices:
    return PASS * (outcome > FAIL) if is_refined else outcome


def _has_crossed_bounds(model: Model) -> Mask:
    return np.asarray(model.space.table(_count_of_crossed_bounds(model))[0] > 0)


@fused
def _count_of_crossed_bounds(model: Model) -> Array:
    columns, rows = (
        are_crossed(model.lower, model.upper),
        are_crossed(model.row_lower, model.row_upper),
    )
    return model.space.count(columns) + model.space.count(rows)


def _rank(verdict: Verdict) -> Floats:
    """Among points with the same outcome, the less the better."""
    is_feasible = verdict.is_primal_feasible & verdict.is_dual_feasible
    return np.asarray(np.maximum(verdict.error, HARMLESS) + INACCURATE * ~is_feasible)
