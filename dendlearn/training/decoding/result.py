"""How well a fit decoded its held-out trials, in numbers and in words."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.recordings.names import in_reading_order
from dendlearn.inputs.recordings.recording import Names, window_of
from dendlearn.inputs.tasks.recorded_task import RecordedTask
from dendlearn.plots.tables import Table
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.decoding.class_neurons import PerClassFit, probabilities_of
from dendlearn.training.decoding.significance import SIGNIFICANCE, Lead, lead_over, p_in_words, shuffle_p

FAR_BELOW = 0.2  # the gap between two accuracies that is worth a word
BASELINE_NAMES = {
    "spike_counts": "logistic regression on spike counts",
    "binned_counts": "logistic regression on binned counts",
}
_CLEAR_LEAD = 0.05  # a p
_WIDTH = 100  # characters
_MOST_PRINTED = 40  # classes in a confusion matrix


class Score(NamedTuple):
    """Of one decoder, on all held-out trials."""

    name: str
    accuracy: float
    sd: float  # over the folds
    lead: Lead | None  # of the neurons over this baseline


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    """How well a `fit` decoded its held-out trials. It is the fit's `run.decoding`, and prints as a report in words.

    Every answer is from the replicate that did not train on that trial. Accuracies are fractions.

    Attributes:
        classes: The labels in sorted order, which is that of every axis of classes.
        predictions: Each trial's label, as decoded.
        spike_predictions: Each trial's label as read from real somatic spikes, and not from the voltage with spiking
            blocked. For a single neuron it is the same as `predictions`.
        probabilities: Each class's probability, as `[trial, class]`. It is None for a single neuron.
        weights: The learned weights, in nS as `[replicate, neuron, synapse]`. There is a replicate for each fold, and
            a last one that learned from all trials.
        training_accuracy: The mean accuracy of the folds' replicates on their own training trials.

    Example:
        >>> recording = dl.read_recording([{"a": [10, 20]}, {"b": [10, 20]}] * 8, ["left", "right"] * 8)
        >>> report = dl.fit(recording, dl.Cell(cell.morphology, "point"), folds=2, epochs=1).decoding
        >>> report.confusion.tolist(), report.accuracy, report.chance, report.doubts
        ([[8, 0], [0, 8]], 1.0, 0.5, [])
    """

    classes: Names
    predictions: Names
    spike_predictions: Names
    probabilities: Floats | None
    weights: Floats
    training_accuracy: float
    _task: RecordedTask = field(kw_only=True)
    _model: str = field(kw_only=True)
    _read_out: str | None = field(kw_only=True)
    _baselines: Mapping[str, Floats] = field(kw_only=True)

    @cached_property
    def confusion(self) -> Integers:
        """The confusion matrix, which counts the trials as `[true class, decoded class]`."""
        count, found = len(self.classes), self.classes.searchsorted(self.predictions)
        return np.bincount(self._task.answers * count + found, minlength=count**2).reshape(count, count)

    @property
    def accuracy(self) -> float:
        """The share of all trials that was decoded correctly, which is the share on the matrix's diagonal."""
        return float(self.confusion.trace() / self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float:
        """The mean over classes of the share of their trials that was decoded correctly."""
        return float(np.mean(self.confusion.diagonal() / self.confusion.sum(axis=1)))

    @property
    def chance(self) -> float:
        """The balanced accuracy that guessing gives, which is 1 ÷ the number of classes."""
        return 1 / len(self.classes)

    @property
    def spike_accuracy(self) -> Floats:
        """The accuracy of `spike_predictions` in each fold."""
        return self._by_fold(self.spike_predictions)

    @property
    def p_value(self) -> float:
        """The chance of so good a result if the classes mean nothing. It allows for overlap and for slow drift."""
        if self._leaks:
            return 1.0
        return max(self._shuffle_p, self._task.drift.classes_stand_out if self._task.drift else 0.0)

    @property
    def doubts(self) -> list[str]:
        """Each reason not to trust the result, as a sentence. `fit` gives them as warnings."""
        doubts = []
        if self._leaks:
            doubts.append(
                "Trials that share spikes were both trained and tested on, so these accuracies prove nothing. Fit the "
                "recording again in a new folder."
            )
        elif self._shuffle_p >= SIGNIFICANCE:
            doubts.append(
                f"Nothing was learned that can be told from chance: the balanced accuracy is "
                f"{self.balanced_accuracy:.1%}, and chance is {self.chance:.1%} ({p_in_words(self.p_value)})."
            )
        elif self.p_value >= SIGNIFICANCE:
            doubts.append(
                f"Nothing was learned that can be told from slow drift between the blocks ({p_in_words(self.p_value)})."
                f" If the trials were not recorded in this order, --ignore-order gives {p_in_words(self._shuffle_p)}."
            )
        if self.accuracy < self.training_accuracy - FAR_BELOW:
            doubts.append(
                f"The held-out accuracy, {self.accuracy:.1%}, is far below the {self.training_accuracy:.1%} on the "
                "training trials, which were largely learned by heart. Only the first says how new trials will do."
            )
        return doubts

    @property
    def notes(self) -> list[str]:
        """What was left out, cut or allowed for, in sentences. They are stored and shown with the result."""
        task = self._task
        notes, sizes = list(task.recording.notes), np.bincount(task.groups)
        if sizes.max() > 1 and not self._leaks:
            notes.append(
                f"{sizes[sizes > 1].sum():,} trials share spikes with others, which leaves {len(sizes):,} independent "
                "groups. Each group was held out whole, and p counts groups."
            )
        if task.observations.are_in_blocks:
            allowance = "p allows for slow drift, but a sudden change between blocks would pass for a code"
            allowance = "As asked, p makes no allowance for drift" if task.ignore_order else allowance
            notes.append(f"The classes come in {task.observations.blocks:,} blocks. {allowance}.")
        return notes

    def __repr__(self) -> str:
        return f"Decoding({len(self.classes)} classes, balanced accuracy {self.balanced_accuracy:.1%})"

    def __str__(self) -> str:
        matrix = self._matrix()
        if max(map(len, matrix.lines())) > _WIDTH:
            matrix = _with_numbered_columns(matrix)
        parts = [
            [*self._what_was_read(), *_wrapped(self.notes)],
            [*self._accuracies().lines(), *self._overall()],
            matrix.lines()
            if len(self.classes) <= _MOST_PRINTED
            else ["The confusion matrix is in confusion.csv."],
            _wrapped([*self.doubts, *self._comparisons()]),
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    @cached_property
    def _shuffle_p(self) -> float:
        return shuffle_p(self._task.observations, self.classes.searchsorted(self.predictions))

    @cached_property
    def _leaks(self) -> bool:
        """Only in a fit that an earlier release stored."""
        groups = self._task.groups.tolist()
        return len(set(zip(groups, self._task.fold.tolist(), strict=True))) > len(set(groups))

    @cached_property
    def _order(self) -> Integers:
        """In which the classes are shown."""
        return self.classes.searchsorted(in_reading_order(self.classes.tolist()))

    @cached_property
    def _scores(self) -> dict[str, Score]:
        """Of the neurons, of their spikes if those answer separately, and of each baseline."""
        kind, sizes = "neurons" if self._read_out else "neuron", np.bincount(self._task.fold)
        own = self._by_fold(self.predictions)
        rows = {
            "neurons": (
                f"{self._model} {kind}{', by voltage with spiking blocked' * bool(self._read_out)}",
                own,
            )
        }
        rows |= (
            {"real_spikes": ("the same, by their real spikes", self.spike_accuracy)} if self._read_out else {}
        )
        rows |= {key: (BASELINE_NAMES.get(key, f"{key} {kind}"), one) for key, one in self._baselines.items()}
        scores = {}
        for key, (name, folds) in rows.items():
            right = np.rint(folds * sizes).astype(int)  # whole trials, so that a tie is exact
            lead = (
                lead_over(np.rint(own * sizes).astype(int), right, sizes) if key in self._baselines else None
            )
            scores[key] = Score(name, float(right.sum() / sizes.sum()), float(folds.std(ddof=1)), lead)
        return scores

    def _by_fold(self, predictions: Names) -> Floats:
        fold = self._task.fold
        return np.asarray(np.bincount(fold, predictions == self._task.recording.labels) / np.bincount(fold))

    def _what_was_read(self) -> Iterator[str]:
        recording, counts = self._task.recording, self.confusion.sum(axis=1)
        start, stop = window_of(recording)
        yield (
            f"Read {len(recording):,} trials of {len(recording.units):,} units, "
            f"from {start:g} to {stop:g} ms{f' around {recording.align}' if recording.align else ''}."
        )
        named = zip(self.classes[self._order].tolist(), counts[self._order], strict=True)
        yield "Trials in each class: " + ", ".join(f"{label!r} {count:,}" for label, count in named) + "."
        if self._read_out:
            yield "Decoder: a neuron for each class, scored by its somatic voltage with spiking blocked."
            yield from textwrap.wrap(f"On all trials, the score is: {self._read_out}.", _WIDTH)
        else:
            yield f"Decoder: a single neuron, taught to spike for {str(self.classes[1])!r}."

    def _accuracies(self) -> Table:
        rows, counts = [], self.confusion.sum(axis=1)
        for name, accuracy, sd, lead in self._scores.values():
            ahead = (
                [f"{100 * lead.share:+.1f}" if lead.share else "tie", f"{max(lead.p, 0.001):.3f}"]
                if lead
                else ["", ""]
            )
            rows.append([name, f"{accuracy:.1%}", f"{100 * sd:.1f}", *ahead])
        rows.append(["always the commonest class", f"{counts.max() / counts.sum():.1%}", "", "", ""])
        header = ["decoder", "accuracy", "SD", "neurons lead by", "p"]
        return Table(f"Held-out accuracy, in {self._task.fold.max() + 1} folds", header, rows)

    def _overall(self) -> Iterator[str]:
        p = p_in_words(self.p_value)
        yield f"Balanced accuracy is {self.balanced_accuracy:.1%}, and chance is {self.chance:.1%} ({p})."
        yield f"On the training trials, accuracy is {self.training_accuracy:.1%}."

    def _matrix(self) -> Table:
        names, counts = self.classes[self._order].tolist(), self.confusion[np.ix_(self._order, self._order)]
        return Table(
            "Trials by true class (rows) and decoded class (columns)",
            ["", *names],
            [[name, *map(str, row)] for name, row in zip(names, counts.tolist(), strict=True)],
            (counts / counts.sum(axis=1, keepdims=True)).tolist(),
        )

    def _comparisons(self) -> Iterator[str]:
        """With the same neurons' spikes, and with the better regression."""
        scores, has_learned = self._scores, self.p_value < SIGNIFICANCE
        if has_learned and self._read_out and scores["real_spikes"].accuracy < self.accuracy - FAR_BELOW:
            yield "The answer is in the voltage, but this cell's spikes do not pass it on well."
        if not (leads := [one.lead for key, one in scores.items() if key in BASELINE_NAMES and one.lead]):
            return
        lead = min(leads, key=lambda one: (one.share, -one.p))
        points = f"{100 * lead.share:+.1f} points, with a standard error of {100 * lead.error:.1f}"
        if lead.share < 0 and lead.p < _CLEAR_LEAD:
            yield f"This is worse than logistic regression ({points})."
        elif has_learned:
            verdict = (
                "better" if lead.p < _CLEAR_LEAD else "not clearly better" if lead.share > 0 else "no better"
            )
            yield f"This is {verdict} than logistic regression ({points if lead.share else 'a tie'})."


def _wrapped(sentences: list[str]) -> list[str]:
    return [line for one in sentences for line in textwrap.wrap(one, _WIDTH, break_on_hyphens=False)]


def _with_numbered_columns(matrix: Table) -> Table:
    rows = [[f"{number:>2} {name}", *cells] for number, (name, *cells) in enumerate(matrix.rows, 1)]
    header = ["", *map(str, range(1, len(rows) + 1))]
    return Table(f"{matrix.title}, numbered alike", header, rows)


def decoding_of(
    task: RecordedTask,
    model: str,
    per_class: PerClassFit | None,
    baselines: Mapping[str, Floats],
    single: tuple[Floats, Floats, Floats],
) -> Decoding:
    """`single` is a run's weights, errors and accuracy by pattern, from which a single neuron's answers follow."""
    classes, (weights, errors, right) = np.array(task.classes), single
    common: dict[str, Any] = {"_task": task, "_model": model, "_baselines": baselines}
    if per_class:
        replicates = per_class.replicates
        return Decoding(
            classes,
            classes[per_class.log_odds.argmax(axis=1)],
            classes[per_class.by_spikes],
            probabilities_of(per_class.log_odds),
            np.array([one.weights for one in replicates]),
            float(np.mean([one.training_accuracy for one in replicates[:-1]])),
            _read_out=str(replicates[-1].read_out),
            **common,
        )
    found = classes[((right[task.fold, np.arange(len(task.fold))] == 1) == task.labels).astype(int)]
    last_errors = [row[np.isfinite(row)][-1] if np.isfinite(row).any() else 0.5 for row in errors[:-1]]
    return Decoding(
        classes,
        found,
        found,
        None,
        weights[:, None],
        1 - float(np.mean(last_errors)),
        _read_out=None,
        **common,
    )


def shown_tables(report: Decoding) -> list[Table]:
    return [report._accuracies(), report._matrix()]
