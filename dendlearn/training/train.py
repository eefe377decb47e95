"""Training one condition from start to finish."""

from typing import Any

from dendlearn.cell.cell import detailed
from dendlearn.plasticity.kernels.calibration import advice_on_weights
from dendlearn.plasticity.kernels.kernel import POOR_R2, Kernel
from dendlearn.plasticity.rules.catalog import rules_of
from dendlearn.plasticity.rules.own import named_or_own
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import warn
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.completing import complete
from dendlearn.training.execution import Job
from dendlearn.training.options import Training
from dendlearn.training.own_kernel import with_kernel
from dendlearn.training.preparing import as_begun, make_condition
from dendlearn.training.resources import Resources
from dendlearn.training.run import Run
from dendlearn.training.store.folder import open_folder


@validated
def train(
    cell: AnyCell,
    task: Any,
    *,
    rule: str | Rule | None = None,
    kernel: Kernel | StrPath | None = None,
    replicates: int = Training.replicates,
    epochs: int = Training.epochs,
    test_trials: int = Training.test_trials,
    seed: int = Training.seed,
    backend: str = Training.backend,
    method: str | None = Training.method,
    presentation: float = Training.presentation,
    learning_factor: float = Training.learning_factor,
    teaching_factor: float | None = Training.teaching_factor,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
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
        replicates: How many neurons to train, each with its own initial weights and trials.
        epochs: The most passes over the patterns that a replicate is given.
        test_trials: How many fresh trials of each pattern the trained cell is tested on.
        seed: The seed of all randomness.
        backend: The simulator, "numba" or "neuron".
        method: How training integrates: "fast" or "reference". By default it is "fast" wherever that is as
            accurate, and a run in `out` keeps its own. `run.settings["training"]["method"]` says which was used.
            Testing always uses the reference method.
        presentation: How long the online rule is shown each pattern, in ms.
        learning_factor: A factor on any rule's steps.
        teaching_factor: A factor on the teaching current of a built-in rule, which is 0.1 nA. The default is 1,
            and more for a reconstruction whose input resistance is lower than that of the paper's cell.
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
    training = Training(
        rule=name,
        replicates=replicates,
        epochs=epochs,
        test_trials=test_trials,
        seed=seed,
        backend=backend,
        method=method,
        presentation=presentation,
        learning_factor=learning_factor,
        teaching_factor=teaching_factor,
    )
    resources = Resources(workers, scheduler, progress)
    condition = make_condition(cell, task, training, kernel, resources, own_rule)
    with open_folder(out) as folder:
        condition = as_begun(condition, out)
        if folder and (run := folder.finished_run(condition)):
            return run
        condition = with_kernel(condition, resources, out)
        if condition.kernel and not condition.kernel.r2 >= POOR_R2:
            cure = advice_on_weights(detailed(condition.cell)) or "Try --rule gradient, which needs none."
            warn(
                f"The kernel is poor: its R² with the true gradients is only {condition.kernel.r2:.2f}, so the cell "
                f"may learn badly. {cure}"
            )
        (run,) = complete([Job(condition, folder)], resources)
        if folder:
            folder.finish(run, figure=True)
        return run
