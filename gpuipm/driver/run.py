"""One run of the loop over a scaled model: its Newton system, its iterates, and the way back."""

import math
from contextlib import closing
from functools import partial

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Mask
from gpuipm.backends import moved
from gpuipm.backends.base import Backend
from gpuipm.driver.progress import Progress
from gpuipm.driver.starts import Start
from gpuipm.driver.strategy import Strategy
from gpuipm.driver.waiting import Waiting
from gpuipm.ipm import polish
from gpuipm.ipm.exact import with_exact_residuals
from gpuipm.ipm.loop import iterates
from gpuipm.ipm.rays import towards_dual_ray
from gpuipm.ipm.settings import PAPER, Settings
from gpuipm.ipm.standard_form import Point, standard_form
from gpuipm.kkt.choice import ChosenForm
from gpuipm.kkt.forms import Form
from gpuipm.kkt.system import NewtonSystem
from gpuipm.model.model import Model, Restore, Solution
from gpuipm.scaling.equilibration import Scaling


class Run:
    """``iterate`` is the latest point, ``signs`` what it shows, and ``best`` the best so far.

    The members that still run are numbered by *places*; ``members`` has the member at each.
    `close` releases the factor.
    """

    def __init__(
        self, backend: Backend, threads: int, strategy: Strategy, members: Indices, restore: Restore
    ) -> None:
        self.strategy, self.members = strategy, members
        self.refusals = np.zeros(len(members), int)  # converged points that did not pass
        self._backend, self._threads, self._restore = backend, threads, restore
        self._first_places = np.arange(len(members))
        self._kkt: Form | None = None
        self._polishes = np.zeros(len(members), int)  # in a batch, these take a system of their own

    def set_up(self, scaled: Model, scaling: Scaling, chosen: ChosenForm) -> None:
        self._chosen, self._home = chosen, scaling.backend
        self._A = scaled.A if scaled.members else None  # to pick members from
        self._kkt = kkt = chosen.build(scaled.A, self._threads)
        (self.objective_unit,) = scaling.space.read(scaling.objective)
        # The gap counts as closed only when it is small both in the user's units and scaled.
        unit = scaling.space.smaller(1.0 / scaling.objective, 1.0)
        self._form, self._box = standard_form(self._backend, scaled, kkt.A, chosen.slack_rows, unit)
        self._system = NewtonSystem(self._form.space, kkt, chosen.static)
        self._settings = Settings.for_costs(chosen.factor_work, chosen.solve_work, self.is_batch)
        may_wait = self.is_batch and not self.strategy.paper
        work = len(self.members) * chosen.factor_work if may_wait else math.inf
        self.waiting = Waiting(work)
        if self.strategy.paper:
            self._form = with_exact_residuals(self._backend, self._form, scaled.A)
            self._settings = PAPER

    def begin(self, start: Start, tolerance: float) -> Array:
        """Returns pom on the host, or NaN."""
        point, pom = start(self._form, self._box, self._chosen.slack_rows, self._system)
        del self._box
        self._iterate_from(point)
        rules = (tolerance, self.strategy.paper, self.strategy.patience)
        self._progress, self.best = Progress(self.iterate.measures, *rules), point
        return np.nan if pom is None else self._form.space.read(pom)[0]

    def close(self) -> None:
        if self._kkt is not None and not self._chosen.is_kept:
            self._kkt.factorization.close()

    @property
    def is_batch(self) -> bool:
        return self._A is not None

    @property
    def factorizations(self) -> Indices:
        return np.asarray(self._polishes + self._system.factorizations + self.iterate.retried, int)

    def step(self) -> None:
        self.iterate = next(self._iterates)
        self.signs = self._progress.note(self.iterate.measures)
        point, is_best = self.iterate.point, self.signs.is_best
        if self._A is not None and np.count_nonzero(is_best) < len(is_best):
            choose = partial(self._backend.xp.where, self._backend.to_device(is_best[:, None]))
            self.best = point._replace(
                v=choose(point.v, self.best.v), y=choose(point.y, self.best.y)
            )
        elif self._A is not None or is_best:
            self.best = point
        else:  # its own s and z would only take memory
            self.best = point._replace(v=self.best.v, y=self.best.y)

    def summary(self, sense: float) -> tuple[Floats, ...]:
        """The latest step for `Monitor.record`, with the objectives in the user's units."""
        primal, dual, complementarity, *residuals = self.iterate.measures[:5]
        unit = self.objective_unit
        signed = unit if sense > 0 else -unit
        objectives = (signed * primal, signed * dual, unit * complementarity)
        return (*objectives, *residuals, *self.iterate.steps)

    def keep(self, places: Indices) -> None:
        """Go on with the members at these places, so that the others cost no more."""
        assert self._A is not None
        assert self._kkt is not None
        space = self._backend.space(len(places), compiles=True)
        take = partial(self._taken, places=places)
        point, is_best = take(self.iterate.point), self.best is self.iterate.point
        self.best = point if is_best else take(self.best)
        self.members, self._first_places = self.members[places], self._first_places[places]
        self.refusals, self._polishes = self.refusals[places], self._polishes[places]
        self.objective_unit = self.objective_unit[places]
        if (A := self._A.of_members(places)) is not self._A:
            self.close()
            self._A, self._kkt = A, self._chosen.build(A, self._threads)
        self._form = self._form.of_members(places, space, self._kkt.A)
        self._system.keep(space, self._kkt, places)
        self._progress.keep(places)
        self._iterate_from(point)

    def scaled(self, places: Indices, point: Point | None = None) -> Solution:
        """The latest point of these members, or another, as a solution of the scaled model."""
        point, take = point or self.iterate.point, self._form.space.take
        return self._solution(
            point._replace(v=take(point.v, places), y=take(point.y, places)), places
        )

    def is_blocked(self, places: Indices) -> Mask:
        """Whether the steps were all too short to lessen these members' residuals."""
        return np.asarray(np.atleast_1d(self._progress.is_blocked)[places])

    def projected(self, places: Indices, point: Point) -> Solution:
        """As `scaled`, without the residuals that the steps left."""
        return self.scaled(places, polish.projected(self._form, self._system, point))

    def polished(self, places: Indices) -> Solution:
        """As `scaled`, for the latest point on the optimal face."""
        point = self._taken(self.iterate.point, places)
        if self._A is None:
            return self._solution(polish.polished(self._form, self._system, point), places)
        space = self._backend.space(len(places), compiles=True)
        self._polishes[places] += 1
        kkt = self._chosen.build(self._A.of_members(places), self._threads)
        with closing(kkt.factorization):
            system = NewtonSystem(space, kkt, self._chosen.static)
            point = polish.polished(self._form.of_members(places, space, kkt.A), system, point)
        return self._solution(point, places)

    def as_dual_ray(self, places: Indices) -> Solution:
        """As `scaled`, for the latest point with y made more like a ray."""
        point = towards_dual_ray(self._form, self._system, self.iterate.point)
        return self._solution(self._taken(point, places), places)

    def restored(self, places: Indices, scaled: Solution, is_ray: bool = False) -> Solution:
        """A solution or rays of the scaled model, as those of the user's."""
        return self._restore(scaled, self._first_places[places], is_ray)

    def _solution(self, point: Point, places: Indices) -> Solution:
        solution = self._form.solution(point, places)
        return Solution(*(moved(vector, self._backend, self._home) for vector in solution))

    def _taken(self, point: Point, places: Indices) -> Point:
        return Point(*(self._form.space.take(vector, places) for vector in point))

    def _iterate_from(self, point: Point) -> None:
        self._iterates = iterates(self._form, self._system, point, self._settings)
        self.iterate = next(self._iterates)
