"""The time and size of irreducible infeasible subsets beside HiGHS's, and HiGHS's check of ours."""

import csv
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuipm
from bench import public
from bench.solvers import highs_model, highspy

# For each search and each check. With it the whole suite takes a few minutes.
TIME_LIMIT = 10.0
# A search that takes less than this counts with its best of `REPEATS`.
QUICK, REPEATS = 0.5, 3
# Of a larger subset, so many members are drawn for the check.
MOST_CHECKED = 250
# HiGHS's settings for a check, in the order in which they are tried while it gives no answer.
CHECKERS = (
    {"solver": "simplex", "presolve": "off"},
    {"solver": "simplex", "presolve": "on"},
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    {"solver": "ipx", "presolve": "off"},
)
# HiGHS's IisModelStatus, which highspy does not name.
HIGHS_TIME_LIMIT, HIGHS_REDUCIBLE, HIGHS_IRREDUCIBLE = 1, 2, 3
HIGHS_REMARKS = {
    HIGHS_TIME_LIMIT: "HiGHS runs out of time",
    HIGHS_REDUCIBLE: "HiGHS leaves members in doubt",
    HIGHS_IRREDUCIBLE: "",
}
LINE = "{:20} {:>6} {:>6} {:>8}  {:>6} {:>6} {:>8}  {}"


class Found(NamedTuple):
    """The remark is empty if the solver says that its subset is irreducible."""

    rows: int
    bounds: int
    seconds: float
    remark: str
    subset: gpuipm.Problem | None = None

    @property
    def members(self) -> int:
        return self.rows + self.bounds


def run(data: Path) -> None:
    """For the infeasible models without a note. Reading, compiling and the check are not timed."""
    with (data / "index.csv").open() as index:
        rows = [r for r in csv.DictReader(index) if r["set"] == "infeasible" and not r["note"]]
    if not rows:
        raise FileNotFoundError(f"no models of the set 'infeasible' in {data}")
    print(f"{'':20} {'gpuipm':>22}  {'HiGHS':>22}")
    print(LINE.format("model", *("rows", "bounds", "seconds") * 2, "remarks"))
    pairs, confirmed = [], 0
    for row in rows:
        problem = public.read(data / row["file"])
        _ours(problem, limit=None)
        ours, theirs = _best(_ours, problem), _best(_highs, problem)
        doubts = [] if ours.subset is None else unconfirmed(ours.subset)
        check = f"{len(doubts)} checks fail, first {doubts[0]}" if doubts else ""
        cells = [cell for found in (ours, theirs) for cell in (*found[:2], f"{found.seconds:.3f}")]
        remarks = "; ".join(filter(None, (ours.remark, check, theirs.remark)))
        print(LINE.format(row["name"], *cells, remarks).rstrip(), flush=True)
        pairs.append((ours, theirs))
        confirmed += not (ours.remark or doubts)
    _summarise(pairs, confirmed)


def unconfirmed(subset: gpuipm.Problem, most: int = MOST_CHECKED) -> list[str]:
    """Where HiGHS does not confirm that it is infeasible, and feasible without any one member."""
    found = [] if (status := _status(subset)) == "kInfeasible" else [f"the whole: {status}"]
    bounded = np.flatnonzero((subset.lower > -np.inf) | (subset.upper < np.inf))
    members = [("row_", i) for i in range(len(subset.row_lower))] + [("", j) for j in bounded]
    for drawn in np.random.default_rng(0).permutation(len(members))[:most]:
        kind, index = members[drawn]
        sides = {side: getattr(subset, side).copy() for side in (f"{kind}lower", f"{kind}upper")}
        sides[f"{kind}lower"][index], sides[f"{kind}upper"][index] = -np.inf, np.inf
        if (status := _status(replace(subset, **sides))) != "kOptimal":
            found.append(f"without {'row' if kind else 'bound'} {index}: {status}")
    return found


def _status(problem: gpuipm.Problem) -> str:
    if not len(problem.c):  # HiGHS calls such a model empty, whatever its rows ask
        holds = np.all((problem.row_lower <= 0) & (problem.row_upper >= 0))
        return "kOptimal" if holds else "kInfeasible"
    for settings in CHECKERS:
        highs = highs_model(problem, time_limit=TIME_LIMIT, **settings)
        highs.run()
        if (status := str(highs.getModelStatus().name)) in ("kOptimal", "kInfeasible"):
            break
    return status


def _best(search: Callable[[gpuipm.Problem], Found], problem: gpuipm.Problem) -> Found:
    runs = [search(problem)]
    if runs[0].seconds < QUICK:
        runs += [search(problem) for _ in range(REPEATS - 1)]
    return min(runs, key=lambda found: found.seconds)


def _ours(problem: gpuipm.Problem, limit: float | None = TIME_LIMIT) -> Found:
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = gpuipm.conflict(problem, time_limit=limit)
        except (ValueError, RuntimeError):
            return Found(0, 0, time.perf_counter() - began, "gpuipm finds none")
    remark = "gpuipm leaves members in doubt" if caught else ""
    seconds = time.perf_counter() - began
    return Found(len(found.rows), len(found.columns), seconds, remark, found.problem)


def _highs(problem: gpuipm.Problem) -> Found:
    """By an elastic LP and then a deletion filter, which is faster than the filter alone."""
    strategy = highspy.IisStrategy
    ways = int(strategy.kIisStrategyFromLp) | int(strategy.kIisStrategyIrreducible)
    highs = highs_model(problem, iis_strategy=ways, iis_time_limit=TIME_LIMIT)
    began = time.perf_counter()
    _, found = highs.getIis()
    seconds = time.perf_counter() - began
    free = int(highspy.IisBoundStatus.kIisBoundStatusFree)
    bounds = sum(int(side) > free for side in found.col_bound_)
    remark = HIGHS_REMARKS.get(found.status_ if found.valid_ else 0, "HiGHS finds none")
    return Found(len(found.row_index_), bounds, seconds, remark)


def _summarise(pairs: list[tuple[Found, Found]], confirmed: int) -> None:
    ours, theirs = (sum(not pair[side].remark for pair in pairs) for side in (0, 1))
    print(f"\nOf {len(pairs)} models, gpuipm gives an irreducible subset for {ours},", end=" ")
    print(f"and HiGHS for {theirs}. HiGHS confirms {confirmed} of gpuipm's.")
    if both := [(a, b) for a, b in pairs if not (a.remark or b.remark)]:
        ratios = [(a.seconds / b.seconds, a.members / b.members) for a, b in both]
        seconds, size = np.exp(np.log(ratios).mean(axis=0))
        totals = [sum(pair[side].seconds for pair in both) for side in (0, 1)]
        print(
            f"On the {len(both)} where both do, they take {totals[0]:.1f} s and {totals[1]:.1f} s."
        )
        print(f"gpuipm over HiGHS, in the geometric mean: time {seconds:.2f}, members {size:.2f}.")
