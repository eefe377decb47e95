"""Gradients and training through adaptive steps, on cells whose dendrites have channels."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, benchmark_cell, benchmark_trial, interleaved, pin_to_one_core
from benchmarks.equal_error import LAYER_5
from benchmarks.published import models_folder, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.training.run import replay_test_trials

TIGHT = {"method": "adaptive", "tolerance": 1e-8, "precision": "float64"}
AS_IN_TRAINING = {"method": "adaptive", "tolerance": 1e-3}
NUDGE = 3e-4
SPIKING = 300.0  # ms
TIMED_EPOCHS, EPOCHS = 5, 60


def relative_error(found: np.ndarray, expected: np.ndarray) -> str:
    return f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.2%}"


def plain_runs(gradient: partial, plain: partial) -> str:
    seconds = interleaved({"gradient": gradient, "plain": plain}, rounds=3)
    return (
        f"{seconds['gradient'] / seconds['plain']:.1f} plain runs of {1000 * seconds['plain'] / WIDTH:.3g} ms"
    )


def by_weights(name: str, cell: dl.Cell, spikes: dl.Spikes) -> None:
    """Of the mean somatic voltage with spiking blocked, by the weights of 16 synapses that spike."""
    chosen, own = np.unique(spikes.synapse)[::20][:16], cell.synapses.weight
    nudged = [own + sign * NUDGE * (np.arange(len(own)) == one) for sign in (1, -1) for one in chosen]
    traces = dl.simulate(cell, [spikes] * len(nudged), DURATION, weights=nudged, block_spikes=True, **TIGHT)
    expected = np.subtract(*np.split(np.array([one.soma.sum() for one in traces]), 2)) / (2 * NUDGE)
    gradient = partial(dl.loss_gradient, cell, [spikes] * WIDTH, DURATION, lambda soma, _: np.ones_like(soma))
    tight, usual, loose = (
        relative_error(gradient(**one)[0, chosen], expected)
        for one in (TIGHT | {"tolerance": 1e-6}, {"method": "adaptive"}, AS_IN_TRAINING)
    )
    plain = partial(dl.simulate, cell, [spikes] * WIDTH, DURATION, block_spikes=True, **AS_IN_TRAINING)
    print(
        f"{name}, by weights: {tight} off at 1e-6, {usual} by default, and {loose} at 0.001, where it takes "
        f"{plain_runs(partial(gradient, **AS_IN_TRAINING), plain)}",
        flush=True,
    )


def by_densities(path: Path) -> None:
    """Through the spikes of a current step."""
    cell = dl.load_cell(path, synapses=NO_SYNAPSES)
    names = [name for name in cell.parameters if name.startswith("g")]
    seeds, step = np.hanning(round(SPIKING / cell.biophysics.dt) + 1), [dl.Step(20, SPIKING, 0.8)]
    nudged = [{name: (1 + sign * NUDGE) * cell.parameters[name]} for sign in (1, -1) for name in names]
    traces = dl.simulate(cell, None, SPIKING, stimuli=step, parameters=nudged, **TIGHT)
    expected = np.subtract(*np.split(np.array([one.soma @ seeds for one in traces]), 2)) / (2 * NUDGE)
    trial = {"stimuli": [step] * WIDTH, "precision": "float64"}
    gradient = partial(dl.parameter_gradient, cell, names, None, SPIKING, lambda *_: seeds, **trial)
    errors = [
        relative_error(np.array([found[name][0] @ cell.parameters[name] for name in names]), expected)
        for found in (gradient(method="adaptive", tolerance=1e-7), gradient(method="adaptive"), gradient())
    ]
    plain = partial(dl.simulate, cell, None, SPIKING, method="adaptive", tolerance=1e-6, **trial)
    print(
        f"{path.stem}, by densities through {len(traces[0].spike_times)} spikes: {errors[0]} off at 1e-7, {errors[1]} "
        f"by default, and {errors[2]} by the reference method; "
        f"{plain_runs(partial(gradient, method='adaptive'), plain)}",
        flush=True,
    )


def training(name: str, cell: dl.Cell) -> None:
    train = partial(dl.train, cell, dl.FeatureBinding(), rule="gradient", replicates=WIDTH, workers=1)
    untrained = {"none": partial(train, epochs=0, test_trials=1)}
    methods = {
        one: partial(train, epochs=TIMED_EPOCHS, test_trials=1, method=one)
        for one in ("adaptive", "reference")
    }
    seconds = interleaved(untrained | methods, rounds=2)
    adaptive, reference = (
        1000 * (seconds[one] - seconds["none"]) / (4 * TIMED_EPOCHS * WIDTH) for one in methods
    )
    started, run = time.process_time(), train(epochs=EPOCHS, test_trials=10)
    print(
        f"{name}, gradient rule: {adaptive:.2f} ms a trial, and {reference / adaptive:.1f} times that by the reference "
        f"method; {run.accuracy.mean():.1%} after {EPOCHS} epochs, in {time.process_time() - started:.0f} s"
    )
    trials = [
        one for k in range(WIDTH) for pattern in range(4) for one in replay_test_trials(run, k, pattern)
    ]
    ours, fixed = (
        np.isnan(open_simulator(run.cell, Settings(scheme=one)).first_spikes(trials, 100))
        for one in (ADAPTIVE, REFERENCE)
    )
    print(f"  the two methods agree on {(ours == fixed).sum()} of {len(trials)} test trials")
    print(f"  NEURON agrees on {dl.validate(run, replicates=2).agreement:.1%} of two replicates'", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=models_folder())
    parser.add_argument("--only", choices=("gradients", "training"))
    options = parser.parse_args()
    layer_5, paper = (
        dl.calibrate(dl.load_cell(path := stored_model(LAYER_5, options.models))),
        benchmark_cell(),
    )
    excitable = dl.Cell(paper.morphology, synapses=paper.placement, biophysics=dl.Biophysics(excitable=True))
    pin_to_one_core()
    if options.only != "training":
        rng = np.random.default_rng(0)
        by_weights("The paper's trial", *benchmark_trial())
        by_weights(LAYER_5, layer_5, dl.FeatureBinding().for_replicate(layer_5, rng).draw(0, rng))
        by_densities(path)
    if options.only != "gradients":
        training(LAYER_5, layer_5)
        training("Excitable dendrites", excitable)


if __name__ == "__main__":
    main()
