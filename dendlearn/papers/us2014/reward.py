"""The reward-modulated rule, which the paper describes but does not simulate, on Schiess et al.'s Fig 2 task."""

import numpy as np

from dendlearn.analysis.reports.findings import claimed, measured
from dendlearn.papers.figure import PaperFigure, Rows
from dendlearn.papers.outcomes import bin_ends, bin_means, last_tenth
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.schiess2016.tasks import AFFERENTS, DURATION, frozen_patterns
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plasticity.rules.reduced import reward_error
from dendlearn.plots.panels import traces

PATTERNS = 4
LEARNING_RATE = 900.0  # from benchmarks/tuning.py


def classify(rng: np.random.Generator, trials: int, learning_rate: float = LEARNING_RATE) -> Outcome:
    neuron = UrbanczikSenn(reward_modulated=True, learning_rate=learning_rate, plasticity_time=DURATION / 2)
    patterns = frozen_patterns(PATTERNS, rng)
    network = UrbanczikSennNetwork(rng.normal(-0.2, 0.4, (AFFERENTS, 1)), neuron, seed=rng)
    baselines, right = np.zeros(PATTERNS), []
    for pattern in rng.integers(PATTERNS, size=trials):
        network.rest()
        fired = len(network.run(patterns[pattern], DURATION, record=False).spikes) > 0
        right.append(fired == pattern % 2)
        network.reward(reward_error("reward-prediction", 1.0 if right[-1] else -1.0, baselines, pattern))
    return {"accuracy": 100 * bin_means(right), "score": 100 * last_tenth(right)}


def rewarded_classification(repeats: Repeats, figure: PaperFigure) -> Rows:
    trials = repeats.choose(20, 2000, 2000)
    found = repeats.run(classify, 20, trials=trials)
    (panel,) = figure.panels([6])
    accuracy, final = found["accuracy"], found["score"]
    traces(panel, bin_ends(trials), {"": accuracy}, "Trial", "Running accuracy (%)")
    yield measured("accuracy in the last tenth of the trials (%)", final)
    yield claimed("last tenth of the trials − first fortieth (points)", final - accuracy[:, 0], ">")
