"""Logistic regressions on spike counts, each in the form that does best on a fold's own training trials."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dendlearn.inputs.recordings.design import stratified_folds
from dendlearn.inputs.recordings.recording import spike_counts
from dendlearn.inputs.tasks.recorded_task import RecordedTask
from dendlearn.support.arrays import Booleans, Floats, Integers

BINS = (3, 5, 10)  # per trial
_STRENGTHS = (1e-3, 1e-2, 1e-1, 1.0, 10.0)  # scikit-learn's C
_INNER_FOLDS = 4
_MOST_COUNTS = 50_000_000  # beyond which finer bins are not tried


def count_baselines(task: RecordedTask) -> dict[str, Floats]:
    """Their accuracies by fold."""
    from sklearn import config_context

    recording = task.recording
    affordable = [bins for bins in BINS if bins * len(recording) * len(recording.units) <= _MOST_COUNTS]
    choices = {"spike_counts": [1], "binned_counts": affordable or BINS[:1]}
    found = {}
    unchecked = config_context(assume_finite=True, skip_parameter_validation=True)  # for many small fits
    with warnings.catch_warnings(), threadpool_limits(1), unchecked:
        warnings.filterwarnings("ignore", "The number of unique classes")  # they are classes, however many
        for name, options in choices.items():
            counts = [spike_counts(recording, bins=bins) for bins in options]
            folds = range(task.fold.max() + 1)
            found[name] = np.array([_accuracy(counts, task, task.fold == fold) for fold in folds])
    return found


def _accuracy(counts: Sequence[Floats], task: RecordedTask, held_out: Booleans) -> float:
    answers, groups = task.answers, task.groups[~held_out]
    taught = answers[~held_out]
    folds = min(_INNER_FOLDS, *(len(set(groups[taught == one])) for one in np.unique(taught)))
    forms = list(product(counts, (1.0, 0.5)))  # a square root evens out the variance of counts
    best, strength = forms[0], 1.0
    if folds > 1:
        inner = stratified_folds(taught, groups, folds, np.random.default_rng(0))
        features = (table[~held_out] ** power for table, power in forms)
        score = [sum(_scores(one, taught, inner == n, _STRENGTHS) for n in range(folds)) for one in features]
        form, at = np.unravel_index(np.argmax(score), np.shape(score))
        best, strength = forms[form], _STRENGTHS[at]
    score = _scores(best[0] ** best[1], answers, held_out, [strength])[0]
    return float(np.floor(score) / held_out.sum())


def _scores(features: Floats, answers: Integers, held_out: Booleans, strengths: Sequence[float]) -> Any:
    """By strength: the number of right answers, plus a little for their probability, which breaks ties."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    scaler, truth = StandardScaler().fit(features[~held_out]), answers[held_out]
    taught, tested = scaler.transform(features[~held_out]), scaler.transform(features[held_out])
    model, scores = LogisticRegression(max_iter=10_000, warm_start=True), []
    for strength in strengths:
        probability = model.set_params(C=strength).fit(taught, answers[~held_out]).predict_proba(tested)
        right = (probability.argmax(axis=1) == truth).sum()
        scores.append(right + 0.01 * probability[range(len(truth)), truth].mean())
    return np.array(scores)
