"""The threads that help one solve with its kernels. They begin when first needed, and end with it.

Between factorizations they wait at a *board* of words, where `fused.parts` offers them work.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from gpuipm.arrays import Array

# The words of a board. The solve's own thread offers a link's parts through the first five.
FUNCTION, ARGUMENTS, FIRST_PART = range(3)  # what to call, and the number of this round's part 0
LEFT, DONE = range(3, 5)  # the parts that no thread has taken, and how many have ended
IS_IN_CHAIN, IS_CALLED_AWAY = range(5, 7)  # tell the assistants to stay, and to leave
GONE = 7  # how often one has left
BOARD_WORDS = 8
# A pass waits for memory, which more threads than this would not get sooner.
MOST_PASS_THREADS = 4


class _Job(NamedTuple):
    claim: threading.Lock  # an assistant holds it while it works, and the caller to withdraw it
    work: Callable[..., None]
    arguments: tuple[Any, ...]


class _Assistants:
    """The caller must not depend on any of them, since they may come late or never.

    An executor's futures would not do: Ctrl-C can leave their locks held, and a job whose thread
    failed to start stays in the queue with no future to cancel it by.
    """

    def __init__(self, count: int) -> None:
        self.owner, self._count = threading.get_ident(), count
        self._threads: list[threading.Thread] = []
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._board, self._sent_to_board = np.zeros(BOARD_WORDS, np.int64), 0

    def attended_board(self, assist: Callable[[Array], None]) -> Array:
        present = self._sent_to_board - self._board.item(GONE)
        if (absent := min(self._count, MOST_PASS_THREADS - 1) - present) > 0:
            self._start_threads(present + absent)
            self._sent_to_board += len(self._offered(assist, [(self._board,)] * absent))
        return self._board

    def share(self, work: Callable[..., None], arguments: Sequence[tuple[Any, ...]]) -> None:
        self._board[IS_CALLED_AWAY] = True
        self._start_threads(len(arguments) - 1)
        jobs = self._offered(work, arguments[1:])
        work(*arguments[0])
        for job in jobs:
            job.claim.acquire()
        self._board[IS_CALLED_AWAY] = False

    def close(self) -> None:
        self._board[IS_CALLED_AWAY] = True
        self._jobs.put(None)
        for thread in self._threads:
            thread.join()

    def _start_threads(self, wanted: int) -> None:
        try:
            while len(self._threads) < min(wanted, self._count):
                (thread := threading.Thread(target=self._serve, daemon=True)).start()
                self._threads.append(thread)
        except RuntimeError:  # at the system's limit, or Python is shutting down
            self._count = len(self._threads)

    def _offered(
        self, work: Callable[..., None], arguments: Sequence[tuple[Any, ...]]
    ) -> list[_Job]:
        jobs = [_Job(threading.Lock(), work, own) for own in arguments[: len(self._threads)]]
        for job in jobs:
            self._jobs.put(job)
        return jobs

    def _serve(self) -> None:
        while job := self._jobs.get():
            if job.claim.acquire(blocking=False):
                try:
                    job.work(*job.arguments)
                finally:
                    job.claim.release()
            del job  # or its arrays would stay in memory until the next
        self._jobs.put(None)  # for the next thread


_ASSISTANTS = ContextVar[_Assistants | None]("assistants", default=None)


@contextmanager
def assisted(threads: int) -> Iterator[None]:
    """Within it, this thread has assistants. A thread that solves a chunk of a batch has none."""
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
        _own().share(work, arguments)


def _own() -> _Assistants:
    assistants = _ASSISTANTS.get()
    return (
        assistants if assistants and assistants.owner == threading.get_ident() else _Assistants(0)
    )
