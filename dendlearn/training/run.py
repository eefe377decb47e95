"""The result of training."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.outline import outline
from dendlearn.inputs.tasks.binding import BindingPatterns, with_features
from dendlearn.inputs.tasks.catalog import adapt
from dendlearn.inputs.tasks.interface import Patterns, TaskAdapter
from dendlearn.plasticity.kernels.kernel import Kernel
from dendlearn.plots.tables import Table
from dendlearn.plots.viewer.contents import Contents, replicate_contents, viewer_contents
from dendlearn.plots.viewer.markup import notebook_frame, viewer_page
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.packages import pandas
from dendlearn.support.templates import render
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.options import Training
from dendlearn.training.replicate import draw_test_trials
from dendlearn.training.wording import accuracy_in_words, cell_in_words, training_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_WEIGHTS = 250_000  # in a notebook's view of a run

Columns = dict[str, Any]


class Presentation(NamedTuple):
    """How a pattern is shown to a replicate."""

    name: str
    remark: str  # on how the trained replicate did
    start: float  # ms in the user's time
    stimulus: tuple[float, float]  # ms from the start
    should_spike: bool | None  # None if a spike is not the answer


class Neurons:
    """What figures, the explorer, `validate` and `export` ask about the neurons of a run's replicates.

    Here each replicate is one neuron, which answers with a spike or with silence. The decoders of a fit are subclasses.
    """

    pattern_noun = "pattern"
    readout = Readout(first_only=True)  # the spikes that `answer` needs

    def __init__(self, run: "Run") -> None:
        self.run = run
        self.weights = run.weights[:, None]  # as [replicate, neuron, synapse]
        self.names = [""]  # of the neurons that are drawn. A single one has no name
        self.title = f"{run.settings['training']['rule']} rule"

    def targets(self) -> Integers:
        """The right answers, as `[replicate, pattern]`."""
        return self.run.labels.astype(int)

    def answer(self, replicate: int, trains: Sequence[Floats]) -> int:
        """From each neuron's spike times in one trial."""
        return int(len(trains[0]) > 0)

    def trials(self, replicate: int, pattern: int, weights: Floats, count: int | None = None) -> list[Trial]:
        """The first `count` test trials of a pattern, or all, as a neuron with these weights is given them."""
        run, training = self.run, training_of(self.run)
        training = replace(training, test_trials=count or training.test_trials)
        return draw_test_trials(run.cell, training, replicate, run._patterns[replicate], pattern, weights)

    def presentation(self, replicate: int, pattern: int) -> Presentation:
        run, label = self.run, bool(self.run.labels[replicate, pattern])
        name = "should spike" if label else "should stay silent"
        if with_features(run._patterns[:1]):
            x, y = divmod(pattern, run.task.size)
            name = f"X{x + 1} + Y{y + 1}, {name}"
        remark = (
            f"It is right in {run.pattern_accuracy[replicate, pattern]:.0%} of this pattern's test trials."
        )
        return Presentation(f"{pattern}: {name}", remark, 0.0, run._patterns[replicate].stimulus, label)

    def select(self, label: str | None) -> tuple[int, int, tuple[str, str]]:
        """The neuron of a class, the answer that it should spike for, and words for such trials and for the others."""
        if label is not None:
            raise InputError("This run has one neuron in each replicate, so there is no label to choose.")
        return 0, 1, ("that the cell was trained to spike for", "that it was trained to stay silent for")

    def curves(self) -> tuple[Floats, int]:
        """The training errors to draw, and the number of their first epoch."""
        return self.run.errors, 1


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
        weights: The learned weights in nS. A reduced cell's have no unit.
        initial_weights: The same before training.
        errors: The share of wrong answers in each training epoch, and NaN once training has stopped.
        pattern_accuracy: The share of right answers to each pattern's test trials, or NaN if it had none.
        baselines: Empty, unless the run is a `Fit`.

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
    _neurons_type: type[Neurons] = field(default=Neurons, kw_only=True)
    _arrays: Arrays = field(default_factory=dict, kw_only=True)  # that such neurons keep beside the weights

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
        """Whether each pattern is one to spike for, or in a `Fit` whether it is of the last class."""
        return np.array([patterns.labels for patterns in self._patterns])

    @property
    def decoding(self) -> Any:
        """None, unless the run is a `Fit`."""
        return None

    def plot(self) -> "Figure":
        """Draw the learning curves, the test accuracies and the learned weights, and a fit's confusion matrix."""
        return draw_run(self, managed=True)

    def to_dataframe(self, table: str = "replicates") -> "DataFrame":
        """Give the results as a pandas DataFrame in long form.

        Args:
            table: What a row stands for. "replicates" gives each one's test accuracy, as a fraction. For each
                replicate, "epochs" gives the training error of every epoch, "patterns" the label and test accuracy
                of every pattern, and "weights" the place and the initial and learned weight of every synapse.
                For a `Fit`, "trials" gives each trial's label and its held-out prediction, "confusion"
                the confusion matrix, and "decoders" the accuracy of the neurons and of each baseline.

        Example:
            >>> run = dl.train(cell, dl.FeatureBinding(), replicates=2, epochs=3)
            >>> list(run.to_dataframe().columns)
            ['replicate', 'accuracy', 'epochs_trained']
            >>> by_domain = run.to_dataframe("weights").groupby(["kind", "domain"])["weight_nS"].mean()
        """
        tables = self._tables()
        require_choice("table", table, tables)
        return pandas().DataFrame(tables[table](self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.cell!r}, {task_of(self).title}, {len(self.weights)} replicates)"

    def _repr_html_(self) -> str:
        """For a notebook. It simulates nothing."""
        from dendlearn.plots.style import png

        title, has_morphology = run_title(self), kind_of(self.cell).has_morphology
        frame = notebook_frame(title, viewer_page(title, weights_contents(self))) if has_morphology else ""
        text: dict[str, Any] = {"paragraphs": self._paragraphs(), "tables": self._shown_tables()}
        return render(__package__, "run.html", figure=png(draw_run(self, managed=False)), frame=frame, **text)

    @property
    def _neurons(self) -> Neurons:
        return self._neurons_type(self)

    # `Fit` extends the rest with its held-out results.

    def _paragraphs(self) -> list[str]:
        """What was trained, and how well it learned."""
        cell, task = cell_in_words(kind_of(self.cell)), task_of(self)
        if not (is_tested := np.isfinite(self.pattern_accuracy).any(axis=1)).any():
            trials = f"all {task.pattern_count:,} trials of a recording"
            return [f"{cell} It learned from {trials}, so none was left to test it."]
        training = training_in_words(task, self.settings, self.epochs)
        return [f"{cell} {training}", accuracy_in_words(task, self.accuracy, self.labels[is_tested])]

    def _comparison(self) -> tuple[str, dict[str, Floats], Any]:
        """For the figure: a line to add to its title, other models' accuracies, and a confusion matrix or None."""
        return "", {}, None

    def _shown_tables(self) -> list[Table]:
        return []

    def _tables(self) -> dict[str, Callable[[Any], Columns]]:
        return {"replicates": _replicates, "epochs": _epochs, "patterns": _patterns, "weights": _weights}

    def _csv_tables(self) -> dict[str, Columns]:
        """By file name, those that its folder holds beside the weights and curves."""
        return {}

    def _json(self) -> dict[str, Any]:
        """What it adds to the result.json of its folder and of its report."""
        return {}


