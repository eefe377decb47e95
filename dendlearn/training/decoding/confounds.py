"""Refusing recordings in which overlap or drift would pass for a code."""

import numpy as np

from dendlearn.inputs.recordings.overlap import overlaps_shifted
from dendlearn.inputs.recordings.recording import Recording
from dendlearn.inputs.tasks.recorded_task import RecordedTask
from dendlearn.support.arrays import Integers
from dendlearn.support.errors import InputError
from dendlearn.training.decoding.significance import SIGNIFICANCE

_EVIDENT = 0.005  # the p of drift within the classes


def require_enough_groups(recording: Recording, groups: Integers, folds: int) -> None:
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


def require_unseen_spikes(new: Recording, fitted: Recording) -> None:
    """For the classifier, whose trials are split by its caller."""
    if count := overlaps_shifted(new, fitted).sum():
        raise InputError(
            f"{count:,} of these {len(new):,} trials share spikes with trials that were fitted, so they would be "
            "recognised whatever their class. Keep such trials together, with cv=StratifiedGroupKFold() and "
            "groups=classifier.groups(X). If you are not measuring accuracy, set ignore_overlap=True."
        )


def require_more_than_drift(task: RecordedTask) -> None:
    drift = task.drift
    if drift and drift.counts_drift < _EVIDENT and drift.classes_stand_out >= SIGNIFICANCE:
        raise InputError(
            f"The classes come in {task.observations.blocks} blocks, and the spike counts drift within them "
            f"(p = {drift.counts_drift:.1g}) by enough to explain how the classes differ. A decoder would tell early "
            "trials from late ones. Use trials in which the classes alternate, or leave out the units that drift "
            "with --units. If the trials were not recorded in this order, add --ignore-order."
        )
