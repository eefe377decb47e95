"""The result of training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.outline import outline
from dendlearn.inputs.tasks.adapter import TaskAdapter
from dendlearn.inputs.tasks.catalog import adapt
from dendlearn.inputs.tasks.patterns import Patterns
from dendlearn.inputs.tasks.recorded_task import cross_validated
from dendlearn.plasticity.kernels.kernel import Kernel
from dendlearn.plots.viewer.contents import Contents, replicate_contents, viewer_contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import require_choice
from dendlearn.support.frames import pandas
from dendlearn.support.templates import render
from dendlearn.training import columns
from dendlearn.training.account import accuracy_in_words, cell_in_words, fit_in_words, lessons_in_words
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.decoding.class_neurons import PerClassFit
from dendlearn.training.decoding.columns import as_json, confusion_columns, decoder_columns, trial_columns
from dendlearn.training.decoding.result import Decoding, decoding_of, shown_tables
from dendlearn.training.decoding.significance import SIGNIFICANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from dendlearn.plots.learning import Learning

_MOST_NEURONS = 12  # that are drawn, of a fit with one for each class
_MOST_WEIGHTS = 250_000  # in a notebook's view of a run


@validated
@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Trained replicates of one cell on one task. Every array has a row per replicate.

    A replicate is an independent repeat of the training, with its own initial weights and input. A notebook shows a
    run as a few sentences, its learning curves, and its weights on the cell in 3-D.

    Attributes:
        cell: The neuron, as it was trained.
        task: The task. If it is your own and the run came from `load_run`, this holds only its `name`,
            `settings`, `duration` and `stimulus`.
        kernel: The kernel that the rule used, if any.
        settings: Everything that decided the result, as plain data.
        versions: Those of the software that computed it.
        weights: The learned weights in nS. A reduced cell's have no unit. Of a fit with a neuron per class, they
            are the last class's, and `decoding.weights` has them all.
        initial_weights: The same before training.
        errors: The share of wrong answers in each training epoch, and NaN once training has stopped.
        pattern_accuracy: The share of right answers to each pattern's test trials, or NaN if it had none.
        baselines: For a run of `fit`, other models' accuracies on the same folds.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=2, epochs=3)
        >>> run.accuracy.shape, run.errors.shape
        ((2,), (2, 3))
    """

    cell: AnyCell
    task: Any
    kernel: Kernel | None
    settings: dict[str, Any]
    versions: dict[str, str]
    weights: Floats
    initial_weights: Floats
    errors: Floats
    pattern_accuracy: Floats
    baselines: dict[str, Floats] = field(default_factory=dict)
    _patterns: list[Patterns] = field(kw_only=True)
    _task: TaskAdapter | None = field(default=None, kw_only=True)
    _per_class: PerClassFit | None = field(default=None, kw_only=True)

    @property
    def accuracy(self) -> Floats:
        """The share of test trials answered correctly, by each replicate that was tested."""
        tested = self.pattern_accuracy[np.isfinite(self.pattern_accuracy).any(axis=1)]
        return np.asarray(np.nanmean(tested, axis=1).round(12))

    @property
    def epochs(self) -> Integers:
        """How many epochs each replicate trained for."""
        return np.asarray(np.isfinite(self.errors).sum(axis=1))

    @cached_property
    def labels(self) -> Booleans:
        """Whether each pattern is one to spike for, or in a fit whether it is of the last class."""
        return np.array([patterns.labels for patterns in self._patterns])

    @cached_property
    def decoding(self) -> Decoding | None:
        """For a run of `fit`, the report on its held-out trials. For any other, None."""
        task = cross_validated(self.task)
        if task is None or len(self.weights) != task.fold.max() + 2:
            return None
        arrays = self.weights, self.errors, self.pattern_accuracy
        return decoding_of(task, self.cell.model, self._per_class, self.baselines, arrays)

    def plot(self) -> "Figure":
        """Draw the learning curves, the test accuracies and the learned weights, and a fit's confusion matrix."""
        return draw_run(self, managed=True)

    def to_dataframe(self, table: str = "replicates") -> "DataFrame":
        """Give the results as a pandas DataFrame in long form.

        Args:
            table: What a row stands for. "replicates" gives each one's test accuracy, as a fraction. For each
                replicate, "epochs" gives the training error of every epoch, "patterns" the label and test accuracy
                of every pattern, and "weights" the place and the initial and learned weight of every synapse.
                For a run of `fit`, "trials" gives each trial's label and its held-out prediction, "confusion"
                the confusion matrix, and "decoders" the accuracy of the neurons and of each baseline.

        Example:
            >>> run = dl.train(cell, dl.FeatureBinding(), replicates=2, epochs=3)
            >>> list(run.to_dataframe().columns)
            ['replicate', 'accuracy', 'epochs_trained']
            >>> by_domain = run.to_dataframe("weights").groupby(["kind", "domain"])["weight_nS"].mean()
        """
        scores = {"accuracy": self.accuracy} | {f"{name}_accuracy": v for name, v in self.baselines.items()}
        makers = {
            "replicates": lambda: columns.replicate_table(self.errors, self.pattern_accuracy, scores),
            "epochs": lambda: columns.epoch_table(self.errors),
            "patterns": lambda: columns.pattern_table(self.labels, self.pattern_accuracy),
            "weights": lambda: columns.weight_table(kind_of(self.cell), self.initial_weights, self.weights),
        }
        if report := self.decoding:
            makers["trials"] = lambda: trial_columns(report)
            makers["confusion"] = lambda: confusion_columns(report)
            makers["decoders"] = lambda: decoder_columns(report)
        require_choice("table", table, makers)
        return pandas().DataFrame(makers[table]())

    @property
    def _arrays(self) -> dict[str, Any]:
        return self._per_class.arrays() if self._per_class else {}

    def _json(self) -> dict[str, Any]:
        return {"decoding": as_json(self.decoding)} if self.decoding else {}

    def _csv_tables(self) -> dict[str, dict[str, Any]]:
        if not (report := self.decoding):
            return {}
        tables = {
            "held_out.csv": trial_columns(report),
            "confusion.csv": confusion_columns(report),
            "decoders.csv": decoder_columns(report),
        }
        if self._per_class:
            named = zip(report.classes, report.weights[-1], strict=True)
            by_class = {f"class_{label}_nS": own for label, own in named}
            tables["class_weights.csv"] = {"synapse": self.task.ids} | by_class
        return tables

    def __repr__(self) -> str:
        return f"Run({self.cell!r}, {task_of(self).title}, {len(self.weights)} replicates)"

    def _repr_html_(self) -> str:
        """For a notebook. It simulates nothing."""
        from dendlearn.plots.style import png

        title, has_morphology = run_title(self), kind_of(self.cell).has_morphology
        frame = notebook_frame(title, viewer_page(title, weights_contents(self))) if has_morphology else ""
        figure = png(draw_run(self, managed=False))
        tables = shown_tables(self.decoding) if self.decoding else []
        return render(
            __package__, "run.html", paragraphs=run_in_words(self), tables=tables, figure=figure, frame=frame
        )


