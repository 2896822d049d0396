"""The threads that help one solve with its kernels. They begin when first needed, and end with it.

Between factorizations they wait at a *board* of words, where `fused.parts` offers them work.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpuipm.arrays import Array

LEFT, DONE, FUNCTION, ARGUMENTS, FIRST_PART, IS_IN_CHAIN, IS_CALLED_AWAY, GONE = range(8)
BOARD_WORDS = GONE + 1
# A pass waits for memory, which more threads than this would not get sooner.
MOST_PASS_THREADS = 4


class _Assistants:
    """The caller must not depend on any of them, since they may come late or never."""

    def __init__(self, count: int) -> None:
        self.count, self.owner = count, threading.get_ident()
        self._executor: ThreadPoolExecutor | None = None
        self._board = np.zeros(BOARD_WORDS, np.int64)
        self._wanted, self._sent = min(count, MOST_PASS_THREADS - 1), 0  # at the board

    def attended_board(self, assist: Callable[[Array], None]) -> Array:
        if absent := self._wanted - self._sent + self._board.item(GONE):
            self._sent += len(self._started(assist, [(self._board,)] * absent))
        return self._board

    def share(self, work: Callable[..., None], arguments: Sequence[tuple[Any, ...]]) -> None:
        self._board[IS_CALLED_AWAY] = True
        futures = self._started(work, arguments[1:])
        work(*arguments[0])
        for future in futures:
            if not future.cancel():
                future.result()
        self._board[IS_CALLED_AWAY] = False

    def close(self) -> None:
        self._board[IS_CALLED_AWAY] = True
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)

    def _started(
        self, work: Callable[..., None], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Future[None]]:
        futures = []
        with suppress(RuntimeError):  # no thread can be started, as when Python is shutting down
            for own in arguments:
                self._executor = self._executor or ThreadPoolExecutor(self.count)
                futures.append(self._executor.submit(work, *own))
        return futures


_ASSISTANTS = ContextVar[_Assistants | None]("assistants", default=None)


@contextmanager
def assisted(threads: int) -> Iterator[None]:
    """Within it, this thread has assistants. Those of a batch's chunks work alone."""
    with closing(_Assistants(threads - 1)) as assistants:
        token = _ASSISTANTS.set(assistants)
        try:
            yield
        finally:
            _ASSISTANTS.reset(token)


def attended_board(assist: Callable[[Array], None]) -> Array:
    """This thread's board. Its assistants are sent there, to run ``assist``."""
    return _own().attended_board(assist)


def share(work: Callable[..., None], arguments: Sequence[tuple[Any, ...]]) -> None:
    """Call ``work`` with the first arguments here, and with the others in assistants.

    Any one of the calls must be able to do all the work.
    """
    if len(arguments) == 1:
        work(*arguments[0])
    else:
        own = _own()
        own.share(work, arguments[: own.count + 1])


def _own() -> _Assistants:
    assistants = _ASSISTANTS.get()
    return (
        assistants if assistants and assistants.owner == threading.get_ident() else _Assistants(0)
    )
