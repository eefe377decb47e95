"""Fig 2: a recurrent network learns to hold four patterns."""

import numpy as np

from dendlearn.experiments.findings import Findings, bounded, measured
from dendlearn.experiments.repeats import Outcome, Repeats
from dendlearn.plots.panels import points
from dendlearn.plots.style import CYCLE, new_figure
from dendlearn.reduced.urbanczik_senn.network import UrbanczikSennActivity, UrbanczikSennNetwork
from dendlearn.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arrays import Booleans, Integers

NEURON = UrbanczikSenn(learning_rate=0.01)
PATTERNS, INHIBITION = 4, 3.0  # the first two are coded in rates, and the others in phases
PERIOD, CUE, RECALL = 100.0, 50.0, 100.0  # ms
PUBLISHED = {"before": (0.065, 0.001), "after": (0.013, 0.002)}
_SHOWN_TESTS = 8


class _Memory:
    def __init__(self, neurons: int, rng: np.random.Generator) -> None:
        connected = (rng.random((neurons, neurons)) < 0.5) & ~np.eye(neurons, dtype=bool)
        weights = rng.normal(0.1, 0.2, connected.shape) * 500 / neurons
        self.network = UrbanczikSennNetwork(weights, NEURON, recurrent=True, connected=connected, seed=rng)
        self.members = np.array([rng.permutation(neurons) < neurons // 5 for _ in range(PATTERNS)])
        phase = 2 * np.pi * np.arange(round(PERIOD / NEURON.dt))[:, None] * NEURON.dt / PERIOD
        self.excitation = [rng.uniform(0, 1.1, (1, neurons)) for _ in range(2)]
        self.excitation += [0.5 * (1 + np.sin(phase + rng.uniform(0, 2 * np.pi, neurons))) for _ in range(2)]

    def nudge(self, pattern: int, duration: float, plastic: bool) -> list[UrbanczikSennActivity]:
        excitation, inhibition = (
            self.excitation[pattern] * self.members[pattern],
            INHIBITION * self.members[pattern],
        )
        steps, period = round(duration / NEURON.dt), round(PERIOD / NEURON.dt)
        return [
            self.network.run(
                None,
                length * NEURON.dt,
                excitation=excitation[:length],
                inhibition=inhibition,
                plastic=plastic,
                record=False,
            )
            for length in (min(period, steps - first) for first in range(0, steps, period))
        ]

    def test(self, patterns: Integers) -> tuple[float, Booleans]:
        """The mean divergence in recall, and the first tests' spikes as [ms, neuron]."""
        divergences, raster = [], np.zeros((len(patterns), round(CUE + RECALL), self.members.shape[1]), bool)
        for fired, pattern in zip(raster, patterns, strict=True):
            (cued,) = self.nudge(pattern, CUE, plastic=False)
            recalled = self.network.run(None, RECALL, plastic=False)
            for start, spikes in ((0, cued.spikes), (CUE, recalled.spikes)):
                fired[(start + spikes.time).astype(int), spikes.synapse] = True
            excitation = np.roll(self.excitation[pattern], -round(CUE / NEURON.dt), axis=0)
            target = NEURON.matching_potential(excitation, INHIBITION)
            divergences.append(NEURON.divergence(target, recalled.soma)[:, self.members[pattern]].mean())
        order = np.lexsort(~self.members[::-1])
        return float(np.mean(divergences)), np.concatenate(raster[:_SHOWN_TESTS])[:, order]


def _memorise(rng: np.random.Generator, neurons: int, seconds: float, tests: int) -> Outcome:
    memory, cues = _Memory(neurons, rng), np.concatenate([rng.permutation(PATTERNS) for _ in range(tests)])
    before, elapsed = memory.test(cues), 0.0
    while elapsed < 1000 * seconds:
        duration = max(PERIOD, rng.normal(500, 100))
        memory.nudge(int(rng.integers(PATTERNS)), duration, plastic=True)
        elapsed += duration
    after = memory.test(cues)
    rasters = np.packbits([before[1], after[1]], axis=1)
    return {"before": before[0], "after": after[0], "rasters": rasters, "cues": cues[:_SHOWN_TESTS]}


def figure_2(repeats: Repeats) -> Findings:
    replicates, neurons, seconds, tests = repeats.choose((2, 40, 2, 1), (2, 500, 500, 5), (4, 500, 500, 10))
    found = repeats.run(_memorise, replicates, neurons=neurons, seconds=seconds, tests=tests)
    figure, (*rasters, summary) = new_figure("", [5, 5, 2.4], managed=False, height=4)
    for panel, packed, when in zip(rasters, found["rasters"][0], PUBLISHED, strict=True):
        panel.plot(*np.nonzero(np.unpackbits(packed, axis=0)), ",", color="black", rasterized=True)
        for number, cue in enumerate(found["cues"][0]):
            start = number * (CUE + RECALL)
            panel.axvspan(start, start + CUE, color=CYCLE[cue], alpha=0.25, linewidth=0)
        panel.set(xlabel="Time (ms); each colour is one pattern's cue", ylabel="Neuron, sorted by pattern")
        panel.set_title(f"{when.capitalize()} learning", fontsize=10)
    points(summary, {when: found[when] for when in PUBLISHED}, "KL divergence in recall (1/ms)", PUBLISHED)
    summary.set_ylim(bottom=0)
    before, after = (mean for mean, _ in PUBLISHED.values())
    return Findings(
        figure,
        [
            bounded("KL before learning (1/ms)", found["before"], 0.8 * before, 1.2 * before, before),
            bounded("KL after learning (1/ms)", found["after"], high=0.02, published=after),
            measured("KL, after ÷ before", found["after"] / found["before"]),
        ],
    )
