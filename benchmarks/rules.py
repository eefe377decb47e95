"""What each rule costs per trial, in ms and against the kernel rule, for the built-in rules and some of a user's.

python -m benchmarks.rules
"""

import runpy
import time
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import benchmark_cell, pin_to_one_core
from dendlearn.simulators.backends import lane_count

ROUNDS = 9
EPOCHS = {  # short, so that all rules meet the same load from elsewhere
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
    clopath = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "hebbian_rule.py"))["Clopath"]
    return {
        "spike counts": {"rule": SpikeCounts()},
        "own kernel, first spike": {"rule": OwnKernel(first_spike_only=True)},
        "own kernel, every spike": {"rule": OwnKernel(first_spike_only=False)},
        "mean voltage, sampled every ms": {"rule": MeanVoltage()},
        "Clopath, sampled every 2 ms": {"rule": clopath()},
        "kernel rule on a user's task": {"task": PublicBinding()},
    }


def cases() -> dict[str, dict[str, Any]]:
    """The arguments of `train` that differ."""
    usual = {"cell": benchmark_cell(), "task": dl.FeatureBinding(), "epochs": EPOCHS["kernel"]}
    built_in = {rule: {"rule": rule, "epochs": epochs} for rule, epochs in EPOCHS.items()}
    for rule, model in REDUCED.items():
        built_in[rule]["cell"] = dl.ReducedCell(model)
    return {name: usual | options for name, options in (built_in | own_cases()).items()}


def milliseconds_per_trial(options: dict[str, Any]) -> float:
    started = time.process_time()
    # With fewer replicates than lanes, only the compiled rules would fill them.
    run = dl.train(**options, replicates=lane_count("numba"), test_trials=1, workers=1)
    return 1000 * (time.process_time() - started) / (4 * (run.epochs + 1).sum())


def main() -> None:
    """The rules take turns. The first round compiles and fits kernels, and does not count."""
    pin_to_one_core()
    timed = cases()
    costs = np.array([list(map(milliseconds_per_trial, timed.values())) for _ in range(ROUNDS + 1)])[1:]
    kernel = costs[:, list(timed).index("kernel")]
    print(f"{'':<36}{'ms per trial':>14}{'÷ kernel':>10}")
    for name, cost in zip(timed, costs.T, strict=True):
        print(f"{name:<36}{np.median(cost):14.3f}{np.median(cost / kernel):10.2f}")


if __name__ == "__main__":
    main()
