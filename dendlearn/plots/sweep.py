"""A study's accuracies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dendlearn.plots.style import CYCLE, GREY, dodge, mark_chance, new_figure, plain

_MOST_TICKS = 12


def plot_sweep(
    title: str, grid: Mapping[str, list[Any]], accuracies: Sequence[tuple[Mapping[str, Any], list[float]]]
) -> Figure:
    """The longest list along x, and a line through the means of each combination of the others."""
    figure, (panel,) = new_figure(title, [8.0], height=4.2)
    across = max(grid, key=lambda key: len(grid[key]), default="")
    ticks = grid.get(across, [""])
    position = {value: number for number, value in enumerate(ticks)}
    series: dict[str, list[tuple[int, list[float]]]] = {}
    for point, accuracy in accuracies:
        name = ", ".join(f"{key} = {value}" for key, value in point.items() if key != across)
        series.setdefault(name, []).append((position[point.get(across, "")], accuracy))
    is_few = len(series) <= len(CYCLE)
    is_ordered = all(isinstance(tick, int | float) for tick in ticks)
    for number, (name, conditions) in enumerate(series.items()):
        shift = dodge(number, len(series), 0.5)
        style: dict[str, Any] = {"color": CYCLE[number] if is_few else GREY, "clip_on": False}
        points = np.array([(x + shift, 100 * value) for x, values in conditions for value in values])
        means = np.array(sorted((x + shift, 100 * np.mean(values)) for x, values in conditions))
        panel.plot(*points.T, "o", alpha=0.35, markersize=3, **style)
        panel.plot(
            *means.T, "D-" if is_ordered else "D", markersize=6 if is_few else 2, label=plain(name), **style
        )
    shown = range(0, len(ticks), -(-len(ticks) // _MOST_TICKS))
    panel.set_xticks(shown, [plain(str(ticks[number]))[-24:] for number in shown])
    panel.set(xlabel=across, ylabel="Test accuracy (%)", xlim=(-0.5, len(ticks) - 0.5))
    panel.set_ylim(min(40, panel.get_ylim()[0]) if series else 0, 100)
    mark_chance(panel)
    if is_few and any(series):
        figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
