"""Learning curves, test accuracies, learned weights and confusions."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dendlearn.plots.style import (
    CYCLE,
    GREY,
    KIND_COLOURS,
    MODEL_COLOURS,
    SKY,
    mark_chance,
    new_figure,
    plain,
    replicate_points,
)
from dendlearn.support.arrays import Booleans, Floats, Integers

_MOST_NAMED = 30  # classes in a confusion matrix
_LONGEST_NAME = 24  # letters
_LONGEST_UNROTATED = 9  # letters in names that fit side by side


class Learning(NamedTuple):
    errors: Floats  # [replicate, epoch]
    accuracy: Floats
    first_epoch: int = 1


class Weights(NamedTuple):
    initial: Floats  # [replicate, weight], as are the next and the masks of `groups`
    learned: Floats
    groups: Mapping[str, Booleans]
    unit: str


class Confusion(NamedTuple):
    counts: Integers  # [true class, decoded class]
    classes: list[str]
    accuracies: list[float]  # over all trials: the run's, and then the others'


def draw_learning(
    title: str,
    model: str,
    run: Learning,
    others: Mapping[str, Floats],
    weights: Weights,
    confusion: Confusion | None,
    *,
    managed: bool,
) -> Figure:
    """`others` are the accuracies to show beside the run's."""
    widths = [4.2, 1.6 + 0.6 * len(others), 4]
    height = 3.4
    means: list[float | None] = [None] * (1 + len(others))
    if confusion:
        height = max(height, 1.8 + 0.16 * min(len(confusion.classes), _MOST_NAMED))
        widths = [3.0, 1.2 + 0.62 * len(others), 3.6, height]
        means = [100 * accuracy for accuracy in confusion.accuracies]
    figure, (curves, test, histogram, *matrix) = new_figure(title, widths, managed=managed, height=height)
    colour = MODEL_COLOURS[model]
    curves.plot(*_curves(run), color=colour, alpha=0.2, linewidth=0.7)
    chance = 100 * confusion.counts.sum(axis=1).max() / confusion.counts.sum() if confusion else 50
    _draw_accuracy(curves, test, {model: run}, [colour], chance, means[0])
    for position, (name, accuracy) in enumerate(others.items(), start=1):
        colour = MODEL_COLOURS.get(name, SKY if "real" in name else GREY)
        replicate_points(test, position, 100 * accuracy, colour, means[position])
    if others:
        lowest = min(chance - 10, *(100 * accuracy.min() for accuracy in (run.accuracy, *others.values())))
        names = [model, *(name.replace("_", "\n") for name in others)]
        test.set(
            xlim=(-0.5, len(names) - 0.5), ylim=(max(lowest - 2, 0), 100), ylabel="Held-out accuracy (%)"
        )
        test.set_xticks(range(len(names)), names, fontsize=9)
    _draw_weights(histogram, weights)
    if confusion:
        _draw_confusion(matrix[0], confusion)
    return figure


def compare_learning(title: str, runs: Mapping[str, Learning]) -> Figure:
    figure, (curves, test) = new_figure(title, [5, 1.2 + 0.7 * len(runs)], managed=True)
    _draw_accuracy(curves, test, runs, [CYCLE[number % len(CYCLE)] for number in range(len(runs))])
    columns = min(len(runs), 1 if _are_crowded(runs) else 3)
    curves.legend(frameon=False, loc="upper right", ncols=columns)
    return figure


def _are_crowded(names: Collection[str]) -> bool:
    """A name with a line break was laid out by its caller."""
    return len(names) > 1 and any(len(name) > _LONGEST_UNROTATED and "\n" not in name for name in names)


def _curves(run: Learning) -> tuple[Floats, Floats]:
    """Epochs, and each replicate's mean error in % about them. One that stopped early had none left."""
    errors = 100 * np.nan_to_num(run.errors)
    if not errors.size:
        return np.zeros(0), errors.T
    bins = np.array_split(np.arange(errors.shape[1]), min(40, errors.shape[1]))
    epochs = np.array([one.mean() + run.first_epoch for one in bins])
    return epochs, np.array([errors[:, one].mean(axis=1) for one in bins])


def _draw_accuracy(
    curves: Axes,
    test: Axes,
    runs: Mapping[str, Learning],
    colours: list[str],
    chance: float = 50,
    mean: float | None = None,
) -> None:
    for position, ((name, run), colour) in enumerate(zip(runs.items(), colours, strict=True)):
        epochs, errors = _curves(run)
        curves.plot(epochs, errors.mean(axis=1), color=colour, linewidth=2, label=plain(name))
        if len(run.accuracy):
            replicate_points(test, position, 100 * run.accuracy, colour, mean)
        else:
            test.text(position, 70, "not tested", rotation=90, ha="center", va="center", color=GREY)
    curves.set(xlabel="Epoch", ylabel="Training error (%)", ylim=(0, max(60, curves.get_ylim()[1])))
    lowest = min(100 * run.accuracy.min(initial=1) for run in runs.values())
    test.set(ylabel="Test accuracy (%)", ylim=(min(40, lowest - 2), 100), xlim=(-0.5, len(runs) - 0.5))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if _are_crowded(runs) else {}
    test.set_xticks(range(len(runs)), [plain(name) for name in runs], **slant)
    curves.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    mark_chance(test, chance)


def _draw_confusion(panel: Axes, confusion: Confusion) -> None:
    counts, shares = confusion.counts, confusion.counts / confusion.counts.sum(axis=1, keepdims=True)
    panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    panel.set(xlabel="Decoded as", ylabel="True class", xticks=[], yticks=[])
    if len(counts) > _MOST_NAMED:
        return
    names = [plain(name) for name in _shortened(confusion.classes)]
    size, turn = min(8, 4 + 50 / len(names)), 90 * (len(names) * max(map(len, names)) > 30)
    panel.set_xticks(range(len(names)), names, rotation=turn, fontsize=size)
    panel.set_yticks(range(len(names)), names, fontsize=size)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.5 else "black"
        panel.text(column, row, str(count), ha="center", va="center", color=colour, fontsize=size)


def _shortened(names: list[str]) -> list[str]:
    """Long names lose their middle. If two then look alike, all get their row's number in the table."""
    half = _LONGEST_NAME // 2
    short = [name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}" for name in names]
    return short if len(set(short)) == len(short) else [f"{n}: {name}" for n, name in enumerate(short, 1)]


def _draw_weights(panel: Axes, weights: Weights) -> None:
    both = np.array([weights.learned, weights.initial])
    edges = np.linspace(min(both.min(), 0), max(both.max(), 0.1), 50)
    for kind, members in weights.groups.items():
        colour = KIND_COLOURS.get(kind, GREY)
        for values, style, when in ((weights.initial, ":", "initial"), (weights.learned, "-", "learned")):
            counts = np.histogram(values[members], edges)[0] / len(values)
            panel.stairs(counts, edges, color=colour, linestyle=style, linewidth=1.5, label=f"{kind}, {when}")
    panel.set(
        xlabel=f"Weight ({weights.unit})".removesuffix(" ()"), ylabel="Synapses per replicate", yscale="log"
    )
    panel.set_ylim(top=12 * panel.get_ylim()[1])  # room for the legend
    panel.legend(frameon=False, fontsize=8, ncols=2, loc="upper center", columnspacing=1)
