"""The status line. The command line listens to it, so that the Python functions need no argument for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Show = Callable[[str], None]
_listener: ContextVar[Show] = ContextVar("status", default=lambda line: None)


def status_line() -> Show:
    """What shows a line of status to this thread's listener, if it has one. Any thread may then call it."""
    return _listener.get()


@contextmanager
def listening(show: Show) -> Iterator[Show]:
    token = _listener.set(show)
    try:
        yield show
    finally:
        _listener.reset(token)
