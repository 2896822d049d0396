"""Solve a model that is infeasible by no more than its rows may be missed, with those moved."""

import numpy as np

from gpuipm.arrays import Array, Indices
from gpuipm.driver.incumbent import Incumbent
from gpuipm.driver.repair import with_violations_spread
from gpuipm.verify import misses

# The rows are widened by this many times what the last ray calls for, so that points lie inside.
MARGIN = 2.0
# If that is not enough, each further widening is at least this many times the last.
GROWTH = 10.0


def move_rows(incumbent: Incumbent, members: Indices, x: Array) -> None:
    """To meet x, where its misses are allowed and no rows were moved yet.

    That keeps equations, and changes the value least.
    """
    model, allowed = incumbent.unmoved(members), incumbent.allowed
    space, epsilons = model.space, incumbent.data.epsilons
    x = space.clip(x, model.lower, model.upper)
    most = misses.allowed_misses(model, misses.misses_at(model, x)[1], allowed, epsilons)
    distances, place = misses.misses_at(model, x := with_violations_spread(model, x, most))
    most = misses.allowed_misses(model, place, allowed, epsilons)
    found = incumbent.found[members]
    is_moved = space.table(space.every(distances <= most))[0] > 0
    is_moved &= found["is_narrow"] & ~found["has_moved_rows"]
    incumbent.replace_rows(members, misses.with_rows_through(model, x), is_moved)


def widen_rows(incumbent: Incumbent, members: Indices, x: Array) -> None:
    """By a share of the misses that are allowed at x. At the share 1, a further ray is final."""
    model, found = incumbent.unmoved(members), incumbent.found
    shares = np.maximum(MARGIN * found["proved_share"], GROWTH * found["widening"])[members]
    found["widening"][members] = shares = np.minimum(shares, 1.0)
    share = model.A.backend.to_device(shares[:, None]) if model.members else float(shares[0])
    wider = misses.widened(model, x, share, incumbent.allowed, incumbent.data.epsilons)
    incumbent.replace_rows(members, wider, np.ones(len(members), bool))
