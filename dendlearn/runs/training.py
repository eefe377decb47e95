"""Training one condition from start to finish."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dendlearn.cell.cell import Cell
from dendlearn.inputs.binding import FeatureBinding
from dendlearn.inputs.tasks import Task, task_label
from dendlearn.kernels.calibration import calibrate
from dendlearn.kernels.kernel import Kernel, load_kernel
from dendlearn.kernels.library import kernel_for
from dendlearn.learning.condition import (
    KERNEL_RULES,
    AnyCell,
    Condition,
    Training,
    cell_label,
    check_given_kernel,
    detailed,
    rules_of,
)
from dendlearn.runs.execution import Job, execute
from dendlearn.runs.folder import open_folder
from dendlearn.runs.run import Run, collect
from dendlearn.simulators.backends import open_workers
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.workers import worker_count


def train(
    cell: AnyCell,
    task: FeatureBinding,
    *,
    rule: str | None = None,
    kernel: Kernel | StrPath | None = None,
    replicates: int = 10,
    epochs: int = 1000,
    test_trials: int = 20,
    seed: int = 0,
    backend: str = "numba",
    presentation: float = 4000.0,
    learning_factor: float = 1.0,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Run:
    """Train independent replicates of the cell on the task, then test each on fresh trials.

    `rule` is "kernel" (the default), "time-kernel", "extended-kernel", "current-error", "online", "exact" or
    "gradient"; a `ReducedCell` has rules of its own. `learning_factor` multiplies any rule's learning rate.
    The online rule is shown each pattern for `presentation` ms. The kernel is the cell's own unless one is given.
    With `out`, the run is saved there as it goes, and the same call carries on where it stopped.
    `scheduler` is a Dask scheduler's address or a `Client`, to use in place of local cores.
    """
    if not isinstance(cell, AnyCell):
        raise InputError(f"cell must be a Cell or a ReducedCell, not {cell!r}.")
    training = Training(
        rule=rules_of(cell.model)[0] if rule is None else rule,
        replicates=replicates,
        epochs=epochs,
        test_trials=test_trials,
        seed=seed,
        backend=backend,
        presentation=presentation,
        learning_factor=learning_factor,
    )
    if not isinstance(task, FeatureBinding):
        raise InputError(
            f"task must be a FeatureBinding, not {task!r}. For your own trials, use dendlearn.fit."
        )
    resources = Resources(workers, scheduler, progress)
    condition = make_condition(cell, task, training, kernel, resources)
    with open_folder(out) as folder:
        if folder and (run := folder.finished_run(condition)):
            return run
        (run,) = complete([Job(with_kernel(condition, resources), folder)], resources)
        if folder:
            folder.finish(run, figure=True)
        return run


@dataclass(frozen=True, slots=True)
class Resources:
    """Where work runs and whether it shows. Results do not depend on it."""

    workers: int | None
    scheduler: Scheduler
    progress: bool

    def __post_init__(self) -> None:
        worker_count(self.workers)


def make_condition(
    cell: AnyCell, task: Task, training: Training, kernel: Kernel | StrPath | None, resources: Resources
) -> Condition:
    given = kernel if kernel is None or isinstance(kernel, Kernel) else load_kernel(kernel)
    if isinstance(cell, Cell):
        cell = calibrate(cell, workers=resources.workers, progress=resources.progress)
    condition = Condition(cell, task, training, given)
    check_given_kernel(condition)
    return condition


def with_kernel(condition: Condition, resources: Resources) -> Condition:
    if condition.kernel is None and condition.training.rule in KERNEL_RULES:
        kernel = kernel_for(
            detailed(condition.cell),
            extended=condition.training.is_extended,
            workers=resources.workers,
            scheduler=resources.scheduler,
            progress=resources.progress,
        )
        return replace(condition, kernel=kernel)
    return condition


def complete(jobs: list[Job], resources: Resources) -> list[Run]:
    """Run jobs of one back end to their end, raising the first failure."""
    first = jobs[0].condition
    title = f"Training {cell_label(first.cell)}, on {task_label(first.task)}"
    runs = dict(as_completed(jobs, resources, title))
    return [runs[job] for job in jobs]


def as_completed(jobs: list[Job], resources: Resources, title: str) -> Iterator[tuple[Job, Run]]:
    first = jobs[0].condition
    channels = first.cell.biophysics.channels if isinstance(first.cell, Cell) else ()
    with (
        open_workers(first.training.backend, resources.workers, channels, resources.scheduler) as pool,
        progress_bar(title, sum(job.trials_left for job in jobs), resources.progress) as advance,
    ):
        for job in execute(jobs, pool, advance):
            if job.error:
                raise job.error
            yield job, collect(job.condition, job.replicates)
