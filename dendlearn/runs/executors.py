"""Where work runs: threads for Numba, processes for NEURON."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from dendlearn.support.threads import worker_count


@dataclass(frozen=True, slots=True)
class Workers:
    executor: Executor
    count: int


@contextmanager
def open_workers(backend: str, workers: int | None) -> Iterator[Workers]:
    count = worker_count(workers)
    with ThreadPoolExecutor(count) as executor:
        yield Workers(executor, count)
