"""Training on a user's own trials, with cross-validation and baselines."""

from dataclasses import replace
from typing import Any, cast

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.recordings.recording import Recording
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import InputError, require_choice, warn
from dendlearn.support.text import StrPath
from dendlearn.training.decoding.baselines import count_baselines
from dendlearn.training.decoding.fits import Fit
from dendlearn.training.decoding.fitter import Fitter, SingleNeuronFitter
from dendlearn.training.decoding.options import DecoderOptions, FitOptions
from dendlearn.training.decoding.per_class import PerClassFitter
from dendlearn.training.execution import Job, Resources
from dendlearn.training.options import PER_CLASS, SINGLE, with_options
from dendlearn.training.preparing import Preparer
from dendlearn.training.store.folder import RunFolder, open_folder

_FITTERS: dict[str, type[Fitter]] = {PER_CLASS: PerClassFitter, SINGLE: SingleNeuronFitter}
_POINT_FOLDER = "point"  # within a fit's


@validated
@with_options(FitOptions)
def fit(
    recording: Recording,
    cell: Cell | None = None,
    *,
    rule: str | Rule = FitOptions.rule,
    workers: int | None = None,
    scheduler: Scheduler = None,
    out: StrPath | None = None,
    progress: bool = False,
    **options: Any,
) -> Fit:
    """Train neurons to tell the classes of a recording's trials apart, and cross-validate them.

    The recorded units become the neurons' presynaptic inputs. The trials are split into folds, and for each fold a
    replicate learns from the others and is tested on that one. A last replicate learns from all trials, and `predict`
    uses it. You are warned if the result cannot be told from chance, or is far below that on the training trials.

    Trials of unequal length are cut to the window that they share, and trials that overlap are held out together. If
    the classes come in blocks, the p-value allows for slow drift, and drift that explains them is refused.

    Args:
        recording: Labelled trials, from `read_recording`. A class with fewer trials than folds is left out.
        cell: The neuron, by default the bundled one. Its synapses are dealt out to the recording's units.
        rule: For a single neuron: a `Rule` of your own, or the name of any built-in one but "online".
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        out: A folder in which the run is saved as it goes. The same call carries on where it stopped.
        progress: Whether to show a progress bar.

    Returns:
        A `Fit` whose `accuracy` is the share of each fold's held-out trials that was decoded correctly. Its
            `baselines` hold the same for point neurons, and for logistic regressions on total and on binned spike
            counts. Its `decoding` has the whole report.

    Example:
        >>> trials = [{side: [10, 20 + n]} for n in range(8) for side in ("left", "right")]
        >>> run = dl.fit(dl.read_recording(trials, ["left", "right"] * 8), folds=2, epochs=1)
        >>> run.accuracy.tolist(), list(run.baselines)
        ([1.0, 1.0], ['point', 'spike_counts', 'binned_counts'])
    """
    resources = Resources(workers, scheduler, progress)
    with open_folder(out) as folder:
        fitter = fitter_for(FitOptions(rule=cast(str, rule), **options), resources, folder)
        fitted = _cross_validate(fitter, fitter.usable_trials(recording), cell, folder)
    for doubt in fitted.decoding.doubts:
        warn(doubt)
    return fitted


def fitter_for(options: DecoderOptions, resources: Resources, folder: RunFolder | None = None) -> Fitter:
    """Unless a decoder is asked for, the fit in the folder keeps its own."""
    decoder, is_gradient = options.decoder, isinstance(options.rule, str) and options.rule == "gradient"
    if decoder is None:
        begun = folder and (folder.settings or RunFolder(folder.path / _POINT_FOLDER).settings)
        decoder = (begun or {}).get("decoder", PER_CLASS) if is_gradient else SINGLE
    require_choice("decoder", decoder, _FITTERS)
    if decoder == PER_CLASS and not is_gradient:
        raise InputError(
            "A neuron per class learns by its exact gradients. Other rules need --decoder single."
        )
    return _FITTERS[decoder](options, resources)


def _cross_validate(fitter: Fitter, recording: Recording, cell: Cell | None, folder: RunFolder | None) -> Any:
    """Train the cell, and point neurons as its baseline. A point neuron is its own."""
    main = Preparer(fitter.resources).start(fitter.setup(recording, cell), folder)
    if not isinstance(main, Job):
        return main
    given = cell or detailed(main.condition.cell)
    started: list[Any] = [main]
    with open_folder(folder.path / _POINT_FOLDER if folder and given.model != "point" else None) as beside:
        if given.model != "point":
            placement = cell.placement if cell else None
            point = Cell(given.morphology, "point", synapses=placement, biophysics=given.biophysics)
            setup = replace(fitter, options=replace(fitter.options, method=None)).setup(recording, point)
            started.append(Preparer(fitter.resources, main.condition.training.method).start(setup, beside))
        jobs = [one for one in started if isinstance(one, Job)]  # the other is a baseline that was finished
        runs = dict(zip(jobs, fitter.complete(jobs), strict=True))
        baselines = {"point": runs.get(started[-1], started[-1]).accuracy} | count_baselines(runs[main].task)
        runs[main] = replace(runs[main], baselines=baselines)
        for job in reversed(jobs):  # the main folder is finished last
            if job.folder:
                job.folder.finish(runs[job], figure=job is main)
    return runs[main]
