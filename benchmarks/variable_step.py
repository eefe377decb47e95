"""The error and the time of imported cells under a spiking step, beside NEURON's variable step (CVode)."""

import argparse
import math
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl
from benchmarks.common import pin_to_one_core
from benchmarks.imported import BATCH, CATALOGUES
from benchmarks.published import models_folder, packaged_models, stored_model
from dendlearn.cell.synapses import NO_SYNAPSES

START, STOP, DURATION = 100.0, 500.0, 550.0  # ms
CONVERGED = 1e-7  # CVode's tolerance for the spikes that all others are held against
TOLERANCES = (1e-1, 3e-2, 1e-2, 1e-3, 1e-4)
STEPS = (0.025, 0.01, 0.004)  # ms


def _cvode(cell: dl.Cell, current: float) -> Callable[[float], Any]:
    built = dl.to_neuron(cell)
    from neuron import h

    cvode, clamp, spikes = h.CVode(), h.IClamp(built.soma(0.5)), h.Vector()
    cvode.cache_efficient(True)
    cvode.condition_order(2)  # a spike's time is interpolated within its step
    clamp.delay, clamp.dur, clamp.amp = START, STOP - START, current
    detector = h.NetCon(built.soma(0.5)._ref_v, None, sec=built.soma)
    detector.threshold = cell.spiking.threshold
    detector.record(spikes)

    def run(tolerance: float, _keep: Any = (clamp, detector)) -> Any:
        built.run((), 0, settled=False)
        cvode.active(True)
        cvode.atol(tolerance)
        cvode.re_init()
        cvode.solve(DURATION)
        return np.array(spikes)

    return run


def _ours(cell: dl.Cell, current: float, trials: int, duration: float = DURATION) -> Any:
    steps = [[dl.Step(START, STOP, current * (1 + k / 50))] for k in range(trials)]
    return dl.simulate(cell, duration=duration, stimuli=steps, workers=1)[0].spike_times


def compare(path: Path) -> None:
    cell = dl.load_cell(path, synapses=NO_SYNAPSES)
    current = cell.biophysics.imported.document["check"]["current_nA"]
    cvode = _cvode(cell, current)
    expected = cvode(CONVERGED)
    cases = {f"CVode at {one:g}": (partial(cvode, one), 1) for one in TOLERANCES}
    for dt, trials in [(STEPS[0], 1), *((dt, BATCH) for dt in STEPS)]:
        stepped = dl.load_cell(path, synapses=NO_SYNAPSES, dt=dt)
        _ours(stepped, current, 1, duration=1)  # compiles
        cases[f"dendlearn at {dt} ms, {trials} at once"] = partial(_ours, stepped, current, trials), trials
    for name, (run, trials) in cases.items():
        started = time.process_time()
        spikes = run()
        cost = 1000 * (time.process_time() - started) / trials
        error = np.abs(spikes - expected).max() if len(spikes) == len(expected) else math.nan
        print(
            f"{path.stem:<22}{name:<36}{cost:9.1f}{len(spikes):4} of {len(expected):2}{error:11.2f}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=models_folder())
    options = parser.parse_args()
    paths = [stored_model(name, options.models) for name in CATALOGUES if name in packaged_models()]
    pin_to_one_core()
    print(f"{'':<58}{'ms/trial':>9}{'spikes':>10}{'worst (ms)':>11}", flush=True)
    for path in paths:
        # NEURON cannot unload a cell's mechanisms.
        process = multiprocessing.get_context("spawn").Process(target=compare, args=(path,))
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"The comparison failed for {path.stem}.")


if __name__ == "__main__":
    main()
