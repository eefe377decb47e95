"""Running jobs on workers: replicates go out in batches, and come back every few seconds to be saved."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from dendlearn.simulators.backends import lane_count, open_workers
from dendlearn.simulators.neuron.standalone.build_mechanisms import neuron_version
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import DendlearnError
from dendlearn.support.packages import software_versions
from dendlearn.support.progress import Advance, progress_bar
from dendlearn.support.workers import Workers, worker_count
from dendlearn.training.condition import Condition
from dendlearn.training.decoding.fits import as_fit
from dendlearn.training.estimating import warn_of_many_days
from dendlearn.training.loop import ends_early, lane_key, work
from dendlearn.training.replicate import Replicate, initial_weights, replicate_patterns
from dendlearn.training.rounds import can_guess
from dendlearn.training.run import Run
from dendlearn.training.store.folder import RunFolder

BATCH_SECONDS = 1.5
_LANE_ROUNDS = 4  # a batch has at most so many replicates per lane
_GUESSING_BATCHES = 4  # more of them would wait for the interpreter


@dataclass(frozen=True)
class Resources:
    """Where work runs and whether it shows. Results do not depend on it."""

    workers: int | None
    scheduler: Scheduler
    progress: bool

    def __post_init__(self) -> None:
        worker_count(self.workers)


class Job:
    """A condition's replicates, as each last came back from a worker."""

    def __init__(self, condition: Condition, folder: RunFolder | None) -> None:
        self.condition, self.folder = condition, folder
        self.replicates = list(folder.replicates) if folder else []
        fresh = range(len(self.replicates), condition.training.replicates)
        self.replicates += [Replicate.untrained(condition, number) for number in fresh]
        self.key = lane_key(condition)
        self.error: DendlearnError | None = None

    @property
    def trials_left(self) -> int:
        return sum(replicate.trials_left(self.condition) for replicate in self.replicates)

    def save(self) -> None:
        if self.folder:
            self.folder.save(self.condition, self.replicates)

    def result(self) -> Run:
        condition, replicates = self.condition, self.replicates
        errors = np.full((len(replicates), max(len(replicate.errors) for replicate in replicates)), np.nan)
        patterns = [replicate_patterns(condition, replicate.number) for replicate in replicates]
        tested = np.full((len(replicates), len(patterns[0].labels)), np.nan)
        for replicate in replicates:
            errors[replicate.number, : len(replicate.errors)] = replicate.errors
            tested[replicate.number, condition.task.split(replicate.number)[1]] = replicate.tested
        backend = condition.training.backend
        return Run(
            cell=condition.cell,
            task=condition.task.given,
            kernel=condition.kernel,
            settings=condition.describe(),
            versions=software_versions() | ({"neuron": neuron_version()} if backend == "neuron" else {}),
            weights=np.array([replicate.weights for replicate in replicates]),
            initial_weights=np.array(
                [initial_weights(condition, replicate.number) for replicate in replicates]
            ),
            errors=errors,
            pattern_accuracy=tested,
            _patterns=patterns,
            _task=condition.task,
        )


def complete(jobs: list[Job], resources: Resources) -> list[Run]:
    """Run jobs of one back end to their end, raising the first failure."""
    first = jobs[0].condition
    runs = dict(as_completed(jobs, resources, f"Training {first.kind.label()}, on {first.task.title}"))
    return [runs[job] for job in jobs]


def as_completed(jobs: list[Job], resources: Resources, title: str) -> Iterator[tuple[Job, Run]]:
    first, left = jobs[0].condition, {job.condition: job.trials_left for job in jobs}
    with open_workers(
        first.training.backend, resources.workers, first.kind.mechanisms(), resources.scheduler
    ) as pool:
        warn_of_many_days(left, max(pool.count(), 1))
        with progress_bar(title, sum(left.values()), resources.progress) as advance:
            for job in execute(jobs, pool, advance):
                if job.error:
                    raise job.error
                yield job, as_fit(job.result(), {}, {})


