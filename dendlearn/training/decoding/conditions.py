"""From a recording and a cell to something that can be trained: classes, folds, wiring and the decoder."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.recordings.design import stratified_folds
from dendlearn.inputs.recordings.lengths import in_common_window, require_same_ends
from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.overlap import overlap_groups
from dendlearn.inputs.recordings.recording import Recording, spikes_of
from dendlearn.inputs.tasks.recorded_task import RecordedTask, wire_units
from dendlearn.morphology.loading import load_morphology
from dendlearn.plasticity.kernels.calibration import (
    bisect_scale,
    has_open_scale,
    require_within_range,
    with_scale,
)
from dendlearn.plasticity.rules.own import named_or_own
from dendlearn.plasticity.rules.rule import Rule
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.firing import require_trainable
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.simulation import record_somata
from dendlearn.support.arguments import Seed, check
from dendlearn.support.errors import InputError, require_choice, warn
from dendlearn.support.text import StrPath
from dendlearn.training.condition import PER_CLASS, SINGLE, Condition
from dendlearn.training.decoding.confounds import require_enough_groups, require_more_than_drift
from dendlearn.training.options import Training
from dendlearn.training.own_kernel import with_kernel
from dendlearn.training.preparing import as_begun
from dendlearn.training.resources import Resources
from dendlearn.training.store.collection import TODAY, Usual
from dendlearn.training.store.folder import begun_decoder

POINT_FOLDER = "point"  # within a fit's
PER_CLASS_EPOCHS = 12  # at most
PRESENTATIONS = 1500  # of trials to a single neuron, which sets its default number of epochs
MAX_SLOPES = 10**9  # of 4 bytes
_WORKING_SLOPES = 8  # as many as so many more classes would take
_SINGLE_EPOCHS = (3, 60)
_CALIBRATION_TRIALS = 16


@dataclass(frozen=True)
class Plan:
    """What `fit` was asked for. With no folds, one replicate learns from all trials."""

    decoder: str
    rule: str | Rule
    folds: int
    epochs: int | None
    seed: int
    method: str | None
    ignore_order: bool = False
    ignore_overlap: bool = False


def chosen_decoder(asked: str | None, rule: str | Rule, out: StrPath | None = None) -> str:
    """Unless one is asked for, the fit in `out` keeps its own."""
    is_gradient = isinstance(rule, str) and rule == "gradient"
    if asked is None:
        folders = () if out is None else (Path(out), Path(out) / POINT_FOLDER)
        return next(filter(None, map(begun_decoder, folders)), PER_CLASS) if is_gradient else SINGLE
    require_choice("decoder", asked, (PER_CLASS, SINGLE))
    if asked == PER_CLASS and not is_gradient:
        raise InputError(
            "A neuron per class learns by its exact gradients. Other rules need --decoder single."
        )
    return asked


def usable_trials(recording: Recording, plan: Plan) -> Recording:
    """Those with a label that every fold can have a trial of, cut to the window that they share."""
    if not isinstance(recording, Recording) or recording.labels is None:
        raise InputError("Fitting needs labelled trials: give --labels, or for NWB --label-column.")
    counts, notes = Counter(recording.labels.tolist()), []
    if unlabelled := counts.pop("", 0):
        notes.append(f"{unlabelled} of {len(recording)} trials have no label, and are left out.")
    if len(counts) < 2:
        raise InputError(
            f"Every trial has the label {listed(counts or [''])}: a single class. Fitting needs two."
        )
    rare = sorted((label for label in counts if counts[label] < plan.folds), key=lambda one: -counts[one])
    if len(counts) - len(rare) < 2:
        raise InputError(
            f"Only {counts[rare[0]]} trials have the label {rare[0]!r}, too few for {plan.folds} --folds. "
            f"The trials have {len(counts):,} labels: {listed(sorted(counts))}."
        )
    if rare:
        notes.append(
            f"{sum(counts[one] for one in rare)} trials are left out, because their labels have fewer trials than "
            f"the {plan.folds} folds: {listed(rare)}. Check their spelling, or lower --folds."
        )
    usable = sorted(set(counts) - set(rare))
    if plan.decoder == SINGLE and len(usable) > 2:
        raise InputError(
            f"The trials have {len(usable)} labels ({listed(usable)}), and a single neuron tells two apart. Check "
            "their spelling, choose two with --classes, or use the default rule and decoder."
        )
    for note in notes:
        warn(note)
    recording = recording[np.isin(recording.labels, usable)] if notes else recording
    notes += ["As asked, trials were not checked for shared spikes."] * plan.ignore_overlap
    recording = in_common_window(replace(recording, notes=(*recording.notes, *notes)))
    require_same_ends(recording)
    return recording


def recorded_condition(
    recording: Recording,
    cell: Cell | None,
    plan: Plan,
    resources: Resources,
    out: StrPath | None = None,
    usual: Usual = TODAY,
) -> Condition:
    check("seed", plan.seed, Seed)
    assert recording.labels is not None
    if not len(recording._time):
        raise InputError("No trial has a spike, so there is nothing to learn from.")
    name, own_rule = named_or_own(plan.rule)
    epochs = _usual_epochs(plan.decoder, len(recording)) if plan.epochs is None else plan.epochs
    training = Training(
        rule=name, replicates=plan.folds + 1, epochs=epochs, test_trials=1, seed=plan.seed, method=plan.method
    )
    cell = _with_a_synapse_per_unit(detailed(cell or Cell(load_morphology())), len(recording.units))
    require_trainable(cell)
    rng, (classes, answers) = (
        np.random.default_rng(plan.seed),
        np.unique(recording.labels, return_inverse=True),
    )
    wiring = wire_units(len(recording.units), cell.synapses.excitatory, rng)
    groups = np.arange(len(recording)) if plan.ignore_overlap else overlap_groups(recording)
    require_enough_groups(recording, groups, plan.folds)
    fold = stratified_folds(answers, groups, plan.folds, rng)
    task = RecordedTask(
        recording, tuple(classes.tolist()), fold, wiring, cell.synapses.ids, groups, plan.ignore_order
    )
    require_more_than_drift(task)
    condition = Condition(cell, task, training, None, own_rule, plan.decoder)
    if plan.decoder == PER_CLASS:
        _require_room(len(classes), len(recording), len(cell.synapses))
        return as_begun(condition, out, usual)
    condition = as_begun(replace(condition, cell=_calibrated_to(task, cell, rng, resources)), out, usual)
    if has_open_scale(cell):  # the kernel is the cell's own, whatever the recording
        own = replace(condition, cell=with_scale(detailed(condition.cell), None))
        return replace(condition, kernel=with_kernel(own, resources, out).kernel)
    return with_kernel(condition, resources, out)


def _usual_epochs(decoder: str, trials: int) -> int:
    return (
        PER_CLASS_EPOCHS
        if decoder == PER_CLASS
        else int(np.clip(round(PRESENTATIONS / trials), *_SINGLE_EPOCHS))
    )


def _require_room(classes: int, trials: int, synapses: int) -> None:
    if (slopes := (classes + _WORKING_SLOPES) * trials * synapses) > MAX_SLOPES:
        raise InputError(
            f"{classes:,} classes, {trials:,} trials and {synapses:,} synapses need {4e-9 * slopes:.1f} GB for their "
            f"gradients, over the limit of {4e-9 * MAX_SLOPES:g}. Choose fewer classes, trials or units, or for two "
            "classes --decoder single."
        )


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
    if not has_open_scale(cell):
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
        scale = bisect_scale(is_too_strong, title, resources.progress)
    return with_scale(
        cell, require_within_range(scale, cell, "Use --decoder per-class, or give --weight-scale.")
    )
