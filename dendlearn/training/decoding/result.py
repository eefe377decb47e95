"""How well a fit decoded its held-out trials, in numbers and in words."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dendlearn.inputs.recordings.names import in_reading_order
from dendlearn.inputs.recordings.recording import Names, window_of
from dendlearn.inputs.tasks.recorded_task import RecordedTask
from dendlearn.plots.tables import Table
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.decoding.decoders import Decoder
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
    by_fold: Floats
    lead: Lead | None  # of the neurons over this baseline

    @property
    def sd(self) -> float:
        return float(self.by_fold.std(ddof=1))


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    """How well a `fit` decoded its held-out trials. It is a `Fit`'s `decoding`, and prints as a report in words.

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
    _decoder: Decoder = field(kw_only=True)

    @classmethod
    def _of(cls, decoder: Decoder) -> Self:
        training_accuracy = float(decoder.training_accuracy()[:-1].mean())
        values = decoder.classes, *decoder.held_out(), decoder.weights, training_accuracy
        return cls(*values, _task=decoder.task, _decoder=decoder)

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
        matrix, p = self._matrix(), p_in_words(self.p_value)
        if max(map(len, matrix.lines())) > _WIDTH:
            matrix = _with_numbered_columns(matrix)
        overall = [
            f"Balanced accuracy is {self.balanced_accuracy:.1%}, and chance is {self.chance:.1%} ({p}).",
            f"On the training trials, accuracy is {self.training_accuracy:.1%}.",
        ]
        is_printed = len(self.classes) <= _MOST_PRINTED
        parts = [
            [*self._what_was_read(), *_wrapped(self.notes)],
            [*self._accuracies().lines(), *overall],
            matrix.lines() if is_printed else ["The confusion matrix is in confusion.csv."],
            _wrapped([*self.doubts, *self._verdicts()]),
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    @cached_property
    def _shuffle_p(self) -> float:
        return shuffle_p(self._task.observations, self.classes.searchsorted(self.predictions))

    @cached_property
    def _leaks(self) -> bool:
        """Whether a group of overlapping trials spans several folds. `fit` prevents that, but a stored one may."""
        groups = self._task.groups.tolist()
        return len(set(zip(groups, self._task.fold.tolist(), strict=True))) > len(set(groups))

    @cached_property
    def _shown(self) -> tuple[list[str], Integers]:
        """The classes and the confusion matrix, in reading order."""
        order = self.classes.searchsorted(names := in_reading_order(self.classes.tolist()))
        return names, self.confusion[np.ix_(order, order)]

    @cached_property
    def _scores(self) -> dict[str, Score]:
        """Of the neurons, of their spikes if those answer separately, and of each baseline."""
        decoder, sizes, baselines = self._decoder, np.bincount(self._task.fold), self._decoder.run.baselines
        names = {key: name.format(decoder.cell.model) for key, name in decoder.score_names.items()}
        names |= {key: BASELINE_NAMES.get(key, f"{key} {decoder.noun}") for key in baselines}
        by_fold = {"neurons": self._by_fold(self.predictions), "real_spikes": self.spike_accuracy} | baselines
        # In whole trials, so that a tie is exact.
        right = {key: np.rint(one * sizes).astype(int) for key, one in by_fold.items()}
        scores = {}
        for key, name in names.items():
            lead = lead_over(right["neurons"], right[key], sizes) if key in baselines else None
            scores[key] = Score(name, float(right[key].sum() / sizes.sum()), by_fold[key], lead)
        return scores

    def _by_fold(self, predictions: Names) -> Floats:
        fold = self._task.fold
        return np.asarray(np.bincount(fold, predictions == self._task.recording.labels) / np.bincount(fold))

    def _what_was_read(self) -> Iterator[str]:
        recording, (names, counts) = self._task.recording, self._shown
        start, stop = window_of(recording)
        yield (
            f"Read {len(recording):,} trials of {len(recording.units):,} units, "
            f"from {start:g} to {stop:g} ms{f' around {recording.align}' if recording.align else ''}."
        )
        named = zip(names, counts.sum(axis=1), strict=True)
        yield "Trials in each class: " + ", ".join(f"{label!r} {count:,}" for label, count in named) + "."
        yield from _wrapped(self._decoder.summary)

    def _accuracies(self) -> Table:
        rows, counts = [], self.confusion.sum(axis=1)
        for one in self._scores.values():
            lead = p = ""
            if one.lead:
                lead = f"{100 * one.lead.share:+.1f}" if one.lead.share else "tie"
                p = f"{max(one.lead.p, 0.001):.3f}"
            rows.append([one.name, f"{one.accuracy:.1%}", f"{100 * one.sd:.1f}", lead, p])
        rows.append(["always the commonest class", f"{counts.max() / counts.sum():.1%}", "", "", ""])
        header = ["decoder", "accuracy", "SD", "neurons lead by", "p"]
        return Table(f"Held-out accuracy, in {self._task.fold.max() + 1} folds", header, rows)

    def _matrix(self) -> Table:
        names, counts = self._shown
        return Table(
            "Trials by true class (rows) and decoded class (columns)",
            ["", *names],
            [[name, *map(str, row)] for name, row in zip(names, counts.tolist(), strict=True)],
            (counts / counts.sum(axis=1, keepdims=True)).tolist(),
        )

    def _verdicts(self) -> Iterator[str]:
        """How the neurons compare with their own spikes, and with the better regression."""
        scores, has_learned = self._scores, self.p_value < SIGNIFICANCE
        if has_learned and scores.get("real_spikes", scores["neurons"]).accuracy < self.accuracy - FAR_BELOW:
            yield "The answer is in the voltage, but this cell's spikes do not pass it on well."
        if not (leads := [one.lead for key, one in scores.items() if key in BASELINE_NAMES and one.lead]):
            return
        lead = min(leads, key=lambda one: (one.share, -one.p))
        points = f"{100 * lead.share:+.1f} points, with a standard error of {100 * lead.error:.1f}"
        if lead.share < 0 and lead.p < _CLEAR_LEAD:
            yield f"This is worse than logistic regression ({points})."
        elif has_learned:
            unclear = "not clearly better" if lead.share > 0 else "no better"
            verdict = "better" if lead.p < _CLEAR_LEAD else unclear
            yield f"This is {verdict} than logistic regression ({points if lead.share else 'a tie'})."


def _wrapped(sentences: list[str]) -> list[str]:
    return [line for one in sentences for line in textwrap.wrap(one, _WIDTH, break_on_hyphens=False)]


def _with_numbered_columns(matrix: Table) -> Table:
    rows = [[f"{number:>2} {name}", *cells] for number, (name, *cells) in enumerate(matrix.rows, 1)]
    header = ["", *map(str, range(1, len(rows) + 1))]
    return Table(f"{matrix.title}, numbered alike", header, rows)
