"""Figs S3 and S4: robustness to noise, wiring and load. The paper's grids are not in its text."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import Findings, Row, claimed, tested
from dendlearn.analysis.robustness import retest
from dendlearn.inputs.tasks.binding import CODES
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.codes import code_plan
from dendlearn.papers.bh2021.spatial import DENDRITIC
from dendlearn.plots.panels import curves
from dendlearn.plots.style import new_figure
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


def _vary(
    panel: Axes, bench: Bench, series: Mapping[str, Settings], key: str, values: Sequence[float], share: float
) -> Curves:
    conditions = {(name, value): {**series[name], key: value} for name, value in product(series, values)}
    accuracy = percent(bench.train(bench.plan(conditions, share=share)))
    curves(panel, accuracy, AXES[key])
    return accuracy


def _lead(accuracy: Curves, first: str, second: str) -> Floats:
    """By replicate, averaged over the levels."""
    return np.asarray(
        np.mean(
            [values - accuracy[second, x] for (name, x), values in accuracy.items() if name == first], axis=0
        )
    )


def figure_s3(bench: Bench) -> Findings:
    models: dict[str, Settings] = {model: {"model": model} for model in DENDRITIC}
    levels: dict[str, list[float]] = {
        "max_rate": bench.choose([10.0, 40.0], [5.0, 10.0, 20.0, 40.0]),
        "synapse_count": bench.choose([500, 2000], [500, 1000, 2000, 4000]),
        "background": bench.choose([0.625, 2.5], [0.625, 1.25, 2.5]),
        "label_noise": bench.choose([0.1, 0.3], [0.1, 0.2, 0.3]),
    }
    figure, (*panels, favoured, reverse) = new_figure("", [4] * 3, managed=False, rows=2)
    rows = []
    for panel, (key, values) in zip(panels, levels.items(), strict=True):
        lead = _lead(_vary(panel, bench, models, key, values, 1 / 6), *DENDRITIC)
        rows.append(claimed(f"active − passive, over {key} (points)", lead, ">"))
    structures = bench.choose([0.5, 1.0], [0.0, 0.5, 1.0])
    _vary(favoured, bench, models, "structure", structures, 1 / 6)
    turned = {model: {**settings, "reversed_labels": True} for model, settings in models.items()}
    active, passive = (
        v for (_, x), v in _vary(reverse, bench, turned, "structure", structures, 1 / 6).items() if x == 1
    )
    favoured.set_title("Favoured labels", fontsize=10)
    reverse.set_title("Reversed labels", fontsize=10)
    rows.append(claimed("reversed labels, active (%)", active, ">", 50))
    rows.append(tested("reversed labels, passive (%)", passive, 50))
    return Findings(
        figure, [*rows, claimed("reversed labels, active − passive (points)", active - passive, ">")]
    )


def _burst_leads(accuracy: Curves, over: str) -> list[Row]:
    return [
        claimed(f"burst − {code}, over {over} (points)", _lead(accuracy, "burst", code), ">")
        for code in ("rate", "temporal")
    ]


def figure_s4(bench: Bench) -> Findings:
    codes: dict[str, Settings] = {code: {"code": code, "size": bench.effort.large_size} for code in CODES}
    figure, (load, background, weights, timing) = new_figure("", [4.5] * 2, managed=False, rows=2)
    sizes = bench.choose([2, bench.effort.large_size], [2, 4, 7, 10])
    rows = _burst_leads(_vary(load, bench, codes, "size", sizes, 0.4), "size")
    rows += _burst_leads(_vary(background, bench, codes, "background", [1.25, 2.5], 0.2), "background")

    plan, workers = code_plan(bench), bench.resources.workers
    runs = bench.train({code: plan[f"active, {code}"] for code in CODES})
    spreads = bench.choose([0.0, 0.5], [0.0, 0.25, 0.5, 1.0])
    jittered = {
        (c, sd): 100 * retest(runs[c], weight_jitter=sd, workers=workers) for c, sd in product(CODES, spreads)
    }
    curves(weights, jittered, "Weight jitter (SD of the factor)")
    moved = {
        (kind, sd): 100
        * retest(runs["burst"], timing_jitter=sd, shared_jitter=kind == "shared", workers=workers)
        for kind, sd in product(
            ("shared", "independent"), bench.choose([10.0, 100.0], [0.0, 10.0, 25.0, 50.0, 100.0])
        )
    }
    curves(timing, moved, "Burst jitter (SD, ms)")
    rows += _burst_leads(jittered, "weight jitter")
    return Findings(
        figure,
        [*rows, tested("shared − independent burst jitter (points)", _lead(moved, "shared", "independent"))],
    )
