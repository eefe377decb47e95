"""Figs 3 and 4: rate-coded 2×2 binding, solved by where input arrives."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.profiles import profile_correlations
from dendlearn.analysis.reports.findings import claimed, compared
from dendlearn.analysis.responses import summation
from dendlearn.cell.cell import MODELS
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.contrasts import contrasts, differences, ending_in, is_supralinear
from dendlearn.papers.bh2021.examples import show_branches, show_trials
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plots.panels import ACCURACY, contrast, points
from dendlearn.plots.style import merge_panels
from dendlearn.training.run import Run
from dendlearn.training.studies.recipes import Settings

DENDRITIC = ("active", "passive")
MANY_REPLICATES = 64  # instances of this task differ by 8 points, so ten cannot settle a gap of 5
PUBLISHED = {
    "active": (81, 6),
    "passive": (78, 6),
    "point": (53, 4),
    "active, somatic inhibition": (81, 4),
    "passive, somatic inhibition": (79, 5),
    "active, time-only kernel": (56, 7),
    "passive, time-only kernel": (55, 5),
}


def _plan(bench: Bench) -> dict[str, Settings]:
    conditions: dict[str, Settings] = {model: {"model": model} for model in MODELS}
    conditions |= {f"{m}, somatic inhibition": {"model": m, "somatic_inhibition": True} for m in DENDRITIC}
    conditions |= {f"{m}, time-only kernel": {"model": m, "rule": "time-kernel"} for m in DENDRITIC}
    many = {"replicates": MANY_REPLICATES} if bench.is_full_size else {}
    return bench.plan({name: {**settings, **many} for name, settings in conditions.items()})


def show_summation(panel: Axes, bench: Bench, runs: Mapping[str, Run]) -> Rows:
    analysis = partial(summation, trials=bench.effort.test_trials, workers=bench.resources.workers)
    found = contrasts(runs, analysis)
    contrast(panel, found, "Peak of a pair ÷ peak of the sum", level=1)
    for name, (plus, minus) in found.items():
        yield claimed(f"summation: {name}", (plus + minus) / 2, ">" if is_supralinear(name) else "<", 1)
    yield from differences("summation", found, lambda name: ">")


def figure_3(bench: Bench, figure: PaperFigure) -> Rows:
    runs = bench.train(_plan(bench))
    accuracy, published = percent(runs), bench.published(PUBLISHED)
    *top, left, right = figure.panels([8, 4.2], rows=2)
    show_trials(merge_panels(top), runs["active"])
    points(left, accuracy, ACCURACY, published)
    left.set_xticklabels([name.replace(", ", "\n").replace(" ", "\n") for name in accuracy])
    for name, values in accuracy.items():
        yield compared(f"2×2 rate, {name} (%)", values, published.get(name))
    for model in DENDRITIC:
        for other in ("point", f"{model}, time-only kernel"):
            yield claimed(f"{model} − {other} (points)", accuracy[model] - accuracy[other], ">")
    yield from show_summation(right, bench, {model: runs[model] for model in DENDRITIC})


def figure_4(bench: Bench, figure: PaperFigure) -> Rows:
    plan = _plan(bench)
    runs = bench.train({model: plan[model] for model in DENDRITIC})
    *top, left, right = figure.panels([4.5, 4.5], rows=2, height=3.1)
    in_space = contrasts(runs, profile_correlations)
    excitation, inhibition = ending_in(" EE", in_space), ending_in(" EI", in_space)
    plus, minus = excitation.get("active, basal", np.zeros((2, 1)))  # none in a cell with one basal branch
    show_branches(merge_panels(top), runs["active"], plus - minus)
    contrast(left, excitation, "Correlation over branches:\nthe two features' excitation")
    contrast(right, inhibition, "Correlation over branches:\nexcitation and inhibition")
    yield from differences(
        "spatial EE correlation", excitation, lambda name: ">" if is_supralinear(name) else "<"
    )
    yield from differences(
        "spatial EI correlation", inhibition, lambda name: "<" if is_supralinear(name) else None
    )
