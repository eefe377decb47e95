"""The benchmark trial, and timing on a noisy machine."""

import os
import resource
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dendlearn as dl

DURATION, GRADIENT_AT = 550.0, 200.0  # ms
DATA = Path(os.environ.get("DENDLEARN_TEST_DATA") or Path(__file__).parents[2] / "shared")


def benchmark_cell(model: str = "active") -> dl.Cell:
    """The paper's cell with its branches or, without the reference data, the bundled one."""
    if not (DATA / "reference").is_dir():
        return dl.Cell(dl.load_morphology(), model)
    morphology = dl.load_morphology(DATA / "morphologies" / "502359001-smoothed.swc")
    branches = dl.read_branches(DATA / "reference" / "sections-502359001.csv", morphology)
    return dl.Cell(morphology, model, synapses=dl.Placement(branches=branches))


def benchmark_trial(model: str = "active") -> tuple[dl.Cell, dl.Spikes]:
    cell, folder = benchmark_cell(model), DATA / "reference" / f"trial-{model}"
    if not folder.is_dir():
        rng = np.random.default_rng(0)
        return cell, dl.FeatureBinding().for_replicate(cell, rng).draw(0, rng)
    synapses = dl.read_synapses(folder / "synapses.csv", cell.morphology)
    return dl.Cell(cell.morphology, model, synapses=synapses), dl.read_spikes(folder / "spikes.csv", synapses)


def with_step(cell: dl.Cell, dt: float) -> dl.Cell:
    biophysics = replace(cell.biophysics, dt=dt)
    return dl.Cell(cell.morphology, cell.model, synapses=cell.synapses, biophysics=biophysics)


def converged(cell: dl.Cell, spikes: list[dl.Spikes], duration: float, weights: Any = None) -> np.ndarray:
    """The soma with spiking blocked, at the cell's own steps, by the reference method with 50 in each."""
    fine = with_step(cell, max(0.001, cell.biophysics.dt / 50))
    every = round(cell.biophysics.dt / fine.biophysics.dt)
    traces = dl.simulate(
        fine, spikes, duration, weights=weights, block_spikes=True, settled=True, precision="float64"
    )
    return np.array([trace.soma[::every] for trace in traces])


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def peak_megabytes() -> float:
    """Of this program alone. On Linux, getrusage would also count the process that started it."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def interleaved(
    cases: Mapping[str, Callable[[], Any]], rounds: int, clock: Callable[[], float] = time.process_time
) -> dict[str, float]:
    """Each case's median seconds, after one untimed call. Taking turns spreads other load over all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds + 1):
        for name, case in cases.items():
            started = clock()
            case()
            seconds[name].append(clock() - started)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}
