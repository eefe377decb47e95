"""The two trained decoders of a recording: a single neuron, and a neuron for each class."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np
from scipy.special import softmax

from dendlearn.cell.cell import detailed
from dendlearn.inputs.recordings.recording import TAIL, Names, Recording, spikes_of
from dendlearn.inputs.tasks.recorded_task import as_recorded
from dendlearn.plasticity.rules.gradient import MARGIN
from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.reuse import worker_simulator
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import require_choice
from dendlearn.training.decoding.class_neurons import CLASS_ARRAYS, ClassNeurons, WiredCell, measure_all
from dendlearn.training.run import Columns, Neurons, Presentation, Run

_SMALLEST_MARGIN = 1e-6  # mV
_MOST_DRAWN = 12  # neurons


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

    labels: Names
    first_spike: Floats
    peak: Floats
    classes: Names
    probabilities: Floats
    spike_labels: Names


class Decoder(Neurons, ABC):
    """The neurons of a run on a recording."""

    pattern_noun = "trial"
    noun: ClassVar[str]
    score_names: ClassVar[dict[str, str]]  # in a table of accuracies, with {} for the cell's model
    stored: ClassVar[tuple[str, ...]] = ()  # the names of the run's `_arrays`
    explanation: str  # of how it answers, for a page
    summary: list[str]  # the same, for the printed report

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.cell, self.task = detailed(run.cell), as_recorded(run.task)
        self.classes = np.array(self.task.classes)

    @abstractmethod
    def decode(self, recording: Recording, workers: int | None) -> tuple[Prediction, Floats]:
        """By the last replicate, of trials with the fitted units and times. Also the evidence as `[trial, class]`."""

    @abstractmethod
    def held_out(self) -> tuple[Names, Names, Floats | None]:
        """Each trial's label, its label by real spikes and its probabilities, from the replicate that held it out."""

    @abstractmethod
    def training_accuracy(self) -> Floats:
        """By replicate."""

    def tables(self) -> dict[str, Columns]:
        """By file name, those that only this decoder stores."""
        return {}

    def targets(self) -> Integers:
        return np.broadcast_to(self.task.answers, self.run.labels.shape)

    def presentation(self, replicate: int, pattern: int) -> Presentation:
        task, testers = self.task, np.flatnonzero(np.isfinite(self.run.pattern_accuracy[:, pattern]))
        remark = "This trial was held out."
        if replicate not in testers:
            others = "".join(f" Replicate {number} held it out." for number in testers)
            remark = f"This replicate learned from this trial.{others}"
        name = f"{task.recording.trials[pattern]}: {task.classes[task.answers[pattern]]}"
        return Presentation(name, remark, task.start, task.stimulus, bool(task.labels[pattern]))


class SingleNeuron(Decoder):
    """It spikes for the second of two classes. Its evidence is the mV by which its peak passes the firing peak."""

    noun, score_names = "neuron", {"neurons": "{} neuron"}

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        plus = self.task.classes[-1]
        self.explanation = f"It was taught to spike for the class “{plus}”, and to stay silent for the other."
        self.summary = [f"Decoder: a single neuron, taught to spike for {plus!r}."]

    def decode(self, recording: Recording, workers: int | None) -> tuple[Prediction, Floats]:
        with open_workers("numba", workers) as pool:
            first_spike, peak = measure_all(self._respond, recording, pool)[0].T
        sign = np.where(np.isnan(first_spike), -1.0, 1.0)
        margin = sign * np.maximum(sign * (peak - self.cell.spiking.firing_peak), _SMALLEST_MARGIN)
        scores, labels = np.column_stack((0 * margin, margin)), np.where(sign < 0, *self.task.classes)
        probabilities = softmax(scores / MARGIN, axis=1)
        return Prediction(labels, first_spike, peak, self.classes, probabilities, labels), scores

    def _respond(self, batch: Recording) -> Floats:
        """The first spike and the peak. Each trial's window depends on that trial alone, and holds the fitted one."""
        task, weights, trials, starts = self.task, self.run.weights[-1], [], []
        for number in range(len(batch)):
            synapse, time = task.deliver(*spikes_of(batch, number))
            early = np.floor(time.min(initial=0.0))
            duration = max(task.duration, time.max(initial=0.0) + TAIL) - early
            trials.append(
                Trial(synapse, time - early, weights, duration, passive=self.cell.model == "passive")
            )
            starts.append(task.start + early)
        with worker_simulator(self.cell, "numba", REFERENCE) as simulator:
            somata = simulator.blocked.traces(trials).soma
            return np.column_stack((simulator.first_spikes(trials, 0.0) + starts, somata.max(axis=1)))

    def held_out(self) -> tuple[Names, Names, None]:
        is_right = self.run.pattern_accuracy[self.task.fold, np.arange(len(self.task.fold))] == 1
        labels = self.classes[(is_right == self.task.labels).astype(int)]
        return labels, labels, None

    def training_accuracy(self) -> Floats:
        errors = zip(self.run.errors, self.run.epochs, strict=True)
        return np.array([1 - own[epochs - 1] if epochs else 0.5 for own, epochs in errors])


