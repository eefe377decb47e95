"""The reward-modulated rule, which the paper describes but does not simulate, on Schiess et al.'s Fig 2 task."""

import numpy as np

from dendlearn.analysis.reports.findings import Findings, claimed, measured
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.spike_trains import curve, poisson, span_ends
from dendlearn.plasticity.reduced.rewards import surprise
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plots.panels import traces
from dendlearn.plots.style import new_figure

AFFERENTS, DURATION, PATTERNS = 100, 500.0, 4
LEARNING_RATE = 900.0  # from benchmarks/tuning.py


def classify(rng: np.random.Generator, trials: int, learning_rate: float = LEARNING_RATE) -> Outcome:
    neuron = UrbanczikSenn(reward_modulated=True, learning_rate=learning_rate, plasticity_time=DURATION / 2)
    patterns = [poisson(np.full(AFFERENTS, 6.0), DURATION, rng) for _ in range(PATTERNS)]
    network = UrbanczikSennNetwork(rng.normal(-0.2, 0.4, (AFFERENTS, 1)), neuron, seed=rng)
    baselines, right = np.zeros(PATTERNS), []
    for pattern in rng.integers(PATTERNS, size=trials):
        network.rest()
        fired = len(network.run(patterns[pattern], DURATION, record=False).spikes) > 0
        right.append(fired == pattern % 2)
        network.reward(surprise("reward-prediction", 1.0 if right[-1] else -1.0, baselines, pattern))
    return {"accuracy": 100 * curve(right), "score": 100 * np.mean(right[-trials // 10 :])}


def rewarded_classification(repeats: Repeats) -> Findings:
    trials = repeats.choose(20, 2000, 2000)
    found = repeats.run(classify, 20, trials=trials)
    figure, (panel,) = new_figure("", [6], managed=False)
    accuracy = found["accuracy"]
    traces(
        panel,
        span_ends(trials),
        {"": accuracy},
        "Trial",
        "Running accuracy (%)",
    )
    gain = claimed("last tenth of the trials − first fortieth (points)", found["score"] - accuracy[:, 0], ">")
    return Findings(figure, [measured("accuracy in the last tenth of the trials (%)", found["score"]), gain])
