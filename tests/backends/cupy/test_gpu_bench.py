"""The command for a GPU machine. `nox -s cupy_alone` runs the whole of it, on the stand-ins."""

import argparse
import os
import re
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest

import gpuipm
from bench import generated
from bench.gpu import checks, models, schedule, table
from bench.gpu.machine import Limits
from bench.gpu.worker import JobError, Worker
from tests.support.models import EXAMPLES

LIMITS = Limits(flops=1e9, bandwidth=1e12, upload=1, download=1, wait=1)


def test_a_row_has_the_limit_of_its_factorizations(machine):
    problem = generated.planted(30, 90)
    row = table.row(lambda: problem, LIMITS, seconds=600)
    cells = dict(zip(table.COLUMNS[1:], row.split(" | "), strict=True))
    flops = gpuipm.solve(problem, "cupy").factorizations * (30 * 30 * 90 + 30**3 / 3)
    assert float(cells["limit"]) == pytest.approx(flops / LIMITS.flops, rel=0.05)
    assert (cells["size"], cells["top"], cells["auto"]) == ("30 x 90", "-", "numpy")


def test_a_solve_that_runs_out_of_time_is_marked_and_one_that_fails_gets_no_time(machine):
    assert table.row(partial(generated.planted, 30, 90), LIMITS, seconds=0).count("over ") == 3
    infeasible = models.Batch(np.ones((2, 2)), np.ones((1, 2)), -np.ones(1))
    with pytest.raises(AssertionError, match="cupy ends as infeasible"):
        table.row(lambda: infeasible, LIMITS, seconds=600)
    with pytest.raises(AssertionError, match="differ"):
        table.require_agreement([table.Timing(1.0, values) for values in ([1.0], None, [2.0])])


def test_a_worker_is_ended_at_its_limit_and_replaced():
    with closing(Worker(on_stand_ins=False)) as worker:
        with pytest.raises(JobError, match="ended after 0 s"):
            worker.run(partial(time.sleep, 600), seconds=0.1)
        assert worker.run(partial(abs, -1), seconds=600) == 1


def test_a_crash_or_an_error_loses_only_its_own_line(tmp_path, monkeypatch):
    output = tmp_path / "new" / "report.md"
    jobs = {
        "crash": lambda _: os._exit(9),
        "error": lambda _: 1 / 0,
        "so far": lambda _: f"{output.read_text().count('failed')} written",
    }
    monkeypatch.setattr(checks, "jobs", lambda *_: jobs.items())
    monkeypatch.setattr(schedule, "compile_all", int)
    settings = {"minutes": 60, "only": ["checks"], "scale": 0.01, "data": None, "stand_ins": True}
    assert schedule.run(argparse.Namespace(output=output, **settings), time.monotonic()) == 1
    report = output.read_text()
    assert "GPU: Stand-in, 80.0 GiB. CPU: " in report
    assert re.search(
        r"\| crash \| \*\*failed.*\n\| error \| .*ZeroDivision.*\n.* 2 written", report
    )
    assert report.endswith(": 1 done, 2 failed, 0 out of time.\n")
    assert "Traceback" in output.with_name("report-details.log").read_text()

    monkeypatch.setattr(schedule, "LEAST_SECONDS", 1e9)
    assert schedule.run(argparse.Namespace(output=output, **settings), time.monotonic()) == 3
    assert output.read_text().count("| out of time |") == 3


def test_without_a_gpu_it_says_why(tmp_path):
    command = [sys.executable, "-m", "bench.gpu", "--output", tmp_path / "report.md"]
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, cwd=EXAMPLES.parent, env=hidden, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.startswith("The set-up failed: BackendError: ")