def task_of(run: Run) -> TaskAdapter:
    return run._task if run._task and run._task.given is run.task else adapt(run.task, run.cell)


def run_title(run: Run) -> str:
    return f"{kind_of(run.cell).label()} model: {task_of(run).title}"


def run_in_words(run: Run) -> list[str]:
    """Paragraphs on what was trained, and how well it learned."""
    cell, task = cell_in_words(kind_of(run.cell)), task_of(run)
    if run.decoding:
        what, how_well = fit_in_words(run.decoding)
        return [f"{cell} {what}", how_well, *run.decoding.notes]
    lessons = lessons_in_words(task, run.settings, run.epochs)
    is_tested = np.isfinite(run.pattern_accuracy).any(axis=1)
    if not is_tested.any():
        return [
            f"{cell} It learned from all {task.pattern_count:,} trials of a recording, so none was left to test it."
        ]
    return [f"{cell} {lessons}", accuracy_in_words(task, run.accuracy, run.labels[is_tested])]


def neuron_names(run: Run) -> list[str]:
    """Of those that are drawn. A single neuron has none."""
    return list(run.task.classes[:_MOST_NEURONS]) if run._per_class else [""]


def weights_contents(run: Run, replicates: Sequence[int] | None = None) -> Contents:
    """For the viewer. By default, of as many replicates as are light enough."""
    cell, names, count = detailed(run.cell), neuron_names(run), len(run.weights)
    room = max(1, _MOST_WEIGHTS // ((1 + len(names)) * max(len(cell.synapses), 1)))
    shown = []
    for number in replicates or range(min(count, room)):
        tested = run.pattern_accuracy[number][np.isfinite(run.pattern_accuracy[number])]
        name = f"{number}: {tested.mean():.0%} correct" if len(tested) else f"{number}: from all trials"
        learned = run._per_class.replicates[number].weights if run._per_class else run.weights[[number]]
        shown.append(replicate_contents(number, name, run.initial_weights[number], learned[: len(names)]))
    contents = viewer_contents(outline(cell.morphology, cell.compartments, cell.synapses), shown, names)
    if replicates is None and room < count:
        contents["notes"].append(f"These are the first {room:,} of {count:,} replicates.")
    if run._per_class and len(names) < len(run.task.classes):
        contents["notes"].append(f"These are the neurons of the first {len(names)} classes.")
    return contents


def draw_run(run: Run, *, managed: bool) -> "Figure":
    from dendlearn.plots.learning import Confusion, Learning, Weights, draw_learning

    kind = kind_of(run.cell)
    groups = kind.weight_groups(run.initial_weights)
    weights = Weights(run.initial_weights, run.weights, groups, "nS" * kind.has_morphology)
    how = "a neuron per class" if run._per_class else f"{run.settings['training']['rule']} rule"
    report, others = run.decoding, run.baselines
    if report and run._per_class:
        others = {"real_spikes": report.spike_accuracy} | others
    title, confusion = f"{run_title(run)}, {how}", None
    if report:
        order, means = report._order, [one.accuracy for one in report._scores.values()]
        confusion = Confusion(report.confusion[np.ix_(order, order)], report.classes[order].tolist(), means)
        title += "".join(f"\n{doubt}" for doubt in report.doubts[: report.p_value >= SIGNIFICANCE])
    learning = _from_guessing(run) if run._per_class else Learning(run.errors, run.accuracy)
    return draw_learning(title, run.cell.model, learning, others, weights, confusion, managed=managed)


def _from_guessing(run: Run) -> "Learning":
    """Neurons that are all alike guess the commonest class. One step does most, and the last error then stands."""
    from dendlearn.plots.learning import Learning

    guessing = 1 - np.bincount(run.task.answers).max() / len(run.task.answers)
    errors = np.column_stack((np.full(len(run.errors), guessing), run.errors))
    latest = np.minimum(np.arange(errors.shape[1]), run.epochs[:, None])
    return Learning(np.take_along_axis(errors, latest, axis=1), run.accuracy, first_epoch=0)


@validated
def plot_runs(runs: Mapping[str, Run], title: str = "") -> "Figure":
    """Compare the learning curves and test accuracies of named runs.

    Args:
        runs: Each run, under the name that the figure gives it.
        title: The figure's title.

    Example:
        >>> task = dl.FeatureBinding()
        >>> runs = {rule: dl.train(cell, task, rule=rule, replicates=2, epochs=3) for rule in ("kernel", "exact")}
        >>> figure = dl.plot_runs(runs)
    """
    from dendlearn.plots.learning import Learning, compare_learning

    return compare_learning(title, {name: Learning(run.errors, run.accuracy) for name, run in runs.items()})
