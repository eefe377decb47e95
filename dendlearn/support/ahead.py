"""Compiling in another process what this one will soon need. A thread would not do: Numba holds the interpreter."""

import os
import platform
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import numba

from dendlearn.support.cache import Entry
from dendlearn.support.progress import activity
from dendlearn.support.workers import process_workers
from dendlearn.version import __version__


@contextmanager
def compiled_ahead(
    purpose: str, rehearsals: Sequence[Callable[[], object]], cores: int
) -> Iterator[list[Callable[[], None]]]:
    """Other processes call each of `rehearsals`, which leave code in the cache. This yields a wait for each.

    That happens once for a purpose, and only with several cores. If a rehearsal fails, the real call compiles for
    itself, and reports any error.
    """
    mark = Entry("compiled", purpose, __version__, numba.__version__, platform.machine())
    waits: list[Callable[[], None]] = [lambda: None] * len(rehearsals)
    if cores == 1 or not rehearsals or mark.read() or not _can_keep(mark):
        yield waits
        return
    with ExitStack() as started:
        with suppress(
            AssertionError, NotImplementedError, OSError
        ):  # a daemon or a sandbox can start no process
            pool = started.enter_context(process_workers(min(cores, len(rehearsals)), "", _silence))
            waits = [partial(_await, pool.executor.submit(one)) for one in rehearsals]
        yield waits
    mark.write(b"done")


def _can_keep(mark: Entry) -> bool:
    mark.write(b"")
    return mark.read() is not None


def _silence() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _await(rehearsal: Future[object]) -> None:
    with activity("Compiling the solver"):
        wait([rehearsal])
