"""Let a long factorization look at the clock of the solve that it serves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# It raises an exception if the solve is to stop.
CHECK_CLOCK = ContextVar[Callable[[], None]]("check_clock", default=lambda: None)


@contextmanager
def limited_by(check_clock: Callable[[], None]) -> Iterator[None]:
    token = CHECK_CLOCK.set(check_clock)
    try:
        yield
    finally:
        CHECK_CLOCK.reset(token)
