"""Figs 1 and 4: learning when to fire, from a clamped soma or from reward."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dendlearn.analysis.reports.findings import bounded, claimed, measured
from dendlearn.inputs.spikes import Spikes
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.outcomes import across, bin_ends, bin_means, last_tenth
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.schiess2016.tasks import DURATION, REPLICATES, frozen_patterns, random_neuron
from dendlearn.plasticity.reduced.schiess.neuron import SchiessNeuron
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plots.panels import mark_published, points, traces
from dendlearn.plots.style import BLUE
from dendlearn.support.arrays import Floats

TARGETS, REWARDED = np.array([125.0, 250.0, 375.0]), 250.0  # ms
PUBLISHED = {"sdsp": 3.0, "ss-only": 14.0}
LEARNING_RATES = {"sdsp": 20.25, "ss-only": 4.05, "reward": 3.0}  # from benchmarks/tuning.py
NEAR = 25.0  # ms. A target without a spike so near is missed
_TESTS = 100
_EDGES = np.arange(DURATION + 1)


def _free_spikes(cell: SchiessNeuron, pattern: Spikes) -> list[Floats]:
    return [cell.run(pattern, DURATION).spike_times for _ in range(_TESTS)]


def timing_errors(trials: list[Floats]) -> Outcome:
    """From each trial's spike times: their RMS distance to the nearest target, and the % of targets that none is near.

    The score, by which learning rates are chosen, counts stray spikes and missed targets alike.
    """
    stray = np.abs(np.concatenate(trials)[:, None] - TARGETS).min(axis=1)
    unmet = np.array([np.abs(times[:, None] - TARGETS).min(axis=0, initial=np.inf) for times in trials])
    return {
        "precision": np.sqrt(np.mean(stray**2)) if len(stray) else np.nan,
        "missed": 100 * np.mean(unmet > NEAR),
        "score": -(stray.clip(max=NEAR).sum() + unmet.clip(max=NEAR).sum()) / unmet.size,
    }


def learn_from_clamp(rng: np.random.Generator, trials: int, **parameters: Any) -> Outcome:
    (pattern,), clamp = frozen_patterns(1, rng), Spikes(np.zeros(len(TARGETS), int), TARGETS)
    cell = random_neuron(rng, **parameters)
    for _ in range(trials):
        cell.learn(cell.run(pattern, DURATION, somatic_spikes=clamp))
    free = _free_spikes(cell, pattern)
    return timing_errors(free) | {"rate": np.histogram(np.concatenate(free), _EDGES)[0] / _TESTS}


def _pairing(panel: Axes) -> Rows:
    """One synapse's change by the sds part, against the time of a somatic spike."""
    start, times = 50.0, np.arange(-40.0, 110.0)
    neuron = Schiess(rule="sds-only", learning_rate=1, soma_threshold=1.25, eligibility_time=1e6)

    def change(trigger: float, spike: float) -> float:
        cell = SchiessNeuron([[1.0]], neuron)
        imposed = {"somatic_spikes": Spikes([0], [start + spike]), "triggers": Spikes([0], [start + trigger])}
        cell.learn(cell.run(Spikes([0], [start]), 200, **imposed))
        return float(cell.weights[0, 0] - 1)

    early, late = (np.array([change(trigger, time) for time in times]) for trigger in (5, 15))
    curves = {"trigger at 5 ms": early, "trigger at 15 ms": late}
    traces(panel, times, curves, "Somatic spike after the input (ms)", "Weight change", ylim=(-0.35, 1.15))
    inside, outside = (times >= 15) & (times < 55), (times < 0) | (times > 65)
    yield bounded("least change during the plateau", min(early[inside].min(), late[inside].min()), 0)
    yield bounded("largest change outside it", max(early[outside].max(), late[outside].max()), high=0)
    yield bounded("change for a trigger at 5 ms ÷ at 15 ms", early[inside].mean() / late[inside].mean(), 1)


def figure_1(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, trials = repeats.choose((2, 10), (8, 3000), (REPLICATES, 3000))
    rules = {rule: {"rule": rule, "learning_rate": LEARNING_RATES[rule]} for rule in PUBLISHED}
    found = repeats.compare(learn_from_clamp, replicates, rules, trials=trials)
    left, middle, right, last = figure.panels([4, 4.5, 2.4, 2.2])
    yield from _pairing(left)
    rates = {rule: one["rate"].mean(axis=0) for rule, one in found.items()}
    traces(middle, _EDGES[:-1], rates, "Time (ms)", "Free spikes per trial and ms")
    precision = across(found, "precision")
    mark_published(right, [0.42, 1.42], list(PUBLISHED.values()))
    points(right, precision, "Distance to a target (ms, RMS)", ylim=(0, None))
    missed = across(found, "missed")
    points(last, missed, "Missed targets (%)")
    for rule, known in PUBLISHED.items():
        yield measured(f"precision, {rule} (ms)", precision[rule])
        median = float(np.nanmedian(precision[rule]))
        yield bounded(f"median precision, {rule} (ms)", median, known / 1.5, known * 1.5, known)
        yield measured(f"missed targets, {rule} (%)", missed[rule])
    yield claimed("missed targets: ss-only − sdsp (points)", missed["ss-only"] - missed["sdsp"], ">")
    yield claimed("precision: ss-only − sdsp (ms)", precision["ss-only"] - precision["sdsp"], ">")


def seek_reward(
    rng: np.random.Generator, trials: int, learning_rate: float = LEARNING_RATES["reward"]
) -> Outcome:
    (pattern,), rewards = frozen_patterns(1, rng), []
    cell = random_neuron(rng, learning_rate=learning_rate)
    for _ in range(trials):
        activity = cell.run(pattern, DURATION)
        times = activity.spike_times if len(activity.spike_times) else np.zeros(1)
        rewards.append(1 + np.expm1(-np.abs(times - REWARDED) / (DURATION / 2)).sum())
        cell.learn(activity, rewards[-1] - 1)
    rate = np.histogram(np.concatenate(_free_spikes(cell, pattern)), _EDGES)[0] / _TESTS
    return {"reward": bin_means(rewards), "rate": rate, "score": last_tenth(rewards)}


def half_width(rate: Floats) -> float:
    """At half maximum, of the Gaussian about the rewarded time that has the spikes' median distance from it."""
    distance = np.abs(_EDGES[:-1] + 0.5 - REWARDED)
    order = np.argsort(distance)
    median = distance[order][np.searchsorted(rate[order].cumsum(), rate.sum() / 2)]
    return float(median / 0.6745 * np.sqrt(2 * np.log(2)))


def figure_4(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, trials = repeats.choose((2, 10), (8, 10_000), (REPLICATES, 20_000))
    found = repeats.run(seek_reward, replicates, trials=trials)
    left, right = figure.panels([4.5, 4.5])
    traces(left, bin_ends(trials) / 1000, {"": found["reward"]}, "Thousand trials", "Reward")
    rate = found["rate"].mean(axis=0)
    right.stairs(rate.reshape(-1, 5).sum(axis=1), _EDGES[::5], fill=True, color=BLUE)
    right.axvspan(
        REWARDED - 18, REWARDED + 18, color="black", alpha=0.1, linewidth=0, label="published half-width"
    )
    right.set(xlabel="Time (ms)", ylabel="Spikes per trial and 5 ms, all runs")
    right.legend(frameon=False, fontsize=7)
    yield bounded("half-width of all runs' spike times (ms)", half_width(rate), 18 / 1.5, 18 * 1.5, 18)
    yield measured("reward in the last tenth of the trials", found["score"])