def execute(jobs: Iterable[Job], workers: Workers, advance: Advance) -> Iterator[Job]:
    """Yield each job once it is finished or has failed. Jobs are taken only as lanes need them."""
    dispatcher = _Dispatcher(iter(jobs), workers, advance)
    running, ended = dispatcher.running, dispatcher.ended
    try:
        while dispatcher.submit():
            while ended:
                yield ended.popleft()
            dispatcher.collect(wait(running, timeout=BATCH_SECONDS, return_when=FIRST_COMPLETED).done)
    except KeyboardInterrupt:
        with suppress(DendlearnError, BrokenExecutor):
            dispatcher.collect(wait(running, timeout=2 * BATCH_SECONDS).done)
        raise
    finally:
        for future in running:
            future.cancel()


Batch = list[tuple[Job, int]]  # with the number of a replicate


class _Dispatcher:
    def __init__(self, jobs: Iterator[Job], workers: Workers, advance: Advance) -> None:
        self.jobs, self.workers, self.advance = jobs, workers, advance
        self.waiting: dict[object, deque[tuple[Job, int]]] = {}  # by lane key
        self.running: dict[Future[Any], Batch] = {}
        self.ended: deque[Job] = deque()

    def submit(self) -> bool:
        """Give every idle worker a batch. False once nothing is left to do or report."""
        capacity = self.workers.count()
        enough = capacity * _LANE_ROUNDS * lane_count("numba")
        while not self.ended and self._active < enough and (job := next(self.jobs, None)):
            self._queue((job, one.number) for one in job.replicates)
            if not job.trials_left:
                self.ended.append(job)
        while self.waiting and len(self.running) < capacity:
            batch = self._next_batch(capacity)
            replicates = [(job.condition, job.replicates[number]) for job, number in batch]
            self.running[self.workers.executor.submit(work, replicates, BATCH_SECONDS)] = batch
        return bool(self.running or self.ended)

    @property
    def _active(self) -> int:
        return sum(map(len, (*self.waiting.values(), *self.running.values())))

    def _queue(self, replicates: Iterable[tuple[Job, int]]) -> None:
        """Those that have work left."""
        for job, number in replicates:
            if not job.error and job.replicates[number].trials_left(job.condition):
                self.waiting.setdefault(job.key, deque()).append((job, number))

    def _next_batch(self, capacity: int) -> Batch:
        key, queue = next(iter(self.waiting.items()))
        condition = queue[0][0].condition
        lanes, active = lane_count(condition.training.backend), self._active
        # Guesses fill the lanes of smaller batches. A stalled replicate can use them all.
        batches = max(-(-active // lanes), _GUESSING_BATCHES if can_guess(condition) else 1)
        fair = -(-active // min(capacity, batches))
        # The voltage histories of a round are all held at once, and are large.
        size = min(len(queue), fair, lanes if condition.readout.history else _LANE_ROUNDS * lanes)
        if size > lanes and not ends_early(condition):
            size -= size % lanes
        batch = [queue.popleft() for _ in range(size)]
        if not queue:
            del self.waiting[key]
        return batch

    def collect(self, futures: Iterable[Future[Any]]) -> None:
        for future in futures:
            batch = self.running.pop(future)
            jobs = list(dict.fromkeys(job for job, _ in batch if not job.error))
            try:
                results = future.result()
            except DendlearnError as error:
                results = [error] * len(batch)
                if len({job for job, _ in batch}) > 1:  # any may be the cause, so each is tried again alone
                    for job in jobs:
                        job.key = (job,)
                    self._regroup(batch)
                    continue
            advanced = set()
            for (job, number), result in zip(batch, results, strict=True):
                if isinstance(result, DendlearnError):
                    job.error = job.error or result
                elif job in jobs:
                    before, job.replicates[number] = job.replicates[number], result
                    self.advance(before.trials_left(job.condition) - result.trials_left(job.condition))
                    advanced.add(job)
            for job in jobs:
                if job in advanced:
                    job.save()
                if job.error or not job.trials_left:
                    self.advance(job.trials_left)
                    self.ended.append(job)
            (self._regroup if any(job.error for job in jobs) else self._queue)(batch)

    def _regroup(self, batch: Batch) -> None:
        """Queue these and all that wait anew, since a job has failed or has another key."""
        waiting, self.waiting = self.waiting, {}
        self._queue(chain(batch, *waiting.values()))
