"""Figs S3 and S4: robustness to noise, wiring and load. The paper's grids are not in its text."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import claimed, tested
from dendlearn.analysis.robustness import retest
from dendlearn.inputs.tasks.binding import CODES
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.codes import code_plan
from dendlearn.papers.bh2021.spatial import DENDRITIC
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plots.panels import curves
from dendlearn.support.arrays import Floats
from dendlearn.training.studies.recipes import Settings

Curves = dict[tuple[str, Any], Floats]

AXES = {
    "max_rate": "r_max (Hz)",
    "synapse_count": "Synapses",
    "background": "Background (Hz)",
    "label_noise": "Share of wrong labels",
    "structure": "Structured connectivity",
    "size": "Features per class",
}


def _sweep(
    panel: Axes, bench: Bench, series: Mapping[str, Settings], key: str, values: Sequence[float], share: float
) -> Curves:
    conditions = {(name, value): {**series[name], key: value} for name, value in product(series, values)}
    accuracy = percent(bench.train(bench.plan(conditions, share=share)))
    curves(panel, accuracy, AXES[key])
    return accuracy


def _difference(accuracy: Curves, first: str, second: str) -> Floats:
    """By replicate, averaged over the levels."""
    gaps = [values - accuracy[second, x] for (name, x), values in accuracy.items() if name == first]
    return np.asarray(np.mean(gaps, axis=0))


def figure_s3(bench: Bench, figure: PaperFigure) -> Rows:
    models: dict[str, Settings] = {model: {"model": model} for model in DENDRITIC}
    levels: dict[str, list[float]] = {
        "max_rate": bench.choose([10.0, 40.0], [5.0, 10.0, 20.0, 40.0]),
        "synapse_count": bench.choose([500, 2000], [500, 1000, 2000, 4000]),
        "background": bench.choose([0.625, 2.5], [0.625, 1.25, 2.5]),
        "label_noise": bench.choose([0.1, 0.3], [0.1, 0.2, 0.3]),
    }
    *panels, favoured, reverse = figure.panels([4] * 3, rows=2)
    for panel, (key, values) in zip(panels, levels.items(), strict=True):
        lead = _difference(_sweep(panel, bench, models, key, values, 1 / 6), *DENDRITIC)
        yield claimed(f"active − passive, over {key} (points)", lead, ">")
    structures = bench.choose([0.5, 1.0], [0.0, 0.5, 1.0])
    _sweep(favoured, bench, models, "structure", structures, 1 / 6)
    reversals = {model: {**settings, "reversed_labels": True} for model, settings in models.items()}
    accuracy = _sweep(reverse, bench, reversals, "structure", structures, 1 / 6)
    active, passive = accuracy["active", 1], accuracy["passive", 1]
    favoured.set_title("Favoured labels", fontsize=10)
    reverse.set_title("Reversed labels", fontsize=10)
    yield claimed("reversed labels, active (%)", active, ">", 50)
    yield tested("reversed labels, passive (%)", passive, 50)
    yield claimed("reversed labels, active − passive (points)", active - passive, ">")


def _burst_advantages(accuracy: Curves, over: str) -> Rows:
    for code in ("rate", "temporal"):
        yield claimed(f"burst − {code}, over {over} (points)", _difference(accuracy, "burst", code), ">")


def figure_s4(bench: Bench, figure: PaperFigure) -> Rows:
    codes: dict[str, Settings] = {code: {"code": code, "size": bench.effort.large_size} for code in CODES}
    load, background, weights, timing = figure.panels([4.5] * 2, rows=2)
    sizes = bench.choose([2, bench.effort.large_size], [2, 4, 7, 10])
    yield from _burst_advantages(_sweep(load, bench, codes, "size", sizes, 0.4), "size")
    yield from _burst_advantages(
        _sweep(background, bench, codes, "background", [1.25, 2.5], 0.2), "background"
    )

    plan, retested = code_plan(bench), partial(retest, workers=bench.resources.workers)
    runs = bench.train({code: plan[f"active, {code}"] for code in CODES})
    spreads = bench.choose([0.0, 0.5], [0.0, 0.25, 0.5, 1.0])
    jittered = {(c, sd): 100 * retested(runs[c], weight_jitter=sd) for c, sd in product(CODES, spreads)}
    curves(weights, jittered, "Weight jitter (SD of the factor)")
    shifts = bench.choose([10.0, 100.0], [0.0, 10.0, 25.0, 50.0, 100.0])
    moved = {
        (kind, sd): 100 * retested(runs["burst"], timing_jitter=sd, shared_jitter=kind == "shared")
        for kind, sd in product(("shared", "independent"), shifts)
    }
    curves(timing, moved, "Burst jitter (SD, ms)")
    yield from _burst_advantages(jittered, "weight jitter")
    yield tested("shared − independent burst jitter (points)", _difference(moved, "shared", "independent"))
