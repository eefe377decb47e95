"""Figs 2, 3 and S2: learning by reward to fire or stay silent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import at_least, bounded, claimed, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.outcomes import across, bin_ends, bin_means, last_tenth
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.schiess2016.tasks import REPLICATES, TASKS, half_firing
from dendlearn.plasticity.reduced.schiess.neuron import SchiessNeuron
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.rules.reduced import reward_error
from dendlearn.plots.panels import traces
from dendlearn.support.arrays import Floats

RULES: dict[str, dict[str, Any]] = {
    "R-sdSP": {},
    "sds only": {"rule": "sds-only"},
    "ss only": {"rule": "ss-only"},
    "R-STDP": {"rule": "r-stdp"},
    "R-STDP, dendritic": {"rule": "r-stdp-dendritic"},
    "R-STDP, no NMDA": {"rule": "r-stdp", "plateau_height": 0.0},
    "R-STDP, 50 ms": {"rule": "r-stdp", "stdp_time": 50.0},
}
# From benchmarks/tuning.py.
LEARNING_RATES: dict[str, dict[str, float]] = {
    "frozen": dict(zip(RULES, (3, 3, 3, 1 / 3, 1 / 9, 1, 1 / 3), strict=True)),
    "direction": {"R-sdSP": 0.5, "R-STDP": 1, "R-STDP, dendritic": 1},
    "exclusive-or": {"R-sdSP": 0.025, "R-STDP": 1 / 27, "R-STDP, dendritic": 1 / 81, "R-STDP, 50 ms": 1},
}
TRIALS = {"frozen": 1000, "direction": 40_000, "exclusive-or": 24_000}
# In Fig 3, a pattern that falls silent early seldom returns. So there the start and the order are kept even.
EVEN = {"probes": 64, "in_epochs": True, "dt": 1.0}
FIGURE_3 = {"direction": EVEN, "exclusive-or": EVEN | {"is_balanced": True}}
SOLVED = 90  # % in a run's last tenth


def classify(
    rng: np.random.Generator,
    task: str,
    trials: int,
    jitter: float = 0.0,
    probes: int = 16,
    in_epochs: bool = False,
    is_balanced: bool = False,
    **parameters: Any,
) -> Outcome:
    build, patterns, duration = chosen = TASKS[task]
    draw, neuron = build(rng, jitter), Schiess(**parameters)
    cell = SchiessNeuron(half_firing(neuron, chosen, draw, rng, probes, is_balanced), neuron, seed=rng)
    baselines, right = np.zeros(patterns), []
    if in_epochs:
        order = np.concatenate([rng.permutation(patterns) for _ in range(0, trials, patterns)])[:trials]
    else:
        order = rng.integers(patterns, size=trials)
    for pattern in order:
        activity = cell.run(draw(pattern), duration)
        right.append((len(activity.spike_times) > 0) == pattern % 2)
        cell.learn(activity, reward_error(neuron.rule, 1.0 if right[-1] else -1.0, baselines, pattern))
    return {"accuracy": 100 * bin_means(right), "score": 100 * last_tenth(right)}


def _rules(task: str, *names: str) -> dict[str, dict[str, Any]]:
    return {
        name: {"task": task, "learning_rate": LEARNING_RATES[task][name], **RULES[name]} for name in names
    }


def _learn(
    panel: Axes, repeats: Repeats, title: str, conditions: Mapping[str, Mapping[str, Any]], trials: int = 1000
) -> dict[str, Floats]:
    """Draw the learning curves, and return the accuracies in their last tenth."""
    replicates, trials = repeats.choose((2, 10), (8, min(trials, 3000)), (REPLICATES, trials))
    found = repeats.compare(classify, replicates, conditions, trials=trials)
    traces(panel, bin_ends(trials), across(found, "accuracy"), "Trial", "Running accuracy (%)")
    panel.set_title(title, fontsize=10)
    panel.set_ylim(bottom=15)  # room for the legend
    panel.locator_params(axis="x", nbins=5)
    panel.legend(frameon=False, fontsize=7, loc="lower right", ncols=2)
    return across(found, "score")


def figure_2(repeats: Repeats, figure: PaperFigure) -> Rows:
    (panel,) = figure.panels([6.5], height=4)
    baselines = ("R-STDP", "R-STDP, dendritic", "R-STDP, no NMDA")
    conditions, hasty = _rules("frozen", "R-sdSP", *baselines), "R-STDP, at R-sdSP's learning rate"
    conditions[hasty] = conditions["R-sdSP"] | RULES["R-STDP"]
    final = _learn(panel, repeats, "Four frozen patterns", conditions)
    yield bounded("R-sdSP (%)", final["R-sdSP"], 95, published=100)
    for name in baselines[:2]:
        yield bounded(f"{name} (%)", final[name], high=75)
    for name in (baselines[2], hasty):
        yield measured(f"{name} (%)", final[name])
    yield claimed("R-sdSP − R-STDP (points)", final["R-sdSP"] - final["R-STDP"], ">")
    yield claimed("R-STDP: no NMDA − with it (points)", final[baselines[2]] - final["R-STDP"], ">")


def figure_3(repeats: Repeats, figure: PaperFigure) -> Rows:
    panels = figure.panels([4.8, 4.8], height=3.8)
    baselines = ("R-STDP", "R-STDP, dendritic")
    for panel, task in zip(panels, ("direction", "exclusive-or"), strict=True):
        conditions = {name: own | FIGURE_3[task] for name, own in _rules(task, "R-sdSP", *baselines).items()}
        title = task.capitalize()
        if task == "exclusive-or":
            conditions["R-sdSP, independent weights"] = conditions["R-sdSP"] | {"is_balanced": False}
            title += ", from balanced weights unless marked"
        final = _learn(panel, repeats, title, conditions, TRIALS[task])
        for name in (name for name in conditions if name not in baselines):
            yield bounded(f"{task}, {name} (%)", final[name], 85)
            yield at_least(f"{task}, {name}: runs at {SOLVED}% or more", final[name] >= SOLVED, 0.8)
        for name in baselines:
            yield bounded(f"{task}, {name} (%)", final[name], high=75)


def figure_s2(repeats: Repeats, figure: PaperFigure) -> Rows:
    panels = figure.panels([4.8, 4.8], rows=2)
    plain, wide = _rules("frozen", "R-sdSP")["R-sdSP"], "R-STDP, 50 ms"
    jitters = {f"{sd} ms": plain | {"jitter": sd} for sd in (10, 20, 50, 100)}
    jittered = _learn(panels[0], repeats, "Jitter", jitters)
    lagging = {f"{time} ms": plain | {"readout_time": time} for time in (5, 10, 20, 40)}
    filtered = _learn(panels[1], repeats, "The rule sees a filtered soma", lagging)
    parts = _learn(panels[2], repeats, "The rule's parts", _rules("frozen", "R-sdSP", "sds only", "ss only"))
    tasks = {task: _rules(task, wide)[wide] for task in ("frozen", "exclusive-or")}
    paired = _learn(panels[3], repeats, "R-STDP with a 50 ms window", tasks)
    yield bounded("jitter of 100 ms (%)", jittered["100 ms"], 85, 95, 90)
    yield bounded("soma filtered by 40 ms (%)", filtered["40 ms"], 85)
    yield bounded("sds only − R-sdSP (points)", parts["sds only"] - parts["R-sdSP"], -5, 5)
    yield claimed("ss only − R-sdSP (points)", parts["ss only"] - parts["R-sdSP"], "<")
    for task, final in paired.items():
        yield bounded(f"{wide}, {task} (%)", final, high=75)
