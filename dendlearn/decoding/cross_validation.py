"""Training on a user's own trials, with cross-validation and baselines."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.adapter import TaskAdapter
from dendlearn.inputs.recorded_task import RecordedTask, wire_units
from dendlearn.inputs.recording import Recording, spikes_of
from dendlearn.kernels.calibration import bisect_scale, with_scale
from dendlearn.morphology.loading import load_morphology
from dendlearn.pipeline.completing import complete
from dendlearn.pipeline.preparing import with_kernel, with_method
from dendlearn.pipeline.resources import Resources
from dendlearn.rules.own import named_or_own
from dendlearn.rules.rule import Rule
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.simulation import record_somata
from dendlearn.store.folder import open_folder
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError, require_count, require_seed
from dendlearn.support.text import StrPath
from dendlearn.training.condition import Condition
from dendlearn.training.execution import Job
from dendlearn.training.options import Training
from dendlearn.training.run import Run

PRESENTATIONS = 1500  # of trials to each replicate, which sets the default number of epochs
_EPOCHS = (3, 60)
_CALIBRATION_TRIALS = 16


def fit(
    recording: Recording,
    cell: Cell | None = None,
    *,
    rule: str | Rule = "gradient",
    folds: int = 5,
    epochs: int | None = None,
    seed: int = 0,
    method: str | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Run:
    """Train a cell, by default the bundled one, to spike for one of the recording's two labels.

    The run's `accuracy` is on the held-out trials of each fold, as are its `baselines`: a point neuron and a
    logistic regression on spike counts. A last replicate learns from all trials, and `predict` uses it.

    Args:
        recording: Labelled trials, from `read_recording`.
        cell: The neuron. Its synapses are dealt out to the recording's units.
        rule: A `Rule` of your own, or the name of any built-in one but "online".
        folds: The number of folds of the cross-validation.
        epochs: How many passes over the trials to make. The default comes to about 1500 trials.
        seed: The seed of all randomness.
        method: How training integrates, "fast" or "reference", as in `train`.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A folder in which the run is saved as it goes. The same call carries on where it stopped.
        progress: Whether to show a progress bar.

    Example:
        >>> recording = dl.read_recording("spikes.csv", "labels.csv")  # doctest: +SKIP
        >>> dl.fit(recording, cell).accuracy.mean()  # doctest: +SKIP
    """
    require_count("folds", folds, 2, 100)
    resources = Resources(workers, scheduler, progress)
    condition = recorded_condition(recording, cell, rule, folds, epochs, seed, resources, method, out)
    with ExitStack() as stack:
        folder = stack.enter_context(open_folder(out))
        if folder and (run := folder.finished_run(condition)):
            return run
        jobs = [Job(condition, folder)]
        if condition.cell.model != "point":
            given = cell or detailed(condition.cell)
            point = Cell(
                given.morphology,
                "point",
                synapses=given.placement if cell else None,
                biophysics=given.biophysics,
            )
            beside, usual = None if out is None else Path(out) / "point", condition.training.method or "fast"
            baseline = recorded_condition(
                recording, point, rule, folds, epochs, seed, resources, None, beside, usual
            )
            jobs.append(Job(baseline, stack.enter_context(open_folder(beside))))
        runs = complete(jobs, resources)
        run = replace(
            runs[0], baselines={"point": runs[-1].accuracy, "spike_counts": _count_baseline(condition.task)}
        )
        for job, finished in reversed(list(zip(jobs, [run, *runs[1:]], strict=True))):
            if job.folder:
                job.folder.finish(finished, figure=finished is run)
        return run


def recorded_condition(
    recording: Recording,
    cell: Cell | None,
    rule: str | Rule,
    folds: int,
    epochs: int | None,
    seed: int,
    resources: Resources,
    method: str | None,
    out: StrPath | None = None,
    usual_method: str = "fast",
) -> Condition:
    """With no folds, one replicate learns from all trials."""
    require_seed(seed)
    classes = _two_classes(recording)
    if not len(recording.units) or not any(len(spikes_of(recording, n)[0]) for n in range(len(recording))):
        raise InputError("No trial has a spike, so there is nothing to learn from.")
    epochs = int(np.clip(round(PRESENTATIONS / len(recording)), *_EPOCHS)) if epochs is None else epochs
    name, own_rule = named_or_own(rule)
    training = Training(
        rule=name, replicates=folds + 1, epochs=epochs, test_trials=1, seed=seed, method=method
    )
    cell = _with_a_synapse_per_unit(detailed(cell or Cell(load_morphology())), len(recording.units))
    rng = np.random.default_rng(seed)
    wiring = wire_units(len(recording.units), cell.synapses.excitatory, rng)
    task = RecordedTask(
        recording, classes, _stratified_folds(recording, classes, folds, rng), wiring, cell.synapses.ids
    )
    condition = Condition(cell, task, training, None, own_rule)
    condition = with_method(
        replace(condition, cell=_calibrated_to(task, cell, rng, resources)), out, usual_method
    )
    return replace(condition, kernel=with_kernel(replace(condition, cell=cell), resources).kernel)


def _two_classes(recording: Recording) -> tuple[str, str]:
    if not isinstance(recording, Recording) or recording.labels is None:
        raise InputError("Fitting needs labelled trials: give --labels, or for NWB --label-column.")
    classes = sorted(set(recording.labels.tolist()))
    if len(classes) == 1:
        raise InputError(f"Every trial has the label {classes[0]!r}: a single class. Fitting needs two.")
    if len(classes) > 2:
        raise InputError(
            f"The trials have {len(classes)} labels ({', '.join(map(repr, classes[:6]))}), and a neuron tells two "
            "apart. Check their spelling, merge them, or use DendriticClassifier in a OneVsRestClassifier."
        )
    return classes[0], classes[1]


def _stratified_folds(
    recording: Recording, classes: tuple[str, str], folds: int, rng: np.random.Generator
) -> Integers:
    fold = np.full(len(recording), -1)
    members = [rng.permutation(np.flatnonzero(recording.labels == label)) for label in classes]
    for label, trials in zip(classes, members, strict=True):
        if len(trials) < folds:
            raise InputError(
                f"Only {len(trials)} trials have the label {label!r}, too few for {folds} --folds."
            )
    if folds:
        fold[np.concatenate(members)] = np.arange(len(recording)) % folds
    return fold


def _with_a_synapse_per_unit(cell: Cell, units: int) -> Cell:
    placement, excitatory = cell.placement, int(cell.synapses.excitatory.sum())
    if units <= excitatory:
        return cell
    if placement is None:
        raise InputError(f"The cell has {excitatory} excitatory synapses, too few for {units} units.")
    inhibitory = round((len(cell.synapses) - excitatory) * units / excitatory)
    more = replace(placement, excitatory=units, inhibitory=inhibitory, synapse_count=None)
    return Cell(cell.morphology, cell.model, synapses=more, biophysics=cell.biophysics)


def _calibrated_to(task: RecordedTask, cell: Cell, rng: np.random.Generator, resources: Resources) -> Cell:
    """So that a typical trial just reaches threshold. Labels play no part, so held-out trials may."""
    if (
        cell.placement is None
        or cell.placement.scale is not None
        or cell.placement.excitatory_weight is not None
    ):
        return cell
    spiking = [n for n in rng.permutation(len(task.labels)) if len(spikes_of(task.recording, n)[0])]
    inputs = [task.draw_rows(n, rng) for n in spiking[:_CALIBRATION_TRIALS]]
    with open_workers("numba", resources.workers) as pool:

        def is_too_strong(scale: float) -> bool:
            trials = [Trial(*spikes, scale * cell.synapses.weight, task.duration) for spikes in inputs]
            return bool(
                np.median(record_somata(cell, trials, pool, block_spikes=True).max(axis=1))
                > cell.spiking.firing_peak
            )

        title = f"Calibrating the {cell.model} model's weights"
        return with_scale(cell, bisect_scale(is_too_strong, title, resources.progress))


def _count_baseline(task: TaskAdapter) -> Floats:
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    recording = task.given.recording
    counts = np.array(
        [
            np.bincount(spikes_of(recording, n)[0], minlength=len(recording.units))
            for n in range(len(recording))
        ]
    )
    folds = [task.split(fold) for fold in range(task.given.fold.max() + 1)]
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return np.asarray(cross_val_score(model, counts, task.given.labels, cv=folds))
