"""What each rule costs per trial: the built-in ones against a release, and users' against the kernel rule.

    python -m benchmarks.rules [REVISION]

The release is taken from git. It and this checkout each run in a process of their own, on one core, in turns.
"""

import runpy
import sys
import time
from functools import cache
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import benchmark_cell
from benchmarks.release import RELEASE, ROOT, compare, release_and_ours

ROUNDS = 9
EPOCHS = {  # short, so that the two processes meet the same load from elsewhere
    "kernel": 25,
    "time-kernel": 25,
    "extended-kernel": 3,
    "current-error": 25,
    "exact": 25,
    "gradient": 10,
    "online": 1,
    "prediction": 10,
    "sdsp": 15,
}
REDUCED = {"prediction": "urbanczik-senn", "sdsp": "schiess"}
_cell = cache(benchmark_cell)


class Taught:
    """With the kernel rule's first teaching current and small steps, so that the cell is about as active."""

    def teaching_current(self, lesson: Any) -> float:
        return 0.05 * lesson.label


class SpikeCounts(Taught):
    def update(self, lesson: Any) -> Any:
        counts = np.bincount(lesson.input_synapses, minlength=len(lesson.weights))
        return 1e-3 * (lesson.label - lesson.answer) * counts


class OwnKernel(Taught):
    """An alpha function of each input's lag up to 100 ms, times a sigmoid of the local voltage."""

    def __init__(self, first_spike_only: bool) -> None:
        self.needs = dl.Needs(spike_voltages=True, first_spike_only=first_spike_only)

    def update(self, lesson: Any) -> Any:
        spike, earlier = np.nonzero(np.abs(lesson.spike_times[:, None] - 50 - lesson.input_times) < 50)
        lag, synapse = (
            (lesson.spike_times[spike] - lesson.input_times[earlier]) / 20,
            lesson.input_synapses[earlier],
        )
        gain = 1 / (1 + np.exp(-(lesson.spike_voltages[spike, synapse] + 40) / 5))
        credit = np.bincount(synapse, lag * np.exp(-lag) * gain, len(lesson.weights))
        return 1e-4 * (2 * lesson.label - 1) * credit


class MeanVoltage(Taught):
    def __init__(self) -> None:
        self.needs = dl.Needs(voltages_every=1.0)

    def update(self, lesson: Any) -> Any:
        counts = np.bincount(lesson.input_synapses, minlength=len(lesson.weights))
        return 1e-5 * (2 * lesson.label - 1) * counts * (lesson.site_voltages.mean(axis=1)[lesson.site] + 70)


class PublicBinding:
    """Feature binding as a user's task, whose every trial is built and checked as `Spikes`."""

    def for_replicate(self, cell: dl.Cell, rng: np.random.Generator) -> Any:
        return dl.FeatureBinding().for_replicate(cell, rng)


def own_cases() -> dict[str, dict[str, Any]]:
    clopath = runpy.run_path(str(ROOT / "examples" / "hebbian_rule.py"))["Clopath"]
    return {
        "spike counts": {"rule": SpikeCounts()},
        "own kernel, first spike": {"rule": OwnKernel(first_spike_only=True)},
        "own kernel, every spike": {"rule": OwnKernel(first_spike_only=False)},
        "mean voltage, sampled every ms": {"rule": MeanVoltage()},
        "Clopath, sampled every 2 ms": {"rule": clopath()},
        "kernel rule on a user's task": {"task": PublicBinding()},
    }


def measure(name: str) -> float:
    """CPU ms per trial."""
    options = {
        "cell": dl.ReducedCell(REDUCED[name]) if name in REDUCED else _cell(),
        "task": dl.FeatureBinding(),
    }
    options |= {"rule": name} if name in EPOCHS else own_cases()[name]
    started = time.process_time()
    run = dl.train(
        **options, replicates=8, epochs=EPOCHS.get(name, EPOCHS["kernel"]), test_trials=1, workers=1
    )
    return 1000 * (time.process_time() - started) / (4 * (run.epochs + 1).sum())


def main(revision: str = RELEASE) -> None:
    with release_and_ours("benchmarks.rules", revision) as (release, ours):
        print(f"{'ms per trial':<36}{revision:>9}{'now':>9}{'ratio':>8}")
        for name in EPOCHS:
            print(f"{name:<36}{compare((release, name), (ours, name), ROUNDS)}", flush=True)
        print(f"\n{'':<36}{'own':>9}{'kernel':>9}{'ratio':>8}")
        for name in own_cases():
            print(f"{name:<36}{compare((ours, name), (ours, 'kernel'), ROUNDS)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