class NeuronPerClass(Decoder):
    """The class whose neuron has the highest score wins. Its evidence is log odds."""

    readout, noun = Readout(), "neurons"
    score_names: ClassVar = {
        "neurons": "{} neurons, by voltage with spiking blocked",
        "real_spikes": "the same, by their real spikes",
    }
    stored = (*CLASS_ARRAYS, "held_out_log_odds", "held_out_by_spikes")
    explanation = (
        "One copy of it was trained for each class, and a trial is given to the class whose copy has the highest "
        "score, which is read from its somatic voltage with spiking blocked."
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.weights, self.names = run._arrays["class_weights"], list(self.task.classes[:_MOST_DRAWN])
        self.title, self.wired = "a neuron per class", WiredCell(self.cell, self.task.wiring)
        self.summary = [
            "Decoder: a neuron for each class, scored by its somatic voltage with spiking blocked.",
            f"On all trials, the score is: {self._replicate(-1).read_out}.",
        ]

    def _replicate(self, number: int) -> ClassNeurons:
        return ClassNeurons.restore(self.run._arrays, number)

    def decode(self, recording: Recording, workers: int | None) -> tuple[Prediction, Floats]:
        with open_workers("numba", workers) as pool:
            log_odds, by_spikes, first_spike, peak = self._replicate(-1).decode(self.wired, recording, pool)
        classes, best = self.classes, (np.arange(len(recording)), log_odds.argmax(axis=1))
        winner = classes[best[1]], first_spike[best], peak[best]
        return Prediction(*winner, classes, softmax(log_odds, axis=1), classes[by_spikes]), log_odds

    def held_out(self) -> tuple[Names, Names, Floats]:
        log_odds, by_spikes = self.run._arrays["held_out_log_odds"], self.run._arrays["held_out_by_spikes"]
        return self.classes[log_odds.argmax(axis=1)], self.classes[by_spikes], softmax(log_odds, axis=1)

    def training_accuracy(self) -> Floats:
        return self.run._arrays["class_training_accuracy"]

    def tables(self) -> dict[str, Columns]:
        names = (f"class_{label}_nS" for label in self.classes)
        columns = dict(zip(names, self.weights[-1], strict=True))
        return {"class_weights.csv": {"synapse": self.task.ids} | columns}

    def answer(self, replicate: int, trains: Sequence[Floats]) -> int:
        neurons = self._replicate(replicate)
        return int(neurons.by_spikes(np.array([[neurons.read_out.count(train) for train in trains]]))[0])

    def trials(self, replicate: int, pattern: int, weights: Floats, count: int | None = None) -> list[Trial]:
        return self.wired.trials(self.task.recording[[pattern]], weights, self._replicate(replicate).read_out)

    def presentation(self, replicate: int, pattern: int) -> Presentation:
        name, remark, *_ = super().presentation(replicate, pattern)
        scoring = self._replicate(replicate).read_out
        if self.task.fold[pattern] == replicate:
            remark = (
                f"This trial was held out, and decoded as “{self.held_out()[0][pattern]}” by comparing all the "
                "neurons' voltages with spiking blocked."
            )
        return Presentation(name, remark, scoring.start, (0.0, scoring.duration), None)

    def select(self, label: str | None) -> tuple[int, int, tuple[str, str]]:
        label = self.task.classes[-1] if label is None else str(label)
        require_choice("label", label, self.task.classes)
        number = self.task.classes.index(label)
        return number, number, (f"of this neuron's class, {label!r}", "of another class")

    def curves(self) -> tuple[Floats, int]:
        """Before the first step, which does most, all neurons are alike and guess. After the last, its error stands."""
        guessing = 1 - np.bincount(self.task.answers).max() / len(self.task.answers)
        errors = np.column_stack((np.full(len(self.run.errors), guessing), self.run.errors))
        latest = np.minimum(np.arange(errors.shape[1]), self.run.epochs[:, None])
        return np.take_along_axis(errors, latest, axis=1), 0


def decoder_of(run: Run) -> Decoder:
    """Refuses a run on anything but a recording."""
    as_recorded(run.task)
    return cast(Decoder, run._neurons)
