"""Accuracy against task size."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from dendlearn.plots.style import CYCLE, GREY, MODEL_COLOURS, dodge, mark_chance, new_figure, plain
from dendlearn.support.arrays import Floats


def draw_capacity(
    title: str,
    accuracy: Mapping[str, Mapping[int, Floats]],
    solved: Mapping[str, int | None],
    target: float,
    *,
    managed: bool,
) -> Figure:
    """`accuracy[name][size]` has a value per replicate, and `solved[name]` is the largest size at the target."""
    figure, (panel,) = new_figure(title, [7.5], managed=managed, height=4)
    by_model = set(accuracy) <= set(MODEL_COLOURS)
    for number, ((name, sizes), colour) in enumerate(zip(accuracy.items(), cycle(CYCLE))):
        colour = MODEL_COLOURS[name] if by_model else colour
        x = np.array(list(sizes)) + dodge(number, len(accuracy), 0.3)
        percent = 100 * np.array(list(sizes.values()))
        largest = solved[name]
        label = f"{plain(str(name))}: {f'{largest}×{largest}' if largest else 'none'}"
        panel.plot(x, percent, "o", color=colour, alpha=0.35, markersize=3, clip_on=False)
        panel.plot(x, percent.mean(axis=1), "D-", color=colour, label=label, clip_on=False)
    tried = sorted({size for sizes in accuracy.values() for size in sizes})
    shown = tried[:: -(-len(tried) // 12)]
    panel.set_xticks(shown, [f"{size}×{size}" for size in shown])
    panel.set(xlabel="Task size", ylabel="Test accuracy (%)", ylim=(min(40, panel.get_ylim()[0]), 100))
    panel.axhline(100 * target, color=GREY, linestyle="--", linewidth=1)
    mark_chance(panel)
    figure.legend(loc="outside right center", frameon=False, title=f"Largest solved at {target:.0%}")
    return figure
