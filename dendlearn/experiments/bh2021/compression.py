"""Figs 7 and S6: bursts compressed in time, until timing alone is not enough."""

from functools import partial
from itertools import product

from dendlearn.analysis.profiles import PROFILES, label_predictability, profile_correlations
from dendlearn.cell.cell import MODELS
from dendlearn.experiments.bench import Bench, percent
from dendlearn.experiments.bh2021.contrasts import contrasts
from dendlearn.experiments.bh2021.spatial import DENDRITIC
from dendlearn.experiments.findings import Findings, bounded, claimed, compared, measured, tested
from dendlearn.plots.panels import ACCURACY, curves, points
from dendlearn.plots.style import MODEL_COLOURS, mark_chance, new_figure
from dendlearn.runs.recipes import Settings
from dendlearn.support.arrays import Floats

SHORT = 75.0  # ms
PUBLISHED = {"active": (80, 3), "passive": (77, 4), "point": (67, 4)}
_DURATION, _PREDICTION = "Stimulus duration (ms)", "Label prediction accuracy (%)"


def _durations(bench: Bench) -> list[float]:
    """The paper names only 75 and 400 ms."""
    return bench.choose([25.0, SHORT, 400.0], [25.0, 50.0, SHORT, 100.0, 200.0, 400.0])


def _plan(bench: Bench) -> dict[tuple[str, float | None], Settings]:
    """No duration stands for a rate code as sparse as the bursts."""
    common = {"code": "burst", "size": bench.scale.large_size}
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


def figure_7_at_75_ms(bench: Bench) -> Findings:
    plan = _plan(bench)
    runs = bench.train({model: plan[model, SHORT] for model in MODELS})
    accuracy, published = percent(runs), bench.published(PUBLISHED)
    predicted = {
        (m, profile): 100 * label_predictability(runs[m], profile) for m in DENDRITIC for profile in PROFILES
    }
    figure, (left, right) = new_figure("", [4, 6.5], managed=False, height=3.8)
    points(left, accuracy, ACCURACY, published)
    right.bar(
        ["\n".join(key) for key in predicted],
        list(predicted.values()),
        color=[MODEL_COLOURS[m] for m, _ in predicted],
    )
    right.set(ylabel=_PREDICTION, ylim=(0, 100))
    mark_chance(right)
    right.tick_params(axis="x", labelsize=8)
    rows = [
        compared(f"75 ms, {model} (%)", values, published.get(model)) for model, values in accuracy.items()
    ]
    rows += [claimed(f"75 ms: {m} − point (points)", accuracy[m] - accuracy["point"], ">") for m in DENDRITIC]
    rows += [
        measured(f"75 ms, {m}: labels from {p} correlations (%)", value)
        for (m, p), value in predicted.items()
    ]
    gain = predicted["active", "spatiotemporal"] - predicted["active", "spatial"]
    return Findings(
        figure, [*rows, bounded("75 ms, active: spatiotemporal − spatial prediction (points)", gain, 0)]
    )


def figure_7_by_duration(bench: Bench) -> Findings:
    runs, durations = bench.train(_plan(bench)), _durations(bench)
    accuracy = percent(runs)
    figure, (left, *others) = new_figure("", [4.2] * 3, managed=False, height=3.8)
    published = {(model, SHORT): known for model, known in bench.published(PUBLISHED).items()}
    curves(left, {key: values for key, values in accuracy.items() if key[1]}, _DURATION, published=published)
    left.set_title("Dashed: a rate code as sparse", fontsize=10)
    rows = []
    for model in MODELS:
        left.axhline(accuracy[model, None].mean(), color=MODEL_COLOURS[model], linestyle="--", linewidth=1)
        fall = accuracy[model, durations[0]] - accuracy[model, durations[-1]]
        rows.append(claimed(f"{model}: {durations[0]:g} ms − {durations[-1]:g} ms (points)", fall, "<"))
        lead = accuracy[model, SHORT] - accuracy[model, None]
        title = f"{model}: 75 ms − the rate code (points)"
        rows.append(claimed(title, lead, ">") if model in DENDRITIC else tested(title, lead))
    for panel, model in zip(others, DENDRITIC, strict=True):
        predicted = {
            (p, d): 100 * label_predictability(runs[model, d], p) for p in PROFILES for d in durations
        }
        curves(panel, predicted, _DURATION, _PREDICTION)
        panel.set_title(model.capitalize(), fontsize=10)
    return Findings(figure, rows)


def figure_s6(bench: Bench) -> Findings:
    plan, durations, rows = _plan(bench), _durations(bench), []
    runs = bench.train({key: plan[key] for key in product(DENDRITIC, durations)})
    figure, panels = new_figure("", [4.2] * 3, managed=False, rows=2)
    for panel, (pair, profile) in zip(panels, product((" EE", " EI"), PROFILES), strict=True):
        gaps: dict[tuple[str, float], Floats] = {}
        for duration in durations:
            own = {model: runs[model, duration] for model in DENDRITIC}
            found = contrasts(own, partial(profile_correlations, profile=profile), pair)
            gaps |= {
                (name, duration): plus - minus for name, (plus, minus) in found.items() if "all" not in name
            }
        curves(panel, gaps, _DURATION, f"{profile.capitalize()}{pair} correlation,\n(+) − (−)")
        rows += [
            tested(f"75 ms, {profile}{pair}, (+) − (−): {n}", gap)
            for (n, d), gap in gaps.items()
            if d == SHORT
        ]
    return Findings(figure, rows)
