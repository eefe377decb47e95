"""Training a set of named conditions together, each as a run of its own."""

from collections.abc import Mapping
from pathlib import Path

from dendlearn.learning.condition import Condition
from dendlearn.runs.execution import Job
from dendlearn.runs.folder import RunFolder
from dendlearn.runs.run import Run
from dendlearn.runs.training import Resources, as_completed, with_kernel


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
        for job, run in as_completed(jobs, resources, title):
            runs[names[job]] = run
            if job.folder:
                job.folder.finish(run, figure=False)
    return {name: runs[name] for name in conditions}
