"""Run jobs in another process, which is replaced after any failure. A CUDA error is permanent."""

from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

Outcome = TypeVar("Outcome")
_for_good = ExitStack()


class JobError(Exception):
    """Its message is one line."""


class Worker:
    def __init__(self, on_stand_ins: bool) -> None:
        self._initializer = _install_stand_ins if on_stand_ins else None
        self._pool: Any = None

    def run(self, job: Callable[[], Outcome], seconds: float) -> Outcome:
        """A JobError says that it raised an error, crashed, or was ended after so many seconds."""
        self._pool = self._pool or ProcessPoolExecutor(1, initializer=self._initializer)
        future = self._pool.submit(job)
        try:
            outcome: Outcome = future.result(seconds)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            cause = cause if future.done() else f"it was ended after {seconds:.0f} s"
            self.close()
            raise JobError(" ".join(cause.split())) from error
        return outcome

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _install_stand_ins() -> None:
    """Those for CuPy alone."""
    standins = import_module("tests.support.standins")
    _for_good.enter_context(standins.installed())
    standins.remove_nvmath()
