"""Take the optima of a model's members to the central path, and differentiate the points there."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from gpuipm.arrays import Array, Indices
from gpuipm.backends import moved
from gpuipm.backends.base import Backend
from gpuipm.backends.space import fused
from gpuipm.driver.monitor import Monitor
from gpuipm.driver.progress import is_any
from gpuipm.ipm import centring
from gpuipm.ipm.standard_form import Point, StandardForm, by_variable, standard_form
from gpuipm.kkt.choice import INSTABILITY_PENALTY, ChosenForm, choose_form
from gpuipm.kkt.forms import Form
from gpuipm.kkt.system import NewtonSystem
from gpuipm.model.gradients import split_at_centre
from gpuipm.model.model import Model, Solution
from gpuipm.model.storage import densified
from gpuipm.scaling.equilibration import MatrixScales, equilibration

# About five steps are usual.
MOST_STEPS = 100
# Errors count as rounding only up to this share of mu. Beyond it, no interior is to be seen.
MOST_ROUNDING = 1e-2
# The members that are done are taken out once they are this share, since that costs half a step.
LEAVING_SHARE = 0.5


class Centre:
    """The points at ``mu`` of a batch in which each member has an optimum.

    Arguments and results are in the model's units, and where its vectors are. Scaling adds only a
    constant to the barrier, so mu is scaled as the objective is. ``shared`` is the form of a sparse
    matrix. No factor is kept between the calls.
    """

    def __init__(
        self, model: Model, mu: float, backend: Backend, known: MatrixScales | None, threads: int
    ) -> None:
        self._backend, self._home, self._threads = backend, model.A.backend, threads
        self._scaling = equilibration(model, known=known)
        scaled = self._scaling.apply(model)
        # With entries of its own, since the user may change A in place before the gradients.
        self._scaled = replace(scaled, A=scaled.A.map(lambda _, entries: entries))
        self._factored = densified(backend, self._scaled)
        self._mu = backend.to_device(mu / self._scaling.objective)
        self._all = np.arange(model.c.shape[0])
        self.is_found = np.zeros(len(self._all), bool)
        self.factorizations = np.zeros(len(self._all), int)

    def find(self, optimum: Solution, shared: ChosenForm | None, monitor: Monitor) -> Solution:
        """Sets ``is_found``. The solution of the other members is of no use."""
        backend, chosen = self._backend, self._chosen(shared)
        with self._built(chosen, self._all) as kkt:
            unit = self._factored.space.scalar(1.0)
            self._form, _ = standard_form(backend, self._factored, kkt.A, chosen.slack_rows, unit)
            start = Solution(*map(backend.to_device, self._scaling.redo(optimum)))
            self._point = centring.near_optimum(self._form, start, chosen.slack_rows, self._mu)
            places = self._iterate(self._all, kkt, chosen, monitor)
        while len(places):
            with self._built(chosen, places) as kkt:
                places = self._iterate(places, kkt, chosen, monitor)
        return self._scaling.undo(self._solution(), self._all, False)

    def adjoint(
        self, w: Array, shared: ChosenForm | None, of_costs_only: bool
    ) -> tuple[Array, ...]:
        """The gradients of ``w'x``: p in c, q in a row's two bounds together, then in each bound.

        They are of no use for a member whose point was not found.
        """
        model, scaling, xp = self._scaled, self._scaling, self._home.xp
        x_units, row_units = scaling.x_units, scaling.row_units
        p, q = map(self._at_home, self._solved(w := w * x_units, self._chosen(shared)))
        p = p[..., : w.shape[-1]] * x_units / scaling.objective
        if of_costs_only:
            return (p,)
        x = self._solution().x
        rows = split_at_centre(xp, q, model.A.matvec(x), model.row_lower, model.row_upper)
        columns = split_at_centre(xp, model.A.reduced(w, q), x, model.lower, model.upper)
        return (
            p,
            *(part / row_units for part in (q, *rows)),
            *(part / x_units for part in columns),
        )

    def _solved(self, w: Array, chosen: ChosenForm) -> tuple[Array, Array]:
        """The scaled adjoint, from one factorization at the points that were found."""
        space, xp, places = self._form.space, self._backend.xp, self.is_found.nonzero()[0]
        q = xp.zeros_like(self._form.b)
        w = by_variable(space, self._backend.to_device(w), q, chosen.slack_rows)
        if not len(places):
            return w, q
        with self._built(chosen, places) as kkt:
            found = centring.adjoint(*self._of_members(places, kkt, chosen), space.take(w, places))
        return space.put(w, places, found[0]), space.put(q, places, found[1])

    def _iterate(self, places: Indices, kkt: Form, chosen: ChosenForm, monitor: Monitor) -> Indices:
        """Step until a member fails or many are done. Gives those that must go on."""
        form, system, point, mu = self._of_members(places, kkt, chosen)
        while True:
            at, outcome = _judged(form, point, mu, monitor.options.tol)
            is_found, is_lost = form.space.table(*outcome) > 0
            if self.factorizations[places[0]] >= MOST_STEPS:  # as have all that still go on
                is_lost = ~is_found
            if is_any(is_lost) or np.count_nonzero(is_found) >= LEAVING_SHARE * len(places):
                break
            monitor.check_clock()
            point = centring.centring_step(form, system, at, mu)
            self.factorizations[places] += 1
        self.is_found[places] = is_found
        put = self._form.space.put
        self._point = Point(*(put(a, places, b) for a, b in zip(self._point, point, strict=True)))
        return np.asarray(places[~(is_found | is_lost)])

    def _of_members(
        self, places: Indices, kkt: Form, chosen: ChosenForm
    ) -> tuple[StandardForm, NewtonSystem, Point, Array]:
        space = self._backend.space(len(places), compiles=True)
        take = partial(self._form.space.take, members=places)
        form, system = (
            self._form.of_members(places, space, kkt.A),
            NewtonSystem(space, kkt, chosen.static),
        )
        return form, system, Point(*map(take, self._point)), take(self._mu)

    def _chosen(self, shared: ChosenForm | None) -> ChosenForm:
        return shared or choose_form(
            self._backend, self._factored, INSTABILITY_PENALTY, True, lambda: None
        )

    @contextmanager
    def _built(self, chosen: ChosenForm, places: Indices) -> Iterator[Form]:
        kkt = chosen.build(self._factored.A.of_members(places), self._threads)
        try:
            yield kkt
        finally:
            if not chosen.is_kept:
                kkt.factorization.close()

    def _solution(self) -> Solution:
        return Solution(*map(self._at_home, self._form.solution(self._point, self._all)))

    def _at_home(self, vector: Array) -> Array:
        return moved(vector, self._backend, self._home)


@fused
def _judged(
    form: StandardForm, point: Point, mu: Array, tolerance: float
) -> tuple[centring.Position, tuple[Array, Array]]:
    """Also who is at the centre, and who cannot get there."""
    space, at = form.space, centring.position_of(form, point, mu)
    products, worth, rounding = at.centrality
    is_lost = ~((rounding < MOST_ROUNDING) & (products + worth < math.inf))
    is_near = space.larger(products, worth) <= space.smaller(
        rounding + MOST_ROUNDING, rounding + tolerance
    )
    return at, (is_near & ~is_lost, is_lost)
