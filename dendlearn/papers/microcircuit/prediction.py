"""The self-predicting state: learning it, leaving it for a target, and keeping it under plasticity."""

from typing import Any

import numpy as np

from dendlearn.analysis.reports.findings import bounded, claimed, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.outcomes import BINS, across
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.plasticity.reduced.microcircuit.network import MicrocircuitNetwork
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.plots.panels import traces

SIZES, SMALL = (30, 20, 10), (6, 4, 3)
LATERAL = {"to_interneurons": 0.0002375, "from_interneurons": 0.0005}
UP = (0.0011875, 0.0005)
FORMS = {"rate": {}, "spiking": {"spike_rate": 100.0}}
_MISMATCHES = ("to interneurons", "from interneurons")


def _idle(
    rng: np.random.Generator,
    sizes: tuple[int, ...],
    patterns: int,
    rates: dict[str, Any],
    self_predicting: bool = False,
    **parameters: Any,
) -> Outcome:
    """Random inputs, and no target."""
    network = MicrocircuitNetwork(sizes, Microcircuit(**parameters), seed=rng)
    if self_predicting:
        network.make_self_predicting()
    probes = rng.uniform(-1, 1, (100, sizes[0]))
    mismatch, apical, drift = [network.mismatch()[:, 0]], [], [0.0]
    first, lateral = network.predict(probes), np.linalg.norm(network.from_interneurons[0])
    for _ in range(min(BINS, patterns)):
        activity = network.run(rng.uniform(-1, 1, (max(1, patterns // BINS), sizes[0])), **rates)
        mismatch.append(network.mismatch()[:, 0])
        apical.append(np.sqrt(np.mean(activity.apical**2)))
        drift.append(float(np.linalg.norm(network.predict(probes) - first) / np.linalg.norm(first)))
    kept = np.linalg.norm(network.from_interneurons[0]) / lateral
    mismatches = dict(zip(_MISMATCHES, np.transpose(mismatch), strict=True))
    return mismatches | {"apical": apical, "drift": drift, "kept": kept}


def self_prediction(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, patterns = repeats.choose((2, 4), (2, 2000), (2, 10_000))
    rates = {name: 5 * rate for name, rate in LATERAL.items()}  # at twenty times, they are unstable
    found = repeats.compare(_idle, replicates, FORMS, sizes=SIZES, patterns=patterns, rates=rates)
    panels = figure.panels([3.8] * 3)
    for panel, name in zip(panels, (*_MISMATCHES, "apical"), strict=True):
        series = across(found, name)
        label = "Apical voltage (RMS)" if name == "apical" else f"Relative mismatch, {name}"
        time = np.linspace(0, patterns / 10, series["rate"].shape[1])
        traces(panel, time, series, "Time (s)", label, yscale="log")
        for form, values in series.items():
            title = f"{form}: {'apical voltage' if name == 'apical' else f'mismatch {name}'}, last ÷ first"
            yield bounded(title, values[:, -1] / values[:, 0], high=0.2)


def _associate(rng: np.random.Generator, steps: int, **parameters: Any) -> Outcome:
    """In steps of 10 ms: a tenth of them without the target, and then with it."""
    network = MicrocircuitNetwork(SIZES, Microcircuit(**parameters), seed=rng)
    network.make_self_predicting()
    shown, target = rng.uniform(-1, 1, (1, SIZES[0])), rng.uniform(-1, 1, (1, SIZES[-1]))
    network.run(shown)
    before = np.abs(network.predict(shown) - target).mean()
    alone = network.run(shown.repeat(steps // 10, axis=0), duration=10)
    pair = shown.repeat(steps, axis=0), target.repeat(steps, axis=0)
    taught = network.run(*pair, duration=10, up=UP, to_interneurons=UP[0])
    apical = np.sqrt(np.mean(np.concatenate([alone.apical, taught.apical]) ** 2, axis=1))
    return {"apical": apical, "error": np.abs(network.predict(shown) - target).mean() / before}


def association(repeats: Repeats, figure: PaperFigure) -> Rows:
    steps = repeats.choose(20, 500, 500)
    found = repeats.compare(_associate, 10, FORMS, steps=steps)
    (panel,) = figure.panels([6.5])
    apical, onset = across(found, "apical"), steps // 10
    time = np.arange(-onset, steps) / 100
    traces(panel, time, apical, "Time since teaching began (s)", "Apical voltage (RMS)")
    for form, values in apical.items():
        before, last = values[:, :onset].mean(axis=1), values[:, -onset:].mean(axis=1)
        peak, error = values[:, onset : onset + 10].max(axis=1), found[form]["error"]
        yield claimed(f"{form}: apical voltage, at onset ÷ before", peak / before, ">", 1)
        yield claimed(f"{form}: apical voltage, at the end ÷ at onset", last / peak, "<", 1)
        yield bounded(f"{form}: output error without the teacher, after ÷ before", error, high=0.2)


def stability(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, patterns = repeats.choose((2, 4), (2, 2000), (6, 2000))
    every = LATERAL | {"up": UP}
    conditions = {
        f"{form}, {name}": {"rates": rates, "pause": pause, **settings}
        for form, settings in FORMS.items()
        for name, rates, pause in (("lateral", LATERAL, 0), ("all", every, 0), ("all, paused", every, 20))
    }
    found = repeats.compare(
        _idle, replicates, conditions, sizes=SMALL, patterns=patterns, self_predicting=True
    )
    panels = figure.panels([4] * 3, height=3.8)
    labels = [f"Relative mismatch, {name}" for name in _MISMATCHES] + ["Relative drift of the output"]
    for panel, name, label in zip(panels, (*_MISMATCHES, "drift"), labels, strict=True):
        series = across(found, name)
        traces(panel, np.linspace(0, patterns / 10, min(BINS, patterns) + 1), series, "Time (s)", label)
    for condition, one in found.items():
        yield measured(
            f"{condition}: larger mismatch", np.maximum(*(one[name][:, -1] for name in _MISMATCHES))
        )
        yield measured(f"{condition}: drift of the output", one["drift"][:, -1])
    yield measured("spiking, all: weights from interneurons, last ÷ first", found["spiking, all"]["kept"])
