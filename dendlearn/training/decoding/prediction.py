"""Labelling new trials with a fitted decoder."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dendlearn.cell.cell import detailed
from dendlearn.inputs.recordings.names import listed
from dendlearn.inputs.recordings.recording import TAIL, Recording, renumbered, spikes_of, time_span
from dendlearn.inputs.tasks.recorded_task import RecordedTask, as_recorded
from dendlearn.plasticity.rules.gradient import MARGIN
from dendlearn.simulators.backends import open_simulator, open_workers
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import InputError, warn
from dendlearn.support.workers import Workers, ordered_map
from dendlearn.training.decoding.class_neurons import probabilities_of
from dendlearn.training.decoding.new_trials import allowed, as_fitted, require_alike, units_error
from dendlearn.training.decoding.per_class import answers
from dendlearn.training.decoding.responses import WiredCell
from dendlearn.training.run import Run

_BATCH = 32  # trials
_SMALLEST_MARGIN = 1e-6  # mV


@dataclass(frozen=True, eq=False)
class Prediction:
    """The classes that `predict` found for new trials, with the evidence for them. Arrays have a row for each trial.

    With a neuron per class, the spike and the peak are those of the neuron that won.

    Attributes:
        labels: The decoded class.
        first_spike: The time of the first somatic spike in ms, or NaN if there was none.
        peak: The highest somatic voltage in mV, with spiking blocked.
        classes: The possible labels, in the order of the columns of `probabilities`.
        probabilities: Each class's probability, as `[trial, class]`. Those of a single neuron are not calibrated, and
            only rank the trials by their peaks.
        spike_labels: The class as read from real somatic spikes, and not from the voltage with spiking blocked. For a
            single neuron it is the same as `labels`.

    Example:
        >>> recording = dl.read_recording([{"a": [10, 20]}, {"b": [10, 20]}] * 8, ["left", "right"] * 8)
        >>> run = dl.fit(recording, dl.Cell(cell.morphology, "point"), folds=2, epochs=1)
        >>> found = dl.predict(run, recording[:2])
        >>> found.labels.tolist(), found.probabilities.argmax(axis=1).tolist()
        (['left', 'right'], [0, 1])
    """

    labels: NDArray[np.str_]
    first_spike: Floats
    peak: Floats
    classes: NDArray[np.str_] | None = None
    probabilities: Floats | None = None
    spike_labels: NDArray[np.str_] | None = None


@validated
def predict(
    run: Run, recording: Recording, *, allow: str | Collection[str] = (), workers: int | None = None
) -> Prediction:
    """Decode the class of new trials, with the neurons that `fit` trained on all the trials that it was given.

    Units are matched by name, and the trials are cut to the window that was fitted. Trials are refused if they
    count from another event, are shorter, lack some of the units, or have far more or fewer spikes.

    Args:
        run: A fit, from `fit` or `load_run`.
        recording: The new trials, from `read_recording`. They need no labels.
        allow: The differences to accept all the same, among "alignment", "window", "units" and "rates".
        workers: How many cores to use. The default is all of them.

    Returns:
        Each trial's class, with its probability and the neuron's response.

    Example:
        >>> recording = dl.read_recording([{"a": [10, 20]}, {"b": [10, 20]}] * 8, ["left", "right"] * 8)
        >>> run = dl.fit(recording, dl.Cell(cell.morphology, "point"), folds=2, epochs=1)
        >>> dl.predict(run, dl.read_recording([{"b": [12, 21]}])).labels.tolist()
        ['right']
    """
    fitted = as_recorded(run.task).recording
    if not isinstance(recording, Recording):
        raise InputError(f"predict needs a Recording, from read_recording, not {recording!r:.60}.")
    cut = as_fitted(fitted, recording)
    require_alike(fitted, recording, cut, allowed(allow))
    return decode(run, cut, workers)[0]


def require_dispensable(run: Run, missing: Booleans, workers: int | None) -> None:
    """For the classifier, whose splits may part a unit from all its spikes. The fitted trials show what that does."""
    fitted = as_recorded(run.task).recording
    without = renumbered(fitted, fitted.units, np.where(missing, -1, np.arange(len(missing))))
    if (decode(run, fitted, workers)[0].labels != decode(run, without, workers)[0].labels).any():
        raise units_error(fitted, missing)
    warn(
        f"The units {listed(fitted.units[missing])} are missing, but no fitted trial's answer depends on them."
    )


def decode(run: Run, recording: Recording, workers: int | None) -> tuple[Prediction, Floats]:
    """Of trials from `as_fitted`.

    Also the scores as `[trial, class]`: log odds, or a single neuron's mV past its threshold for the second.
    """
    task = as_recorded(run.task)
    classes = np.array(task.classes)
    with open_workers("numba", workers) as pool:
        if not run._per_class:
            return _by_single_neuron(run, task, recording, pool)
        neurons = run._per_class.replicates[-1]
        found = answers(WiredCell(detailed(run.cell), task.wiring), neurons, recording, pool)
    best = np.arange(len(recording)), found.log_odds.argmax(axis=1)
    more = classes, probabilities_of(found.log_odds), classes[found.by_spikes]
    return Prediction(classes[best[1]], found.first_spike[best], found.peak[best], *more), found.log_odds


def _by_single_neuron(
    run: Run, task: RecordedTask, recording: Recording, pool: Workers
) -> tuple[Prediction, Floats]:
    cell, start = detailed(run.cell), time_span(task.recording)[0]

    def answer(number: int) -> tuple[Trial, float]:
        """Each trial's window depends on that trial alone, and holds the fitted one."""
        synapse, time = task.deliver(*spikes_of(recording, number))
        early = np.floor(time.min(initial=0.0))
        duration = max(task.duration, time.max(initial=0.0) + TAIL) - early
        return Trial(synapse, time - early, run.weights[-1], duration), start + early

    def run_batch(first: int) -> Floats:
        trials, offsets = zip(*map(answer, range(first, min(first + _BATCH, len(recording)))), strict=True)
        simulator = open_simulator(cell)
        somata = simulator.record(trials, np.zeros(1, int), block_spikes=True)[:, 0]
        return np.column_stack((simulator.first_spikes(trials, 0.0) + offsets, somata.max(axis=1)))

    first_spike, peak = np.concatenate(list(ordered_map(run_batch, range(0, len(recording), _BATCH), pool))).T
    sign, labels = np.where(np.isnan(first_spike), -1.0, 1.0), np.where(np.isnan(first_spike), *task.classes)
    margin = sign * np.maximum(sign * (peak - cell.spiking.firing_peak), _SMALLEST_MARGIN)
    scores = np.column_stack((0 * margin, margin))
    more = np.array(task.classes), probabilities_of(scores / MARGIN), labels
    return Prediction(labels, first_spike, peak, *more), scores
