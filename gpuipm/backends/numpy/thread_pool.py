"""Run tasks in threads, the caller's among them. The work must let go of the GIL."""

import threading
from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

# Runs steps[start:stop] with the scratch memory of the thread that has the given number.
Runner = Callable[[int, int, int], None]


@dataclass
class Task:
    """Consecutive steps. Each wait is a step, and the task that must end before that step."""

    start: int
    stop: int
    waits: list[tuple[int, int]] = field(default_factory=list)


def execute(tasks: list[Task], run: Runner, threads: int) -> None:
    """Run all tasks. The threads live for this call only, so a later fork finds none."""
    if threads == 1 or len(tasks) == 1:
        for task in tasks:
            run(task.start, task.stop, 0)
    else:
        _ThreadPool(tasks, run).work(threads)


class _ThreadPool:
    """Threads that each go on with the first task that can. One that has to wait is put back.

    An error in one of them stops all and is raised again.
    """

    def __init__(self, tasks: list[Task], run: Runner) -> None:
        self._tasks, self._run = tasks, run
        self._unclaimed = list(range(len(tasks)))
        self._next_step = [task.start for task in tasks]
        self._waits = [deque(task.waits) for task in tasks]
        self._finished: set[int] = set()
        self._errors: list[BaseException] = []
        self._change = threading.Condition()

    def work(self, threads: int) -> None:
        helpers = [threading.Thread(target=self._take_tasks, args=(k,)) for k in range(1, threads)]
        for helper in helpers:
            helper.start()
        self._take_tasks(0)
        for helper in helpers:
            helper.join()
        if self._errors:
            raise self._errors[0]

    def _take_tasks(self, thread: int) -> None:
        try:
            while claim := self._claim():
                index, stop = claim
                self._run(self._next_step[index], stop, thread)
                self._give_back(index, stop)
        except BaseException as error:
            with self._change:
                self._errors.append(error)
                self._change.notify_all()

    def _claim(self) -> tuple[int, int] | None:
        """A task, and the step up to which it can run. None if nothing is left for this thread."""
        with self._change:
            while self._unclaimed and not self._errors:
                for index in self._unclaimed:
                    stop = self._reach(index)
                    if stop > self._next_step[index] or not self._waits[index]:
                        self._unclaimed.remove(index)
                        return index, stop
                self._change.wait()
            return None

    def _reach(self, index: int) -> int:
        waits = self._waits[index]
        while waits and waits[0][1] in self._finished:
            waits.popleft()
        return waits[0][0] if waits else self._tasks[index].stop

    def _give_back(self, index: int, stop: int) -> None:
        with self._change:
            self._next_step[index] = stop
            if self._waits[index]:
                insort(self._unclaimed, index)
            else:
                self._finished.add(index)
            self._change.notify_all()
