"""Fig 1 and its variants: one neuron learns the voltage that its soma is nudged towards."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import Row, claimed, measured
from dendlearn.papers.figure import PaperFigure, Rows, within
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.spike_trains import looped, poisson
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plots.panels import mark_published, traces
from dendlearn.plots.style import GREY
from dendlearn.support.arrays import Floats
from dendlearn.support.checkpoints import Arrays

AFFERENTS, RATE, PERIOD, INHIBITION = 200, 10.0, 200.0, 1.8  # Hz, ms, 1/ms
REPLICATES = 10
PUBLISHED = {"refractory": 0.0037, "not refractory": 0.0031}
_PER_SECOND = round(1000 / PERIOD)
_DIVERGENCE = "KL divergence (1/ms)"


def excitation_at(time: Floats) -> Floats:
    return np.asarray(0.54 + 0.48 * np.sin(2 * np.pi * time / 100))


def _follow(
    rng: np.random.Generator,
    teaching: int = 19,
    after: int = 4,
    mean: float = 0.2,
    sd: float = 0.4,
    second_dendrite: float = 0.0,
    **parameters: Any,
) -> Outcome:
    """One second alone, then so many with nudging and `after` without. Divergences are means by period."""
    neuron, seconds = UrbanczikSenn(**parameters), 1 + teaching + after
    spikes = looped(poisson(np.full(AFFERENTS, RATE), PERIOD, rng), PERIOD, seconds * _PER_SECOND)
    dendrite = np.arange(AFFERENTS) < second_dendrite * AFFERENTS
    network = UrbanczikSennNetwork(rng.normal(mean, sd, (AFFERENTS, 1)), neuron, dendrite=dendrite, seed=rng)
    time = neuron.dt * np.arange(1, round(1000 * seconds / neuron.dt) + 1)
    excitation, is_nudged = excitation_at(time), ((time > 1000) & (time <= 1000 * (1 + teaching)))[:, None]
    activity = network.run(
        spikes, 1000 * seconds, excitation=excitation[:, None] * is_nudged, inhibition=INHIBITION * is_nudged
    )
    target, soma = neuron.matching_potential(excitation, INHIBITION), activity.soma[:, 0]
    first, last = activity.prediction[:, 0, 0], activity.prediction[:, -1, 0]
    pairs = {"target": (target, soma), "prediction": (soma, first), "dendrites": (first, last)}
    periods = seconds * _PER_SECOND
    shown = [_PER_SECOND - 1, (1 + teaching) * _PER_SECOND]
    voltages = np.array([target[: len(time) // periods], *soma.reshape(periods, -1)[shown]])
    means = {name: neuron.divergence(*pair).reshape(periods, -1).mean(axis=1) for name, pair in pairs.items()}
    return means | {"voltages": voltages, "end": 1 + teaching}


def _second(found: Arrays, name: str, start: int) -> Floats:
    return np.asarray(found[name][:, start * _PER_SECOND :][:, :_PER_SECOND].mean(axis=1))


def _after(found: Arrays, name: str = "target") -> Floats:
    return _second(found, name, found["end"][0])


def _show(voltages: Axes, divergences: Axes, found: Arrays) -> None:
    shown = dict(zip(("target", "soma before", "soma after"), found["voltages"][0], strict=True))
    phase = np.linspace(0, PERIOD, len(shown["target"]))
    traces(voltages, phase, shown, "Time in the pattern (ms)", "Voltage", ylim=(-0.3, 2.1))
    series = {"target against soma": found["target"], "soma against prediction": found["prediction"]}
    if found["dendrites"].any():
        series["one dendrite against the other"] = found["dendrites"]
    divergences.axvspan(1, found["end"][0], color=GREY, alpha=0.12, linewidth=0, label="nudging")
    time = (np.arange(found["target"].shape[1]) + 0.5) / _PER_SECOND
    traces(divergences, time, series, "Time (s)", _DIVERGENCE, yscale="log", ylim=(1e-4, 0.5))


def figure_1(repeats: Repeats, figure: PaperFigure) -> Rows:
    conditions: dict[str, dict[str, float]] = {"refractory": {}, "not refractory": {"refractory": 0.0}}
    found = repeats.compare(_follow, REPLICATES, conditions)
    panels = figure.panels([4, 6], rows=2, height=3)
    yield measured("KL before learning (1/ms)", _second(found["refractory"], "target", 0))
    for (name, known), left, right in zip(PUBLISHED.items(), panels[::2], panels[1::2], strict=True):
        mark_published(right, 20.5, known, zorder=3)
        _show(left, right, found[name])
        left.set_title(name.capitalize(), fontsize=10, loc="left")
        yield within(f"KL after learning, {name} (1/ms)", _after(found[name]), known, 0.2 * known)


def _variant(figure: PaperFigure, found: Arrays) -> Rows:
    left, right = figure.panels([4, 6])
    _show(left, right, found)
    yield measured("KL after learning (1/ms)", _after(found))
    yield _falls("KL", found, "target")


def _falls(title: str, found: Arrays, name: str) -> Row:
    return claimed(f"{title}, after ÷ before", _after(found, name) / _second(found, name, 0), "<", 1)


def figure_s1(repeats: Repeats, figure: PaperFigure) -> Rows:
    found = repeats.run(_follow, REPLICATES, second_dendrite=0.4, coupling=1.0, mean=0.4, sd=0.8, teaching=38)
    yield from _variant(figure, found)
    yield _falls("KL between the dendrites", found, "dendrites")


def figure_s2(repeats: Repeats, figure: PaperFigure) -> Rows:
    found = repeats.run(_follow, REPLICATES, base_inhibition=2.0, learning_rate=0.1, mean=0.5, sd=0.5)
    return _variant(figure, found)


def figure_s3(repeats: Repeats, figure: PaperFigure) -> Rows:
    return _variant(figure, repeats.run(_follow, REPLICATES, back_coupling=0.2, teaching=40))


def figure_s4(repeats: Repeats, figure: PaperFigure) -> Rows:
    coupling = {"coupling": 0.2, "back_coupling": 0.2, "filtered_prediction": True}
    learning = {"learning_rate": 0.15, "mean": 0.3, "sd": 0.6, "teaching": repeats.choose(2, 40, 40)}
    return _variant(figure, repeats.run(_follow, REPLICATES, **coupling, **learning))


def figure_s5(repeats: Repeats, figure: PaperFigure) -> Rows:
    found = repeats.run(_follow, REPLICATES, after=20)
    yield from _variant(figure, found)
    late = _second(found, "target", found["end"][0] + 19)
    yield claimed("KL, 20 s after ÷ just after", late / _after(found), ">", 1)
    yield claimed("KL, 20 s after ÷ before", late / _second(found, "target", 0), "<", 1)
