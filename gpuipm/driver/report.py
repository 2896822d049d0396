"""From the incumbent of a model to answers in the user's own sense, shape and names."""

from typing import NamedTuple, Self

import numpy as np

from gpuipm.arrays import Array, Floats, Mask, Namespace
from gpuipm.backends import moved
from gpuipm.backends.base import Backend
from gpuipm.backends.space import Space
from gpuipm.driver.incumbent import Incumbent
from gpuipm.model.data import Data
from gpuipm.result import Status
from gpuipm.verify import messages
from gpuipm.verify.misses import misses_at
from gpuipm.verify.tolerances import FAIL

NUMERICAL_FAILURES = (Status.INACCURATE, Status.NUMERICAL_ERROR)
NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
BEST = "The best point found is returned"
MESSAGES = {
    Status.OPTIMAL: "Solved to a relative tolerance of {0.tol:g}.",
    Status.INACCURATE: (
        f"No point was proved optimal to tol={{0.tol:g}}. {BEST}; its residuals and gap are within "
        "1e-4."
    ),
    Status.NUMERICAL_ERROR: (
        f"Neither an optimum nor a proof that there is none was found. {BEST}, and may be far "
        "from optimal. Try to rescale very large or small numbers, and to centre columns of dates."
    ),
    Status.ITERATION_LIMIT: f"Stopped at max_iter={{0.max_iter}}. {BEST}; raise max_iter.",
    Status.TIME_LIMIT: f"Stopped at time_limit={{0.time_limit}}. {BEST}; raise time_limit.",
    Status.INTERRUPTED: f"Stopped on request. {BEST}.",
}
NEARLY_FEASIBLE = " The constraints cannot be met exactly"
BY_SIMPLEX = " The simplex method found this."
METHODS = np.array(["ipm", "simplex"], object)
VECTORS = ("x", "row_duals", "reduced_costs", "dual_ray", "primal_ray")


class Answers(NamedTuple):
    """Fields of a `BatchResult`. All but the `VECTORS` are on the host."""

    status: Array
    message: Array
    method: Array
    basis: Array
    objective: Floats
    primal_residual: Floats
    dual_residual: Floats
    gap: Floats
    x: Array
    row_duals: Array
    reduced_costs: Array
    dual_ray: Array
    primal_ray: Array

    @classmethod
    def joined(cls, xp: Namespace, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        fields = zip(cls._fields, zip(*parts, strict=True), strict=True)
        return cls(*((xp if name in VECTORS else np).concat(field) for name, field in fields))

    @classmethod
    def none(cls, data: Data) -> Self:
        """For a batch without members."""
        m, n = data.A.shape[-2:]
        vectors = (data.home.to_device(np.empty((0, size))) for size in (n, m, n, m, n))
        return cls(*np.empty((4, 0), object), *np.empty((4, 0)), *vectors)

    def moved(self, source: Backend, target: Backend) -> Self:
        vectors = {name: moved(getattr(self, name), source, target) for name in VECTORS}
        return self._replace(**vectors)


def answers(status: Array, incumbent: Incumbent) -> Answers:
    """The vectors stay where the model is."""
    best, found, data, space = (
        incumbent.best,
        incumbent.found,
        incumbent.data,
        incumbent.model.space,
    )
    is_infeasible, is_unbounded = (has_status(status, kind) for kind in NO_OPTIMUM)
    objective = np.where(is_infeasible, np.nan, np.where(is_unbounded, -np.inf, best.objective))
    primal_ray = _blanked(space, incumbent.rays.x, (found["primal_ray"] > FAIL) & ~is_unbounded)
    dual_ray = _blanked(space, incumbent.rays.y, found["has_dual_ray"] & ~is_infeasible)
    m, n = data.A.shape[-2:]
    _measure_misses(incumbent)

    def returned(vector: Array, size: int) -> Array:
        """Without the padding of an empty model. Adding 0.0 makes a negative zero plain."""
        return (vector[None, :size] if vector.ndim == 1 else vector[:, :size]) + 0.0

    return Answers(
        status,
        _messages(status, incumbent),
        METHODS[found["by_simplex"].astype(int)],
        found["basis"].copy(),
        data.sense * objective + 0.0,
        np.maximum(best.primal_residual, found["relative_miss"]),
        best.dual_residual,
        best.gap,
        returned(best.x, n),
        returned(data.sense * best.y, m),
        returned(data.sense * best.reduced_costs, n),
        returned(dual_ray, m),
        returned(primal_ray, n),
    )


def has_status(status: Array, kind: Status) -> Mask:
    """Several times quicker than ``==``, which compares the members of an enum as strings."""
    return np.array([each is kind for each in status.tolist()], bool)


def _measure_misses(incumbent: Incumbent) -> None:
    """Those of the rows as given, for the members that were solved with other ones."""
    found = incumbent.found
    if len(members := found["has_moved_rows"].nonzero()[0]):
        model = incumbent.unmoved(members)
        space = model.space
        sizes, place = misses_at(model, space.take(incumbent.best.x, members))
        largest = space.table(space.max(sizes), space.max(sizes / (1.0 + abs(place.bounds))))
        for name, values in zip(("miss", "relative_miss"), largest, strict=True):
            found[name][members] = np.maximum(found[name][members], values)


def _blanked(space: Space, rays: Array, is_unused: Mask) -> Array:
    """NaN for the rays that prove nothing about their member's status."""
    members = is_unused.nonzero()[0]
    return space.put(rays, members, np.nan * space.take(rays, members)) if len(members) else rays


def _messages(status: Array, incumbent: Incumbent) -> Array:
    kinds, found, options = status.tolist(), incumbent.found, incumbent.monitor.options
    usual = {kind: MESSAGES[kind].format(options) for kind in set(kinds) if kind in MESSAGES}
    texts = np.fromiter(map(usual.get, kinds), object, len(kinds))
    for member in found["miss"].nonzero()[0].tolist():
        if status[member] is Status.OPTIMAL:
            texts[member] += f"{NEARLY_FEASIBLE}; x misses one by {found['miss'][member]:.2g}."
    for member in (~texts.astype(bool)).nonzero()[0].tolist():
        texts[member] = _proof(incumbent, member, status[member])
    texts[found["by_simplex"]] += BY_SIMPLEX
    return texts + found["remark"]


def _proof(incumbent: Incumbent, member: int, status: Status) -> str:
    names = incumbent.data.names
    if incumbent.found["is_crossed"][member]:
        return messages.crossed(incumbent.model.alone(member), names)
    d, y = (ray[member, ...] if ray.ndim == 2 else ray for ray in incumbent.rays)
    explain, ray = (
        (messages.unbounded, d) if status is Status.UNBOUNDED else (messages.infeasible, y)
    )
    return explain(incumbent.given.alone(member), names, ray)
