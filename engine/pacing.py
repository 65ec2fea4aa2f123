"""Points in long work at which the caller may pause it, or stop it by raising."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACER: ContextVar[Callable[[], None]] = ContextVar("pacer", default=lambda: None)


def checkpoint() -> None:
    """Call the current pacer, which may pause the work or stop it by raising. Does nothing outside `paced`."""
    _PACER.get()()


@contextmanager
def paced(pacer: Callable[[], None]) -> Iterator[None]:
    """Call `pacer` at each checkpoint within."""
    token = _PACER.set(pacer)
    try:
        yield
    finally:
        _PACER.reset(token)
