"""Threads that take turns at Python.

NumPy lets go of the interpreter for every small operation. Threads that make many then spend more time waking
each other than working, so they hand over only around long compiled calls.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

_PATIENCE = 0.5  # seconds, after which a thread goes ahead anyway: the one in turn may be waiting for it
_FEWEST_ITEMS = 5000  # since a call with fewer is over before another thread has woken
_TURN = threading.Lock()


class _Thread(threading.local):
    takes_turns = has_turn = False


_this = _Thread()


@contextmanager
def taking_turns() -> Iterator[None]:
    _this.takes_turns = True
    _wait()
    try:
        yield
    finally:
        _this.takes_turns = False
        _hand_over()


class _Outside:
    def __enter__(self) -> None:
        _hand_over()

    def __exit__(self, *_: object) -> None:
        _wait()


def outside_python(items: float = math.inf) -> AbstractContextManager[None]:
    """Around a call that releases the interpreter, to work through so many items such as spikes."""
    return _Outside() if items >= _FEWEST_ITEMS else nullcontext()


def _wait() -> None:
    _this.has_turn = _this.takes_turns and _TURN.acquire(timeout=_PATIENCE)


def _hand_over() -> None:
    if _this.has_turn:
        _this.has_turn = False
        _TURN.release()
