"""In a small batch, a step costs less than the calls that check some members and take them out.

So the first members to converge step on until the others have too, and one check serves all.
Such a step may spoil a point. The earlier ones are therefore kept, and checked if the last fails.
"""

from gpuipm.arrays import Indices
from gpuipm.ipm.standard_form import Point

# A batch is that small if its factorizations together take no more work than this.
MOST_WORK = 3e6
# Most members of a batch converge within this many steps of the first.
MOST_STEPS = 2


class Waiting:
    """The unchecked ``points`` of a run, each with the places at which it had converged.

    No member may leave the run while there are any.
    """

    def __init__(self, factor_work: float) -> None:
        self.steps_left = MOST_STEPS if factor_work <= MOST_WORK else 0
        self.points: list[tuple[Indices, Point]] = []

    def due(self, places: Indices, point: Point, may_wait: bool) -> list[tuple[Indices, Point]]:
        """What to check now, the latest first, if these members have converged at this point."""
        if len(places):
            self.points.append((places, point))
        if self.points and may_wait and self.steps_left and len(places) < point.v.shape[0]:
            self.steps_left -= 1
            return []
        due, self.points = self.points[::-1], []
        return due
