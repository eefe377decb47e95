"""Training one condition from start to finish."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from dendlearn.cell.cell import Cell
from dendlearn.inputs.binding import FeatureBinding, task_label
from dendlearn.kernels.kernel import Kernel, load_kernel
from dendlearn.kernels.library import kernel_for
from dendlearn.learning.condition import KERNEL_RULES, Condition, Training, check_given_kernel
from dendlearn.runs.execution import Job, execute
from dendlearn.runs.folder import LOCK, RunFolder
from dendlearn.runs.run import Run, collect
from dendlearn.simulators.backends import open_workers
from dendlearn.support.checkpoints import locked
from dendlearn.support.progress import progress_bar
from dendlearn.support.text import StrPath
from dendlearn.support.threads import worker_count


def train(
    cell: Cell,
    task: FeatureBinding,
    *,
    rule: str = "kernel",
    kernel: Kernel | StrPath | None = None,
    replicates: int = 10,
    epochs: int = 1000,
    test_trials: int = 20,
    seed: int = 0,
    backend: str = "numba",
    workers: int | None = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Run:
    """Train independent replicates of the cell on the task, then test each on fresh trials.

    `rule` is "kernel", "time-kernel" or "exact". The kernel is the cell's own unless one is given.
    With `out`, the run is saved there as it goes, and the same call carries on where it stopped.
    """
    training = Training(
        rule=rule, replicates=replicates, epochs=epochs, test_trials=test_trials, seed=seed, backend=backend
    )
    given = kernel if kernel is None or isinstance(kernel, Kernel) else load_kernel(kernel)
    condition = Condition(cell, task, training, given)
    check_given_kernel(condition)
    worker_count(workers)
    folder = None if out is None else RunFolder(Path(out))
    with ExitStack() as stack:
        if folder:
            stack.enter_context(locked(folder.path / LOCK, folder.path))
            folder.require_compatible(condition, ignore_kernel=given is None)
            if run := folder.finished_run(condition):
                return run
        job = Job(with_kernel(condition, workers, progress), folder)
        pool = stack.enter_context(open_workers(backend, workers, cell.biophysics.channels))
        title = f"Training {cell.morphology.label}, {cell.model}, on {task_label(task)}"
        with progress_bar(title, job.trials_left, progress) as advance:
            (job,) = execute([job], pool, advance)
        if job.error:
            raise job.error
        run = collect(job.condition, job.replicates)
        if folder:
            folder.finish(run, figure=True)
        return run


def with_kernel(condition: Condition, workers: int | None, progress: bool) -> Condition:
    if condition.kernel is None and condition.training.rule in KERNEL_RULES:
        return replace(condition, kernel=kernel_for(condition.cell, workers=workers, progress=progress))
    return condition
