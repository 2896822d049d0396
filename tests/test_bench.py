"""The benchmark's judgement of answers, and one small run of it."""

import math
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bench import comparison, conflicts, resident, resolving
from bench.solvers import PEERS, Answer, version_of
from bench.timing import Timing
from tests.support.models import EXAMPLES


def timings(**objectives):
    return {name: Timing(2.0, Answer(value)) for name, value in objectives.items()}


def test_a_wrong_missing_or_late_answer_is_a_miss():
    given = timings(gpuipm=100.0005, ipx=100.002, piqp=math.nan)
    assert comparison.checked(given, 100, limit=60) == {"gpuipm": 2.0, "ipx": None, "piqp": None}
    assert comparison.checked(given, 100, limit=1)["gpuipm"] is None


def test_without_an_index_the_peers_decide():
    checked = comparison.checked(timings(gpuipm=7, simplex=7, ipx=9, hipo=9), None, limit=60)
    assert [name for name, seconds in checked.items() if seconds] == ["ipx", "hipo"]


def test_an_answer_stands_when_no_peer_has_one():
    checked = comparison.checked(timings(gpuipm=7, ipx=math.nan), None, limit=60)
    assert checked == {"gpuipm": 2.0, "ipx": None}


def test_shifted_mean():
    assert comparison.shifted_mean([1, 7], shift=1) == pytest.approx(3)


def test_the_peak_of_memory_begins_anew():
    np.ones(30_000_000)
    before = resident.reset_peak()
    if math.isnan(before):
        pytest.skip("this system does not tell")
    np.ones(10_000_000)
    assert resident.peak() - before == pytest.approx(80e6, rel=0.1)


def test_the_second_solves_of_a_folder_of_models(tmp_path, capsys):
    shutil.copy(EXAMPLES / "dispatch.lp", tmp_path)
    resolving.run(tmp_path, limit=60, only=None)
    printed = capsys.readouterr().out
    assert printed.count("lost: none") == printed.count("  all ") == len(resolving.CHANGES)


@pytest.mark.skipif(not all(map(version_of, PEERS.values())), reason="a peer is not installed")
def test_every_solver_solves_a_folder_of_models(tmp_path):
    for name in ("dispatch.lp", "example_2_1.mps"):
        shutil.copy(EXAMPLES / name, tmp_path)
    command = [sys.executable, "-m", "bench", "netlib", "--data", tmp_path]
    done = subprocess.run(command, cwd=EXAMPLES.parent, capture_output=True, text=True, check=True)
    solved = {
        words[0]: words[1] for words in map(str.split, done.stdout.splitlines()) if len(words) == 4
    }
    assert [solved[name] for name in ("gpuipm", *PEERS)] == ["2"] * 6


def test_conflicts_are_found_for_the_infeasible_models_without_a_note(tmp_path, capsys):
    shutil.copy(EXAMPLES / "shortage.lp", tmp_path)
    lines = ("set,name,file,note", "infeasible,short,shortage.lp,", "infeasible,b,absent.lp,barely")
    (tmp_path / "index.csv").write_text("\n".join(lines))
    conflicts.run(tmp_path)
    out = capsys.readouterr().out
    assert ["short", "2", "3"] in [line.split()[:3] for line in out.splitlines()]
    assert "for 1, and HiGHS for 1. HiGHS confirms 1 of gpuipm's" in out
