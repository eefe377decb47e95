"""Training one condition from start to finish."""

from contextlib import AbstractContextManager
from typing import Any

from dendlearn.cell.cell import detailed
from dendlearn.plasticity.kernels.calibration import advice_on_weights
from dendlearn.plasticity.kernels.kernel import POOR_R2, Kernel
from dendlearn.plasticity.rules.catalog import rules_of
from dendlearn.plasticity.rules.own import named_or_own
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.simulators.rehearsal import rehearse
from dendlearn.support.ahead import compiled_ahead
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import warn
from dendlearn.support.text import StrPath
from dendlearn.support.workers import worker_count
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.execution import Resources, complete
from dendlearn.training.options import Training, with_options
from dendlearn.training.preparing import Preparer, Setup
from dendlearn.training.run import Run
from dendlearn.training.store.folder import open_folder


@validated
@with_options(Training)
def train(
    cell: AnyCell,
    task: Any,
    *,
    rule: str | Rule | None = None,
    kernel: Kernel | StrPath | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Train independent replicates of the cell on the task, then test each on fresh trials.

    In each epoch a replicate is shown every pattern once, in random order, and its rule changes the synaptic weights
    after each trial. The cell's answer is whether its soma spikes after the stimulus has begun.

    Args:
        cell: A `Cell` or a `ReducedCell`.
        task: A `FeatureBinding`, or any object with `labels` (for each pattern, whether the cell should spike),
            `duration` (of a trial, in ms) and `draw(pattern, rng)`, which gives one trial's `Spikes`. It may
            also have `stimulus`, the times in ms at which the stimulus starts and stops, and
            `for_replicate(cell, rng)`, which gives such an object afresh for each replicate.
        rule: A `Rule` of your own, or the name of a built-in one, such as "kernel", "exact" or "gradient".
            `dendlearn rules` lists them. The default is the published rule of the cell's model.
        kernel: A `Kernel` or its file, for a rule that uses one. The default is the cell's own, fitted if need be.
            That is refused if its `r2` is below 0.3.
        workers: How many cores to use. The default is all of them, and results do not depend on it.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A folder in which the run is saved as it goes. The same call carries on where it stopped.
        progress: Whether to show a progress bar.

    Returns:
        A `Run` with each replicate's weights, learning curve and test accuracy.

    Example:
        >>> class EarlyOrLate:
        ...     labels, duration = [True, False], 200.0
        ...
        ...     def draw(self, pattern, rng):
        ...         return dl.Spikes(range(300), rng.uniform(0, 80, 300) + 100 * pattern)
        >>> run = dl.train(cell, EarlyOrLate(), replicates=2, epochs=2, test_trials=2)
        >>> run.pattern_accuracy.shape  # [replicate, pattern]
        (2, 2)
    """
    name, own_rule = named_or_own(rules_of(kind_of(cell).cell.model)[0] if rule is None else rule)
    setup = Setup(cell, task, Training(rule=name, **options), kernel, own_rule)
    resources = Resources(workers, scheduler, progress)
    with open_folder(out) as folder, _tests_compiled_ahead(setup, resources):
        if isinstance(job := Preparer(resources).start(setup, folder), Run):
            return job
        if (kernel := job.condition.kernel) and not kernel.r2 >= POOR_R2:
            cure = advice_on_weights(detailed(job.condition.cell)) or "Try --rule gradient, which needs none."
            warn(
                f"The kernel is poor: its R² with the true gradients is only {kernel.r2:.2f}, so the cell may learn "
                f"badly. {cure}"
            )
        (run,) = complete([job], resources)
        if folder:
            folder.finish(run, figure=True)
        return run


def _tests_compiled_ahead(setup: Setup, resources: Resources) -> AbstractContextManager[object]:
    """On a new machine, the reference method is compiled while the adaptive one is, and trains."""
    training, is_local = setup.training, resources.scheduler is None
    is_later = (
        kind_of(setup.cell).has_morphology and training.backend == "numba" and training.method != "reference"
    )
    return compiled_ahead("train", [rehearse] * (is_local and is_later), worker_count(resources.workers))
