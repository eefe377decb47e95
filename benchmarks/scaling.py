"""Time and memory when the compartments, synapses, duration or epochs grow tenfold."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import DURATION, interleaved, pin_to_one_core
from dendlearn.simulators.backends import open_solver
from dendlearn.simulators.schemes import ADAPTIVE
from dendlearn.simulators.settings import Settings


def peak_megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def trials(
    compartment_length: float = 10, synapses: int = 1000, duration: float = DURATION
) -> tuple[Any, ...]:
    placement = dl.Placement(excitatory=synapses * 4 // 5, inhibitory=synapses // 5, scale=1000 / synapses)
    biophysics = dl.Biophysics(compartment_length=compartment_length)
    cell, rng = (
        dl.Cell(dl.load_morphology(), synapses=placement, biophysics=biophysics),
        np.random.default_rng(0),
    )
    count = round(2.5 * synapses * duration / 1000)
    return cell, [dl.Spikes(rng.integers(0, synapses, count), rng.uniform(0, duration, count))] * 16, duration


def main() -> None:
    pin_to_one_core()
    cases = {
        "base": trials(),
        "10 × compartments": trials(compartment_length=0.876),
        "10 × synapses": trials(synapses=10_000),
        "10 × duration": trials(duration=10 * DURATION),
    }
    calls: dict[str, Callable[..., Any]] = {
        "simulate": partial(dl.simulate, block_spikes=True, workers=1),
        "gradient": partial(dl.loss_gradient, derivative=lambda soma, trial: np.ones_like(soma)),
    }
    calls |= {f"adaptive {what}": partial(call, method="adaptive") for what, call in calls.items()}
    for what, call in calls.items():
        seconds = interleaved({name: partial(call, *case) for name, case in cases.items()}, rounds=3)
        for name, case in cases.items():
            memory = peak_megabytes(partial(call, *case))
            print(
                f"{what}, {name:<20}{seconds[name] / seconds['base']:6.1f} × the time{memory:7.1f} MB  {case[0]}"
            )
    for model in ("active", "point"):
        large, started = (
            dl.Cell(dl.load_morphology(), model, biophysics=dl.Biophysics(compartment_length=0.1)),
            time.process_time(),
        )
        nodes = open_solver(large, Settings(scheme=ADAPTIVE)).layout.voltages.stop
        print(f"condensing {large} to {nodes} nodes: {time.process_time() - started:.2f} s")
    cell = dl.Cell(dl.load_morphology(), "point")
    train = partial(
        dl.train, cell, dl.FeatureBinding(), kernel=dl.kernel_for(cell), replicates=8, test_trials=1
    )
    train(epochs=1)
    for epochs in (10, 100):
        print(f"train, {epochs} epochs: {peak_megabytes(partial(train, epochs=epochs)):.1f} MB")


if __name__ == "__main__":
    main()
