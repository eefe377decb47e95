"""The few kinds of panel that reports and published figures are made of. `more` is for `Axes.set`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dendlearn.plots.style import CYCLE, GREY, MODEL_COLOURS, dodge, mark_chance, plain, replicate_points
from dendlearn.support.arrays import Floats

Published = Mapping[Any, tuple[float, float]]  # mean and SD
ACCURACY = "Test accuracy (%)"
_PUBLISHED = "published ± SD"


def colour_of(name: str, otherwise: str = GREY) -> str:
    return next((colour for model, colour in MODEL_COLOURS.items() if model in name), otherwise)


def points(
    panel: Axes, values: Mapping[str, Floats], ylabel: str, published: Published | None = None, **more: Any
) -> None:
    """A column of replicates for each name, with the published mean and SD beside it."""
    for position, (name, replicates) in enumerate(values.items()):
        if np.isfinite(replicates).any():
            replicate_points(panel, position, replicates[np.isfinite(replicates)], colour_of(name))
        if published and name in published:
            _published_with_sd(panel, position + 0.42, *published[name])
    _name_columns(panel, values)
    _finish(panel, ylabel, xlim=(-0.5, len(values) - 0.35), **more)


def contrast(
    panel: Axes,
    values: Mapping[str, tuple[Floats, Floats]],
    ylabel: str,
    level: float = 0.0,
    published: Mapping[str, Sequence[tuple[float, float]]] | None = None,
) -> None:
    """For each name, every replicate's (+) joined to its (−), about a neutral `level`."""
    for position, (name, pair) in enumerate(values.items()):
        x, colour = position + np.array([-0.2, 0.2]), colour_of(name)
        panel.plot(x, np.array(pair), "o-", color=colour, alpha=0.45, markersize=3, linewidth=0.7)
        means = np.ma.masked_invalid(pair).mean(axis=1)
        panel.hlines(means, x - 0.12, x + 0.12, color="black", linewidth=1.5)
        for side, known in zip((-0.4, 0.4), (published or {}).get(name, ()), strict=False):
            _published_with_sd(panel, position + side, *known)
    _name_columns(panel, values)
    panel.set_xticks(
        np.add.outer(range(len(values)), (-0.2, 0.2)).ravel(), ["+", "−"] * len(values), minor=True
    )
    panel.tick_params(axis="x", length=0, pad=17)
    panel.axhline(level, color=GREY, linestyle=":", linewidth=1)
    _finish(panel, ylabel, xlim=(-0.6, max(len(values), 1) - 0.4))


def curves(
    panel: Axes,
    values: Mapping[tuple[str, Any], Any],
    xlabel: str,
    ylabel: str = ACCURACY,
    published: Published | None = None,
    centre: Callable[[Any], Any] = np.mean,
    **more: Any,
) -> None:
    """From replicates by (series, x): a line through each series' means, with the x values evenly spaced."""
    names, ticks = (list(dict.fromkeys(key[part] for key in values)) for part in (0, 1))
    styles: dict[str, Any] = {}
    for number, name in enumerate(names):
        colour = colour_of(name, CYCLE[number % len(CYCLE)])
        style = next(styles.setdefault(colour, cycle(("D-", "s--", "^:", "v-."))))
        shift = dodge(number, len(names), 0.3)
        own = {
            ticks.index(x) + shift: np.atleast_1d(one)
            for (series, x), one in values.items()
            if series == name
        }
        for x, replicates in own.items():
            panel.plot(np.full(len(replicates), x), replicates, "o", color=colour, alpha=0.25, markersize=2.5)
        means = [centre(np.ma.masked_invalid(one)) for one in own.values()]
        panel.plot(list(own), means, style, color=colour, markersize=4, label=plain(name))
    for (name, x), known in (published or {}).items():
        _published_with_sd(panel, ticks.index(x) + 0.25, *known, fill=colour_of(name, "black"))
    panel.set_xticks(range(len(ticks)), [f"{tick:g}" for tick in ticks])
    _finish(panel, ylabel, xlabel=xlabel, xlim=(-0.5, len(ticks) - 0.5), **more)


def traces(
    panel: Axes, x: Floats, values: Mapping[str, Floats], xlabel: str, ylabel: str, **more: Any
) -> None:
    """From [replicate, x] by name: a line through the means, in a band over the middle half of the replicates."""
    for (name, replicates), colour in zip(values.items(), cycle(CYCLE)):
        rows = np.atleast_2d(replicates)
        panel.plot(x, rows.mean(axis=0), color=colour, linewidth=1.4, label=plain(name))
        panel.fill_between(x, *np.percentile(rows, (25, 75), axis=0), color=colour, alpha=0.2, linewidth=0)
    _finish(panel, ylabel, xlabel=xlabel, **more)


def mark_published(panel: Axes, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
    panel.plot(x, y, "*", color="black", label="published", **style)


def _name_columns(panel: Axes, names: Collection[str]) -> None:
    panel.set_xticks(range(len(names)), [plain(name).replace(", ", "\n") for name in names], fontsize=8)


def _published_with_sd(panel: Axes, x: float, mean: float, sd: float, fill: str = "black") -> None:
    label = None if _PUBLISHED in panel.get_legend_handles_labels()[1] else _PUBLISHED
    panel.errorbar(x, mean, sd, fmt="*", color="black", mfc=fill, mew=0.4, ms=8, linewidth=0.8, label=label)


def _finish(panel: Axes, ylabel: str, **more: Any) -> None:
    panel.set(ylabel=ylabel, **more)
    if ylabel.endswith("accuracy (%)"):
        panel.set_ylim(min(40, panel.get_ylim()[0]), 100.5)
        mark_chance(panel)
    if labels := panel.get_legend_handles_labels()[1]:
        panel.legend(frameon=_PUBLISHED in labels, fontsize=7)  # a bare star would pass for a value
