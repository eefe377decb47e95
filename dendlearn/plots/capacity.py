"""Accuracy against task size."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from dendlearn.plots.style import CYCLE, GREY, MODEL_COLOURS, mark_chance, new_figure, plain

if TYPE_CHECKING:
    from dendlearn.runs.capacities import Capacity


def plot_capacity(capacity: "Capacity", *, managed: bool) -> Figure:
    title = f"Feature binding: {capacity.code} code, {capacity.rule} rule"
    figure, (panel,) = new_figure(title, [7.5], managed=managed, height=4)
    by_model = set(capacity.accuracy) <= set(MODEL_COLOURS)
    for number, ((name, sizes), colour) in enumerate(zip(capacity.accuracy.items(), cycle(CYCLE))):
        colour = MODEL_COLOURS[name] if by_model else colour
        x = np.array(list(sizes)) + 0.3 * ((number + 0.5) / len(capacity.accuracy) - 0.5)
        percent = 100 * np.array(list(sizes.values()))
        largest = capacity.largest[name]
        label = f"{plain(str(name))}: {f'{largest}×{largest}' if largest else 'none'}"
        panel.plot(x, percent, "o", color=colour, alpha=0.35, markersize=3, clip_on=False)
        panel.plot(x, percent.mean(axis=1), "D-", color=colour, label=label, clip_on=False)
    tried = sorted({size for sizes in capacity.accuracy.values() for size in sizes})
    shown = tried[:: -(-len(tried) // 12)]
    panel.set_xticks(shown, [f"{size}×{size}" for size in shown])
    panel.set(xlabel="Task size", ylabel="Test accuracy (%)", ylim=(min(40, panel.get_ylim()[0]), 100))
    panel.axhline(100 * capacity.target, color=GREY, linestyle="--", linewidth=1)
    mark_chance(panel)
    figure.legend(loc="outside right center", frameon=False, title=f"Largest solved at {capacity.target:.0%}")
    return figure
