"""A solve's threads may come late or never, and must not outlive their work."""

import threading

import numpy as np
import pytest

import gpuipm
from bench import applications
from gpuipm.backends.numpy import assistants
from gpuipm.backends.numpy.sparse import numeric, schedule

PATIENCE = 60


@pytest.fixture
def problem(monkeypatch):
    """Its factorizations and its passes are shared."""
    monkeypatch.setattr(schedule, "LEAST_THREAD_WORK", 1e5)
    return applications.transport(scale=0.05)


def limit_threads(monkeypatch, most):
    start, before = threading.Thread.start, threading.active_count()

    def limited(thread):
        if threading.active_count() >= before + most:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)


@pytest.mark.parametrize("most", [0, 1, 2])
def test_a_solve_does_with_the_threads_that_the_system_allows(problem, most, monkeypatch):
    alone = gpuipm.solve(problem, threads=1)
    limit_threads(monkeypatch, most)
    assert gpuipm.solve(problem, threads=4).x.tobytes() == alone.x.tobytes()


@pytest.mark.parametrize("most", [0, 1, 3])
def test_no_job_runs_after_its_call_has_returned(most, monkeypatch):
    limit_threads(monkeypatch, most)
    calls = []
    with assistants.assisted(4):
        for turn in range(200):
            assistants.share(calls.append, [(turn,)] * 4)
    assert calls == sorted(calls)
    assert set(calls) == set(range(200))


def test_the_caller_waits_for_a_job_that_has_begun():
    has_begun, ended = threading.Event(), []

    def work(is_assistant):
        if is_assistant:
            has_begun.set()
            ended.append(np.sort(np.random.default_rng(0).random(10**6)).size)
        assert has_begun.wait(PATIENCE)

    with assistants.assisted(2):
        assistants.share(work, [(False,), (True,)])
        assert ended == [10**6]


def test_an_interrupt_within_a_factorization_leaves_no_thread(problem, monkeypatch):
    take_tasks, own, before = numeric.take_tasks, threading.get_ident(), threading.active_count()

    def interrupted(*arguments):
        if threading.get_ident() == own:
            raise KeyboardInterrupt
        take_tasks(*arguments)

    monkeypatch.setattr(numeric, "take_tasks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gpuipm.solve(problem, threads=3)
    assert threading.active_count() == before
