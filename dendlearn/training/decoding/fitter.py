"""From a recording and a cell to something that can be trained: classes, folds and wiring."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from dendlearn.cell.cell import Cell, detailed
from dendlearn.inputs.recordings.design import stratified_folds
from dendlearn.inputs.recordings.lengths import in_common_window, require_same_ends
from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.overlap import overlap_groups
from dendlearn.inputs.recordings.recording import Recording, spikes_of
from dendlearn.inputs.tasks.recorded_task import RecordedTask, wire_units
from dendlearn.morphology.loading import load_morphology
from dendlearn.plasticity.kernels import calibration
from dendlearn.plasticity.rules.own import named_or_own
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.firing import require_trainable
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.simulation import record_somata
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError, warn
from dendlearn.training.decoding.options import DecoderOptions
from dendlearn.training.decoding.significance import SIGNIFICANCE
from dendlearn.training.execution import Job, Resources, complete
from dendlearn.training.options import SINGLE, Training
from dendlearn.training.preparing import Setup
from dendlearn.training.run import Run

PRESENTATIONS = 1500  # of trials to a single neuron, which sets its default number of epochs
_SINGLE_EPOCHS = (3, 60)
_CALIBRATION_TRIALS = 16
_MOST_REPEATS = 10  # times as many trials, from whole sample weights
_EVIDENT_DRIFT = 0.005  # the p of drift within the classes


@dataclass(frozen=True)
class Fitter(ABC):
    """Trains one kind of decoder."""

    decoder: ClassVar[str]
    options: DecoderOptions
    resources: Resources

    @abstractmethod
    def default_epochs(self, trials: int) -> int: ...

    @abstractmethod
    def complete(self, jobs: list[Job], importance: Floats | None = None) -> list[Run]:
        """Train and test. `importance` is the sample weight of each trial that `repeated` gave."""

    @abstractmethod
    def require_possible(self, task: RecordedTask) -> None: ...

    def repeated(self, importance: Floats) -> Integers:
        """The trials to train on, given their sample weights."""
        return np.flatnonzero(importance)

    def calibrated(self, task: RecordedTask, rng: np.random.Generator, cell: Cell) -> Cell:
        return cell

    def usable_trials(self, recording: Recording) -> Recording:
        """Those with a label that every fold can have a trial of, cut to the window that they share."""
        if not isinstance(recording, Recording) or recording.labels is None:
            raise InputError("Fitting needs labelled trials: give --labels, or for NWB --label-column.")
        counts, folds, notes = Counter(recording.labels.tolist()), self.options.folds, []
        if unlabelled := counts.pop("", 0):
            notes.append(f"{unlabelled} of {len(recording)} trials have no label, and are left out.")
        if len(counts) < 2:
            label = listed(counts or [""])
            raise InputError(f"Every trial has the label {label}: a single class. Fitting needs two.")
        rare = sorted((label for label in counts if counts[label] < folds), key=lambda one: -counts[one])
        if len(counts) - len(rare) < 2:
            raise InputError(
                f"Only {counts[rare[0]]} trials have the label {rare[0]!r}, too few for {folds} --folds. "
                f"The trials have {len(counts):,} labels: {listed(sorted(counts))}."
            )
        if rare:
            notes.append(
                f"{sum(counts[one] for one in rare)} trials are left out, because their labels have fewer trials than "
                f"the {folds} folds: {listed(rare)}. Check their spelling, or lower --folds."
            )
        for note in notes:
            warn(note)
        recording = recording[~np.isin(recording.labels, ["", *rare])] if notes else recording
        notes += ["As asked, trials were not checked for shared spikes."] * self.options.ignore_overlap
        recording = in_common_window(replace(recording, notes=(*recording.notes, *notes)))
        require_same_ends(recording)
        return recording

    def setup(self, recording: Recording, cell: Cell | None) -> Setup:
        """Of usable trials. It refuses those in which overlap or drift would pass for a code."""
        if not len(recording._time):
            raise InputError("No trial has a spike, so there is nothing to learn from.")
        options, (rule, own_rule) = self.options, named_or_own(self.options.rule)
        epochs = self.default_epochs(len(recording)) if options.epochs is None else options.epochs
        training = Training(rule=rule, epochs=epochs, seed=options.seed, method=options.method)
        training = replace(training, replicates=options.folds + 1, test_trials=1)
        cell = _with_a_synapse_per_unit(detailed(cell or Cell(load_morphology())), len(recording.units))
        require_trainable(cell)
        rng = np.random.default_rng(options.seed)
        classes, answers = np.unique(np.asarray(recording.labels), return_inverse=True)
        wiring = wire_units(len(recording.units), cell.synapses.excitatory, rng), cell.synapses.ids
        groups = np.arange(len(recording)) if options.ignore_overlap else overlap_groups(recording)
        _require_enough_groups(recording, groups, options.folds)
        fold = stratified_folds(answers, groups, options.folds, rng)
        task = RecordedTask(recording, tuple(classes.tolist()), fold, *wiring, groups, options.ignore_order)
        self.require_possible(task)
        _require_more_than_drift(task)
        calibrate = partial(self.calibrated, task, rng)
        return Setup(cell, task, training, own_rule=own_rule, decoder=self.decoder, calibration=calibrate)


class SingleNeuronFitter(Fitter):
    """One neuron learns by a plasticity rule, in the loop of `train`."""

    decoder = SINGLE

    def default_epochs(self, trials: int) -> int:
        return int(np.clip(round(PRESENTATIONS / trials), *_SINGLE_EPOCHS))

    def complete(self, jobs: list[Job], importance: Floats | None = None) -> list[Run]:
        return complete(jobs, self.resources)

    def repeated(self, importance: Floats) -> Integers:
        """Each as often as its weight says, to the nearest whole number."""
        if (importance % 1).any() or importance.mean() > _MOST_REPEATS:
            importance = importance / importance.mean()
        repeats = np.diff(np.cumsum(importance).round(), prepend=0).astype(int)
        return np.repeat(np.arange(len(importance)), repeats)

    def require_possible(self, task: RecordedTask) -> None:
        if len(labels := task.classes) > 2:
            raise InputError(
                f"The trials have {len(labels)} labels ({listed(labels)}), and a single neuron tells two apart. Check "
                "their spelling, choose two with --classes, or use the default rule and decoder."
            )

    def calibrated(self, task: RecordedTask, rng: np.random.Generator, cell: Cell) -> Cell:
        """So that a typical trial just reaches threshold. Labels play no part, so held-out trials may."""
        if not calibration.has_open_scale(cell):
            return cell
        spiking = [n for n in rng.permutation(len(task.labels)) if len(spikes_of(task.recording, n)[0])]
        inputs = [task.draw_rows(n, rng) for n in spiking[:_CALIBRATION_TRIALS]]
        with open_workers("numba", self.resources.workers) as pool:

            def is_too_strong(scale: float) -> bool:
                trials = [Trial(*spikes, scale * cell.synapses.weight, task.duration) for spikes in inputs]
                peaks = record_somata(cell, trials, pool, Settings(is_blocked=True)).max(axis=1)
                return bool(np.median(peaks) > cell.spiking.firing_peak)

            title = f"Calibrating the {cell.model} model's weights"
            scale = calibration.bisect_scale(is_too_strong, title, self.resources.progress)
        cure = "Use --decoder per-class, or give --weight-scale."
        return calibration.with_scale(cell, calibration.require_within_range(scale, cell, cure))


def _with_a_synapse_per_unit(cell: Cell, units: int) -> Cell:
    placement, excitatory = cell.placement, int(cell.synapses.excitatory.sum())
    if units <= excitatory:
        return cell
    if placement is None:
        raise InputError(f"The cell has {excitatory} excitatory synapses, too few for {units} units.")
    inhibitory = round((len(cell.synapses) - excitatory) * units / excitatory)
    more = replace(placement, excitatory=units, inhibitory=inhibitory, synapse_count=None)
    return Cell(cell.morphology, cell.model, synapses=more, biophysics=cell.biophysics)


def _require_enough_groups(recording: Recording, groups: Integers, folds: int) -> None:
    """Every fold needs trials of each class that share no spike with those of the other folds."""
    labels = np.asarray(recording.labels)
    fewest, label = min((len(set(groups[labels == one])), one) for one in set(labels.tolist()))
    if fewest >= folds:
        return
    cures = [f"Lower --folds to {fewest}."] * (fewest > 1)
    apart = 1000 * np.diff(np.sort(recording.onsets)).min()
    if apart >= 5:
        cures.append(f"A --window of at most {np.floor(apart + 1e-6):g} ms would keep the trials apart.")
    raise InputError(
        f"Trials that share spikes must be held out together, and the {(labels == label).sum():,} of the class "
        f"{label!r} then make {fewest} {'group' if fewest == 1 else 'groups'}, too few for {folds} folds. "
        f"{' '.join(cures) or 'Choose trials that share none with --trials.'} If the trials are independent all the "
        "same, as the repeats of a simulation may be, add --ignore-overlap."
    )


def _require_more_than_drift(task: RecordedTask) -> None:
    drift = task.drift
    if drift and drift.counts_drift < _EVIDENT_DRIFT and drift.classes_stand_out >= SIGNIFICANCE:
        raise InputError(
            f"The classes come in {task.observations.blocks} blocks, and the spike counts drift within them "
            f"(p = {drift.counts_drift:.1g}) by enough to explain how the classes differ. A decoder would tell early "
            "trials from late ones. Use trials in which the classes alternate, or leave out the units that drift "
            "with --units. If the trials were not recorded in this order, add --ignore-order."
        )
