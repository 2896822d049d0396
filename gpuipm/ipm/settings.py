"""The settings of the loop, apart from its state."""

import math
from dataclasses import dataclass
from typing import Self

# One corrector always pays. Another is allowed each time that the work of a factorization over
# that of a solve grows by this factor; after about six, they gain nothing.
CORRECTOR_GROWTH = 3.0
MOST_CORRECTORS = 6
# All members of a batch pay for a corrector, and most of them do not need it. So it gets fewer.
FEWER_IN_BATCH = 2
# Mehrotra's correction counts in full if the predictor's two step lengths have this product.
# A higher value would slow ordinary models down.
TRUSTED_STEPS = 1e-2


@dataclass(frozen=True)
class Settings:
    """How directions and steps are chosen."""

    correctors: int  # Gondzio's, at most, in one iteration
    step_fraction: float | None = None  # of the way to the boundary; None is Mehrotra's rule
    exact: bool = False  # follow exact arithmetic as nearly as possible
    trusted_steps: float = TRUSTED_STEPS  # 0 never damps the correction

    @classmethod
    def for_costs(cls, factor_work: float, solve_work: float, is_batch: bool) -> Self:
        """The dearer a factorization is beside a solve, the more correctors it is worth."""
        ratio = max(factor_work / solve_work, 1.0)
        correctors = min(1 + int(math.log(ratio, CORRECTOR_GROWTH)), MOST_CORRECTORS)
        return cls(max(correctors - FEWER_IN_BATCH * is_batch, 0))


PAPER = Settings(correctors=0, step_fraction=0.99, exact=True, trusted_steps=0.0)
