"""In a small batch, a step costs less than the calls that check some members and take them out.

So the first members to converge step on until the others have too, and one check serves all.
Such a step may spoil a point, or carry it far out on an unbounded optimal face. The earlier points
are therefore kept, and checked if the last one fails or has grown.
"""

import numpy as np

from gpuipm.arrays import Indices
from gpuipm.ipm.loop import Iterate

# A batch is that small if its factorizations together take no more work than this.
MOST_WORK = 3e6
# Most members of a batch converge within this many steps of the first.
MOST_STEPS = 2
# On a bounded face, the mean sizes of converged values and duals change far less than this.
MOST_GROWTH = 1.1


class Waiting:
    """The unchecked ``iterates`` of a run, each with the places at which it had converged.

    No member may leave the run while there are any.
    """

    def __init__(self, factor_work: float) -> None:
        self.steps_left = MOST_STEPS if factor_work <= MOST_WORK else 0
        self.iterates: list[tuple[Indices, Iterate]] = []

    def due(
        self, places: Indices, latest: Iterate, may_wait: bool
    ) -> list[tuple[Indices, Iterate]]:
        """What to check now, and in which order, if these members have converged at ``latest``."""
        earlier, now = self.iterates, [(places, latest)] if len(places) else []
        is_partial = len(places) < latest.point.v.shape[0]
        if (earlier or now) and may_wait and self.steps_left and is_partial:
            self.iterates, self.steps_left = earlier + now, self.steps_left - 1
            return []
        self.iterates = []
        return (
            earlier + now if any(_has_grown(*each, latest) for each in earlier) else now + earlier
        )


def _has_grown(places: Indices, old: Iterate, new: Iterate) -> bool:
    primal = new.measures.primal_size > MOST_GROWTH * old.measures.primal_size
    dual = new.measures.dual_size > MOST_GROWTH * old.measures.dual_size
    return bool(np.count_nonzero((primal | dual)[places]))
