"""Take a model through the stages once: presolve, scale, start, step; then back to the verifier."""

from contextlib import closing
from copy import copy
from functools import partial

import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends.base import Backend
from gpuipm.backends.limits import limited_by
from gpuipm.driver.incumbent import ONLY_MEMBER, Incumbent
from gpuipm.driver.monitor import LimitReached
from gpuipm.driver.progress import is_any, is_sound
from gpuipm.driver.run import Run
from gpuipm.driver.starts import start_for, start_from
from gpuipm.driver.strategy import Strategy
from gpuipm.driver.watch import Watch, offer_optima
from gpuipm.model.model import Model, Restore, chained, reformulated, unchanged
from gpuipm.model.storage import densified, factors_densely
from gpuipm.presolve import Presolved
from gpuipm.result import Status
from gpuipm.verify.tolerances import FAIL


class Runner:
    """Runs the loop for some members of a model, and offers what it finds to the ``incumbent``.

    ``numbers`` has each member's number in the monitor, and ``limits`` the limit that stopped it.
    """

    def __init__(
        self, incumbent: Incumbent, numbers: Indices, backend: Backend, threads: int
    ) -> None:
        self.incumbent, self.numbers, self.monitor = incumbent, numbers, incumbent.monitor
        self.backend, self._threads = backend, threads
        self.limits = np.full(len(numbers), None)
        self.is_blocked = np.zeros(len(numbers), bool)  # in the last run for an optimum

    def alone(self, member: int) -> "Runner":
        """For one member as a single model, with a copy of its incumbent."""
        single = copy(self)
        single.incumbent, own = self.incumbent.alone(member), slice(member, member + 1)
        single.numbers, single.limits = self.numbers[own], self.limits[own]
        single.is_blocked = self.is_blocked[own]
        return single

    def running(self, wanted: Mask) -> Indices:
        """The wanted members that no limit has stopped."""
        return np.asarray((wanted & ~self.limits.astype(bool)).nonzero()[0])

    def attempt(
        self,
        given: Model,
        members: Indices,
        strategy: Strategy,
        watch: Watch,
        restore: Restore = unchanged,
    ) -> None:
        """Solve ``given``, which ``restore`` takes back to the model of these members."""
        backend, monitor = self.backend, self.monitor
        model, undo = reformulated(given, strategy.reformulations)
        if strategy.reformulations and model is given:
            return None
        monitor.explain(strategy.note)
        model, postsolve, rays = presolved = self._presolved(model, strategy)
        restore = chained(postsolve, undo, restore)
        if strategy.compiles:
            self.incumbent.model = self.incumbent.model.compiled()
        if rays is not None:
            self.incumbent.offer_rays(members, rays, lambda r: restore(r, members, True))
            return None
        if model.A.shape == (0, 0):
            if strategy.is_restricted:  # only a run prices the other columns
                return None
            point = restore(model.origin, members, False)
            if strategy.phase == "feasibility":
                self.incumbent.offer_feasible(members, point)
            else:
                self.incumbent.offer_repaired(members, self.incumbent.offer(members, point))
            return None

        with monitor.timing("setup"):
            if strategy.compiles or not factors_densely(model.A):
                model, self.incumbent.model = model.compiled(), self.incumbent.model.compiled()
            scaling = strategy.scaling(model)
            if strategy.earlier is None:
                start = start_for(strategy.start, backend, given, model, scaling)
            else:
                start = start_from(
                    strategy.earlier, backend, presolved._replace(model=model), scaling
                )
            model = densified(backend, scaling.apply(model))
            monitor.check_clock()
            chosen = strategy.form(backend, model, monitor.check_clock)
            monitor.check_clock()
            monitor.note_form(self.numbers[members], chosen, model.A)
        with closing(
            Run(backend, self._threads, strategy, members, chained(scaling.undo, restore))
        ) as run:
            with monitor.timing("setup"):
                run.set_up(model, scaling, chosen)
            with monitor.timing("start"):
                self._note_pom(members, run.begin(start, monitor.options.tol), strategy)
            del given, model, presolved, start  # the run holds what it needs of them
            with limited_by(monitor.check_clock):
                return self._iterate(run, watch)

    def _iterate(self, run: Run, watch: Watch) -> None:
        """Step until each member is done, stuck or at a limit. Those that leave cost no more."""
        monitor = self.monitor
        leaves = np.atleast_1d(np.logical_not(is_sound(run.iterate.measures)))
        monitor.current_x = partial(self._latest_x, run)
        monitor.record_start(run.summary(self.incumbent.data.sense), run.strategy.phase)
        try:
            while True:
                steps_left = monitor.steps_left(self.numbers[run.members])
                if is_any(is_spent := steps_left <= 0):
                    self.limits[run.members[is_spent]] = Status.ITERATION_LIMIT
                if len(leaving := (leaves := leaves | is_spent).nonzero()[0]):
                    self._leave(run, leaving)
                    if len(leaving) == len(leaves):
                        return
                    with monitor.timing("iterations"):
                        run.keep((~leaves).nonzero()[0])
                leaves = self._step(run, watch, most=int(steps_left[~leaves].min()))
        except LimitReached:
            offer_optima(run, self.incumbent, run.waiting.iterates)
            self._leave(run, np.arange(len(run.members)))
            raise
        finally:
            monitor.current_x = None

    def _step(self, run: Run, watch: Watch, most: int) -> Mask:
        """Up to this many times, or until some members are done or stuck. Marks those."""
        monitor, phase, numbers = self.monitor, run.strategy.phase, self.numbers[run.members]
        for later_steps in reversed(range(most)):
            run.waiting.steps_left = min(run.waiting.steps_left, later_steps)
            monitor.check_clock()
            with monitor.timing("iterations"):
                run.step()
            monitor.record(
                numbers, run.summary(self.incumbent.data.sense if phase == "main" else 1.0), phase
            )
            leaves = watch(run, self.incumbent) | run.signs.is_stuck
            if is_any(leaves):
                break
        return np.array(leaves, ndmin=1)

    def _leave(self, run: Run, places: Indices) -> None:
        """Count these members' work. Those that still lack an optimum offer their best point."""
        members = run.members[places]
        self.monitor.factorizations[self.numbers[members]] += run.factorizations[places]
        places = places[self.incumbent.best.outcome[members] == FAIL]
        if run.strategy.phase == "main" and len(places):
            self.is_blocked[run.members[places]] = run.is_blocked(places)
            best = run.restored(places, run.scaled(places, run.best))
            self.incumbent.offer(run.members[places], best)

    def _presolved(self, model: Model, strategy: Strategy) -> Presolved:
        if not strategy.presolve:
            return Presolved(model)
        with self.monitor.timing("presolve"):
            presolved = strategy.presolved(model, self.monitor.check_clock)
        if presolved.model is not model:
            rows, columns = presolved.model.A.shape
            self.monitor.explain(f"presolve left {rows:,} rows and {columns:,} columns")
        return presolved

    def _note_pom(self, members: Indices, pom: Array, strategy: Strategy) -> None:
        if strategy.phase == "main":
            known = self.monitor.pom[numbers := self.numbers[members]]
            self.monitor.pom[numbers] = np.where(np.isnan(known), pom, known)

    def _latest_x(self, run: Run) -> Array:
        return self.incumbent.model.A.backend.to_host(
            run.restored(ONLY_MEMBER, run.scaled(ONLY_MEMBER)).x
        )
