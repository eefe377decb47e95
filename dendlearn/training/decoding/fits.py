"""The result of `fit`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.recordings.recording import window_of
from dendlearn.inputs.tasks.recorded_task import is_recorded
from dendlearn.plots.tables import Table
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays
from dendlearn.training.cell_kinds import kind_of
from dendlearn.training.decoding.decoders import Decoder, NeuronPerClass, SingleNeuron, decoder_of
from dendlearn.training.decoding.result import Decoding
from dendlearn.training.decoding.significance import SIGNIFICANCE, p_in_words
from dendlearn.training.options import PER_CLASS, SINGLE
from dendlearn.training.run import Columns, Run
from dendlearn.training.wording import cell_in_words, counted

_DECODERS: dict[str, type[Decoder]] = {SINGLE: SingleNeuron, PER_CLASS: NeuronPerClass}


@validated
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Run):
    """Neurons that were trained and cross-validated on a recording, from `fit` or `load_run`.

    It is a `Run` whose patterns are the recording's trials. Replicate n was tested on fold n, so `accuracy` has a value
    for each fold. A last replicate learned from all trials, and `predict` uses it. `decoding` has the whole report.

    Attributes:
        cell: The neuron, with at least one excitatory synapse for each recorded unit.
        task: The fitted `recording`, its `classes`, and each trial's `fold`.
        kernel: The kernel that a single neuron's rule used, if any.
        settings: Everything that decided the result, as plain data.
        versions: Those of the software that computed it.
        weights: The learned weights in nS, as `[replicate, synapse]`. With a neuron per class they are the last
            class's, and `decoding.weights` has them all.
        initial_weights: The same before training.
        errors: The share of training trials that was wrong in each epoch, and NaN once training has stopped.
        pattern_accuracy: As `[replicate, trial]`, 1 or 0 for a held-out trial that was right or wrong, and else NaN.
        baselines: Other models' accuracies in each fold: "point" for neurons with all synapses on the soma, and
            "spike_counts" and "binned_counts" for logistic regressions.

    Example:
        >>> recording = dl.read_recording([{"a": [10, 20]}, {"b": [10, 20]}] * 8, ["left", "right"] * 8)
        >>> fitted = dl.fit(recording, dl.Cell(cell.morphology, "point"), folds=2, epochs=1)
        >>> fitted.accuracy.tolist(), fitted.decoding.weights.shape  # [replicate, class, synapse]
        ([1.0, 1.0], (3, 2, 1000))
    """

    @cached_property
    def decoding(self) -> Decoding:
        """The report on the held-out trials."""
        return Decoding._of(decoder_of(self))

    def _paragraphs(self) -> list[str]:
        report, recording, by_spikes = self.decoding, self.task.recording, ""
        if spikes := report._scores.get("real_spikes"):
            by_spikes = f" by voltage, and {spikes.accuracy:.1%} by real spikes"
        what = (
            f"{cell_in_words(kind_of(self.cell))} Its input is the recorded spikes of "
            f"{counted(len(recording.units), 'unit')}, in {len(recording):,} trials of {len(report.classes):,} classes."
            f" {report._decoder.explanation} The trials were split into {self.task.fold.max() + 1} folds. Each "
            "replicate was tested on one fold after learning from the others, and a last one learned from all trials."
        )
        how_well = (
            f"It decodes {report.accuracy:.1%} of the held-out trials correctly{by_spikes}. With all classes counted "
            f"equally, its accuracy is {report.balanced_accuracy:.1%}, where guessing gives {report.chance:.1%} "
            f"({p_in_words(report.p_value)})."
        )
        return [what, " ".join([how_well, *report.doubts, *report._verdicts()]), *report.notes]

    def _comparison(self) -> tuple[str, dict[str, Floats], Any]:
        from dendlearn.plots.learning import Confusion

        report, (names, counts) = self.decoding, self.decoding._shown
        others = {key: one.by_fold for key, one in report._scores.items() if key != "neurons"}
        means = [one.accuracy for one in report._scores.values()]
        doubt = f"\n{report.doubts[0]}" if report.p_value >= SIGNIFICANCE else ""
        return doubt, others, Confusion(counts, names, means)

    def _shown_tables(self) -> list[Table]:
        return [self.decoding._accuracies(), self.decoding._matrix()]

    def _tables(self) -> dict[str, Callable[[Any], Columns]]:
        return super()._tables() | {"trials": _trials, "confusion": _confusion, "decoders": _decoders}

    def _csv_tables(self) -> dict[str, Columns]:
        tables = {"held_out.csv": _trials, "confusion.csv": _confusion, "decoders.csv": _decoders}
        return {name: table(self) for name, table in tables.items()} | self.decoding._decoder.tables()

    def _json(self) -> dict[str, Any]:
        report, recording = self.decoding, self.task.recording
        summary = {
            "trials": len(recording),
            "units": len(recording.units),
            "window_ms": window_of(recording),
            "classes": report.classes.tolist(),
            "class_counts": report.confusion.sum(axis=1).tolist(),
            "accuracy": report.accuracy,
            "balanced_accuracy": report.balanced_accuracy,
            "chance": report.chance,
            "p_value": report.p_value,
            "spike_accuracy": report.spike_accuracy.tolist(),
            "training_accuracy": report.training_accuracy,
            "confusion": report.confusion.tolist(),
            "warnings": report.doubts,
            "notes": report.notes,
            "verdicts": list(report._verdicts()),
        }
        return {"decoding": summary}


def _trials(fit: Fit) -> Columns:
    """A row for each held-out answer."""
    report, recording = fit.decoding, fit.task.recording
    columns = {"trial": recording.trials, "label": recording.labels, "fold": fit.task.fold}
    columns |= {"predicted": report.predictions, "predicted_by_spikes": report.spike_predictions}
    if report.probabilities is not None:
        columns["probability"] = report.probabilities.max(axis=1).round(4)
    return columns


def _confusion(fit: Fit) -> Columns:
    """A row for each true class."""
    names, counts = fit.decoding._shown
    decoded = {f"decoded_as_{name}": column for name, column in zip(names, counts.T, strict=True)}
    return {"label": np.array(names)} | decoded


def _decoders(fit: Fit) -> Columns:
    """A row for the neurons, for their spikes and for each baseline."""
    scores, names = fit.decoding._scores, ("accuracy", "sd", "neurons_lead", "lead_error", "lead_p")
    rows = [(one.accuracy, one.sd, *(one.lead or [np.nan] * 3)) for one in scores.values()]
    return {"decoder": np.array(list(scores))} | dict(zip(names, np.array(rows).T, strict=True))


def as_fit(run: Run, baselines: Mapping[str, ArrayLike], arrays: Arrays) -> Any:
    """Give a run on a recording its decoder, which takes what it needs from `arrays`. Any other run is unchanged.

    It becomes a `Fit` if it has a replicate for each fold and one more. A classifier's run has no folds.
    """
    if not is_recorded(run.task):
        return run
    decoder = _DECODERS[run.settings.get("decoder", SINGLE)]
    values = {one.name: getattr(run, one.name) for one in fields(run)}
    values |= {"_neurons_type": decoder, "_arrays": {name: arrays[name] for name in decoder.stored}}
    values["baselines"] = {name: np.array(folds) for name, folds in baselines.items()}
    is_cross_validated = run.task.fold.min() >= 0 and len(run.weights) == run.task.fold.max() + 2
    return (Fit if is_cross_validated else Run)(**values)
