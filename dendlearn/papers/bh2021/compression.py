"""Figs 7 and S6: bursts compressed in time, until timing alone is not enough."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations, product

import numpy as np

from dendlearn.analysis.profiles import PROFILES, profile_correlations, rightly_predicted
from dendlearn.analysis.reports.findings import Findings, Row, bounded, claimed, compared, measured, tested
from dendlearn.cell.cell import MODELS
from dendlearn.papers.bench import Bench, percent
from dendlearn.papers.bh2021.contrasts import contrasts, is_supralinear
from dendlearn.papers.bh2021.spatial import DENDRITIC
from dendlearn.plots.panels import ACCURACY, curves, points
from dendlearn.plots.style import MODEL_COLOURS, new_figure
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
    common = {"code": "burst", "size": bench.effort.large_size}
    return bench.plan(
        {
            (model, duration): {
                "model": model,
                **common,
                **({"stimulus_duration": duration} if duration else {"events": 0}),
            }
            for model, duration in product(MODELS, [*_durations(bench), None])
        }
    )


def strategy_rows(
    right: Mapping[tuple[str, str], Floats], point: Run, published: Mapping[str, int]
) -> list[Row]:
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
    return [
        bounded(
            f"75 ms, {name} (%)", 100 * share, known - STRATEGY_TOLERANCE, known + STRATEGY_TOLERANCE, known
        )
        if (known := published.get(name))
        else measured(f"75 ms, {name} (%)", 100 * share)
        for name, share in shares.items()
    ]


def figure_7_at_75_ms(bench: Bench) -> Findings:
    plan = _plan(bench)
    runs = bench.train({model: plan[model, SHORT] for model in MODELS})
    accuracy, published = percent(runs), bench.published(PUBLISHED)
    right = {(m, profile): rightly_predicted(runs[m], profile) for m in DENDRITIC for profile in PROFILES}
    predicted = {key: 100 * values.mean() for key, values in right.items()}
    figure, (left, labels) = new_figure("", [4, 6.5], managed=False, height=3.8)
    points(left, accuracy, ACCURACY, published)
    points(labels, {", ".join(key): 100 * values.mean(axis=1) for key, values in right.items()}, _PREDICTION)
    rows = [
        compared(f"75 ms, {model} (%)", values, published.get(model)) for model, values in accuracy.items()
    ]
    for first, second in combinations(MODELS, 2):
        rows.append(claimed(f"75 ms: {first} − {second} (points)", accuracy[first] - accuracy[second], ">"))
    rows += [
        measured(f"75 ms, {m}: labels from {p} correlations (%)", value)
        for (m, p), value in predicted.items()
    ]
    joint = predicted["active", "spatiotemporal"]
    rows += [
        bounded(
            "75 ms, active: spatiotemporal − spatial prediction (points)",
            joint - predicted["active", "spatial"],
            0,
        ),
        bounded(
            "75 ms, spatiotemporal prediction: active − passive (points)",
            joint - predicted["passive", "spatiotemporal"],
            0,
        ),
    ]
    known = bench.published(STRATEGIES) if bench.is_full_size else {}
    return Findings(figure, rows + strategy_rows(right, runs["point"], known))


def figure_7_by_duration(bench: Bench) -> Findings:
    runs, durations = bench.train(_plan(bench)), _durations(bench)
    accuracy, shortest, longest = percent(runs), durations[0], durations[-1]
    figure, (left, *others) = new_figure("", [4.2] * 3, managed=False, height=3.8)
    published = {(model, SHORT): known for model, known in bench.published(PUBLISHED).items()}
    curves(left, {key: values for key, values in accuracy.items() if key[1]}, _DURATION, published=published)
    left.set_title("Dashed: a rate code as sparse", fontsize=10)
    rows, loss = [], {model: accuracy[model, longest] - accuracy[model, SHORT] for model in MODELS}
    for model in MODELS:
        left.axhline(accuracy[model, None].mean(), color=MODEL_COLOURS[model], linestyle="--", linewidth=1)
        fall = accuracy[model, shortest] - accuracy[model, longest]
        rows.append(claimed(f"{model}: {shortest:g} ms − {longest:g} ms (points)", fall, "<"))
        lead = accuracy[model, SHORT] - accuracy[model, None]
        title = f"{model}: 75 ms − the rate code (points)"
        rows.append(claimed(title, lead, ">") if model in DENDRITIC else tested(title, lead))
        remainder = accuracy[model, shortest] - accuracy[model, None]
        rows.append(bounded(f"{model}: {shortest:g} ms − the rate code (points)", remainder, -5, 5))
    for panel, model in zip(others, DENDRITIC, strict=True):
        rows.append(
            claimed(
                f"loss from {longest:g} to 75 ms: point − {model} (points)", loss["point"] - loss[model], ">"
            )
        )
        predicted = {
            (p, d): 100 * rightly_predicted(runs[model, d], p).mean(axis=1)
            for p in PROFILES
            for d in durations
        }
        curves(panel, predicted, _DURATION, _PREDICTION)
        panel.set_title(model.capitalize(), fontsize=10)
        for duration, side in ((longest, ">"), (shortest, "<")):
            lead = predicted["temporal", duration] - predicted["spatial", duration]
            rows.append(
                claimed(f"{model}, {duration:g} ms: temporal − spatial prediction (points)", lead, side)
            )
        if model == "active":
            least = min((predicted["spatiotemporal", d] - predicted["spatial", d]).mean() for d in durations)
            rows.append(bounded("active: spatiotemporal − spatial prediction, at least (points)", least, 0))
    return Findings(figure, rows)


def _trend(profile: str, pair: str, name: str) -> str | None:
    """The claimed side of (+) − (−) in the longest stimulus, less that in the shortest."""
    if profile == "temporal":
        return ">" if pair == " EE" else "<"
    if profile == "spatial" and pair == " EE":
        return "<" if is_supralinear(name) else ">"
    return None


def figure_s6(bench: Bench) -> Findings:
    plan, durations, rows = _plan(bench), _durations(bench), []
    runs = bench.train({key: plan[key] for key in product(MODELS, durations)})
    figure, panels = new_figure("", [4.2] * 3, managed=False, rows=2)
    for column, profile in enumerate(PROFILES):
        models = MODELS if profile == "temporal" else DENDRITIC
        found = {
            duration: contrasts(
                {m: runs[m, duration] for m in models}, partial(profile_correlations, profile=profile)
            )
            for duration in durations
        }
        for panel, pair in zip(panels[column :: len(PROFILES)], (" EE", " EI"), strict=True):
            gaps = {
                (name.removesuffix(pair), duration): plus - minus
                for duration, own in found.items()
                for name, (plus, minus) in own.items()
                if name.endswith(pair) and "all" not in name
            }
            curves(panel, gaps, _DURATION, f"{profile.capitalize()}{pair} correlation,\n(+) − (−)")
            for name in dict.fromkeys(name for name, _ in gaps):
                title = f"{profile}{pair}, (+) − (−), {durations[-1]:g} ms − {durations[0]:g} ms: {name}"
                change = gaps.get((name, durations[-1]), np.nan) - gaps.get((name, durations[0]), np.nan)
                if side := _trend(profile, pair, name):
                    rows.append(claimed(title, np.atleast_1d(change), side))
    return Findings(figure, rows)
