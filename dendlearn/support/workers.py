"""Spreading work over workers of any kind."""

import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from dendlearn.support.arguments import require_count
from dendlearn.support.errors import DendlearnError

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_WORKERS = 1024
_IDLE_SECONDS = 5  # after which a worker process ends, also if its parent was killed
_FEEDER_SECONDS = 1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def worker_count(workers: int | None) -> int:
    """The number asked for, or else every core that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    require_count("workers", workers, 1, MAX_WORKERS)
    return workers


@dataclass(frozen=True, slots=True)
class Workers:
    executor: Executor
    count: Callable[[], int]  # a cluster's changes as its jobs start and end


class PickledFromCopy:
    """For a class with cached properties, which one thread may fill in while another sends it to a worker."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self).copy()


@contextmanager
def process_workers(
    count: int, if_one_dies: str, prepare: Callable[[], None] | None = None
) -> Iterator[Workers]:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    processes = ProcessPoolExecutor(
        count, timeout=_IDLE_SECONDS, initializer=_start_process, initargs=(prepare,), env=_ONE_THREAD
    )
    try:
        yield Workers(processes, lambda: count)
    except BrokenExecutor:
        raise DendlearnError(if_one_dies) from None
    finally:
        # Loky does not wait for this thread. If Python exits while it frees a lock, that is reported as a leak.
        feeder = processes._call_queue._thread
        processes.shutdown(kill_workers=True)
        if feeder:
            feeder.join(_FEEDER_SECONDS)


def _start_process(prepare: Callable[[], None] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    if prepare:
        prepare()


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], workers: Workers
) -> Generator[Result, None, None]:
    """Results in the order of the items. Only a few are started ahead, so memory stays flat."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(workers.executor.submit(function, item))
            if len(pending) > workers.count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def shares(items: Sequence[Item], workers: int, lanes: int) -> list[Sequence[Item]]:
    """Consecutive, nearly equal parts: one per worker, unless fewer give every item a lane."""
    parts = min(workers, -(-len(items) // lanes))
    return [items[len(items) * part // parts : len(items) * (part + 1) // parts] for part in range(parts)]
