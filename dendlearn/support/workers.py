"""Spreading work over workers of any kind."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TypeVar

from dendlearn.support.errors import require_count

Job = TypeVar("Job")
Result = TypeVar("Result")

MAX_WORKERS = 1024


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


def ordered_map(
    function: Callable[[Job], Result], jobs: Iterable[Job], workers: Workers
) -> Generator[Result, None, None]:
    """Results in the order of the jobs. Only a few are started ahead, so memory stays flat."""
    pending: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            pending.append(workers.executor.submit(function, job))
            if len(pending) > workers.count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def shares(items: Sequence[Job], workers: int, lanes: int) -> list[Sequence[Job]]:
    """Consecutive, nearly equal parts: one per worker, unless fewer give every item a lane."""
    parts = min(workers, -(-len(items) // lanes))
    return [items[len(items) * part // parts : len(items) * (part + 1) // parts] for part in range(parts)]
