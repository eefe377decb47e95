"""Figs 5 and 6: 7×7 binding under rate, burst and temporal codes, and how bursts are used."""

from functools import partial
from itertools import product

import numpy as np

from dendlearn.analysis.profiles import profile_correlations
from dendlearn.analysis.reports.findings import bounded, claimed, compared, measured
from dendlearn.analysis.responses import response_correlations
from dendlearn.cell.cell import MODELS
from dendlearn.inputs.tasks.binding import CODES, MEAN_RATE
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.contrasts import contrasts, differences, ending_in
from dendlearn.papers.bh2021.examples import show_responses, show_trials
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.plots.panels import ACCURACY, contrast, points
from dendlearn.training.studies.recipes import Settings

PUBLISHED = {
    f"{model}, {code}": value
    for model, values in {
        "active": ((73, 5), (90, 3), (70, 3)),
        "passive": ((72, 5), (91, 2), (71, 5)),
        "point": ((62, 5), (89, 4), (72, 2)),
    }.items()
    for code, value in zip(CODES, values, strict=True)
}
DOMAIN_CORRELATIONS = {"active": ((0.38, 0.10), (0.04, 0.09)), "passive": ((0.27, 0.12), (0.21, 0.09))}
_GRID_REPLICATES = 3  # at a reduced scale: the grid shows only means, and needs the trials for learning


def code_plan(bench: Bench) -> dict[str, Settings]:
    size = bench.effort.large_size
    return bench.plan(
        {f"{m}, {c}": {"model": m, "code": c, "size": size} for m, c in product(MODELS, CODES)}, share=0.5
    )


def figure_5c(bench: Bench, figure: PaperFigure) -> Rows:
    rates = bench.choose([2.5, 20.0, 40.0], [2.5, 5.0, 10.0, 20.0, 40.0])
    events = bench.choose([0, 1], [0, 16, 8, 4, 2, 1])
    # A bump holds at least one spike.
    grid = [(rate, count) for rate, count in product(rates, events) if count <= rate / MEAN_RATE]
    common = {"size": bench.effort.large_size, "seed": bench.seed + 1}  # independent of panel E
    if not bench.is_full_size:
        common["replicates"] = min(_GRID_REPLICATES, bench.effort.replicates)
    conditions = {
        (m, r, k): {"model": m, "max_rate": r, "events": k, **common} for m in MODELS for r, k in grid
    }
    accuracy = percent(bench.train(bench.plan(conditions, epochs=500)))
    panels = figure.panels([3.8] * 3)
    for panel, model in zip(panels, MODELS, strict=True):
        means = {point: accuracy[model, *point].mean() for point in grid}
        table = np.array([[means.get((rate, count), np.nan) for count in events] for rate in rates])
        image = panel.imshow(table, origin="lower", vmin=50, vmax=100, aspect="auto")
        for (rate, count), mean in means.items():
            place = events.index(count), rates.index(rate)
            colour = "black" if mean > 80 else "white"
            panel.text(*place, f"{mean:.0f}", color=colour, ha="center", va="center")
        panel.set_xticks(range(len(events)), [str(count or "rate") for count in events])
        panel.set_yticks(range(len(rates)), [f"{rate:g}" for rate in rates])
        panel.set(xlabel="Bumps per synapse, K", ylabel="r_max (Hz)")
        panel.set_title(model.capitalize(), fontsize=10)
        burst = accuracy[model, *CODES["burst"]]
        rate, count = max((point for point in grid if point != CODES["burst"]), key=means.__getitem__)
        title = f"{model}: burst − the best other code, {rate:g} Hz with K = {count} (points)"
        yield measured(f"{model}, burst (%)", burst)
        yield bounded(title, burst - accuracy[model, rate, count], 0)
    figure.colorbar(image, ax=panels, label=ACCURACY)


def figure_5e(bench: Bench, figure: PaperFigure) -> Rows:
    accuracy, published = percent(bench.train(code_plan(bench))), bench.published(PUBLISHED)
    (panel,) = figure.panels([9], height=4)
    points(panel, accuracy, ACCURACY, published)
    size = f"{bench.effort.large_size}×{bench.effort.large_size}"
    for name, values in accuracy.items():
        yield compared(f"{size}, {name} (%)", values, published.get(name))
    for model, code in product(MODELS, ("rate", "temporal")):
        lead = accuracy[f"{model}, burst"] - accuracy[f"{model}, {code}"]
        yield claimed(f"{model}: burst − {code} (points)", lead, ">")


def figure_6(bench: Bench, figure: PaperFigure) -> Rows:
    plan = code_plan(bench)
    runs = bench.train({model: plan[f"{model}, burst"] for model in MODELS})
    trials = bench.effort.test_trials
    responses = contrasts(
        runs, partial(response_correlations, trials=trials, workers=bench.resources.workers)
    )
    features, domains = ending_in(", features", responses), ending_in(", domains", responses)
    in_time = contrasts(runs, partial(profile_correlations, profile="temporal"))
    excitation, inhibition = ending_in(" EE", in_time), ending_in(" EI", in_time)
    published = bench.published(DOMAIN_CORRELATIONS)
    mean, single, *panels = figure.panels([4.2, 6.6], rows=3, height=3.1)
    show_responses(mean, runs["active"], trials)
    show_trials(single, runs["active"])
    contrast(panels[0], features, "Correlation in time:\nresponses to the two features")
    contrast(panels[1], excitation, "Correlation in time:\nthe two features' excitation")
    contrast(panels[2], domains, "Correlation in time: responses\nto basal and to apical input", 0, published)
    contrast(panels[3], inhibition, "Correlation in time:\nexcitation and inhibition")
    for model, pair in features.items():
        for label, values, side in zip("+−", pair, "><", strict=True):
            yield claimed(f"correlation of responses, ({label}): {model}", values, side)
    for model, pair in domains.items():
        for label, values, known in zip("+−", pair, published.get(model, (None, None)), strict=True):
            yield compared(f"basal against apical response, ({label}): {model}", values, known)
    yield from differences("temporal EE correlation", excitation, lambda name: None if "all" in name else ">")
    yield from differences("temporal EI correlation", inhibition, lambda name: None if "all" in name else "<")
