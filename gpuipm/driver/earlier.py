"""The earlier result that ``start`` may be, as a point of the model that is to be solved."""

from typing import NamedTuple

import numpy as np

from gpuipm import backends
from gpuipm.arrays import Array, Indices, Mask
from gpuipm.model.data import Data
from gpuipm.model.model import Model, Solution
from gpuipm.result import BatchResult, Result, Status

# The point of such a result says nothing about where an optimum lies.
USELESS = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)


class Earlier(NamedTuple):
    """A solution for each member of a model, and the members for which it is of use."""

    solution: Solution
    is_useful: Mask


def check_fit(start: Result | BatchResult, data: Data) -> None:
    """A batch may start all its members from one result."""
    if isinstance(start, BatchResult) and len(start) != data.members:
        wanted = "pick one member" if data.members is None else f"this one has {data.members:,}"
        raise ValueError(f"start is the result of a batch of {len(start):,} members; {wanted}")
    shape = (start.row_duals.shape[-1], start.x.shape[-1])
    if shape != tuple(data.A.shape[-2:]):
        raise ValueError(
            "start is the result of a problem with {:,} rows and {:,} columns, "
            "but this one has {:,} and {:,}".format(*shape, *data.A.shape[-2:])
        )


def earlier_point(
    start: str | Result | BatchResult, data: Data, model: Model, members: Indices
) -> Earlier | None:
    """For the model of these members of the batch. None for a cold start."""
    if isinstance(start, str):
        return None
    home, target, space = backends.home_of(start.x), model.A.backend, model.space

    def own(vector: Array, like: Array) -> Array:
        if not vector.shape[-1]:
            return space.xp.zeros_like(like)
        if vector.ndim == 2:
            vector = home.xp.take(vector, home.to_device(members), axis=0)
        vector = backends.moved(vector, home, target)
        return vector if vector.ndim == 2 else space.shared(vector)

    x, y = own(start.x, model.c), data.sense * own(start.row_duals, model.row_lower)
    statuses = start.status[members] if isinstance(start, BatchResult) else [start.status]
    is_finite = np.isfinite(space.table(space.norm(x) + space.norm(y))[0])
    return Earlier(Solution(x, y), is_finite & [status not in USELESS for status in statuses])
