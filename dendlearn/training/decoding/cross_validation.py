"""Training on a user's own trials, with cross-validation and baselines."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.recordings.recording import Recording
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import warn
from dendlearn.support.text import StrPath
from dendlearn.training.completing import complete
from dendlearn.training.condition import PER_CLASS, Condition
from dendlearn.training.decoding.baselines import count_baselines
from dendlearn.training.decoding.conditions import (
    POINT_FOLDER,
    Plan,
    chosen_decoder,
    recorded_condition,
    usable_trials,
)
from dendlearn.training.decoding.per_class import complete_per_class
from dendlearn.training.execution import Job
from dendlearn.training.resources import Resources
from dendlearn.training.run import Run
from dendlearn.training.store.collection import TODAY, Usual
from dendlearn.training.store.folder import open_folder


@validated
def fit(
    recording: Recording,
    cell: Cell | None = None,
    *,
    decoder: str | None = None,
    rule: str | Rule = "gradient",
    folds: int = 5,
    epochs: int | None = None,
    seed: int = 0,
    method: str | None = None,
    ignore_order: bool = False,
    ignore_overlap: bool = False,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
) -> Run:
    """Train neurons to tell the classes of a recording's trials apart, and cross-validate them.

    The recorded units become the neurons' presynaptic inputs. The trials are split into folds, and for each fold a
    replicate learns from the others and is tested on that one. A last replicate learns from all trials, and `predict`
    uses it. You are warned if the result cannot be told from chance, or is far below that on the training trials.

    Trials of unequal length are cut to the window that they share, and trials that overlap are held out together. If
    the classes come in blocks, the p-value allows for slow drift, and drift that explains them is refused.

    Args:
        recording: Labelled trials, from `read_recording`. A class with fewer trials than folds is left out.
        cell: The neuron, by default the bundled one. Its synapses are dealt out to the recording's units.
        decoder: "per-class" trains a copy of the cell for each class. "single" trains one cell to spike for the
            second of two classes. The default is "per-class" with the gradient rule, and a stored fit keeps its own.
        rule: For a single neuron: a `Rule` of your own, or the name of any built-in one but "online".
        folds: The number of folds of the cross-validation.
        epochs: At most so many passes over the trials. The default is 12, or about 1500 trials for a single neuron.
        seed: The seed of all randomness.
        method: How training integrates, "fast" or "reference", as in `train`.
        ignore_order: Whether to make no allowance for drift, because the trials were not recorded in their order.
        ignore_overlap: Whether to take trials as independent although they share spikes.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A folder in which the run is saved as it goes. The same call carries on where it stopped.
        progress: Whether to show a progress bar.

    Returns:
        A `Run` whose `accuracy` is the share of each fold's held-out trials that was decoded correctly. Its
            `baselines` hold the same for point neurons, and for logistic regressions on total and on binned spike
            counts. Its `decoding` has the whole report.

    Example:
        >>> trials = [{side: [10, 20 + n]} for n in range(8) for side in ("left", "right")]
        >>> run = dl.fit(dl.read_recording(trials, ["left", "right"] * 8), folds=2, epochs=1)
        >>> run.accuracy.tolist(), list(run.baselines)
        ([1.0, 1.0], ['point', 'spike_counts', 'binned_counts'])
    """
    require_count("folds", folds, 2, 100)
    resources = Resources(workers, scheduler, progress)
    plan = Plan(
        chosen_decoder(decoder, rule, out), rule, folds, epochs, seed, method, ignore_order, ignore_overlap
    )
    recording = usable_trials(recording, plan)
    condition = recorded_condition(recording, cell, plan, resources, out)
    with ExitStack() as stack:
        folder = stack.enter_context(open_folder(out))
        if not (run := folder and folder.finished_run(condition)):
            jobs = [Job(condition, folder)]
            if condition.cell.model != "point":
                beside = None if out is None else Path(out) / POINT_FOLDER
                defaults = 1 if condition.training.teaching_factor == 1 else TODAY.defaults
                usual = Usual(condition.training.method or "fast", defaults)
                point, plan = _point_neuron(cell, condition), replace(plan, method=None)
                baseline = recorded_condition(recording, point, plan, resources, beside, usual)
                jobs.append(Job(baseline, stack.enter_context(open_folder(beside))))
            run = _finished(jobs, resources)
    for doubt in run.decoding.doubts if run.decoding else ():
        warn(doubt)
    return run


def _point_neuron(cell: Cell | None, condition: Condition) -> Cell:
    given = cell or detailed(condition.cell)
    placement = given.placement if cell else None
    return Cell(given.morphology, "point", synapses=placement, biophysics=given.biophysics)


def _finished(jobs: list[Job], resources: Resources) -> Run:
    """The first job's run, with the last as its point neuron."""
    if jobs[0].condition.decoder == PER_CLASS:
        runs = [complete_per_class(job, resources) for job in jobs]
    else:
        runs = complete(jobs, resources)
    run = replace(runs[0], baselines={"point": runs[-1].accuracy} | count_baselines(runs[0].task))
    for job, finished in reversed(list(zip(jobs, [run, *runs[1:]], strict=True))):
        if job.folder:
            job.folder.finish(finished, figure=finished is run)
    return run
