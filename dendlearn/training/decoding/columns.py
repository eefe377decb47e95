"""A fit's held-out results, as the columns of its tables and as JSON."""

from typing import Any

import numpy as np

from dendlearn.inputs.recordings.recording import window_of
from dendlearn.training.decoding.result import Decoding


def trial_columns(report: Decoding) -> dict[str, Any]:
    """A row for each held-out answer."""
    task = report._task
    columns = {"trial": task.recording.trials, "label": task.recording.labels, "fold": task.fold}
    columns |= {"predicted": report.predictions, "predicted_by_spikes": report.spike_predictions}
    return columns | (
        {} if report.probabilities is None else {"probability": report.probabilities.max(axis=1).round(4)}
    )


def confusion_columns(report: Decoding) -> dict[str, Any]:
    """A row for each true class."""
    order = report._order
    decoded = {f"decoded_as_{report.classes[one]}": report.confusion[order, one] for one in order}
    return {"label": report.classes[order]} | decoded


def decoder_columns(report: Decoding) -> dict[str, Any]:
    """A row for the neurons, for their spikes and for each baseline."""
    rows = [(one.accuracy, one.sd, *(one.lead or [np.nan] * 3)) for one in report._scores.values()]
    names = "accuracy", "sd", "neurons_lead", "lead_error", "lead_p"
    return {"decoder": np.array(list(report._scores))} | dict(zip(names, np.array(rows).T, strict=True))


def as_json(report: Decoding) -> dict[str, Any]:
    recording = report._task.recording
    return {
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
        "verdicts": list(report._comparisons()),
    }