def _replicates(run: Run) -> Columns:
    columns: Columns = {"replicate": np.arange(len(run.errors))}
    scores = {"accuracy": run.accuracy} | {f"{name}_accuracy": one for name, one in run.baselines.items()}
    for name, values in scores.items():
        columns[name] = np.full(len(run.errors), np.nan)
        columns[name][np.isfinite(run.pattern_accuracy).any(axis=1)] = values
    return columns | {"epochs_trained": run.epochs}


def _epochs(run: Run) -> Columns:
    replicate, epoch = np.nonzero(np.isfinite(run.errors))
    return {"replicate": replicate, "epoch": epoch + 1, "error": run.errors[replicate, epoch]}


def _patterns(run: Run) -> Columns:
    replicate, pattern = tested = np.nonzero(np.isfinite(run.pattern_accuracy))
    label, accuracy = run.labels[tested], run.pattern_accuracy[tested]
    return {"replicate": replicate, "pattern": pattern, "label": label, "accuracy": accuracy}


def _weights(run: Run) -> Columns:
    kind, (replicates, count) = kind_of(run.cell), run.weights.shape
    synapses, unit = {"synapse": kind.weight_ids(count)} | kind.synapse_columns(), "_nS" * kind.has_morphology
    return {
        "replicate": np.repeat(np.arange(replicates), count),
        **{name: np.tile(values, replicates) for name, values in synapses.items()},
        f"initial_weight{unit}": run.initial_weights.ravel(),
        f"weight{unit}": run.weights.ravel(),
    }


def training_of(run: Run) -> Training:
    return Training(**run.settings["training"])


def replay_test_trials(run: Run, replicate: int, pattern: int) -> list[Trial]:
    return run._neurons.trials(replicate, pattern, run.weights[replicate])


def binding_patterns(run: Run) -> list[BindingPatterns]:
    if not (patterns := with_features(run._patterns)):
        raise InputError(
            "This analysis compares the features of a FeatureBinding, and this run's task has none."
        )
    return patterns


def task_of(run: Run) -> TaskAdapter:
    return run._task if run._task and run._task.given is run.task else adapt(run.task, run.cell)


def run_title(run: Run) -> str:
    return f"{kind_of(run.cell).label()} model: {task_of(run).title}"


def weights_contents(run: Run, replicates: Sequence[int] | None = None) -> Contents:
    """For the viewer. By default, of as many replicates as are light enough."""
    cell, names, learned = detailed(run.cell), run._neurons.names, run._neurons.weights
    room = max(1, _MOST_WEIGHTS // ((1 + len(names)) * max(len(cell.synapses), 1)))
    shown = []
    for number in replicates or range(min(len(learned), room)):
        tested = run.pattern_accuracy[number][np.isfinite(run.pattern_accuracy[number])]
        name = f"{number}: {tested.mean():.0%} correct" if len(tested) else f"{number}: from all trials"
        before, after = run.initial_weights[number], learned[number, : len(names)]
        shown.append(replicate_contents(number, name, before, after))
    contents = viewer_contents(outline(cell.morphology, cell.compartments, cell.synapses), shown, names)
    if replicates is None and room < len(learned):
        contents["notes"].append(f"These are the first {room:,} of {len(learned):,} replicates.")
    if len(names) < learned.shape[1]:
        contents["notes"].append(f"These are the neurons of the first {len(names)} classes.")
    return contents


def draw_run(run: Run, *, managed: bool) -> "Figure":
    from dendlearn.plots.learning import Learning, Weights, draw_learning

    kind, (errors, first_epoch) = kind_of(run.cell), run._neurons.curves()
    groups = kind.weight_groups(run.initial_weights)
    weights = Weights(run.initial_weights, run.weights, groups, "nS" * kind.has_morphology)
    doubt, others, confusion = run._comparison()
    title = f"{run_title(run)}, {run._neurons.title}{doubt}"
    learning = Learning(errors, run.accuracy, first_epoch)
    return draw_learning(title, run.cell.model, learning, others, weights, confusion, managed=managed)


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
