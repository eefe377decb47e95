"""Training a set of named conditions together, each as a run of its own."""

from collections.abc import Mapping
from pathlib import Path

from dendlearn.learning.condition import Condition
from dendlearn.runs.execution import Job, execute
from dendlearn.runs.folder import RunFolder
from dendlearn.runs.run import Run, collect
from dendlearn.runs.training import Resources, with_kernel
from dendlearn.simulators.backends import open_workers
from dendlearn.support.progress import progress_bar


def train_all(
    conditions: Mapping[str, Condition], folder: Path | None, resources: Resources, title: str
) -> dict[str, Run]:
    """Those that are finished in `folder`, whose lock the caller holds, are only read. The first failure is raised."""
    runs, names = {}, {}
    for name, condition in conditions.items():
        own = RunFolder(folder / name) if folder else None
        if own and (run := own.finished_run(condition)):
            runs[name] = run
        else:
            names[Job(with_kernel(condition, resources), own)] = name
    if names:
        jobs = sorted(names, key=lambda job: repr(job.key))  # so that neighbours share lanes
        with (
            open_workers("numba", resources.workers, scheduler=resources.scheduler) as pool,
            progress_bar(title, sum(job.trials_left for job in jobs), resources.progress) as advance,
        ):
            for job in execute(jobs, pool, advance):
                if job.error:
                    raise job.error
                runs[names[job]] = collect(job.condition, job.replicates)
                if job.folder:
                    job.folder.finish(runs[names[job]], figure=False)
    return {name: runs[name] for name in conditions}
