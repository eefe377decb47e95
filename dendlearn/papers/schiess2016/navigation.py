"""Fig 5: the time of the first spike chooses a jump on a ring."""

import numpy as np

from dendlearn.analysis.reports.findings import measured
from dendlearn.papers.figure import PaperFigure, Rows, within
from dendlearn.papers.outcomes import bin_ends, bin_means
from dendlearn.papers.repeats import Outcome, Repeats
from dendlearn.papers.schiess2016.tasks import DURATION, REPLICATES, frozen_patterns, random_neuron
from dendlearn.plots.panels import mark_published, traces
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
    cell = random_neuron(rng, learning_rate=learning_rate)

    def tested_moves(position: int) -> list[int]:
        return [_move(position, cell.run(patterns[position], DURATION).spike_times) for _ in range(_TESTS)]

    def test() -> tuple[float, float]:
        """The chance of the rewarded action, and the jumps to the target in walks made of the tested moves."""
        moves = np.array([tested_moves(position) for position in range(POSITIONS)])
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
    return {"rewarded": bin_means(rewarded), "before": before, "after": after, "score": after[0]}


def figure_5(repeats: Repeats, figure: PaperFigure) -> Rows:
    replicates, trials = repeats.choose((2, 10), (8, 10_000), (REPLICATES, 20_000))
    found = repeats.run(navigate, replicates, trials=trials)
    (panel,) = figure.panels([6])
    mark_published(panel, [0, trials], list(PUBLISHED.values()))
    rewarded = {"": found["rewarded"]}
    traces(panel, bin_ends(trials), rewarded, "Trial", "Chance of the rewarded action", ylim=(0, 1))
    for when, known in PUBLISHED.items():
        yield within(f"chance of the rewarded action, {when}", found[when][:, 0], known, 0.1)
    for when in PUBLISHED:
        yield measured(f"jumps to the target, {when} (at most {_LONGEST_WALK})", found[when][:, 1])
