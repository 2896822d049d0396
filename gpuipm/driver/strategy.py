"""The settings of one run of the loop."""

from collections.abc import Callable
from typing import NamedTuple

from gpuipm.backends.base import Backend
from gpuipm.driver.cache import Cache
from gpuipm.driver.progress import PATIENCE
from gpuipm.driver.shared import Shared
from gpuipm.kkt.choice import INSTABILITY_PENALTY, ChosenForm, choose_form
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Reformulation, Solution
from gpuipm.options import Options
from gpuipm.presolve import Presolved, presolve
from gpuipm.scaling.equilibration import Scaling, equilibration, no_scaling

# A cautious run takes the row equations, the stablest form, unless they cost this much more.
CAUTIOUS_PENALTY = 50.0


class Strategy(NamedTuple):
    """The settings of one run."""

    note: str = ""
    phase: str = "main"
    start: str = "pom"
    presolve: bool = False
    paper: bool = False  # no scaling, and the paper's steps
    reformulations: tuple[Reformulation, ...] = ()  # the run is skipped if none applies
    is_retry: bool = False  # so that it must not fail as a quicker form of the system did
    cautious: bool = False  # thorough scaling, and the stablest form of the Newton system
    compiles: bool = False  # even for a small model
    is_restricted: bool = False  # to the working set of a round of sifting
    shared: Shared | None = None  # by all members of a sparse batch
    cache: Cache | None = None  # of earlier solves
    earlier: Solution | None = None  # to start from, in place of ``start``

    @property
    def patience(self) -> int:
        """The paper's steps may lose ground for many iterations before they converge."""
        return (3 if self.paper else 2 if self.cautious else 1) * PATIENCE

    @property
    def penalty(self) -> float:
        return CAUTIOUS_PENALTY if self.cautious else INSTABILITY_PENALTY

    def presolved(self, model: Model, check_clock: Callable[[], None]) -> Presolved:
        return (presolve if self.cache is None else self.cache.presolved)(model, check_clock)

    def scaling(self, model: Model) -> Scaling:
        if self.paper:
            return no_scaling(model)
        if self.cache is not None:
            return self.cache.scaling(model)
        return equilibration(model, self.cautious, self.shared and self.shared.scales)

    def form(self, backend: Backend, scaled: Model, check_clock: Callable[[], None]) -> ChosenForm:
        if self.shared is not None:
            return self.shared.form
        if self.cache is not None and isinstance(A := scaled.A, SparseConstraints):
            is_equality, is_batch = scaled.always_equality, scaled.members is not None
            return self.cache.chosen_form(backend, A.matrix, is_equality, check_clock, is_batch)
        return choose_form(backend, scaled, self.penalty, self.paper or self.is_retry, check_clock)


def first_strategy(options: Options, cache: Cache | None = None) -> Strategy:
    """What the user asked for."""
    if options.is_paper:
        return Strategy(start=options.first_start, paper=True)
    return Strategy(start=options.first_start, presolve=options.presolve, cache=cache)
