"""Running conditions to their end, together, each as a run of its own."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from dendlearn.simulators.backends import open_workers
from dendlearn.support.progress import progress_bar
from dendlearn.training.condition import Condition
from dendlearn.training.decoding.fits import as_fit
from dendlearn.training.estimating import warn_of_many_days
from dendlearn.training.execution import Job, execute
from dendlearn.training.own_kernel import with_kernel
from dendlearn.training.preparing import as_begun
from dendlearn.training.resources import Resources
from dendlearn.training.results import collect
from dendlearn.training.run import Run
from dendlearn.training.store.collection import TODAY, usual_for
from dendlearn.training.store.folder import RunFolder


def complete(jobs: list[Job], resources: Resources) -> list[Run]:
    """Run jobs of one back end to their end, raising the first failure."""
    first = jobs[0].condition
    runs = dict(_as_completed(jobs, resources, f"Training {first.kind.label()}, on {first.task.title}"))
    return [runs[job] for job in jobs]


def train_all(
    conditions: Mapping[str, Condition], folder: Path | None, resources: Resources, title: str
) -> dict[str, Run]:
    """Those that are finished in `folder`, whose lock the caller holds, are only read. The first failure is raised."""
    runs, names, usual = {}, {}, usual_for(folder) if folder else TODAY
    for name, given in conditions.items():
        own = RunFolder(folder / name) if folder else None
        path = own.path if own else None
        condition = as_begun(given, path, usual)
        if own and (run := own.finished_run(condition)):
            runs[name] = run
        else:
            names[Job(with_kernel(condition, resources, path, usual), own)] = name
    if names:
        jobs = sorted(names, key=lambda job: repr(job.key))  # so that neighbours share lanes
        for job, run in _as_completed(jobs, resources, title):
            runs[names[job]] = run
            if job.folder:
                job.folder.finish(run, figure=False)
    return {name: runs[name] for name in conditions}


def _as_completed(jobs: list[Job], resources: Resources, title: str) -> Iterator[tuple[Job, Run]]:
    first = jobs[0].condition
    with open_workers(
        first.training.backend, resources.workers, first.kind.mechanisms(), resources.scheduler
    ) as pool:
        warn_of_many_days(jobs, max(pool.count(), 1))
        with progress_bar(title, sum(job.trials_left for job in jobs), resources.progress) as advance:
            for job in execute(jobs, pool, advance):
                if job.error:
                    raise job.error
                yield job, as_fit(collect(job.condition, job.replicates), {}, {})
