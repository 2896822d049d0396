"""A batch's solve that can be differentiated: its optima, and its points of the central path."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gpuipm import driver
from gpuipm.arrays import Array, Indices, device_of, quietly
from gpuipm.driver.cache import Cache
from gpuipm.driver.monitor import Monitor
from gpuipm.driver.report import MESSAGES, has_status
from gpuipm.model.checks import INFINITE_BOUND
from gpuipm.model.data import Data
from gpuipm.model.gradients import Gradients, split_at_optimum
from gpuipm.result import Status
from gpuipm.sensitivity.smoothing import Smoothing

NO_CENTRE = (
    "The LP has an optimum, which is returned, but no central point was found at smoothing={:g}. "
    "Either the constraints leave no interior, or the optimal set is unbounded, or rounding hides "
    "so small a smoothing. Write implied equalities as such, and bound the variables."
)


class Differentiable:
    """Solves the batch. With ``mu``, the x of its ``result`` is the central point.

    Only the members whose status is optimal give gradients. Those of A and the bounds are left
    out if only the costs are to be learnt.
    """

    def __init__(
        self,
        data: Data,
        mu: float | None,
        monitor: Monitor,
        cache: Cache,
        of_costs_only: bool = False,
    ) -> None:
        self._data, self._mu, self._xp = data, mu, data.home.xp
        self._of_costs_only = of_costs_only
        self._optimum = self.result = driver.solve(data, monitor, cache)
        self._smoothing: Smoothing | None = None
        is_optimal = has_optimum = has_status(self.result.status, Status.OPTIMAL)
        with device_of(data.A), quietly():
            if mu is not None and data.A.shape[-1] and has_optimum.any():
                self._smooth(mu, monitor, cache)
                is_optimal = has_status(self.result.status, Status.OPTIMAL)
            self._is_optimal = data.home.to_device(is_optimal[:, None])
            # Noted now, since the user may change the bounds in place before the gradients.
            bounds = () if of_costs_only else data.vectors[1:]
            self._is_present = [abs(side) < INFINITE_BOUND for side in bounds]

    @property
    def is_smoothed(self) -> bool:
        return self._mu is not None

    @property
    def without_centre(self) -> Indices:
        """The members that have an optimum, but no central point."""
        if self.result is self._optimum:
            return np.empty(0, int)
        has_optimum = has_status(self._optimum.status, Status.OPTIMAL)
        return (has_optimum & has_status(self.result.status, Status.INACCURATE)).nonzero()[0]

    def gradients(self, of_objective: Array, of_x: Array, cache: Cache) -> Gradients:
        """From a loss's gradients in the objectives and in the central points. One may be None."""
        with device_of(self._data.A), quietly():
            parts = [] if of_objective is None else [self._of_optimum(of_objective[:, None])]
            if of_x is not None and self._smoothing is not None:
                parts.append(self._of_centre(self._smoothing, of_x, cache))
            # No member has a central point if there is no part.
            return self._masked(reduce(Gradients.plus, parts) if parts else self._of_optimum(0.0))

    def _smooth(self, mu: float, monitor: Monitor, cache: Cache) -> None:
        optimum, began = self._optimum, monitor.seconds
        self._smoothing = smoothing = Smoothing(self._data, optimum, mu, monitor)
        self._centre = smoothing.find(cache)
        status, message = smoothing.status, optimum.message.copy()
        for member in (status != optimum.status).nonzero()[0]:
            is_limit = status[member] != Status.INACCURATE
            limit = MESSAGES[status[member]].format(monitor.options)
            message[member] = limit if is_limit else NO_CENTRE.format(mu)
        is_found = self._data.home.to_device(has_status(status, Status.OPTIMAL)[:, None])
        self.result = replace(
            optimum,
            status=status,
            message=message,
            x=self._xp.where(is_found, self._centre.x, optimum.x),
            factorizations=optimum.factorizations + smoothing.factorizations,
            times=optimum.times | {"centring": monitor.seconds - began, "total": monitor.seconds},
        )

    def _of_optimum(self, weights: Array) -> Gradients:
        """By the envelope theorem: x for c, its dual for each bound, and ``-y x'`` for A."""
        optimum, sense = self._optimum, self._data.sense
        x, y, z = optimum.x, optimum.row_duals, optimum.reduced_costs
        if self._of_costs_only:
            return Gradients((weights * x,), ())
        rows, columns = (
            split_at_optimum(self._xp, weights * dual, sense * dual) for dual in (y, z)
        )
        return Gradients((weights * x, *rows, *columns), ((weights * y, x),))

    def _of_centre(self, smoothing: Smoothing, w: Array, cache: Cache) -> Gradients:
        """With the adjoint (p, q): p for c, q for the rows, and ``-(y p' + q x')`` for A."""
        p, *others = smoothing.adjoint(w, cache, self._of_costs_only)
        if self._of_costs_only:
            return Gradients((self._data.sense * p,), ())
        (q, *bounds), (x, y) = others, self._centre
        return Gradients((self._data.sense * p, *bounds), ((y, p), (q, x)))

    def _masked(self, gradients: Gradients) -> Gradients:
        """Exactly 0 for an absent bound and a member without an optimum, even in place of NaN."""
        where, counts = self._xp.where, self._is_optimal
        masks = (counts, *(counts & is_present for is_present in self._is_present))
        vectors = (where(*pair, 0.0) for pair in zip(masks, gradients.vectors, strict=True))
        factors = ((where(counts, y, 0.0), where(counts, x, 0.0)) for y, x in gradients.A)
        return Gradients(tuple(vectors), tuple(factors))
