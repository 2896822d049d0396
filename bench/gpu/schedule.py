"""Share the time among the parts, run their jobs, and write the report line by line."""

import argparse
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple, TextIO

from bench.gpu import checks, machine, models, suite, table
from bench.gpu.worker import JobError, Worker
from gpuipm.cli.compile import compile_all

# Of the time that is left when a part begins, it gets its share among the parts still to come.
SHARES = {"checks": 0.25, "tests": 0.25, "benchmark": 0.5}
# A job may take this share of its part's time, so that one that hangs leaves some to the others.
JOB_SHARE = 0.6
# A job is told to end by itself after this share of its time, and not begun with less than this.
OWN_SHARE, LEAST_SECONDS = 0.8, 5.0
NO_TIME = "out of time"
LONGEST_MESSAGE = 400  # characters, in the report
FAILED, OUT_OF_TIME = 1, 3  # exit codes


class Part(NamedTuple):
    """A table in the report. Each job is given the seconds that it may take, and returns cells."""

    heading: str
    jobs: Iterable[tuple[str, Callable[[float], str]]]
    is_isolated: bool = False  # each job gets a new process


def run(arguments: argparse.Namespace, began: float) -> int:
    """Returns the exit code."""
    deadline, output = began + 60 * arguments.minutes, arguments.output
    output.parent.mkdir(parents=True, exist_ok=True)
    (log := output.with_name(f"{output.stem}-details.log")).write_text("")
    with output.open("w", buffering=1, encoding="utf-8") as report:
        return _Run(arguments, report, log).everything(began, deadline)


class _Run:
    def __init__(self, arguments: argparse.Namespace, report: TextIO, log: Path) -> None:
        self._arguments, self._report, self._log = arguments, report, log
        self._counts = Counter[str]()

    def everything(self, began: float, deadline: float) -> int:
        arguments = self._arguments
        if arguments.stand_ins:
            self._write("**A rehearsal on stand-ins, without a GPU. Its times mean nothing.**\n")
        try:
            with closing(Worker(arguments.stand_ins)) as worker:
                self._write(worker.run(machine.description, deadline - time.monotonic()))
                measure = partial(machine.measured_limits, arguments.scale)
                self._write(str(limits := worker.run(measure, deadline - time.monotonic())))
                worker.run(compile_all, deadline - time.monotonic())
        except JobError as error:
            self._write(f"The set-up failed: {self._logged(error)}")
            return FAILED
        names = [name for name in SHARES if name in arguments.only]
        for k, name in enumerate(names):
            share = SHARES[name] / sum(SHARES[later] for later in names[k:])
            self._run_part(self._part(name, limits), share * (deadline - time.monotonic()))
        tally = ", ".join(f"{self._counts[each]} {each}" for each in ("done", "failed", NO_TIME))
        self._write(f"\nIn {time.monotonic() - began:.0f} s: {tally}.")
        return FAILED if self._counts["failed"] else OUT_OF_TIME if self._counts[NO_TIME] else 0

    def _part(self, name: str, limits: machine.Limits) -> Part:
        scale, data = self._arguments.scale, self._arguments.data
        if name == "checks":
            return Part(checks.HEADING, checks.jobs(scale, data))
        if name == "tests":
            backend = "standin" if self._arguments.stand_ins else "cupy"
            jobs = suite.jobs(backend, data, self._log)
            return Part(suite.HEADING, jobs, is_isolated=True)
        cases = models.cases(scale, data).items()
        rows = ((title, partial(table.row, make, limits)) for title, make in cases)
        return Part(table.heading(), rows)

    def _run_part(self, part: Part, seconds: float) -> None:
        self._write(f"\n{part.heading}")
        deadline = time.monotonic() + seconds
        # The tests install the stand-ins for themselves.
        with closing(Worker(self._arguments.stand_ins and not part.is_isolated)) as worker:
            for title, job in part.jobs:
                outcome, cells = self._attempt(worker, job, JOB_SHARE * seconds, deadline)
                self._counts[outcome] += 1
                self._write(f"| {title} | {cells} |")
                if part.is_isolated:
                    worker.close()

    def _attempt(
        self, worker: Worker, job: Callable[[float], str], most_seconds: float, deadline: float
    ) -> tuple[str, str]:
        """The outcome and the cells. A job that its part's deadline ends has not failed."""
        seconds = min(most_seconds, deadline - time.monotonic())
        if seconds < LEAST_SECONDS:
            return NO_TIME, NO_TIME
        try:
            return "done", worker.run(partial(job, OWN_SHARE * seconds), seconds)
        except JobError as error:
            if time.monotonic() >= deadline:
                return NO_TIME, NO_TIME
            return "failed", f"**failed**: {self._logged(error)}"

    def _logged(self, error: JobError) -> str:
        """Its message, cut to fit a table. The log gets the whole traceback."""
        with self._log.open("a", encoding="utf-8") as log:
            traceback.print_exception(error, file=log)
        return str(error)[:LONGEST_MESSAGE].replace("|", "/")

    def _write(self, line: str) -> None:
        print(line, flush=True)
        print(line, file=self._report)
