"""The central points of a whole batch, found and differentiated in chunks, as it was solved."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from gpuipm import backends
from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends.numpy.threads import restoring_blas
from gpuipm.driver.cache import Cache
from gpuipm.driver.chunks import chunks_of, for_each_chunk, running
from gpuipm.driver.monitor import LimitReached, Monitor
from gpuipm.driver.report import has_status
from gpuipm.driver.shared import Shared, shared_analysis
from gpuipm.kkt.choice import ChosenForm
from gpuipm.model import storage
from gpuipm.model.data import Data
from gpuipm.model.model import Model, Solution
from gpuipm.result import BatchResult, Status
from gpuipm.sensitivity.central import Centre
from gpuipm.verify.misses import with_rows_through
from gpuipm.verify.tolerances import LARGEST_BACKWARD_ERROR


class Smoothing:
    """`find` goes from the optima of a result to the central points at mu.

    Its vectors are on the device of the data, which must be the current one, and y is that of the
    minimisation. It keeps copies of all that `adjoint` needs.
    """

    def __init__(self, data: Data, result: BatchResult, mu: float, monitor: Monitor) -> None:
        self._data, self._result, self._mu, self._monitor = data, result, mu, monitor
        self._home, self._space = data.home, data.home.space(len(result))
        is_at_home = result.backend == data.home.name
        self._backend = data.home if is_at_home else backends.select(result.backend, data.A)
        self._A = data.shared_matrix(self._backend)
        self._centres: list[tuple[Indices, Centre]] = []
        self._has_optimum = has_status(result.status, Status.OPTIMAL)
        # That of the result, unless a member's central point was not found.
        self.status, self.factorizations = result.status.copy(), np.zeros(len(result), int)

    @restoring_blas
    def find(self, cache: Cache) -> Solution:
        """Only the points of the members whose ``status`` is still optimal are of use."""
        data, backend = self._data, self._backend
        optimum = Solution(self._result.x + 0.0, data.sense * self._result.row_duals)
        with self._running() as threads:
            self._shared = shared = self._analysis(cache)
            scales, form = shared or (None, None)
            chunks = chunks_of(data, shared, backend, self._workers(threads))
            share = threads if len(chunks) == 1 else 1

            def centred(chunk: Indices) -> tuple[Indices, Centre, Solution]:
                members, model, start = self._solved_part(chunk, optimum)
                centre = Centre(model, self._mu, backend, scales, share)
                return members, centre, self._found(members, centre, start, form)

            chunks = [chunk for chunk in chunks if self._has_optimum[chunk].any()]
            parts = for_each_chunk(centred, chunks, self._workers(threads), self._monitor)
        self._centres = [(members, centre) for members, centre, _ in parts]
        return Solution(*self._gathered(optimum, [point for _, _, point in parts]))

    @restoring_blas
    def adjoint(self, w: Array, cache: Cache, of_costs_only: bool) -> list[Array]:
        """`Centre.adjoint`, for the loss ``w'x``. Likewise."""
        with self._running() as threads:
            # On a device, the cache may have released the form's plan since, or lent it out.
            shared = self._shared if self._backend.device == "cpu" else self._analysis(cache)

            def solved(part: tuple[Indices, Centre]) -> tuple[Array, ...]:
                members, centre = part
                return centre.adjoint(
                    self._taken(w, members), shared and shared.form, of_costs_only
                )

            parts = for_each_chunk(solved, self._centres, self._workers(threads), self._monitor)
        y = self._result.row_duals
        zeros = map(self._home.xp.zeros_like, (w,) if of_costs_only else (w, y, y, y, w, w))
        return self._gathered(tuple(zeros), parts)

    def _solved_part(self, chunk: Indices, optimum: Solution) -> tuple[Indices, Model, Solution]:
        """The members that have an optimum, their model, and that optimum."""
        places = self._has_optimum[chunk].nonzero()[0]
        members = chunk[places]
        model = self._data.model(self._backend, self._A, chunk).of_members(places)
        y = self._taken(optimum.y, members) if optimum.y.shape[-1] else model.origin.y
        start = Solution(self._taken(optimum.x, members), y)
        is_near = self._result.primal_residual[members] > LARGEST_BACKWARD_ERROR
        return members, _made_consistent(model, start.x, is_near), start

    def _found(
        self, members: Indices, centre: Centre, start: Solution, shared: ChosenForm | None
    ) -> Solution:
        try:
            point = centre.find(start, shared, self._monitor)
            self.status[members[~centre.is_found]] = Status.INACCURATE
        except LimitReached as limit:
            point, self.status[members], centre.is_found[:] = start, limit.status, False
        self.factorizations[members] = centre.factorizations
        return point

    def _analysis(self, cache: Cache) -> Shared | None:
        """As the solve left it in the cache, if the matrix is factored as a sparse one."""
        if self._A is None or storage.factors_densely(self._A):
            return None
        self._A = cache.constraints(self._A)
        return shared_analysis(
            self._A, self._data.equality_rows, self._backend, cache, lambda: None
        )

    def _running(self) -> AbstractContextManager[int]:
        return running(self._backend, self._data, self._A, self._monitor.options.threads)

    def _workers(self, threads: int) -> int:
        return threads if self._backend.device == "cpu" else 1

    def _taken(self, vectors: Array, members: Indices) -> Array:
        """Where the model is."""
        target = self._backend if self._A is None else self._A.backend
        return backends.moved(self._space.take(vectors, members), self._home, target)

    def _gathered(self, wholes: Sequence[Array], parts: Sequence[Sequence[Array]]) -> list[Array]:
        """With each chunk's rows in their places, less the row that a model without any gets."""
        source, gathered = self._backend if self._A is None else self._A.backend, []
        members = np.concatenate([members for members, _ in self._centres])
        for whole, pieces in zip(wholes, zip(*parts, strict=True), strict=True):
            rows = backends.moved(source.xp.concat(pieces), source, self._home)
            gathered.append(self._space.put(whole, members, rows) if whole.shape[-1] else whole)
        return gathered


def _made_consistent(model: Model, x: Array, is_near: Mask) -> Model:
    """Dependent equality rows that hold only within the tolerance are moved to pass through x."""
    if not is_near.any():
        return model
    xp, moved = model.space.xp, with_rows_through(model, x)
    moves = model.A.backend.to_device(is_near[:, None]) & (model.row_lower == model.row_upper)
    return replace(
        model,
        row_lower=xp.where(moves, moved.row_lower, model.row_lower),
        row_upper=xp.where(moves, moved.row_upper, model.row_upper),
    )
