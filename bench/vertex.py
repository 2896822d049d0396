"""``vertex=True`` beside IPX with crossover, and what HiGHS's simplex makes of our bases."""

import math
from collections.abc import Sequence
from pathlib import Path

import gpuipm
from bench import comparison, public
from bench.solvers import highs_model, highspy, version_of

SOLVERS = ("gpuipm-vertex", "ipx-crossover")
_NAMES = {"basic": "kBasic", "lower": "kLower", "upper": "kUpper", "free": "kZero"}
STATUSES = (
    {word: getattr(highspy.HighsBasisStatus, name) for word, name in _NAMES.items()}
    if version_of("highspy")
    else {}
)


def run(data: Path, shifts: dict[str, float], limit: float, only: Sequence[str] | None) -> None:
    """The bases are checked first, which also compiles every kernel that the timed runs need."""
    for suite, shift in shifts.items():
        cases = [case for case in public.cases(data, suite) if not only or case.name in only]
        if not cases:
            continue
        print(f"{suite}\n")
        _check_bases(cases, limit)
        table, _ = comparison.measure(cases, SOLVERS, limit)
        comparison.summarise(table, limit, shift)
        print()


def simplex_from(problem: gpuipm.Problem, basis: gpuipm.Basis, limit: float) -> tuple[int, float]:
    """The pivots that HiGHS's simplex takes from the basis, and its optimal value or NaN."""
    highs = highs_model(problem, solver="simplex", time_limit=float(limit))
    given = highspy.HighsBasis()
    given.col_status = [STATUSES[word] for word in basis.columns]
    given.row_status = [STATUSES[word] for word in basis.rows]
    # HiGHS would repair an alien basis, and count no pivot for that.
    given.valid, given.alien = True, False
    if highs.setBasis(given) != highspy.HighsStatus.kOk:
        raise RuntimeError("HiGHS refuses the basis")
    highs.run()
    value = highs.getObjectiveValue() if highs.getModelStatus().name == "kOptimal" else math.nan
    return highs.getInfo().simplex_iteration_count, value


def _check_bases(cases: Sequence[public.Case], limit: float) -> None:
    pivots, errors = {}, {}
    for case in cases:
        problem = case.load()
        result = gpuipm.solve(problem, vertex=True, time_limit=limit)
        if result.basis is None:
            print(f"{case.name} has no basis: {result.message}")
            continue
        pivots[case.name], value = simplex_from(problem, result.basis, limit)
        error = abs(result.objective - value) / max(1.0, abs(value))
        errors[case.name] = math.inf if math.isnan(error) else error
    print(f"bases: {len(pivots)} of {len(cases)}")
    moved = ", ".join(f"{name} {count}" for name, count in pivots.items() if count)
    print(f"pivots of HiGHS's simplex from them: {moved or 'none'}")
    if errors:
        worst = max(errors, key=errors.__getitem__)
        print(f"largest relative difference from its value: {errors[worst]:.1e} ({worst})\n")
