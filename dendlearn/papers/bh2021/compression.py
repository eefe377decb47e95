"""Figs 7 and S6: bursts compressed in time, until timing alone is not enough."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations, product

import numpy as np

from dendlearn.analysis.profiles import PROFILES, profile_correlations, rightly_predicted
from dendlearn.analysis.reports.findings import bounded, claimed, compared, measured
from dendlearn.cell.cell import MODELS
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.contrasts import claimed_if, contrasts, ending_in, is_supralinear
from dendlearn.papers.bh2021.spatial import DENDRITIC
from dendlearn.papers.figure import PaperFigure, Rows, within
from dendlearn.plots.panels import ACCURACY, curves, points
from dendlearn.plots.style import MODEL_COLOURS
from dendlearn.support.arrays import Floats
from dendlearn.training.run import Run
from dendlearn.training.studies.recipes import Settings

SHORT = 75.0  # ms
PUBLISHED = {"active": (80, 3), "passive": (77, 4), "point": (67, 4)}
STRATEGIES = {  # %; the paper pools 75 and 100 ms
    "active: labels from temporal correlations alone": 25,
    "active: labels from spatial correlations alone": 22,
    "active: labels from both kinds": 44,
    "passive: labels from temporal correlations alone": 22,
    "passive: labels from spatial correlations alone": 23,
    "passive: labels from both kinds": 45,
    "point: accuracy on the active model's temporal patterns": 77,
    "point: accuracy on the active model's spatial patterns": 63,
}
STRATEGY_TOLERANCE = 5  # points: about two standard errors of a difference between such shares
_DURATION, _PREDICTION = "Stimulus duration (ms)", "Label prediction accuracy (%)"


def _durations(bench: Bench) -> list[float]:
    """The paper names only 75 and 400 ms."""
    return bench.choose([25.0, SHORT, 400.0], [25.0, 50.0, SHORT, 100.0, 200.0, 400.0])


def _plan(bench: Bench) -> dict[tuple[str, float | None], Settings]:
    """No duration stands for a rate code as sparse as the bursts."""
    conditions, size = {}, bench.effort.large_size
    for model, duration in product(MODELS, [*_durations(bench), None]):
        timing = {"stimulus_duration": duration} if duration else {"events": 0}
        conditions[model, duration] = {"model": model, "code": "burst", "size": size, **timing}
    return bench.plan(conditions)


def strategy_rows(right: Mapping[tuple[str, str], Floats], point: Run, published: Mapping[str, int]) -> Rows:
    """Patterns by the kind of correlation that gives their label away."""
    shares = {}
    for model in DENDRITIC:
        temporal, spatial = (right[model, profile] == 1 for profile in ("temporal", "spatial"))
        alone = {"temporal": temporal & ~spatial, "spatial": spatial & ~temporal}
        shares[f"{model}: labels from both kinds"] = (temporal & spatial).mean()
        for profile, chosen in alone.items():
            shares[f"{model}: labels from {profile} correlations alone"] = chosen.mean()
            if model == "active" and chosen.any():
                name = f"point: accuracy on the active model's {profile} patterns"
                shares[name] = point.pattern_accuracy[chosen].mean()
    for name, share in shares.items():
        title, known = f"75 ms, {name} (%)", published.get(name)
        yield within(title, 100 * share, known, STRATEGY_TOLERANCE) if known else measured(title, 100 * share)


def figure_7_at_75_ms(bench: Bench, figure: PaperFigure) -> Rows:
    plan = _plan(bench)
    runs = bench.train({model: plan[model, SHORT] for model in MODELS})
    accuracy, published = percent(runs), bench.published(PUBLISHED)
    right = {(m, profile): rightly_predicted(runs[m], profile) for m in DENDRITIC for profile in PROFILES}
    predicted = {key: 100 * values.mean() for key, values in right.items()}
    left, labels = figure.panels([4, 6.5], height=3.8)
    points(left, accuracy, ACCURACY, published)
    points(labels, {", ".join(key): 100 * values.mean(axis=1) for key, values in right.items()}, _PREDICTION)
    for model, values in accuracy.items():
        yield compared(f"75 ms, {model} (%)", values, published.get(model))
    for first, second in combinations(MODELS, 2):
        yield claimed(f"75 ms: {first} − {second} (points)", accuracy[first] - accuracy[second], ">")
    for (m, p), value in predicted.items():
        yield measured(f"75 ms, {m}: labels from {p} correlations (%)", value)
    joint = predicted["active", "spatiotemporal"]
    over_spatial = joint - predicted["active", "spatial"]
    over_passive = joint - predicted["passive", "spatiotemporal"]
    yield bounded("75 ms, active: spatiotemporal − spatial prediction (points)", over_spatial, 0)
    yield bounded("75 ms, spatiotemporal prediction: active − passive (points)", over_passive, 0)
    known = bench.published(STRATEGIES) if bench.is_full_size else {}
    yield from strategy_rows(right, runs["point"], known)


def figure_7_by_duration(bench: Bench, figure: PaperFigure) -> Rows:
    runs, durations = bench.train(_plan(bench)), _durations(bench)
    accuracy, shortest, longest = percent(runs), durations[0], durations[-1]
    left, *others = figure.panels([4.2] * 3, height=3.8)
    published = {(model, SHORT): known for model, known in bench.published(PUBLISHED).items()}
    curves(left, {key: values for key, values in accuracy.items() if key[1]}, _DURATION, published=published)
    left.set_title("Dashed: a rate code as sparse", fontsize=10)
    loss = {model: accuracy[model, longest] - accuracy[model, SHORT] for model in MODELS}
    for model in MODELS:
        left.axhline(accuracy[model, None].mean(), color=MODEL_COLOURS[model], linestyle="--", linewidth=1)
        fall = accuracy[model, shortest] - accuracy[model, longest]
        yield claimed(f"{model}: {shortest:g} ms − {longest:g} ms (points)", fall, "<")
        lead = accuracy[model, SHORT] - accuracy[model, None]
        claim = ">" if model in DENDRITIC else None
        yield claimed_if(f"{model}: 75 ms − the rate code (points)", lead, claim)
        remainder = accuracy[model, shortest] - accuracy[model, None]
        yield bounded(f"{model}: {shortest:g} ms − the rate code (points)", remainder, -5, 5)
    for panel, model in zip(others, DENDRITIC, strict=True):
        excess = loss["point"] - loss[model]
        yield claimed(f"loss from {longest:g} to 75 ms: point − {model} (points)", excess, ">")
        predicted = {
            (p, d): 100 * rightly_predicted(runs[model, d], p).mean(axis=1)
            for p in PROFILES
            for d in durations
        }
        curves(panel, predicted, _DURATION, _PREDICTION)
        panel.set_title(model.capitalize(), fontsize=10)
        for duration, side in ((longest, ">"), (shortest, "<")):
            lead = predicted["temporal", duration] - predicted["spatial", duration]
            yield claimed(f"{model}, {duration:g} ms: temporal − spatial prediction (points)", lead, side)
        if model == "active":
            least = min((predicted["spatiotemporal", d] - predicted["spatial", d]).mean() for d in durations)
            yield bounded("active: spatiotemporal − spatial prediction, at least (points)", least, 0)


def _trend(profile: str, pair: str, name: str) -> str | None:
    """The claimed side of (+) − (−) in the longest stimulus, less that in the shortest."""
    if profile == "temporal":
        return ">" if pair == " EE" else "<"
    if profile == "spatial" and pair == " EE":
        return "<" if is_supralinear(name) else ">"
    return None


def figure_s6(bench: Bench, figure: PaperFigure) -> Rows:
    plan, durations = _plan(bench), _durations(bench)
    runs = bench.train({key: plan[key] for key in product(MODELS, durations)})
    panels = figure.panels([4.2] * 3, rows=2)
    for column, profile in enumerate(PROFILES):
        models = MODELS if profile == "temporal" else DENDRITIC
        analysis = partial(profile_correlations, profile=profile)
        found = {d: contrasts({m: runs[m, d] for m in models}, analysis) for d in durations}
        for panel, pair in zip(panels[column :: len(PROFILES)], (" EE", " EI"), strict=True):
            gaps = {
                (name, duration): plus - minus
                for duration, own in found.items()
                for name, (plus, minus) in ending_in(pair, own).items()
                if "all" not in name
            }
            curves(panel, gaps, _DURATION, f"{profile.capitalize()}{pair} correlation,\n(+) − (−)")
            for name in dict.fromkeys(name for name, _ in gaps):
                title = f"{profile}{pair}, (+) − (−), {durations[-1]:g} ms − {durations[0]:g} ms: {name}"
                change = gaps.get((name, durations[-1]), np.nan) - gaps.get((name, durations[0]), np.nan)
                if side := _trend(profile, pair, name):
                    yield claimed(title, np.atleast_1d(change), side)
