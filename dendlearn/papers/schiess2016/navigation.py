"""Fig 5: the time of the first spike chooses a jump on a ring."""

import numpy as np

from dendlearn.analysis.reports.findings import Findings, bounded, measured
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.schiess2016.classifying import REPLICATES
from dendlearn.papers.schiess2016.tasks import AFFERENTS, DURATION, WEIGHT_SD, frozen_patterns
from dendlearn.papers.spike_trains import curve, span_ends
from dendlearn.plasticity.reduced.schiess.neuron import SchiessNeuron, random_weights
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plots.panels import traces
from dendlearn.plots.style import new_figure
from dendlearn.support.arrays import Floats

POSITIONS, JUMPS = 7, (-3, -2, -1, 1, 2, 3)
LEARNING_RATE = 3.0  # from benchmarks/tuning.py
PUBLISHED = {"before": 0.13, "after": 0.78}
_TESTS, _WALKS, _LONGEST_WALK = 20, 20, 50


def _move(position: int, spike_times: Floats) -> int:
    jump = JUMPS[int(spike_times[0] / DURATION * len(JUMPS))] if len(spike_times) else 0
    return (position + jump) % POSITIONS


def navigate(rng: np.random.Generator, trials: int, learning_rate: float = LEARNING_RATE) -> Outcome:
    patterns, rewarded = frozen_patterns(POSITIONS, rng), []
    cell = SchiessNeuron(
        random_weights(AFFERENTS, WEIGHT_SD, rng), Schiess(learning_rate=learning_rate), seed=rng
    )

    def test() -> tuple[float, float]:
        """The chance of the rewarded action, and the jumps to the target in walks made of the tested moves."""
        moves = np.array(
            [
                [_move(p, cell.run(patterns[p], DURATION).spike_times) for _ in range(_TESTS)]
                for p in range(POSITIONS)
            ]
        )
        walkers, jumps = np.repeat(np.arange(1, POSITIONS), _WALKS), 0.0
        for _ in range(_LONGEST_WALK):
            jumps += np.mean(walkers > 0)
            walkers = moves[walkers, rng.integers(_TESTS, size=len(walkers))] * (walkers > 0)
        return float(np.mean(moves == 0)), jumps

    before = test()
    for position in rng.integers(POSITIONS, size=trials):
        activity = cell.run(patterns[position], DURATION)
        rewarded.append(_move(position, activity.spike_times) == 0)
        cell.learn(activity, 0.0 if rewarded[-1] else -2.0)
    after = test()
    return {"rewarded": curve(rewarded), "before": before, "after": after, "score": after[0]}


def figure_5(repeats: Repeats) -> Findings:
    replicates, trials = repeats.choose((2, 10), (8, 10_000), (REPLICATES, 20_000))
    found = repeats.run(navigate, replicates, trials=trials)
    figure, (panel,) = new_figure("", [6], managed=False)
    panel.plot([0, trials], list(PUBLISHED.values()), "*", color="black", label="published")
    traces(
        panel,
        span_ends(trials),
        {"": found["rewarded"]},
        "Trial",
        "Chance of the rewarded action",
        ylim=(0, 1),
    )
    rows = [
        bounded(f"chance of the rewarded action, {when}", found[when][:, 0], known - 0.1, known + 0.1, known)
        for when, known in PUBLISHED.items()
    ]
    rows += [
        measured(f"jumps to the target, {when} (at most {_LONGEST_WALK})", found[when][:, 1])
        for when in PUBLISHED
    ]
    return Findings(figure, rows)
